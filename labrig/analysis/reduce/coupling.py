"""A coupling run to one series for each adjacent pair of subcells."""

import math
from dataclasses import replace

import numpy as np

from labrig.analysis.reduce import common
from labrig.analysis.reduce.photocurrents import Kind, light_of, photocurrents_A_cm2, points
from labrig.data.measurements import CouplingSeries, Measurements
from labrig.data.run import Run

_METER_NOISE_A = 1e-9
_STRAY = 1e-6
"""Of the brightest light's photocurrent, what the dark subcell may get by accident."""
_LIMITED = 0.9
"""With over this share of a lit subcell's photocurrent flowing, the dark one does not limit."""


def reduce(run: Run, so_far: Measurements) -> Measurements:
    columns, area_cm2 = run.columns, run.sample["area_cm2"]
    lit_A_cm2, j_A_cm2 = photocurrents_A_cm2(run), -columns["current_A"] / area_cm2
    least_A_cm2 = np.min(lit_A_cm2, axis=0, where=lit_A_cm2 > 0, initial=math.inf)
    usable = points(run, Kind.COUPLING) & (j_A_cm2 < _LIMITED * least_A_cm2)
    found = {one.exciting: one for one in so_far.coupling}
    for exciting in map(int, np.unique(columns["subcell"][usable])):
        own = usable & (columns["subcell"] == exciting)
        v_V, external_A_cm2 = columns["voltage_V"][own], j_A_cm2[own]
        # Each flux is read at two voltages, where the sample's limits allow.
        paired = (np.diff(columns["flux_A_cm2"][own]) == 0) & (np.abs(np.diff(v_V)) > 0.01)
        slopes = -np.diff(external_A_cm2)[paired] / np.diff(v_V)[paired]
        slope = float(np.median(slopes)) if slopes.size else 0.0
        found[exciting] = CouplingSeries(
            exciting,
            lit_A_cm2[:, own],
            v_V,
            external_A_cm2,
            _METER_NOISE_A / area_cm2 + _STRAY * lit_A_cm2[:, own].max(axis=0),
            1 / slope if slope > 0 else math.inf,
        )
    for light in (light_of(run, exciting) for exciting in range(len(lit_A_cm2) - 1)):
        if ("source", light) not in run.calibrations:
            so_far = common.with_warnings(
                so_far,
                f"Light '{light}' has no calibration, so beyond the fluxes at which its subcell "
                "limits the current it is taken to be linear. A coupling may be off by 5 % or so; "
                "`labrig calibrate source` mends this.",
            )
    return replace(so_far, coupling=tuple(found[k] for k in sorted(found)))
