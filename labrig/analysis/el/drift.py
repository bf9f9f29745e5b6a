"""A subcell whose voltage drifted during the EL sweep, and the EL without that drift.

At one current, a subcell's band grows by exp(qΔV/kT) when its voltage rises by ΔV. So a return to
the first current shows each subcell's own drift. The EL is brought back to the start of the sweep,
as if the drift had been even. Relative EL would otherwise share it among all the subcells.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from labrig.analysis.eqe import edge
from labrig.analysis.eqe.subcells import stack_names
from labrig.analysis.points import scatter
from labrig.data.measurements import Array, ElDrift, ElPeaks, ElSpectrum, Measurements
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

_NOTABLE_V = 1e-3
_BEYOND_SIGMAS = 4.0
_ALIKE = 0.4
"""A subcell's own drift moves its EL and the terminals alike. Heat moves mostly the terminals."""
_NEAR_GAP_EV = 0.15
_BRIGHT = 0.3
"""Of a band's height."""


def bands_nm(gaps_eV: Sequence[float]) -> list[tuple[float, float]]:
    """Where each subcell emits."""
    between_nm = (2 * HC_EV_NM / (upper + lower) for upper, lower in pairwise(gaps_eV))
    return list(pairwise([0.0, *between_nm, math.inf]))


def is_notable(log_ratio: float, sigma: float, temperature_K: float) -> bool:
    """Whether two readings of one band at one current show a drift."""
    least = _NOTABLE_V / thermal_voltage_V(temperature_K)
    return abs(log_ratio) > max(least, _BEYOND_SIGMAS * sigma)


def is_slow(drift: ElDrift) -> bool:
    """Whether the terminals confirm that the subcell itself had not settled."""
    return bool(drift.terminals_V and _ALIKE < drift.change_V / drift.terminals_V < 1 / _ALIKE)


def is_detectors(drift: ElDrift) -> bool:
    """The terminals hardly moved. No correction follows, since the bands may share this drift."""
    return drift.terminals_V is not None and abs(drift.terminals_V) < _ALIKE * abs(drift.change_V)


def by_return(m: Measurements) -> Measurements:
    """Without the drift that a file's return to its first current shows, and without the return."""
    has_stack = m.eqe and not m.without_eqe
    if m.el_peaks is not None and m.el_peaks.age is not None and has_stack and not m.el:
        return _by_returned_peaks(m, m.el_peaks, m.el_peaks.age)
    first, last = ([each for each in m.el if each.age == age] for age in (0.0, 1.0))
    if not (first and last):
        return m
    m = replace(m, el=tuple(each for each in m.el if each not in last))
    for i, gap_eV in enumerate(_gaps_eV(m) if has_stack else ()):
        log_ratio, sigma = _log_ratio(first[0], last[0], gap_eV)
        if is_notable(log_ratio, sigma, m.temperature_K):
            m = _without(m, i, log_ratio, np.array([each.age or 0.0 for each in m.el]))
    return m


def by_fit(m: Measurements, subcell: int, log_ratio: float, seen_A_cm2: Array) -> Measurements:
    """Without a drift that the joint fit found, as it grew evenly through these currents."""
    j_A_cm2 = [each.j_A_cm2 for each in m.el] or (m.el_peaks.j_A_cm2 if m.el_peaks else [])
    ages = np.interp(j_A_cm2, seen_A_cm2, np.linspace(0, 1, seen_A_cm2.size))
    return _without(m, subcell, log_ratio, ages, is_fitted=True)


def _gaps_eV(m: Measurements) -> list[float]:
    return [edge.bandgap_eV(curve) for curve in m.eqe]


