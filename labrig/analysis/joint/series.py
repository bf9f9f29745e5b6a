"""I-V series and Suns-Voc as readings of the joint fit, and a circuit to start from without EL.

Under a light that starves one subcell, the stack's current is that subcell's, and the others take
up the voltage that their surplus gives them. So each curve of a spectrometric series (Meusel et
al., 2002) shows one subcell from its maximum power into reverse bias.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.eqe.subcells import descend, photocurrents_A_cm2, subcell_names
from labrig.analysis.fitting.readings import Readings
from labrig.analysis.points import evenly, merged, scatter
from labrig.analysis.results import Evaluation, SubcellEqe
from labrig.data.measurements import Array, Illumination, IvCurve, Measurements, SeriesIv
from labrig.errors import AnalysisError
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.constants import thermal_voltage_V

STARVED = 0.02
"""Of the highest photocurrent. With less, stray light may be much of what a subcell gets."""
VOLTAGE_LOSS_V, VOLTAGE_LOSS_SIGMA_V = 0.45, 0.15
"""Gap/q less Voc near one sun: from 0.3 V in the best cells to 0.8 V in poor ones."""
UNSEEN_LAG = 2.0
"""A scan's error over the lag that a short hold shows."""
# No reading counts as surer than this, since no real cell follows a circuit more closely.
_FLOOR_V, _STARVED_FLOOR_V = 3e-4, 2e-3
_FLOOR = 0.001
"""Of the current that flows, or of the limiting photocurrent if that is more."""
_LEAKAGE = 1e-4
"""Of the standard photocurrent. Less follows no simple circuit, and matters to no light curve."""
_DARK = 1e-3
"""Of the highest photocurrent."""
_COUPLED = 0.2
"""How closely the circuit follows the light with which one subcell charges a dark one below."""
_E_FOLD_V = 0.04
"""The least by which a stack's Voc follows the logarithm of its light."""
_SETTING = 0.005
"""How well the light of one point of Suns-Voc is known, relative to the others."""
_POINTS_PER_CURVE, _SUNS_VOC_POINTS = 22, 24
_FORWARD_SHARE = 0.5
"""Of the highest photocurrent: how far beyond open circuit a curve is fitted."""
_GROSS_FACTOR = 2.0
_SAME_INTENSITY = 0.2
_LEAST_V = 0.15


def subcell_count(m: Measurements) -> int:
    """0 without a series."""
    return next((len(s.light.photocurrents_A_cm2) for s in m.under_set_lights), 0)


def whole_eqe(results: Evaluation, count: int) -> tuple[SubcellEqe, ...]:
    """Nothing, unless there is one for every subcell of the stack."""
    is_whole = len(results.eqe) == count and descend([each.bandgap_eV for each in results.eqe])
    # Where a series is all there is, its own photocurrents are better than a lower bound.
    is_poor = not results.methods and any(each.is_photocurrent_bound for each in results.eqe)
    return results.eqe if is_whole and not is_poor else ()


def is_from_lamps(light: Illumination, eqe: tuple[SubcellEqe, ...]) -> bool:
    """An EQE of only part of a band may miss a lamp altogether."""
    return bool(eqe and light.lamps) and not any(each.is_photocurrent_bound for each in eqe)


def lit_A_cm2(light: Illumination, eqe: tuple[SubcellEqe, ...]) -> Array:
    """Shape (subcell, setting)."""
    expected_A_cm2 = light.photocurrents_A_cm2
    if is_from_lamps(light, eqe):
        assert light.levels is not None
        # A subcell that was left dark gets stray light as a term of the fit, not the EQE's noise.
        expected_A_cm2 = (expected_A_cm2 > 0) * (_responses_A_cm2(eqe, light.lamps) @ light.levels)
    return expected_A_cm2 * np.exp(np.reshape(light.excess, (-1, 1)))


# The curves of a run share their lamps.
@lru_cache(maxsize=4)
def _responses_A_cm2(eqe: tuple[SubcellEqe, ...], lamps: tuple[Any, ...]) -> Array:
    return np.transpose([photocurrents_A_cm2(eqe, lamp) for lamp in lamps])


def standard_A_cm2(m: Measurements) -> Array:
    """The light of the results without an EQE: the stated one, or the middle of the series."""
    lights = [each.light for each in m.iv_series or m.suns_voc]
    if m.standard_A_cm2:
        return np.array(m.standard_A_cm2) * np.exp(lights[0].excess)
    lit = np.hstack([lit_A_cm2(light, ()) for light in lights])
    stated = np.hstack([light.photocurrents_A_cm2 for light in lights])
    whole = np.flatnonzero(stated.min(axis=0) > STARVED * stated.max(axis=0))
    if not whole.size:
        return lit.max(axis=1)
    totals = stated[:, whole].sum(axis=0)
    bright = whole[totals > (1 - _SAME_INTENSITY) * totals.max()]
    shares = stated[:, bright] / stated[:, bright].sum(axis=0)
    distances = np.abs(shares - np.median(shares, axis=1, keepdims=True)).sum(axis=0)
    return lit[:, bright[np.argmin(distances)]]


def curve_points(curve: IvCurve, lit: Array) -> NDArray[Any]:
    """Evenly along the curve, and more densely at its knee."""
    v_V, j_A_cm2 = curve.v_V, curve.j_A_cm2
    inside = np.flatnonzero(np.isfinite(v_V) & (j_A_cm2 <= _FORWARD_SHARE * lit.max()))
    kept = inside[np.argsort(v_V[inside])]
    if kept.size <= _POINTS_PER_CURVE:
        return kept
    v, j = ((x - x.min()) / max(np.ptp(x), 1e-30) for x in (v_V[kept], j_A_cm2[kept]))
    return kept[evenly(np.maximum.accumulate(1.5 * v + v**4 + j), _POINTS_PER_CURVE)]


