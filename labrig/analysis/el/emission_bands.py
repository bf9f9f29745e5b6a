"""Each subcell's share of the EL, and its excitation exp(qV/kT) - 1 by reciprocity.

The EQE predicts where and with what shape a subcell emits. The best whole spectrum is compared
with that prediction where both are sound, and every current's points are projected on that
spectrum. So a current with a single point at the peak counts as well as a whole scan.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import Akima1DInterpolator

from labrig.analysis.el.curves import Reading, distinct
from labrig.analysis.eqe import edge
from labrig.analysis.eqe.edge import Emission
from labrig.analysis.eqe.subcells import require_stack
from labrig.analysis.points import merged, scatter
from labrig.analysis.results import SubcellEqe
from labrig.data.measurements import Array, ElPeaks, ElSpectrum, Measurements
from labrig.errors import AnalysisError
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

_WINDOW_LEVEL = 0.01
"""A band's window is where its predicted emission is above this share of its peak."""
SEEN_SIGMAS = 4.0
_AMPLE_SIGNAL_TO_NOISE = 300.0
_LEAST_RELATIVE_SIGMA = 1e-3
_DYNAMIC_RANGE = 1e9
"""This far below a spectrum's peak there is only the far tail of another band."""
_NOTABLE_SHIFT_EV = 0.008
_NOTABLE_TILT = 0.08


@dataclass(frozen=True, eq=False)
class Band:
    name: str
    emission: Emission
    """At an excitation of 1: the measured shape as far as there is one, on the EQE's scale."""
    j_A_cm2: Array
    """The currents at which the band stands out of the noise, ascending."""
    excitation: Array
    """Times one unknown factor for all bands, unless the EL is absolute."""
    relative_sigma: Array
    shift_eV: float = 0.0
    """How far the band lies above where the EQE puts it."""
    tail_K: float | None = None
    """The temperature that its high-energy tail shows, where that is well determined."""

    def reading(self, scale: float, temperature_K: float) -> Reading:
        kT_V = thermal_voltage_V(temperature_K)
        return Reading(
            self.j_A_cm2, kT_V * np.log1p(scale * self.excitation), kT_V * self.relative_sigma
        )


def injected_A_cm2(measurements: Measurements) -> Array:
    """Every current at which there is EL."""
    currents = [spectrum.j_A_cm2 for spectrum in measurements.el]
    if not currents and measurements.el_peaks is not None:
        return measurements.el_peaks.j_A_cm2
    return np.array(currents)


def has_sweep(measurements: Measurements) -> bool:
    return len(distinct(injected_A_cm2(measurements))) > 1


def bands(measurements: Measurements, eqe: tuple[SubcellEqe, ...]) -> tuple[Band, ...]:
    """One per subcell. A band that was never seen has no currents."""
    return _bands(measurements.el, measurements.el_peaks, measurements.temperature_K, eqe)


# Two methods ask for them, and many sources of error leave them as they are.
@lru_cache(maxsize=16)
def _bands(
    all_spectra: tuple[ElSpectrum, ...],
    peaks: ElPeaks | None,
    temperature_K: float,
    eqe: tuple[SubcellEqe, ...],
) -> tuple[Band, ...]:
    require_stack(eqe)
    predicted = [edge.emission(each.curve, temperature_K) for each in eqe]
    if not all_spectra and peaks is not None:
        return _from_peaks(peaks, eqe, predicted)
    spectra = sorted((el for el in all_spectra if el.j_A_cm2 > 0), key=lambda el: el.j_A_cm2)
    peaks_nm = [emission.peak_nm for emission in predicted]
    # Emission reaches further above its peak's energy than below it.
    borders_nm = [0.0, *(0.6 * np.array(peaks_nm[:-1]) + 0.4 * np.array(peaks_nm[1:])), np.inf]
    cuts: list[list[_Cut]] = [[] for _ in eqe]
    for raw in spectra:
        el = ElSpectrum(raw.j_A_cm2, *merged(raw.wavelength_nm, raw.photons_per_nm, raw.sigma))
        roughly = np.array([_roughly(el, emission) for emission in predicted])
        for i, emission in enumerate(predicted):
            own = (el.wavelength_nm > borders_nm[i]) & (el.wavelength_nm < borders_nm[i + 1])
            # The tail of a far brighter neighbour is taken off, and avoided where it rivals a band.
            neighbours = np.delete(roughly, i, axis=0).sum(axis=0)
            if np.any(roughly[i] > 0):
                own &= neighbours < 0.2 * roughly[i] + 0.01 * roughly[i].max()
            if (cut := _cut(el, own, neighbours, emission)) is not None:
                cuts[i].append(cut)
    return tuple(
        _from_cuts(each.name, emission, own_cuts, temperature_K)
        for each, emission, own_cuts in zip(eqe, predicted, cuts, strict=True)
    )


