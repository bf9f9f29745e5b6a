"""The peaks of the EL spectra, and which subcell each belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis.points import scatter
from labrig.analysis.results import SubcellEqe
from labrig.data.measurements import Array, ElSpectrum, SkippedSubcell
from labrig.physics.constants import HC_EV_NM

_NEAR_GAP_EV = (-0.15, 0.1)
_SAME_PEAK_EV = 0.03
_LEAST_POINTS = 12
_PREDICTED_SHARE = 0.01


@dataclass(frozen=True)
class Peak:
    wavelength_nm: float
    subcell: str | None

    @property
    def energy_eV(self) -> float:
        return HC_EV_NM / self.wavelength_nm


def find(
    spectra: Sequence[ElSpectrum],
    eqe: Sequence[SubcellEqe],
    skipped: Sequence[SkippedSubcell] = (),
) -> tuple[Peak, ...]:
    """By ascending wavelength. Each subcell, top first, gets the highest peak near its gap.

    It also gets every peak that its EQE predicts, such as those of wells, dots and fringes.
    """
    whole = [el for el in spectra if len(el.wavelength_nm) >= _LEAST_POINTS]
    whole.sort(key=lambda el: -np.nan_to_num(el.j_A_cm2))
    # The strongest injection first; the others add what lies outside the range that it covers.
    found: list[tuple[float, float]] = []
    covered_nm: list[tuple[float, float]] = []
    for el in whole:
        if any(a <= el.wavelength_nm[0] and el.wavelength_nm[-1] <= b for a, b in covered_nm):
            continue
        covered_nm.append((el.wavelength_nm[0], el.wavelength_nm[-1]))
        for peak_nm, height in _peaks(el):
            if all(abs(HC_EV_NM / peak_nm - HC_EV_NM / nm) > _SAME_PEAK_EV for nm, _ in found):
                found.append((peak_nm, height))
    owners: dict[float, str] = {}
    gaps_eV = [(subcell.bandgap_eV, subcell.name) for subcell in eqe]
    gaps_eV += [(subcell.nominal_gap_eV, subcell.name) for subcell in skipped]
    for gap_eV, name in sorted(gaps_eV, reverse=True):
        near = [
            (height, peak_nm)
            for peak_nm, height in found
            if _NEAR_GAP_EV[0] < HC_EV_NM / peak_nm - gap_eV < _NEAR_GAP_EV[1]
            and peak_nm not in owners
        ]
        if near:
            owners[max(near)[1]] = name
    for subcell in (each for each in eqe if each.tail):
        emission = subcell.emission
        least = _PREDICTED_SHARE * emission.photons_per_s_cm2_nm.max()
        for peak_nm, _ in found:
            if peak_nm <= emission.known_to_nm and emission.at(peak_nm) > least:
                owners.setdefault(peak_nm, subcell.name)
    return tuple(Peak(peak_nm, owners.get(peak_nm)) for peak_nm, _ in sorted(found))


def _peaks(el: ElSpectrum) -> list[tuple[float, float]]:
    """The wavelength and height of each maximum that falls to half on either side."""
    known = np.isfinite(el.photons_per_nm)
    wavelength_nm, signal = el.wavelength_nm[known], el.photons_per_nm[known]
    if len(signal) < _LEAST_POINTS:
        return []
    is_maximum = (signal[1:-1] > signal[:-2]) & (signal[1:-1] >= signal[2:])
    floor = max(float(np.percentile(signal, 10)), 0.0) if el.sigma is None else 0.0
    peaks = []
    for i in 1 + np.flatnonzero(is_maximum & (signal[1:-1] > floor + 1e-6 * signal.max())):
        prominence = signal[i] - max(_valley(signal[i::-1]), _valley(signal[i:]), floor)
        if prominence < 0.5 * (signal[i] - floor):
            continue
        noise = _scatter_at(signal, int(i)) if el.sigma is None else el.sigma[known][i]
        if prominence > 9 * noise:
            peaks.append((_summit_nm(wavelength_nm, signal, int(i)), float(signal[i])))
    return sorted(peaks, key=lambda peak: -peak[1])


def _scatter_at(signal: Array, i: int) -> float:
    """The noisier side counts, since the noise may jump where two detectors meet.

    Near an end, where a weak response amplifies the noise, the last points are that side.
    """
    starts = np.clip([i + 1 - _LEAST_POINTS, i], 0, len(signal) - _LEAST_POINTS)
    sides = (signal[start : start + _LEAST_POINTS] for start in starts)
    return max(map(scatter, [signal[max(i - 40, 0) : i + 41], *sides]))


def _valley(outwards: Array) -> float:
    """The lowest point before the signal is higher than where it started."""
    higher = np.flatnonzero(outwards > outwards[0])
    return float(outwards[: higher[0] if higher.size else None].min())


def _summit_nm(wavelength_nm: Array, signal: Array, i: int) -> float:
    """The vertex of a parabola through the points at the very top."""
    low = np.flatnonzero(signal < 0.97 * signal[i])
    if not (low.size and low[0] < i < low[-1]):  # A small peak on a high background.
        return float(wavelength_nm[i])
    top = slice(low[low < i][-1], low[low > i][0] + 1)
    offset_nm = wavelength_nm[top] - wavelength_nm[i]
    if len(np.unique(offset_nm)) < 3:
        return float(wavelength_nm[i])
    _, slope, curvature = np.polynomial.polynomial.polyfit(offset_nm, signal[top], 2)
    vertex_nm = -slope / (2 * curvature) if curvature < 0 else 0.0
    return float(wavelength_nm[i] + np.clip(vertex_nm, offset_nm[0], offset_nm[-1]))
