"""An absolute-el run to one sweep per photodiode."""

from dataclasses import replace

import numpy as np

from labrig.analysis.reduce import common
from labrig.data.measurements import Measurements, PhotodiodeSweep, Systematic
from labrig.data.run import Run
from labrig.errors import AnalysisError

_METER_NOISE = 5e-4


def reduce(run: Run, so_far: Measurements) -> Measurements:
    columns, sweeps = run.columns, []
    is_dark = columns["set_current_A"] == 0
    routes = np.unique(columns["route"][run.trusted])
    for index in routes:
        on_route = run.trusted & (columns["route"] == index)
        lit, dark_A = on_route & ~is_dark, columns["photodiode_A"][on_route & is_dark]
        if lit.sum() < 2 or dark_A.size < 2:
            continue
        route = common.route(run, index)
        curve = common.calibration(run, "detector", route["detector"])
        current_A = columns["photodiode_A"][lit] - dark_A.mean()
        # The wiring decides the sign, and the brightest reading shows it.
        current_A *= np.sign(current_A[np.argmax(np.abs(current_A))])
        noise_A = dark_A.std(ddof=1) * np.sqrt(1 + 1 / dark_A.size)
        sweeps.append(
            PhotodiodeSweep(
                route["detector"],
                columns["current_A"][lit] / run.sample["area_cm2"],
                current_A,
                np.hypot(noise_A, _METER_NOISE * current_A),
                np.array(curve.x),
                np.array(curve.y) * route["long_pass_transmission"],
                route["long_pass_nm"] or 0.0,
                route["radius_mm"] and route["radius_mm"] / 10,
                route["distance_mm"] and route["distance_mm"] / 10,
                route["sphere_efficiency"],
            )
        )
        # It scales no EQE, unless it also served as the reference, which has then listed it.
        if not any((s.kind, s.name) == ("detector", curve.name) for s in so_far.systematics):
            error = Systematic("detector", curve.name, curve.uncertainty, (0.0, 0.0))
            so_far = common.with_systematics(so_far, error)
    if not sweeps:
        raise AnalysisError("no photodiode was read at two currents")
    geometry = max(common.route(run, i)["geometry_uncertainty"] for i in routes)
    so_far = common.with_systematics(so_far, Systematic("geometry", "photodiodes", geometry))
    return replace(so_far, photodiodes=tuple(sweeps))
