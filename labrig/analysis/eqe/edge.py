"""A subcell's band edge: its gap, its tail below the noise, and the emission that they imply."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from labrig.analysis.points import scatter
from labrig.data.measurements import Array, EqeCurve
from labrig.physics.constants import HC_EV_NM, Q_C, thermal_voltage_V
from labrig.physics.reciprocity import black_body_per_s_cm2_nm, passband_gain

_STEP_EV = 0.001
_TRUSTED_NOISES = 4.0
_WIDEST_TAIL_KT = 0.8
"""A tail as wide as kT would emit without bound."""


@dataclass(frozen=True, eq=False)
class Emission:
    """The spectrum that a subcell emits when exp(qV/kT) - 1 is 1, on a fine ascending grid."""

    wavelength_nm: Array
    photons_per_s_cm2_nm: Array
    measured_nm: Array
    """Where the EQE was measured. Beyond, it is lost in its noise and its tail is continued."""

    @property
    def measured_to_nm(self) -> float:
        return float(self.measured_nm[-1])

    @property
    def j0_rad_A_cm2(self) -> float:
        return Q_C * float(np.trapezoid(self.photons_per_s_cm2_nm, self.wavelength_nm))

    @property
    def peak_nm(self) -> float:
        return float(self.wavelength_nm[np.argmax(self.photons_per_s_cm2_nm)])

    def at(self, wavelength_nm: Array | float) -> Array:
        photons = np.interp(wavelength_nm, self.wavelength_nm, self.photons_per_s_cm2_nm, 0, 0)
        return np.asarray(photons)

    def share(self, first_nm: float, last_nm: float) -> float:
        """Of all photons, those between two wavelengths."""
        weights = self.photons_per_s_cm2_nm * np.gradient(self.wavelength_nm)
        inside = (self.wavelength_nm >= first_nm) & (self.wavelength_nm <= last_nm)
        return float(weights[inside].sum() / weights.sum())


def plateau(curve: EqeCurve) -> float:
    """The highest EQE, unmoved by a single wild point."""
    return float(_despiked(curve.eqe).max())


def reaches_edge(curve: EqeCurve) -> bool:
    return bool(curve.eqe[-1] < 0.5 * plateau(curve))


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
    """EQE times black body, with an Urbach tail in place of the noise floor."""
    kT_eV = thermal_voltage_V(temperature_K)
    energy_eV, eqe = HC_EV_NM / curve.wavelength_nm[::-1], curve.eqe[::-1]
    half_eV, ceiling = _crossing_eV(curve, 0.5), 1.15 * plateau(curve)
    noise = _noise(curve, half_eV, ceiling)
    first = _first_trusted(energy_eV, eqe, noise, half_eV, kT_eV)

    # An edge is nearly straight in these coordinates, so a coarse grid loses little.
    bounded = np.clip(eqe, 1e-30, 0.99 * ceiling)
    logit = np.log(bounded / (ceiling - bounded))
    start, slope_per_eV = _tail(energy_eV[first:], logit[first:], (noise / bounded)[first:])
    if first > 0:
        # The next point down is known to be small, however few points the edge has.
        at_most = max(eqe[first - 1], 0) + 2 * noise[first - 1]
        drop = start - np.log(at_most / ceiling)
        # On a fine grid a lesser drop is one point's noise, and would make a cliff of the tail.
        if drop > np.log(2):
            slope_per_eV = max(slope_per_eV, drop / (energy_eV[first] - energy_eV[first - 1]))
    slope_per_eV = max(slope_per_eV, 1 / (_WIDEST_TAIL_KT * kT_eV))

    grid_eV = np.arange(max(energy_eV[first] - 0.25, 0.05), half_eV + 16 * kT_eV, _STEP_EV)
    measured = PchipInterpolator(energy_eV[first:], logit[first:])
    fine = np.where(
        grid_eV < energy_eV[first],
        start + slope_per_eV * (grid_eV - energy_eV[first]),
        measured(np.clip(grid_eV, energy_eV[first], energy_eV[-1])),
    )[::-1]
    wavelength_nm = HC_EV_NM / grid_eV[::-1]
    photons = ceiling * np.exp(-np.logaddexp(0, -fine))
    photons *= black_body_per_s_cm2_nm(wavelength_nm, temperature_K)
    if curve.bandwidth_nm is not None:
        bandwidth_nm = np.interp(wavelength_nm, curve.wavelength_nm, curve.bandwidth_nm)
        photons /= passband_gain(bandwidth_nm, wavelength_nm, temperature_K)
    return Emission(wavelength_nm, photons, curve.wavelength_nm[: len(eqe) - first])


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


def _noise(curve: EqeCurve, half_eV: float, ceiling: float) -> Array:
    """Per point, by ascending energy. It takes in whatever floor is left far beyond the gap."""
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
    return np.maximum(sigma, max(floor, 1e-9 * ceiling))[::-1]


def _first_trusted(energy_eV: Array, eqe: Array, noise: Array, half_eV: float, kT_eV: float) -> int:
    """The index of the lowest energy at which the EQE is still the subcell's own."""
    half = min(int(np.searchsorted(energy_eV, half_eV)), len(eqe) - 2)
    lost = np.flatnonzero(eqe[:half] < _TRUSTED_NOISES * noise[:half])
    first = int(lost[-1]) + 1 if lost.size else 0
    # A smooth floor of stray light shows as emission that rises again.
    faint = first + np.flatnonzero(eqe[first:half] < 0.02 * eqe[half])
    if faint.size:
        first = int(faint[np.argmin(np.log(eqe[faint]) - energy_eV[faint] / kT_eV)])
    return first


def _tail(energy_eV: Array, logit: Array, relative_noise: Array) -> tuple[float, float]:
    """A line through the lowest points: its value at the first, and its slope."""
    risen = np.flatnonzero(logit > min(logit[0] + 3.0, -0.5))
    count = max(int(risen[0]) if risen.size else len(logit), 2)
    weights = 1 / np.hypot(relative_noise[:count], 0.02)
    above_eV = energy_eV[:count] - energy_eV[0]
    start, slope = np.polynomial.polynomial.polyfit(above_eV, logit[:count], 1, w=weights)
    return float(start), float(slope)
