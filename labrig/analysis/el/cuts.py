"""An EL spectrum cut into the subcells' bands, each beside what its EQE predicts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.emission import Emission
from labrig.analysis.points import merged, scatter
from labrig.data.measurements import Array, ElSpectrum
from labrig.physics.constants import HC_EV_NM

WINDOW_LEVEL = 0.01
"""A band's window is where its predicted emission is above this share of its peak."""
_DYNAMIC_RANGE = 1e9
"""This far below a spectrum's peak there is only the far tail of another band."""
_REACH_EV = 0.4
"""Of a band, either side of its peak."""


@dataclass(frozen=True, eq=False)
class Cut:
    """One spectrum's points between the neighbouring bands."""

    j_A_cm2: float
    wavelength_nm: Array
    signal: Array
    noise: Array
    predicted: Array
    """As a share of the predicted peak."""
    is_whole: bool
    prominence: float
    """The band's height over that of the whole spectrum."""

    @property
    def window(self) -> NDArray[np.bool_]:
        return self.predicted > WINDOW_LEVEL

    @property
    def clarity(self) -> float:
        """The signal-to-noise ratio of the band as a whole."""
        core = self.predicted > 0.2
        return float(self.signal[core].sum() / np.hypot.reduce(self.noise[core]))


def by_band(
    spectra: Sequence[ElSpectrum], predicted: Sequence[Emission], below_eV: float = _REACH_EV
) -> list[list[Cut]]:
    """Per subcell, by ascending current, the cuts of the spectra that reach its band.

    A cut goes at most `below_eV` below the peak, unless the EQE predicts emission beyond.
    """
    # Emission reaches further above its peak's energy than below it.
    between_nm = [
        max(0.6 * upper.peak_nm + 0.4 * lower.peak_nm, _subgap_to_nm(upper))
        for upper, lower in pairwise(predicted)
    ]
    borders_nm = [0.0, *between_nm, np.inf]
    found: list[list[Cut]] = [[] for _ in predicted]
    for raw in sorted(spectra, key=lambda el: el.j_A_cm2):
        el = ElSpectrum(raw.j_A_cm2, *merged(raw.wavelength_nm, raw.photons_per_nm, raw.sigma))
        roughly = np.array([_roughly(el, emission) for emission in predicted])
        for i, emission in enumerate(predicted):
            own = (el.wavelength_nm > borders_nm[i]) & (el.wavelength_nm < borders_nm[i + 1])
            # The tail of a far brighter neighbour is taken off, and avoided where it rivals a band.
            neighbours = np.delete(roughly, i, axis=0).sum(axis=0)
            if np.any(roughly[i] > 0):
                own &= neighbours < 0.2 * roughly[i] + 0.01 * roughly[i].max()
            if (cut := _cut(el, own, neighbours, emission, below_eV)) is not None:
                found[i].append(cut)
    return found


def _subgap_to_nm(emission: Emission) -> float:
    """Where the emission from below the gap ends, or 0 if there is none."""
    if emission.band_to_nm == np.inf:
        return 0.0
    is_bright = emission.photons_per_s_cm2_nm > WINDOW_LEVEL * emission.photons_per_s_cm2_nm.max()
    return float(emission.wavelength_nm[is_bright][-1])


def _roughly(el: ElSpectrum, predicted: Emission) -> Array:
    """The predicted band, scaled to the spectrum near its peak."""
    expected = predicted.at(el.wavelength_nm)
    core = expected > 0.2 * predicted.height
    return expected * (el.photons_per_nm[core].sum() / expected[core].sum() if core.any() else 0)


