"""Each subcell's absolute emission from photodiodes that face the cell (Chen et al., 2015)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.el.difference import is_unseen
from labrig.analysis.el.emission_bands import SEEN_SIGMAS, Band
from labrig.analysis.emission import Emission
from labrig.data.measurements import Array, Measurements, PhotodiodeSweep
from labrig.errors import AnalysisError
from labrig.physics.constants import HC_EV_NM, Q_C
from labrig.physics.geometry import collected_share

_MOST_UNCALIBRATED = 0.05
_LEAST_PASSED = 0.1
_NEGLIGIBLE = 1e-3


def absolute(bands: Sequence[Band], measurements: Measurements) -> tuple[Band, ...]:
    """The bands on their true scale, each at the currents of the photodiode that sees it best.

    The bottom band of a stack has no currents if no photodiode can measure it.
    """
    diodes, gains_A = measurements.photodiodes, _gains_A(bands, measurements)
    sees = _sees(bands, gains_A)
    scaled = []
    for i, band in enumerate(bands):
        able = _calibrated_for(band, diodes)
        if 0 < i == len(bands) - 1:
            # Only its spectra can tell its share of a diode that sees other subcells too.
            able = [d for d in able if not (is_unseen(band) and sees[d, :i].any())]
        elif not able:
            raise AnalysisError(_outside(band, diodes))
        options = [_split(diodes[d], bands, gains_A[d] * sees[d], i) for d in able]
        none = np.empty(0)
        unseen = replace(band, j_A_cm2=none, excitation=none, relative_sigma=none)
        scaled.append(max(options, key=lambda option: option[0], default=(0.0, unseen))[1])
    return tuple(scaled)


def unsplit(bands: Sequence[Band], measurements: Measurements) -> list[tuple[str, Array]]:
    """The diodes that measure an upper subcell and also see a bottom one that no spectrum shows.

    Each comes with its current per subcell, at an excitation of 1.
    """
    diodes = measurements.photodiodes
    if not diodes or bands[-1].j_A_cm2.size:
        return []
    gains_A = _gains_A(bands, measurements)
    used = sorted({d for band in bands[:-1] for d in _calibrated_for(band, diodes)})
    sees_bottom = _sees(bands, gains_A)[:, -1]
    return [(diodes[d].name, gains_A[d]) for d in used if sees_bottom[d]]


def _sees(bands: Sequence[Band], gains_A: Array) -> NDArray[np.bool_]:
    """Shape (diode, band): whether the band adds notably to the diode's current."""
    # With all subcells at one yield, these would be the diodes' currents.
    sensitivity = gains_A / [band.emission.j0_rad_A_cm2 for band in bands]
    return sensitivity > _NEGLIGIBLE * sensitivity.max(axis=1, keepdims=True)


def _gains_A(bands: Sequence[Band], measurements: Measurements) -> Array:
    """Shape (diode, band): the current at an excitation of 1."""
    return np.array(
        [
            _collecting_area_cm2(diode, measurements.area_cm2)
            * np.array([_response_A_cm2(diode, band.emission) for band in bands])
            for diode in measurements.photodiodes
        ]
    )


def _collecting_area_cm2(diode: PhotodiodeSweep, area_cm2: float | None) -> float:
    if area_cm2 is None:
        raise AnalysisError("Absolute EL needs the cell's area. State it with --area.")
    if diode.sphere_efficiency is not None:
        return area_cm2 * diode.sphere_efficiency
    if diode.radius_cm is None or diode.distance_cm is None:
        raise AnalysisError(
            f"The geometry of the photodiode {diode.name} is missing. State its radius and its "
            "distance from the cell in the rig file, or an integrating sphere's efficiency."
        )
    return area_cm2 * collected_share(area_cm2, diode.radius_cm, diode.distance_cm)


def _response_A_cm2(diode: PhotodiodeSweep, emission: Emission) -> float:
    """The diode's current per collecting area, at an excitation of 1."""
    wavelength_nm = emission.wavelength_nm
    # The last sliver of a band that is otherwise calibrated takes the value at the end.
    beyond = None if _uncalibrated(diode, emission) < _MOST_UNCALIBRATED else 0.0
    responsivity_A_W = np.interp(
        wavelength_nm, diode.wavelength_nm, diode.responsivity_A_W, beyond, beyond
    )
    power_W_cm2_nm = emission.photons_per_s_cm2_nm * Q_C * HC_EV_NM / wavelength_nm
    passed = wavelength_nm >= diode.cut_on_nm
    return float(np.trapezoid(responsivity_A_W * power_W_cm2_nm * passed, wavelength_nm))


