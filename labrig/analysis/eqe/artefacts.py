"""Shunt and coupling artefacts in light-biased EQE.

For a small chopped signal, each measured curve is a weighted mean of all the true ones. The
weights show where a subcell cannot truly respond: beyond its gap, and deep inside the band of a
subcell above it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.eqe.edge import plateau
from labrig.analysis.points import scatter
from labrig.data.measurements import Array, EqeCurve
from labrig.physics.constants import HC_EV_NM

_BEYOND_GAP_EV = 0.18
_SIGNIFICANT = 4.0
_LEAST_WEIGHT = 5e-4
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Unmixed:
    curves: tuple[EqeCurve, ...]
    weights: Array
    """Measured curve k holds `weights[k, i]` of true curve i."""


def unmix(measured: Sequence[EqeCurve], gaps_eV: Sequence[float], *, above: bool) -> Unmixed:
    """Remove the false response beyond each gap, and with `above` that in the bands above too."""
    true = list(measured)
    weights = np.eye(len(measured))
    for _ in range(_ROUNDS):
        for k, curve in enumerate(measured):
            others = _on_grid(true, curve)
            weights[k] = _row(k, curve, others, gaps_eV, above)
            false = weights[k] @ others - weights[k, k] * others[k]
            sigma = None if curve.sigma is None else curve.sigma / weights[k, k]
            true[k] = replace(curve, eqe=(curve.eqe - false) / weights[k, k], sigma=sigma)
        if np.array_equal(weights, np.eye(len(measured))):
            break
    return Unmixed(tuple(true), weights)


def is_beyond_doubt(
    measured: Sequence[EqeCurve], unmixed: Unmixed, gaps_eV: Sequence[float]
) -> bool:
    """Whether the response in the bands above can be nothing but an artefact.

    Light that truly passes an upper subcell grows towards that subcell's edge, and leaves the sum
    of the EQEs level across it. An artefact is a copy of the upper curve, and makes the sum step.
    """
    for k, curve in enumerate(unmixed.curves):
        others = _on_grid(unmixed.curves, curve)
        for i in np.flatnonzero(unmixed.weights[k, :k] > 0.01).tolist():
            left = curve.eqe[_blue_part(curve, others[i], gaps_eV[i], 0.75)]
            half = len(left) // 2
            if half < 3:
                return False
            allowed = _SIGNIFICANT * scatter(left) / np.sqrt(half) + 0.02 * unmixed.weights[k, i]
            if max(abs(left[:half].mean()), abs(left[half:].mean())) > allowed:
                return False
    return _steps(unmixed.curves, gaps_eV) < 0.7 * _steps(measured, gaps_eV)


def summed(curves: Sequence[EqeCurve], wavelength_nm: Array) -> Array:
    return np.sum([np.interp(wavelength_nm, c.wavelength_nm, c.eqe, 0, 0) for c in curves], axis=0)


def _on_grid(curves: Sequence[EqeCurve], like: EqeCurve) -> Array:
    return np.array([np.interp(like.wavelength_nm, c.wavelength_nm, c.eqe, 0, 0) for c in curves])


def _row(k: int, curve: EqeCurve, true: Array, gaps_eV: Sequence[float], above: bool) -> Array:
    """Curve k's weights, by least squares where it should be nil. Insignificant ones are 0."""
    beyond = HC_EV_NM / curve.wavelength_nm < gaps_eV[k] - _BEYOND_GAP_EV
    nil = beyond.copy()
    for i in range(k if above else 0):
        nil |= _blue_part(curve, true[i], gaps_eV[i], 0.35)
    sources = [
        i
        for i in range(0 if above else k, len(true))
        if i != k and np.any(true[i][nil] > 0.3 * max(true[i].max(), 0.01))
    ]
    row = np.zeros(len(true))
    sigma = np.ones(len(curve.eqe)) if curve.sigma is None else np.hypot(curve.sigma, 1e-5)
    # A file's floor beyond the gap may be an offset, which is no copy of another curve.
    floor = [beyond * 1.0] if curve.sigma is None and beyond.any() else []
    while sources and np.count_nonzero(nil) > len(sources) + len(floor):
        design = (np.vstack([true[sources], *floor]) / sigma)[:, nil].T
        target = (curve.eqe / sigma)[nil]
        covariance = np.linalg.pinv(design.T @ design)
        found = covariance @ design.T @ target
        variance = np.sum((target - design @ found) ** 2) / (len(target) - len(found))
        error = np.sqrt(np.diag(covariance) * max(variance, curve.sigma is not None))
        margin = (found / np.maximum(_SIGNIFICANT * error, _LEAST_WEIGHT))[: len(sources)]
        if margin.min() >= 1:
            row[sources] = found[: len(sources)]
            break
        del sources[int(np.argmin(margin))]
    if row.sum() > 0.8:
        # Too little of the subcell's own signal is left to be scaled back up.
        row[:] = 0
    row[k] = 1 - row.sum()
    return row


def _blue_part(curve: EqeCurve, upper: Array, gap_eV: float, share: float) -> NDArray[np.bool_]:
    """The short-wave share of an upper subcell's band, which that subcell absorbs best."""
    strong = (upper > 0.5 * upper.max()) & (curve.wavelength_nm < HC_EV_NM / gap_eV)
    if not strong.any():
        return strong
    first_nm = curve.wavelength_nm[strong][0]
    return strong & (curve.wavelength_nm <= first_nm + share * (HC_EV_NM / gap_eV - first_nm))


def _steps(curves: Sequence[EqeCurve], gaps_eV: Sequence[float]) -> float:
    """By how much the summed EQE changes across the edges between subcells."""
    aside_eV = np.linspace(0.06, 0.14, 9)
    total = 0.0
    for gap_eV in gaps_eV[:-1]:
        blue, red = (summed(curves, HC_EV_NM / (gap_eV + side * aside_eV)) for side in (1, -1))
        total += abs(blue.mean() - red.mean())
    return total / max(plateau(curve) for curve in curves)