def _cut(
    el: ElSpectrum, own: NDArray[np.bool_], neighbours: Array, predicted: Emission, below_eV: float
) -> Cut | None:
    above_eV = HC_EV_NM / el.wavelength_nm - HC_EV_NM / predicted.peak_nm
    is_near = (above_eV > -below_eV) | (el.wavelength_nm < _subgap_to_nm(predicted))
    keep = own & is_near & (above_eV < _REACH_EV)
    wavelength_nm, signal = el.wavelength_nm[keep], (el.photons_per_nm - neighbours)[keep]
    sigma = None if el.sigma is None else el.sigma[keep]
    share = predicted.at(wavelength_nm) / predicted.height
    if not np.any(share > 0.2):
        return None
    highest = np.abs(el.photons_per_nm).max() + 1e-90
    window_nm = wavelength_nm[share > WINDOW_LEVEL]
    core_eV = HC_EV_NM / wavelength_nm[share > 0.1]
    is_whole = (
        len(window_nm) >= 6
        and len(core_eV) >= 3
        and predicted.share(window_nm[0], window_nm[-1]) > 0.7
        and np.max(-np.diff(core_eV)) < 0.04
    )
    if sigma is None:
        aside, is_red = share < 1e-3, wavelength_nm > predicted.peak_nm
        signal = signal - _offset([signal[aside & is_red], signal[aside & ~is_red]])
        noise = np.full(len(signal), max(scatter(signal), highest / _DYNAMIC_RANGE))
    else:
        noise = np.maximum(sigma, 1e-6 * np.abs(signal).max() + 1e-100)
    prominence = abs(float(signal[share > 0.2].mean() / highest))
    return Cut(el.j_A_cm2, wavelength_nm, signal, noise, share, bool(is_whole), prominence)


def _offset(flanks: Sequence[Array]) -> float:
    """What a file's band stands on: the lower flank alone, if other light lifts the other."""
    flanks = [flank for flank in flanks if len(flank) >= 3]
    if not flanks:
        return 0.0
    levels = [np.median(flank) for flank in flanks]
    noise = max(scatter(flank) / np.sqrt(len(flank)) for flank in flanks)
    return float(np.median(np.concatenate(flanks)) if np.ptp(levels) < 6 * noise else min(levels))


def against(cut: Cut, predicted: Emission) -> tuple[Array, float]:
    """The cut's signal without spikes, and the excitation that it shows."""
    signal = _without_spikes(cut)
    return signal, _excitation(replace(cut, signal=signal), predicted)


def _excitation(cut: Cut, predicted: Emission) -> float:
    """The spectrum over the prediction, where the EQE is measured and not continued.

    Sums over the band are compared, not heights, since a passband leaves the sums as they are.
    """

    def ratio(at_nm: Array, signal: Array) -> float:
        step_nm = np.gradient(at_nm)
        return float(signal @ step_nm / (predicted.at(at_nm) @ step_nm))

    sound = cut.window & (cut.wavelength_nm <= predicted.measured_to_nm)
    if np.count_nonzero(cut.predicted[sound] > 0.1) < 2:
        sound = cut.window
    el_nm, signal = cut.wavelength_nm[sound], cut.signal[sound]
    at_el = ratio(el_nm, signal)
    eqe_nm = predicted.measured_nm
    eqe_nm = eqe_nm[(eqe_nm >= el_nm[0]) & (eqe_nm <= el_nm[-1])]
    if not 3 <= len(eqe_nm) < 0.6 * len(el_nm):
        return at_el
    # A coarse EQE misses a sharp edge between its points. Those alone average less EL noise.
    at_eqe = ratio(eqe_nm, np.interp(eqe_nm, el_nm, signal))
    step_eV = np.interp(predicted.peak_nm, eqe_nm, -np.gradient(HC_EV_NM / eqe_nm))
    coarseness = 0.025 * (step_eV / 0.014) ** 2
    core = cut.predicted[sound] > 0.1
    noise = scatter(signal[core] / predicted.at(el_nm[core])) / at_el / np.sqrt(3)
    return float(np.average([at_el, at_eqe], weights=[noise**2 + 0.005**2, coarseness**2]))


def _without_spikes(cut: Cut) -> Array:
    """Where the grid is fine enough to tell a line from the band."""
    if np.count_nonzero(cut.predicted > 0.5) < 7:
        return cut.signal
    # Relative to the predicted shape, or the median would cut off the top of a narrow band.
    shape = np.maximum(cut.predicted, 0.3)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(cut.signal / shape, 2, "edge"), 5)
    median = np.median(around, axis=1) * shape
    is_spike = cut.signal - median > 6 * cut.noise + 0.15 * median.max()
    return np.where(is_spike, median, cut.signal)
