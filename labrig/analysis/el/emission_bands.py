"""Each subcell's share of the EL, and its excitation exp(qV/kT) - 1 by reciprocity.

The EQE predicts where and with what shape a subcell emits. The best whole spectrum is compared
with that prediction where both are sound, and every current's points are projected on that
spectrum. So a current with a single point at the peak counts as well as a whole scan.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from labrig.analysis.el import cuts
from labrig.analysis.el.curves import distinct
from labrig.analysis.el.cuts import WINDOW_LEVEL, Cut
from labrig.analysis.el.diodes import Reading
from labrig.analysis.emission import Emission
from labrig.analysis.eqe.subcells import require_stack
from labrig.analysis.results import SubcellEqe
from labrig.data.measurements import Array, ElPeaks, ElSpectrum, Measurements
from labrig.errors import AnalysisError
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

SEEN_SIGMAS = 4.0
_AMPLE_SIGNAL_TO_NOISE = 300.0
_LEAST_RELATIVE_SIGMA = 1e-3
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
    predicted = [each.emission for each in eqe]
    if not all_spectra and peaks is not None:
        return _from_peaks(peaks, eqe, predicted)
    spectra = [el for el in all_spectra if el.j_A_cm2 > 0]
    return tuple(
        _from_cuts(each.name, each.emission, own_cuts, temperature_K)
        for each, own_cuts in zip(eqe, cuts.by_band(spectra, predicted), strict=True)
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
        if expected < 0.05 * emission.height:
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


def _from_cuts(name: str, predicted: Emission, own: Sequence[Cut], temperature_K: float) -> Band:
    emission, tail_K = predicted, None
    whole = [cut for cut in own if cut.is_whole]
    if whole:
        # Where a subcell is all but dark, what is left of its neighbours would give the shape.
        whole = [cut for cut in whole if cut.prominence >= 0.3 * whole[-1].prominence]
        # The lowest current that is bright enough has heated the cell least.
        quality = [min(cut.clarity, _AMPLE_SIGNAL_TO_NOISE) for cut in whole]
        best = int(np.argmax(quality))
        if quality[best] > 2 * SEEN_SIGMAS:
            emission = _measured_shape(whole[best], predicted)
            tail_K = _tail_K(whole[best], predicted, temperature_K)
    found = np.reshape([_project(cut, emission) for cut in own], (-1, 2))
    excitation, sigma = found.T
    seen = excitation > SEEN_SIGMAS * sigma
    # Below a current at which the band is lost, a sighting is more likely noise.
    lost = np.flatnonzero(~seen[:-1] & ~seen[1:])
    if lost.size and seen[lost[-1] :].any():
        seen[: lost[-1]] = False
    relative_sigma = np.hypot(sigma[seen] / excitation[seen], _LEAST_RELATIVE_SIGMA)
    j_A_cm2 = np.array([cut.j_A_cm2 for cut in own])[seen]
    shift_eV = _centre_eV(emission) - _centre_eV(predicted)
    return Band(name, emission, j_A_cm2, excitation[seen], relative_sigma, shift_eV, tail_K)


def _project(cut: Cut, shape: Emission) -> tuple[float, float]:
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


def _measured_shape(cut: Cut, predicted: Emission) -> Emission:
    """The spectrum over its excitation, and the prediction where there is no spectrum."""
    signal, excitation = cuts.against(cut, predicted)
    # The measured tail is followed for as long as it stays bright and keeps falling.
    first, last = np.flatnonzero(cut.window)[[0, -1]]
    bright = max(WINDOW_LEVEL * signal[cut.window].max(), 3 * np.median(cut.noise))
    while last + 1 < len(signal) and bright < signal[last + 1] < 1.1 * signal[last]:
        last += 1
    span = slice(first, last + 1)
    measured = Akima1DInterpolator(cut.wavelength_nm[span], signal[span], method="makima")
    grid_nm = np.union1d(predicted.wavelength_nm, cut.wavelength_nm[span])
    photons = measured(grid_nm) / excitation
    photons = np.where(np.isnan(photons), predicted.at(grid_nm), photons)
    return replace(predicted, wavelength_nm=grid_nm, photons_per_s_cm2_nm=photons)


def _centre_eV(emission: Emission) -> float:
    inside = emission.wavelength_nm <= emission.measured_to_nm
    photons = (emission.photons_per_s_cm2_nm * np.gradient(emission.wavelength_nm))[inside]
    return float(np.average(HC_EV_NM / emission.wavelength_nm[inside], weights=photons))


def _tail_K(cut: Cut, predicted: Emission, temperature_K: float) -> float | None:
    """From how the spectrum tilts against the prediction, well above the band edge."""
    tail = cut.window & (cut.predicted < 0.25) & (cut.wavelength_nm < predicted.peak_nm)
    if np.count_nonzero(tail) < 5 or np.any(cut.signal[tail] < SEEN_SIGMAS * cut.noise[tail]):
        return None
    energy_kT = HC_EV_NM / cut.wavelength_nm[tail] / thermal_voltage_V(temperature_K)
    log_ratio = np.log(cut.signal[tail] / cut.predicted[tail])
    (tilt, _), covariance = np.polyfit(energy_kT - energy_kT.mean(), log_ratio, 1, cov=True)
    is_sound = np.sqrt(covariance[0, 0]) < _NOTABLE_TILT / 4 and tilt < 0.9
    return float(temperature_K / (1 - tilt)) if is_sound else None
