"""A subcell's band edge: its gap, its tail below the noise, and the emission that they imply."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from labrig.analysis.emission import Emission
from labrig.analysis.points import rounding_step, running_mean, scatter
from labrig.data.measurements import Array, EqeCurve
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V
from labrig.physics.reciprocity import black_body_per_s_cm2_nm, passband_gain

_STEP_EV = 0.001
TRUSTED_NOISES = 4.0
_HEADROOM = 1.15
_LEAST_NOISE = 1e-9
_PRECISE = 12.0
"""Times its noise. Such a point gains less from smoothing than an edge loses by it."""
_LEAST_POINTS = 4
_WIDEST_STEP_EV = 0.03
"""No real edge falls to nothing within this span."""
_WIDEST_TAIL_KT = 0.8
"""A tail as wide as kT would emit without bound."""
_FAINT, _WEAK = 0.02, 0.2
"""Of the EQE at the middle of the edge: where stray light may matter, and a shoulder may begin."""
_FOOT = 0.1
"""Of the plateau. A curve that ends higher has reached its edge only if it is falling there."""
_FALL, _FALL_EV = 0.65, 0.1
"""Even the edge of thin silicon or of an organic absorber falls by more within this span."""


# Nearly every question about a curve starts from it.
@lru_cache(maxsize=6)
def plateau(curve: EqeCurve) -> float:
    """The highest EQE, unmoved by a single wild point."""
    return float(_despiked(curve.eqe).max())


def reaches_edge(curve: EqeCurve) -> bool:
    last, highest = curve.eqe[-1], plateau(curve)
    before_nm = HC_EV_NM / (HC_EV_NM / curve.wavelength_nm[-1] + _FALL_EV)
    is_falling = last < _FALL * np.interp(before_nm, curve.wavelength_nm, curve.eqe)
    return bool(last < (0.5 if is_falling else _FOOT) * highest)


def noise(curve: EqeCurve) -> Array:
    """Of each point. A file's is its scatter, which is often far lower in the tail."""
    if curve.sigma is not None:
        return curve.sigma
    in_tail = HC_EV_NM / curve.wavelength_nm < _crossing_eV(curve, _FOOT)
    overall = scatter(curve.eqe)
    return np.where(in_tail, scatter(curve.eqe[in_tail]) or overall, overall)


def smoothed(curve: EqeCurve, width_eV: float) -> tuple[Array, Array]:
    """The EQE, averaged over this span where it is noisy, and the error of that.

    Averaging lessens neither rounding nor the slow noise of a lock-in. The latter shows where the
    average is negative.
    """
    eqe, sigma = curve.eqe, np.maximum(noise(curve), _LEAST_NOISE * plateau(curve))
    energy_eV = HC_EV_NM / curve.wavelength_nm
    mean, count = running_mean(-energy_eV, eqe, width_eV)
    level = np.where(eqe > _PRECISE * sigma, eqe, np.clip(mean, eqe - 2 * sigma, eqe + 2 * sigma))
    negative = mean[(mean < 0) & (energy_eV < _crossing_eV(curve, _FOOT))]
    slow = float(np.sqrt(np.mean(negative**2))) if negative.size else 0.0
    return level, np.maximum(sigma / np.sqrt(count), max(slow, rounding_step(eqe) / 4))


def without_padding(curve: EqeCurve) -> EqeCurve:
    """Without the zeros that fill a table's column after the scan has ended."""
    eqe, count = curve.eqe, len(np.trim_zeros(curve.eqe, "b"))
    if not _LEAST_POINTS <= count < len(eqe) or eqe[count - 1] < _PRECISE * rounding_step(eqe):
        return curve
    energy_eV = HC_EV_NM / curve.wavelength_nm
    before = eqe[:count][energy_eV[:count] < energy_eV[count - 1] + _FALL_EV]
    is_coarse = energy_eV[count - 1] - energy_eV[count] > _WIDEST_STEP_EV
    # An ideal absorber is a step, and so is a sharp edge on a coarse grid.
    if eqe[count - 1] > _FOOT * plateau(curve) and (is_coarse or np.ptp(before) == 0):
        return curve
    arrays: dict[str, Any] = {n: a[:count] for n, a in vars(curve).items() if np.ndim(a)}
    return replace(curve, **arrays)