def _by_returned_peaks(m: Measurements, peaks: ElPeaks, age: Array) -> Measurements:
    if len(peaks.photons_per_nm) != len(m.eqe):
        return m  # the methods refuse this, and say why
    first, last = (peaks.photons_per_nm[:, pick(age)] for pick in (np.argmin, np.argmax))
    kept = age < 1
    heights = peaks.photons_per_nm[:, kept]
    m = replace(m, el_peaks=ElPeaks(peaks.j_A_cm2[kept], peaks.wavelength_nm, heights))
    for i in np.flatnonzero((first > 0) & (last > 0)).tolist():
        log_ratio = math.log(last[i] / first[i])
        if is_notable(log_ratio, 0.0, m.temperature_K):  # a table of peaks states no noise
            m = _without(m, i, log_ratio, age[kept])
    return m


def _log_ratio(first: ElSpectrum, last: ElSpectrum, gap_eV: float) -> tuple[float, float]:
    """Of the band's sums, and its noise."""
    before = first.photons_per_nm
    after = np.interp(first.wavelength_nm, last.wavelength_nm, last.photons_per_nm, np.nan, np.nan)
    near = (np.abs(HC_EV_NM / first.wavelength_nm - gap_eV) < _NEAR_GAP_EV) & np.isfinite(after)
    before, after = before[near], after[near]
    bright = before + after > _BRIGHT * np.max(before + after, initial=0.0)
    sums = np.array([before[bright].sum(), after[bright].sum()])
    if not sums.min() > 0:
        return 0.0, math.inf
    noise = scatter(after / sums[1] - before / sums[0])
    # Noise alone has bright points too.
    if not bright.sum() * noise * _BEYOND_SIGMAS < 1:
        return 0.0, math.inf
    return math.log(sums[1] / sums[0]), noise * math.sqrt(bright.sum())


def _without(
    m: Measurements, subcell: int, log_ratio: float, ages: Array, *, is_fitted: bool = False
) -> Measurements:
    """There is an age for each spectrum, or else for each current of the table of peaks."""
    change_V = log_ratio * thermal_voltage_V(m.temperature_K)
    found = ElDrift(subcell, stack_names(m)[subcell], change_V, is_fitted)
    m, factors = replace(m, el_drifts=(*m.el_drifts, found)), np.exp(-log_ratio * ages)
    if not m.el and m.el_peaks is not None:
        heights = m.el_peaks.photons_per_nm.copy()
        heights[subcell] *= factors
        return replace(m, el_peaks=replace(m.el_peaks, photons_per_nm=heights))
    low_nm, high_nm = bands_nm(_gaps_eV(m))[subcell]
    spectra = []
    for each, factor in zip(m.el, factors, strict=True):
        scale = np.where((each.wavelength_nm > low_nm) & (each.wavelength_nm <= high_nm), factor, 1)
        sigma = None if each.sigma is None else each.sigma * scale
        spectra.append(replace(each, photons_per_nm=each.photons_per_nm * scale, sigma=sigma))
    return replace(m, el=tuple(spectra))


def message(drift: ElDrift) -> str:
    returned = "changed when the sweep returned to its first current"
    corrected = "Its EL is corrected to the start of the sweep, and its error bars are widened."
    if drift.terminals_V is not None and not is_slow(drift):
        cause = (
            "the detector or the optics probably drifted. The error bars are widened."
            if is_detectors(drift)
            else f"the temperature or another subcell drifted too. {corrected}"
        )
        return (
            f"The EL of {drift.name} {returned}, by as much as {1e3 * drift.change_V:+.1f} mV "
            f"would give, but the terminals moved by {1e3 * drift.terminals_V:+z.1f} mV. So {cause}"
        )
    shown = "departs ever more from the terminals' voltage" if drift.is_fitted else returned
    unless = "" if is_slow(drift) else ", unless the detector did"
    return (
        f"The EL {shown}, so the voltage of {drift.name} drifted during the EL sweep, by about "
        f"{1e3 * drift.change_V:+.1f} mV{unless}. {corrected} A cell that was still settling may "
        "be further from its steady state: wait for it at each current, as settle_s does on the "
        "rig."
    )