def _uncalibrated(diode: PhotodiodeSweep, emission: Emission) -> float:
    """Of the band's light that passes the filter, the share outside the calibration."""
    passed = emission.share(diode.cut_on_nm, np.inf)
    if passed < _LEAST_PASSED:
        return 1.0
    first_nm = max(diode.cut_on_nm, diode.wavelength_nm[0])
    return 1 - emission.share(first_nm, diode.wavelength_nm[-1]) / passed


def _calibrated_for(band: Band, diodes: Sequence[PhotodiodeSweep]) -> list[int]:
    return [
        d
        for d, diode in enumerate(diodes)
        if _uncalibrated(diode, band.emission) < _MOST_UNCALIBRATED
        and _response_A_cm2(diode, band.emission) > 0.01 * band.emission.j0_rad_A_cm2
    ]


def _outside(band: Band, diodes: Sequence[PhotodiodeSweep]) -> str:
    ranges = "; ".join(
        f"{diode.name}: {max(diode.cut_on_nm, diode.wavelength_nm[0]):.0f} to "
        f"{diode.wavelength_nm[-1]:.0f} nm"
        for diode in diodes
    )
    return (
        f"The emission band of {band.name}, near {band.emission.peak_nm:.0f} nm, is outside "
        f"the calibration of every photodiode ({ranges}). Use a detector that is calibrated "
        "over the whole band."
    )


def _split(
    diode: PhotodiodeSweep, bands: Sequence[Band], gains_A: Array, i: int
) -> tuple[float, Band]:
    """Band i from this diode, and a merit: the larger its share of a clear signal, the better."""
    order = np.argsort(diode.j_A_cm2)
    j_A_cm2, current_A, sigma_A = (
        a[order] for a in (diode.j_A_cm2, diode.current_A, diode.sigma_A)
    )
    keep = (j_A_cm2 > 0) & (current_A > SEEN_SIGMAS * sigma_A)
    j_A_cm2, current_A, sigma_A = j_A_cm2[keep], current_A[keep], sigma_A[keep]
    share, share_sigma = np.ones(len(j_A_cm2)), np.zeros(len(j_A_cm2))
    if np.count_nonzero(gains_A) > 1:
        if is_unseen(bands[i]):
            raise AnalysisError(
                f"The photodiode {diode.name} sees more than one subcell. Splitting its current "
                f"needs the EL spectrum of {bands[i].name} at several currents."
            )
        seen = [k for k, band in enumerate(bands) if gains_A[k] and band.j_A_cm2.size]
        parts_A = {k: gains_A[k] * _excitation(bands[k], j_A_cm2) for k in seen}
        share = parts_A[i] / sum(parts_A.values())
        own_sigma = np.interp(j_A_cm2, bands[i].j_A_cm2, bands[i].relative_sigma)
        is_measured = (j_A_cm2 > bands[i].j_A_cm2[0] / 1.3) & (j_A_cm2 < 1.3 * bands[i].j_A_cm2[-1])
        share_sigma = (1 - share) * np.where(is_measured, own_sigma, 1.0)
    relative_sigma = np.sqrt((sigma_A / current_A) ** 2 + share_sigma**2 + 1e-6)
    known = relative_sigma < 1 / SEEN_SIGMAS
    band = replace(
        bands[i],
        j_A_cm2=j_A_cm2[known],
        excitation=(share * current_A / gains_A[i])[known],
        relative_sigma=relative_sigma[known],
    )
    return float(np.sum((share / np.hypot(relative_sigma, 0.02))[known])), band


def _excitation(band: Band, j_A_cm2: Array) -> Array:
    """Straight on log-log axes between the spectra, and beyond them."""
    known_j, known, log_j = np.log(band.j_A_cm2), np.log(band.excitation), np.log(j_A_cm2)
    beyond = log_j - np.clip(log_j, known_j[0], known_j[-1])
    ends = [np.abs(known_j - known_j[end]) < 1.5 for end in (0, -1)]
    low_slope, high_slope = (
        np.polyfit(known_j[end], known[end], 1)[0] if np.ptp(known_j[end]) > 0.1 else 1.0
        for end in ends
    )
    slope = np.where(beyond < 0, low_slope, high_slope)
    return np.exp(np.interp(log_j, known_j, known) + slope * beyond)