def width_eV(curve: EqeCurve) -> float:
    """Of the edge, from a quarter to half of the plateau."""
    return max(_crossing_eV(curve, 0.5) - _crossing_eV(curve, 0.25), 4 * _STEP_EV)


def bandgap_eV(curve: EqeCurve) -> float:
    """The mean of dEQE/dE over the top half of its peak (Rau et al., 2017).

    A curve that stops short of its edge gives its last energy, which is an upper bound.
    """
    energy_eV, eqe = HC_EV_NM / curve.wavelength_nm[::-1], curve.eqe[::-1]
    if not reaches_edge(curve):
        return float(energy_eV[0])
    grid_eV = _crossing_eV(curve, 0.5) + np.linspace(-6, 6, 241) * width_eV(curve)
    kernel = np.exp(-0.5 * np.linspace(-3, 3, 61) ** 2)
    slope = np.convolve(np.gradient(np.interp(grid_eV, energy_eV, eqe)), kernel, "same")
    return float(np.average(grid_eV, weights=np.maximum(slope - slope.max() / 2, 0)))


@lru_cache(maxsize=6)
def emission(curve: EqeCurve, temperature_K: float) -> Emission:
    """EQE times black body, with an Urbach tail in place of whatever follows the main edge."""
    kT_eV = thermal_voltage_V(temperature_K)
    energy_eV, eqe = HC_EV_NM / curve.wavelength_nm[::-1], curve.eqe[::-1]
    half_eV, ceiling = _crossing_eV(curve, 0.5), _HEADROOM * plateau(curve)
    floor = _floor(curve, half_eV, ceiling)
    first = _first_trusted(energy_eV, eqe, floor, half_eV, kT_eV)

    bounded, logit = np.clip(eqe, 1e-30, 0.99 * ceiling), _logit(eqe, ceiling)
    start, slope_per_eV = _tail(energy_eV[first:], logit[first:], (floor / bounded)[first:])
    if first > 0:
        # The next point down is known to be small, however few points the edge has.
        at_most = max(eqe[first - 1], 0) + 2 * floor[first - 1]
        drop = start - np.log(at_most / ceiling)
        # On a fine grid a lesser drop is one point's noise, and would make a cliff of the tail.
        if drop > np.log(2):
            slope_per_eV = max(slope_per_eV, drop / (energy_eV[first] - energy_eV[first - 1]))
    return continued(curve, eqe[first:], start, slope_per_eV, temperature_K)


def continued(
    curve: EqeCurve, trusted: Array, start: float | None, slope_per_eV: float, temperature_K: float
) -> Emission:
    """The emission of the curve's first points, and of a tail below them.

    `trusted` holds their EQE by ascending energy. `start` is the tail's first logit, if it is not
    that of the first of them.
    """
    kT_eV, ceiling = thermal_voltage_V(temperature_K), _HEADROOM * plateau(curve)
    measured_nm = curve.wavelength_nm[: len(trusted)]
    energy_eV, logit = HC_EV_NM / measured_nm[::-1], _logit(trusted, ceiling)
    slope_per_eV = max(slope_per_eV, 1 / (_WIDEST_TAIL_KT * kT_eV))
    last_eV = _crossing_eV(curve, 0.5) + 16 * kT_eV
    grid_eV = np.arange(max(energy_eV[0] - 0.25, 0.05), last_eV, _STEP_EV)
    fine = np.where(
        grid_eV < energy_eV[0],
        (logit[0] if start is None else start) + slope_per_eV * (grid_eV - energy_eV[0]),
        PchipInterpolator(energy_eV, logit)(np.clip(grid_eV, energy_eV[0], energy_eV[-1])),
    )[::-1]
    wavelength_nm = HC_EV_NM / grid_eV[::-1]
    photons = ceiling * np.exp(-np.logaddexp(0, -fine))
    photons *= black_body_per_s_cm2_nm(wavelength_nm, temperature_K)
    if curve.bandwidth_nm is not None:
        bandwidth_nm = np.interp(wavelength_nm, curve.wavelength_nm, curve.bandwidth_nm)
        photons /= passband_gain(bandwidth_nm, wavelength_nm, temperature_K)
    return Emission(wavelength_nm, photons, measured_nm)