def require_seen(band: Band) -> Band:
    if not band.j_A_cm2.size:
        raise AnalysisError(
            f"The EL shows nothing of {band.name}, whose EQE puts its emission near "
            f"{band.emission.peak_nm:.0f} nm. Check that the spectra and the detector reach that "
            "far, and that the EL and the EQE are of the same cell."
        )
    return band


def doubts(found: Sequence[Band], temperature_K: float) -> Iterator[str]:
    """Where the spectra and the EQE do not obey reciprocity at this temperature."""
    tails_K = [band.tail_K for band in found if band.tail_K is not None]
    if tails_K and abs(np.median(tails_K) / temperature_K - 1) > _NOTABLE_TILT:
        yield (
            f"The EL falls towards high energy as it would at about {np.median(tails_K):.0f} K, "
            f"not at {temperature_K:.0f} K, which would put every voltage off. Check "
            "--temperature, the spectrometer's calibration, and that the cell was not heated."
        )
    for band in found:
        if abs(band.shift_eV) > _NOTABLE_SHIFT_EV:
            yield (
                f"The EL of {band.name} lies {1e3 * abs(band.shift_eV):.0f} meV "
                f"{'above' if band.shift_eV > 0 else 'below'} where its EQE puts it, and its "
                "voltage may be off by as much or more. Check the wavelength calibration, the "
                "temperature, the order-sorting filter, and that both are of the same cell."
            )


def _from_peaks(
    peaks: ElPeaks, eqe: Sequence[SubcellEqe], predicted: Sequence[Emission]
) -> tuple[Band, ...]:
    if len(peaks.photons_per_nm) != len(eqe):
        raise AnalysisError(
            f"The EL has peaks of {len(peaks.photons_per_nm)} subcells, but the EQE has "
            f"{len(eqe)} curves. Give one of each per subcell."
        )
    order = np.argsort(peaks.j_A_cm2)
    found = []
    for each, emission, peak_nm, heights in zip(
        eqe, predicted, peaks.wavelength_nm, peaks.photons_per_nm[:, order], strict=True
    ):
        expected = float(emission.at(peak_nm if np.isfinite(peak_nm) else emission.peak_nm))
        if expected < 0.05 * emission.photons_per_s_cm2_nm.max():
            raise AnalysisError(
                f"The EL peak of {each.name} is given at {peak_nm:.0f} nm, but its EQE puts it "
                f"near {emission.peak_nm:.0f} nm. Check the order of the subcells."
            )
        seen = (heights > 0) & (peaks.j_A_cm2[order] > 0)
        j_A_cm2 = peaks.j_A_cm2[order][seen]
        sigma = np.full(len(j_A_cm2), _relative_noise(j_A_cm2, heights[seen]))
        found.append(Band(each.name, emission, j_A_cm2, heights[seen] / expected, sigma))
    return tuple(found)