def curve_readings(scan: SeriesIv, kept: IvCurve, lit: Array, standard_A_cm2: float) -> Readings:
    whole, unsteady = scan.curve, UNSEEN_LAG * scan.lag
    flat_A_cm2 = whole.j_A_cm2[whole.j_A_cm2 < -0.9 * lit.min()]
    is_dense = flat_A_cm2.size > _POINTS_PER_CURVE
    noise_A_cm2 = math.hypot(scatter(flat_A_cm2) * is_dense, _LEAKAGE * standard_A_cm2)
    flowing_A_cm2 = np.maximum(np.abs(kept.j_A_cm2), lit.min())
    sigma_A_cm2 = np.hypot(noise_A_cm2, math.hypot(_FLOOR, unsteady) * flowing_A_cm2)
    sigma_V = np.hypot(_floor_V(lit), unsteady * kept.v_V.max())
    return Readings.of(lit, kept.j_A_cm2, kept.v_V, sigma_V, sigma_A_cm2=sigma_A_cm2)


def suns_voc_readings(voc_V: Array, lit: Array, standard_A_cm2: float) -> Readings:
    """An error of the light moves each voltage along the series' own slope."""
    kept = evenly(np.arange(voc_V.size, dtype=float), _SUNS_VOC_POINTS)
    lit, voc_V = lit[:, kept], voc_V[kept]
    is_starved = starved(lit)
    least_A_cm2 = np.where(is_starved, np.inf, lit).min(axis=0)
    shares = np.hypot(_SETTING, _LEAKAGE * standard_A_cm2 / least_A_cm2)
    is_charged = (is_starved[1:] > is_starved[:-1]).any(axis=0)
    shares = np.hypot(shares, _COUPLED * is_charged)
    varied = np.log(lit[np.ptp(lit, axis=1).argmax()] + _LEAKAGE**2 * standard_A_cm2)
    levels, levels_V, _ = merged(varied, voc_V)
    slopes_V = np.abs(np.gradient(levels_V, levels)) if levels.size > 1 else 0 * levels
    slopes_V = np.clip(np.interp(varied, levels, slopes_V), _E_FOLD_V, voc_V.max())
    return Readings.of(lit, 0.0, voc_V, np.hypot(_floor_V(lit), slopes_V * shares))


def unseparated(parts: Sequence[Readings]) -> list[list[int]]:
    """The groups of subcells of which these readings show only the sum of the voltages.

    Only a light that leaves one subcell dark and not the other tells them apart.
    """
    lit = Readings.joined(parts).photocurrents_A_cm2
    groups: dict[bytes, list[int]] = {}
    for i, is_dark in enumerate(lit < _DARK * lit.max(axis=0)):
        groups.setdefault(is_dark.tobytes(), []).append(i)
    return [group for group in groups.values() if len(group) > 1]


def starved(lit: Array) -> NDArray[np.bool_]:
    return lit < STARVED * lit.max(axis=0)


def _floor_V(lit: Array) -> Array:
    return np.where(starved(lit).any(axis=0), _STARVED_FLOOR_V, _FLOOR_V)


def require_plausible_currents(parts: Sequence[Readings]) -> None:
    """A wrong unit or area is refused, since no fit should absorb it."""
    ratios = [
        -np.quantile(delivered, 0.25) / part.photocurrents_A_cm2.min()
        for part in parts
        if (delivered := part.j_A_cm2[part.j_A_cm2 < 0]).size
        and not starved(part.photocurrents_A_cm2).any()
    ]
    if ratios and not 1 / _GROSS_FACTOR < (ratio := np.median(ratios)) < _GROSS_FACTOR:
        raise AnalysisError(
            f"The curves of the I-V series deliver {ratio:.3g} times the least of their "
            "photocurrents. Check the area, the unit of the current, and the photocurrents."
        )


def first_cell(results: Evaluation, lit: Array, parts: Sequence[Readings]) -> Cell:
    """Ordinary subcells that lose the same voltage each, and that add up to the measured Voc."""
    m, count = results.measurements, lit.size
    gaps_eV = np.array([each.bandgap_eV for each in whole_eqe(results, count)] or m.bandgaps_eV)
    if gaps_eV.size != count:
        raise AnalysisError("The series needs every subcell's EQE, or bandgaps_eV in a manifest.")
    kT_V, read = thermal_voltage_V(m.temperature_K), Readings.joined(parts)
    surplus = (read.photocurrents_A_cm2 + read.j_A_cm2) / lit[:, None]
    # The reading at which every subcell is nearest to its open circuit under the standard light.
    logarithms = np.log(np.maximum(surplus, 1e-30))
    nearest = np.argmin(np.abs(logarithms).sum(axis=0))
    loss_V = VOLTAGE_LOSS_V
    if surplus[:, nearest].min() > 0:
        voc_V = read.v_V[nearest] - kT_V * logarithms[:, nearest].sum()
        loss_V = (gaps_eV.sum() - voc_V) / count
    vocs_V = np.maximum(gaps_eV - loss_V, _LEAST_V)
    subcells = (
        Subcell(
            name,
            float(gap_eV),
            j01_A_cm2=0.7 * j / math.expm1(v_V / kT_V),
            j02_A_cm2=0.3 * j / math.expm1(v_V / kT_V / 2),
            shunt_ohm_cm2=v_V / (0.005 * j),
            coupling=0.02 * (i < count - 1),
        )
        for i, (name, gap_eV, v_V, j) in enumerate(
            zip(subcell_names(m, count), gaps_eV, vocs_V, lit, strict=True)
        )
    )
    return Cell(m.name, m.area_cm2 or 1.0, m.temperature_K, tuple(subcells), 1.0)