def _logit(eqe: Array, ceiling: float) -> Array:
    """An edge is nearly straight in these coordinates, so a coarse grid loses little."""
    bounded = np.clip(eqe, 1e-30, 0.99 * ceiling)
    return np.log(bounded / (ceiling - bounded))


def _despiked(values: Array) -> Array:
    """The median of each point and its neighbours, which leaves a monotonic edge as it is."""
    if len(values) < 12:
        return values
    padded = np.concatenate([values[1:2], values, values[-1:]])
    return np.median([padded[:-2], values, padded[2:]], axis=0)


def _crossing_eV(curve: EqeCurve, level: float) -> float:
    """Where the EQE, followed down from its plateau, has fallen to this share of it."""
    eqe = _despiked(curve.eqe)
    target = level * eqe.max()
    # The last point on the plateau, so that neither a dip nor wild noise far beyond misleads.
    start = int(np.flatnonzero(eqe >= 0.6 * eqe.max())[-1])
    below = np.flatnonzero(eqe[start:] < target)
    if not below.size:
        return float(HC_EV_NM / curve.wavelength_nm[-1])
    pair = start + below[0] - np.arange(2)
    return float(np.interp(target, eqe[pair], HC_EV_NM / curve.wavelength_nm[pair]))


def _floor(curve: EqeCurve, half_eV: float, ceiling: float) -> Array:
    """The noise by ascending energy, or whatever is left far beyond the gap if that is more."""
    energy_eV = HC_EV_NM / curve.wavelength_nm
    far = curve.eqe[energy_eV < half_eV - 0.2]
    if len(far) >= 5:
        floor = 1.48 * float(np.median(np.abs(far[:30])))
    elif curve.sigma is None:
        floor = scatter(curve.eqe[(energy_eV < half_eV) & (curve.eqe < 0.05 * ceiling)])
    else:
        floor = 0.0
    sigma = np.zeros_like(curve.eqe) if curve.sigma is None else curve.sigma
    if curve.sigma is not None and len(far) >= 5:
        floor = max(floor - float(np.median(sigma[energy_eV < half_eV - 0.2][:30])), 0.0)
    return np.maximum(sigma, max(floor, _LEAST_NOISE * ceiling))[::-1]


def _first_trusted(energy_eV: Array, eqe: Array, floor: Array, half_eV: float, kT_eV: float) -> int:
    """The index of the lowest energy at which the EQE is still that of the main edge."""
    half = min(int(np.searchsorted(energy_eV, half_eV)), len(eqe) - 2)
    lost = np.flatnonzero(eqe[:half] < TRUSTED_NOISES * floor[:half])
    first = int(lost[-1]) + 1 if lost.size else 0
    # A floor of stray light, or a shoulder, shows as emission that rises again.
    weak = first + np.flatnonzero(eqe[first:half] < _WEAK * eqe[half])[::-1]
    log_emission = np.log(eqe[weak]) - energy_eV[weak] / kT_eV
    risen = np.flatnonzero(log_emission - np.minimum.accumulate(log_emission) > np.log(2))
    if risen.size:
        return int(weak[np.argmin(log_emission[: risen[0]])])
    is_faint = eqe[weak] < _FAINT * eqe[half]
    return int(weak[is_faint][np.argmin(log_emission[is_faint])]) if is_faint.any() else first


def _tail(energy_eV: Array, logit: Array, relative_noise: Array) -> tuple[float, float]:
    """A line through the lowest points: its value at the first, and its slope."""
    risen = np.flatnonzero(logit > min(logit[0] + 3.0, -0.5))
    count = max(int(risen[0]) if risen.size else len(logit), 2)
    weights = 1 / np.hypot(relative_noise[:count], 0.02)
    above_eV = energy_eV[:count] - energy_eV[0]
    start, slope = np.polynomial.polynomial.polyfit(above_eV, logit[:count], 1, w=weights)
    return float(start), float(slope)
