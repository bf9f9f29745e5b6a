"""The limits of subcells that absorb all light above their gaps, and lose carriers only as light.

After Shockley and Queisser (1961), with emission into the front hemisphere alone.
"""

import math
from collections.abc import Sequence

import numpy as np

from calibration.spectra import Spectrum
from labrig.data.measurements import Array
from labrig.physics.constants import C_M_S, H_J_S, HC_EV_NM, Q_C, thermal_voltage_V

_MOST_JUNCTIONS = 30


def j0_A_cm2(gap_eV: float, temperature_K: float) -> float:
    """2πq (kT)³ / (h³c²) · (x² + 2x + 2) exp(-x), with x the gap over kT."""
    kT_eV = thermal_voltage_V(temperature_K)
    x, scale_A_m2 = gap_eV / kT_eV, 2 * math.pi * Q_C * (Q_C * kT_eV / H_J_S) ** 3 / C_M_S**2
    return 1e-4 * scale_A_m2 * (x**2 + 2 * x + 2) * math.exp(-x)


def voc_V(photocurrent_A_cm2: float, j0_A_cm2: float, temperature_K: float) -> float:
    """Of an ideal diode. NaN without light."""
    if not (photocurrent_A_cm2 > 0 and j0_A_cm2 > 0):
        return math.nan
    return thermal_voltage_V(temperature_K) * math.log1p(photocurrent_A_cm2 / j0_A_cm2)


def above_gaps_A_cm2(gaps_eV: Sequence[float], spectrum: Spectrum) -> Array:
    """The current of all photons above each gap."""
    return np.interp(HC_EV_NM / np.array(gaps_eV), spectrum.wavelength_nm, _cumulative(spectrum))


def shared_A_cm2(photocurrents_A_cm2: Array) -> Array:
    """The most even currents that result if subcells pass their surplus light down the stack."""
    shared: list[float] = []
    while (rest := photocurrents_A_cm2[len(shared) :]).size:
        means = np.cumsum(rest) / np.arange(1, rest.size + 1)
        shared += [float(means.min())] * (int(means.argmin()) + 1)
    return np.array(shared)


def pmax_W_cm2(gaps_eV: Sequence[float], photocurrents_A_cm2: Array, temperature_K: float) -> float:
    """Of such subcells in series."""
    j_A_cm2 = photocurrents_A_cm2.min() * (1 - np.geomspace(1e-3, 0.9, 200))
    j0 = np.array([j0_A_cm2(gap_eV, temperature_K) for gap_eV in gaps_eV])
    excitation = (photocurrents_A_cm2 - j_A_cm2[:, None]).clip(0) / j0
    return float(np.max(j_A_cm2 * np.log1p(excitation).sum(1))) * thermal_voltage_V(temperature_K)


def highest_voc_V(jsc_A_cm2: float, spectrum: Spectrum, temperature_K: float) -> float:
    """Of any stack that delivers this current, whatever its gaps and however many it has.

    The best one gives each subcell just that current from the bluest light that is left.
    """
    cumulative = _cumulative(spectrum)
    count = min(int(cumulative[-1] / jsc_A_cm2), _MOST_JUNCTIONS)
    edges_nm = np.interp(jsc_A_cm2 * np.arange(1, count + 1), cumulative, spectrum.wavelength_nm)
    j0 = (j0_A_cm2(HC_EV_NM / nm, temperature_K) for nm in edges_nm)
    return sum(voc_V(jsc_A_cm2, max(each, 1e-300), temperature_K) for each in j0)


def _cumulative(spectrum: Spectrum) -> Array:
    """The current of the photons up to each wavelength, in A/cm²."""
    nm = spectrum.wavelength_nm
    per_nm = 1e-4 * spectrum.irradiance_W_m2_nm * nm / HC_EV_NM
    steps = np.diff(nm) * (per_nm[1:] + per_nm[:-1]) / 2
    return np.maximum.accumulate(np.append(0.0, np.cumsum(steps)))