def _relative_noise(j_A_cm2: Array, heights: Array) -> float:
    """A table of peaks states none, so it is their scatter round a smooth curve."""
    if len(distinct(j_A_cm2)) < 8:
        return _LEAST_RELATIVE_SIGMA
    log_j, log_height = np.log(j_A_cm2), np.log(heights)
    residuals = log_height - np.polynomial.Polynomial.fit(log_j, log_height, 3)(log_j)
    return max(float(np.std(np.diff(residuals, 2)) / np.sqrt(6)), _LEAST_RELATIVE_SIGMA)


@dataclass(frozen=True, eq=False)
class _Cut:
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
        return self.predicted > _WINDOW_LEVEL


def _from_cuts(name: str, predicted: Emission, cuts: Sequence[_Cut], temperature_K: float) -> Band:
    emission, tail_K = predicted, None
    whole = [cut for cut in cuts if cut.is_whole]
    if whole:
        # Where a subcell is all but dark, what is left of its neighbours would give the shape.
        whole = [cut for cut in whole if cut.prominence >= 0.3 * whole[-1].prominence]
        # The lowest current that is bright enough has heated the cell least.
        quality = [min(_clarity(cut), _AMPLE_SIGNAL_TO_NOISE) for cut in whole]
        best = int(np.argmax(quality))
        if quality[best] > 2 * SEEN_SIGMAS:
            emission = _measured_shape(whole[best], predicted)
            tail_K = _tail_K(whole[best], predicted, temperature_K)
    found = np.reshape([_project(cut, emission) for cut in cuts], (-1, 2))
    excitation, sigma = found.T
    seen = excitation > SEEN_SIGMAS * sigma
    # Below a current at which the band is lost, a sighting is more likely noise.
    lost = np.flatnonzero(~seen[:-1] & ~seen[1:])
    if lost.size and seen[lost[-1] :].any():
        seen[: lost[-1]] = False
    relative_sigma = np.hypot(sigma[seen] / excitation[seen], _LEAST_RELATIVE_SIGMA)
    j_A_cm2 = np.array([cut.j_A_cm2 for cut in cuts])[seen]
    shift_eV = _centre_eV(emission) - _centre_eV(predicted)
    return Band(name, emission, j_A_cm2, excitation[seen], relative_sigma, shift_eV, tail_K)


def _roughly(el: ElSpectrum, predicted: Emission) -> Array:
    """The predicted band, scaled to the spectrum near its peak."""
    expected = predicted.at(el.wavelength_nm)
    core = expected > 0.2 * predicted.photons_per_s_cm2_nm.max()
    return expected * (el.photons_per_nm[core].sum() / expected[core].sum() if core.any() else 0)


def _cut(
    el: ElSpectrum, own: NDArray[np.bool_], neighbours: Array, predicted: Emission
) -> _Cut | None:
    keep = own & (np.abs(HC_EV_NM / el.wavelength_nm - HC_EV_NM / predicted.peak_nm) < 0.4)
    wavelength_nm, signal = el.wavelength_nm[keep], (el.photons_per_nm - neighbours)[keep]
    sigma = None if el.sigma is None else el.sigma[keep]
    share = predicted.at(wavelength_nm) / predicted.photons_per_s_cm2_nm.max()
    if not np.any(share > 0.2):
        return None
    highest = np.abs(el.photons_per_nm).max() + 1e-90
    window_nm = wavelength_nm[share > _WINDOW_LEVEL]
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
    return _Cut(el.j_A_cm2, wavelength_nm, signal, noise, share, bool(is_whole), prominence)


def _offset(flanks: Sequence[Array]) -> float:
    """What a file's band stands on: the lower flank alone, if other light lifts the other."""
    flanks = [flank for flank in flanks if len(flank) >= 3]
    if not flanks:
        return 0.0
    levels = [np.median(flank) for flank in flanks]
    noise = max(scatter(flank) / np.sqrt(len(flank)) for flank in flanks)
    return float(np.median(np.concatenate(flanks)) if np.ptp(levels) < 6 * noise else min(levels))


def _clarity(cut: _Cut) -> float:
    """The signal-to-noise ratio of the band as a whole."""
    core = cut.predicted > 0.2
    return float(cut.signal[core].sum() / np.hypot.reduce(cut.noise[core]))


