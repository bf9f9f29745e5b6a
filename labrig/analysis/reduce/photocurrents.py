"""The photocurrents of a coupling, PL or pulsed-Voc run, from readings in limiting conditions."""

import enum
from dataclasses import dataclass

import numpy as np

from labrig.analysis.reduce.common import Mask
from labrig.data.measurements import Array
from labrig.data.run import Run
from labrig.errors import AnalysisError

_BIAS_SIGMA_V = 0.05
_READING_SIGMA = 0.003
_NONLINEARITY = {True: 0.003, False: 0.05}
"""Of a light's flux, by whether it is calibrated."""


class Kind(enum.IntEnum):
    """As the procedures store it."""

    PHOTOCURRENT = 1
    COUPLING = 2
    STEADY_VOC = 3
    PULSE = 4
    SCOPE_REFERENCE = 5
    BACKGROUND = 6
    PL = 8
    EL_REFERENCE = 9
    SHUNT = 10


@dataclass(frozen=True, eq=False)
class Response:
    """One subcell's photocurrent per flux of its light, which stays as it is beyond the ends."""

    flux_A_cm2: Array
    per_flux: Array

    def __call__(self, flux_A_cm2: Array) -> Array:
        return flux_A_cm2 * np.interp(flux_A_cm2, self.flux_A_cm2, self.per_flux)


def points(run: Run, kind: Kind) -> Mask:
    return run.trusted & (run.columns["kind"] == kind)


def light_of(run: Run, subcell: int) -> str:
    return list(run.rig["lights"])[int(_per_subcell(run, "lights")[subcell, 0])]


def photocurrents_A_cm2(run: Run, count: int | None = None) -> Array:
    """Shape (subcell, point), of the first `count` subcells or all: what the lights generate."""
    fluxes_A_cm2 = _per_subcell(run, "fluxes_A_cm2")[:count]
    rows: list[Array] = []
    for subcell, flux_A_cm2 in enumerate(fluxes_A_cm2):
        rows.append(_response(run, subcell, rows[-1] if rows else None)(flux_A_cm2))
    return np.array(rows)


def _per_subcell(run: Run, column: str) -> Array:
    return run.columns[column].reshape(run.points, -1).T


def _response(run: Run, subcell: int, above_A_cm2: Array | None) -> Response:
    columns, name = run.columns, run.sample["subcell"][subcell]["name"]
    j_A_cm2 = -columns["current_A"] / run.sample["area_cm2"]
    usable = points(run, Kind.PHOTOCURRENT) & (columns["subcell"] == subcell) & (j_A_cm2 > 0)
    if above_A_cm2 is not None:
        above_A_cm2 = above_A_cm2 - columns["shunted_A_cm2"]
        usable &= j_A_cm2 < 0.995 * above_A_cm2
    if not usable.any():
        raise AnalysisError(f"subcell '{name}' never limited the current")
    flux_A_cm2 = np.unique(columns["flux_A_cm2"][usable])
    measured_A_cm2 = np.empty_like(flux_A_cm2)
    for level, flux in enumerate(flux_A_cm2):
        steps = usable & (columns["flux_A_cm2"] == flux)
        measured_A_cm2[level] = j_A_cm2[steps][-1]
        if above_A_cm2 is not None and steps.sum() > 1:
            measured_A_cm2[level] = _crossover(above_A_cm2[steps], j_A_cm2[steps])
    is_calibrated = ("source", light_of(run, subcell)) in run.calibrations
    doubt_A_cm2 = _BIAS_SIGMA_V * _conductance(run, subcell)
    photocurrent_A_cm2 = _without_shunt(flux_A_cm2, measured_A_cm2, doubt_A_cm2, is_calibrated)
    if not (photocurrent_A_cm2 > 0).all():
        raise AnalysisError(f"the current of subcell '{name}' does not follow its light")
    return Response(flux_A_cm2, photocurrent_A_cm2 / flux_A_cm2)


def _conductance(run: Run, subcell: int) -> float:
    """Per area, from the subcell's first limited reading and its repeat at a lower voltage."""
    own = run.columns["subcell"] == subcell
    first, repeat = (np.flatnonzero(own & points(run, k)) for k in (Kind.PHOTOCURRENT, Kind.SHUNT))
    if not repeat.size:
        return 0.0
    step_V, step_A = (
        np.ptp(run.columns[c][[first[0], repeat[0]]]) for c in ("voltage_V", "current_A")
    )
    return step_A / step_V / run.sample["area_cm2"] if step_V > 0.01 else 0.0


def _without_shunt(
    flux_A_cm2: Array, measured_A_cm2: Array, doubt_A_cm2: float, is_calibrated: bool
) -> Array:
    """Each reading, or the straight line through them all where the shunt spoils it (Eq. 15)."""
    weights = 1 / np.hypot(_READING_SIGMA * measured_A_cm2, doubt_A_cm2)
    if is_calibrated and flux_A_cm2.size > 1:
        # What remains at no flux has come through the shunt, or from another subcell's light.
        slope, offset_A_cm2 = np.polyfit(flux_A_cm2, measured_A_cm2, 1, w=weights)
    else:
        slope, offset_A_cm2 = measured_A_cm2[-1] / flux_A_cm2[-1], 0.0
    line_A_cm2 = slope * flux_A_cm2
    trust = 1 / (1 + (doubt_A_cm2 / (_NONLINEARITY[is_calibrated] * line_A_cm2)) ** 2)
    return line_A_cm2 + trust * (measured_A_cm2 - offset_A_cm2 - line_A_cm2)


def _crossover(above_A_cm2: Array, j_A_cm2: Array) -> float:
    """Where the last two readings' line meets the photocurrent of the subcell above (Fig. 6)."""
    step_A_cm2 = above_A_cm2[-2] - above_A_cm2[-1]
    slope = np.clip((j_A_cm2[-2] - j_A_cm2[-1]) / step_A_cm2, 0, 0.7) if step_A_cm2 else 0.0
    return float((j_A_cm2[-1] - slope * above_A_cm2[-1]) / (1 - slope))
