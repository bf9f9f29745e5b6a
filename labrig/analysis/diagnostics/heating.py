"""Self-heating, from how each EL band at the highest current differs from that at a low one.

A warmer junction has a smaller gap, and a flatter high-energy tail. By reciprocity the band is
A(E - shift) exp(-E/kT), so the logarithm of the two spectra's ratio is linear in both changes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from labrig.analysis.points import scatter
from labrig.analysis.results import SubcellEqe
from labrig.data.measurements import Array, ElSpectrum, Measurements
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

GAP_SHIFT_EV_K = -4e-4
"""Within a quarter for the III-V semiconductors, Si and Ge. A perovskite's has the other sign."""
_GAP_SHIFT_DOUBT = 0.25
_LEAST_POINTS = 6
_NOTABLE_K = 1.0


@dataclass(frozen=True)
class Warming:
    subcell: str
    j_A_cm2: float
    shift_eV: float
    shift_sigma_eV: float
    tail_K: float
    tail_sigma_K: float


@dataclass(frozen=True)
class Heating:
    bands: tuple[Warming, ...]
    j_A_cm2: float
    rise_K: float
    """At that current, from all the shifts and tails together."""
    sigma_K: float

    @property
    def is_notable(self) -> bool:
        return self.rise_K > max(_NOTABLE_K, 4 * self.sigma_K)


def detect(measurements: Measurements, eqe: Sequence[SubcellEqe]) -> Heating | None:
    """None without whole spectra at two currents."""
    spectra = sorted((el for el in measurements.el if el.j_A_cm2 > 0), key=lambda el: el.j_A_cm2)
    found = (_warming(spectra, subcell, measurements.temperature_K) for subcell in eqe)
    bands = tuple(band for band in found if band is not None)
    if not bands:
        return None
    highest_A_cm2 = max(band.j_A_cm2 for band in bands)
    estimates = []
    for band in bands:
        scale = highest_A_cm2 / band.j_A_cm2
        estimates.append((scale * band.tail_K, scale * band.tail_sigma_K))
        # A shift to the blue is band filling, or a gap that widens, and measures nothing.
        if band.shift_eV < 2 * band.shift_sigma_eV:
            rise_K, sigma_K = band.shift_eV / GAP_SHIFT_EV_K, band.shift_sigma_eV / GAP_SHIFT_EV_K
            estimates.append(
                (scale * rise_K, scale * math.hypot(sigma_K, _GAP_SHIFT_DOUBT * rise_K))
            )
    rises_K, sigmas_K = np.array(estimates).T
    weights = 1 / (sigmas_K**2 + 0.05**2)
    rise_K = float(np.average(rises_K, weights=weights))
    discord = max(float(weights @ (rises_K - rise_K) ** 2) / max(len(weights) - 1, 1), 1.0)
    return Heating(bands, highest_A_cm2, rise_K, math.sqrt(discord / weights.sum()))


@dataclass(frozen=True, eq=False)
class _Band:
    j_A_cm2: float
    energy_eV: Array
    log_signal: Array
    sigma: Array


def _warming(
    spectra: Sequence[ElSpectrum], subcell: SubcellEqe, temperature_K: float
) -> Warming | None:
    bands = [band for el in spectra if (band := _band(el, subcell.bandgap_eV)) is not None]
    found = [
        _compare(subcell.name, cool, bands[-1], temperature_K)
        for cool in bands
        if cool.j_A_cm2 < bands[-1].j_A_cm2 / 2
    ]
    return min(filter(None, found), key=lambda each: each.shift_sigma_eV, default=None)


def _band(el: ElSpectrum, gap_eV: float) -> _Band | None:
    """The bright points round the peak, if they reach well down both of its sides."""
    energy_eV, signal = HC_EV_NM / el.wavelength_nm[::-1], el.photons_per_nm[::-1]
    near = (np.abs(energy_eV - gap_eV - 0.02) < 0.13) & np.isfinite(signal)
    near &= np.diff(energy_eV, prepend=0) > 0
    if np.count_nonzero(near) < _LEAST_POINTS:
        return None
    energy_eV, signal = energy_eV[near], signal[near]
    noise = np.full(len(signal), scatter(signal)) if el.sigma is None else el.sigma[::-1][near]
    bright = (signal > 8 * noise) & (signal > 0.03 * abs(signal).max())
    energy_eV, signal, noise = energy_eV[bright], signal[bright], noise[bright]
    if len(signal) < _LEAST_POINTS or max(signal[[0, -1]]) > 0.6 * signal.max():
        return None
    return _Band(el.j_A_cm2, energy_eV, np.log(signal), np.hypot(noise / signal, 1e-3))


def _compare(name: str, cool: _Band, hot: _Band, temperature_K: float) -> Warming | None:
    shared = (hot.energy_eV >= cool.energy_eV[0]) & (hot.energy_eV <= cool.energy_eV[-1])
    energy_eV, log_hot = hot.energy_eV[shared], hot.log_signal[shared]
    if len(energy_eV) < _LEAST_POINTS:
        return None
    log_cool = PchipInterpolator(cool.energy_eV, cool.log_signal)(energy_eV)
    sigma = np.hypot(hot.sigma[shared], np.interp(energy_eV, cool.energy_eV, cool.sigma))
    kT_eV = thermal_voltage_V(temperature_K)
    # The mean of both spectra's slopes makes a large shift right to second order.
    edge_per_eV = np.gradient((log_hot + log_cool) / 2, energy_eV, edge_order=2) + 1 / kT_eV
    tilt_per_K = (energy_eV - energy_eV.mean()) / (kT_eV * temperature_K)
    design = np.column_stack([np.ones(len(sigma)), -edge_per_eV, tilt_per_K]) / sigma[:, None]
    target = (log_hot - log_cool) / sigma
    covariance = np.linalg.pinv(design.T @ design)
    found = covariance @ design.T @ target
    variance = max(float(np.sum((target - design @ found) ** 2)) / (len(sigma) - 3), 1.0)
    # The cool spectrum has warmed in proportion.
    scale = hot.j_A_cm2 / (hot.j_A_cm2 - cool.j_A_cm2)
    _, shift_eV, tail_K = (scale * found).tolist()
    _, shift_sigma_eV, tail_sigma_K = (scale * np.sqrt(variance * np.diag(covariance))).tolist()
    return Warming(name, hot.j_A_cm2, shift_eV, shift_sigma_eV, tail_K, tail_sigma_K)