def _project(cut: _Cut, shape: Emission) -> tuple[float, float]:
    """The excitation and its noise.

    The weights come from the smooth prediction: noise in the measured shape would bias them.
    """
    window = cut.window
    signal, noise = cut.signal[window], cut.noise[window]
    expected = shape.at(cut.wavelength_nm[window])
    weights = cut.predicted[window] / (1 + (noise / np.median(noise)) ** 2)
    excitation = weights @ signal / (weights @ expected)
    if len(signal) >= 8:
        # A cosmic ray or a stray line is far from the shape at one or two points alone.
        misfit = np.abs(signal - excitation * expected)
        usual = np.maximum(noise, np.percentile(misfit, 80))
        weights = weights * (misfit < 6 * usual + 0.1 * abs(excitation) * expected.max())
        excitation = weights @ signal / (weights @ expected)
    return float(excitation), float(np.hypot.reduce(weights * noise) / abs(weights @ expected))


def _measured_shape(cut: _Cut, predicted: Emission) -> Emission:
    """The spectrum over its excitation, and the prediction where there is no spectrum."""
    signal = _without_spikes(cut)
    excitation = _excitation(replace(cut, signal=signal), predicted)
    # The measured tail is followed for as long as it stays bright and keeps falling.
    first, last = np.flatnonzero(cut.window)[[0, -1]]
    bright = max(_WINDOW_LEVEL * signal[cut.window].max(), 3 * np.median(cut.noise))
    while last + 1 < len(signal) and bright < signal[last + 1] < 1.1 * signal[last]:
        last += 1
    span = slice(first, last + 1)
    measured = Akima1DInterpolator(cut.wavelength_nm[span], signal[span], method="makima")
    grid_nm = np.union1d(predicted.wavelength_nm, cut.wavelength_nm[span])
    photons = measured(grid_nm) / excitation
    photons = np.where(np.isnan(photons), predicted.at(grid_nm), photons)
    return Emission(grid_nm, photons, predicted.measured_nm)


def _excitation(cut: _Cut, predicted: Emission) -> float:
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


def _without_spikes(cut: _Cut) -> Array:
    """Where the grid is fine enough to tell a line from the band."""
    if np.count_nonzero(cut.predicted > 0.5) < 7:
        return cut.signal
    # Relative to the predicted shape, or the median would cut off the top of a narrow band.
    shape = np.maximum(cut.predicted, 0.3)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(cut.signal / shape, 2, "edge"), 5)
    median = np.median(around, axis=1) * shape
    is_spike = cut.signal - median > 6 * cut.noise + 0.15 * median.max()
    return np.where(is_spike, median, cut.signal)


def _centre_eV(emission: Emission) -> float:
    inside = emission.wavelength_nm <= emission.measured_to_nm
    photons = (emission.photons_per_s_cm2_nm * np.gradient(emission.wavelength_nm))[inside]
    return float(np.average(HC_EV_NM / emission.wavelength_nm[inside], weights=photons))


def _tail_K(cut: _Cut, predicted: Emission, temperature_K: float) -> float | None:
    """From how the spectrum tilts against the prediction, well above the band edge."""
    tail = cut.window & (cut.predicted < 0.25) & (cut.wavelength_nm < predicted.peak_nm)
    if np.count_nonzero(tail) < 5 or np.any(cut.signal[tail] < SEEN_SIGMAS * cut.noise[tail]):
        return None
    energy_kT = HC_EV_NM / cut.wavelength_nm[tail] / thermal_voltage_V(temperature_K)
    log_ratio = np.log(cut.signal[tail] / cut.predicted[tail])
    (tilt, _), covariance = np.polyfit(energy_kT - energy_kT.mean(), log_ratio, 1, cov=True)
    is_sound = np.sqrt(covariance[0, 0]) < _NOTABLE_TILT / 4 and tilt < 0.9
    return float(temperature_K / (1 - tilt)) if is_sound else None
