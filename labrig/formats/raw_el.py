"""EL in raw counts, divided by the spectrometer's response."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from calibration.spectra import widths_nm
from labrig.data.measurements import Array, ElPeaks, ElSpectrum
from labrig.errors import InputError
from labrig.formats.readers import el, el_response, per_subcell
from labrig.formats.readers.el import ElFile
from labrig.formats.readers.el_response import Piece, Response
from labrig.formats.readers.series import Reading
from labrig.physics.constants import HC_EV_NM

_FEWEST_POINTS = 4
_SMOOTHED_POINTS = 7
"""A running median over this many points removes a cosmic ray, and leaves a band."""
_BAND_SIGMAS = 10.0
_LEAST_BAND = 1e-4
"""Of a spectrum's peak. A weaker bump is more likely stray light than a subcell."""
_FLOOR_POINTS, _FLOOR_EV = 15, 0.03
"""A floor is flat over this many points and this much energy. A band changes within kT."""
_FLOOR_PERCENTILE, _FLOOR_SIGMAS = 10, 1.5
"""A floor is what lies within the noise of the lowest part of the smoothed spectrum."""
_FLOOR_RIPPLE = 0.02
"""Of its own height. With little noise, the bands' tails show on a floor, which still is one."""
_ROUNDING = 1e-6
_MOST_OVERLAP = 0.8
"""Spectra that share more than this of the narrower one's range are not from two detectors."""
_SAME_LIGHT, _LEAST_LIGHT = 0.15, 0.01
"""Two detectors agree within the first share, where their overlap holds the second of the light."""
_PER = {"nm": "/nm", "µm": "/nm", "Å": "/nm", "eV": "/eV", "meV": "/eV"}


def expect_counts(reading: Reading, response: Response) -> list[str]:
    """Have this EL file read as plain numbers, of which only the density is converted. Warnings.

    The response alone says whether the result is photons or power.
    """
    probe = Reading(reading.source, reading.hints, reading.chosen)
    if per_subcell.is_peak_table(probe):
        table, (_, *columns) = per_subcell.main_table(probe)
        headings = [(per_subcell.without_position(c.label), table.text, "") for c in columns]
    else:
        headings = [(curve.label, curve.text, curve.axis_unit) for curve in el.curves(probe)]
    units = [el.unit_of(probe, label, text) for label, text, _ in headings]
    if any(unit.scale for unit in units):
        raise InputError(
            f"{reading.path}: the EL is in an absolute unit, so it is calibrated already, and "
            "--el-response is for raw counts. Leave out the response, or the absolute unit."
        )
    warnings = []
    if hint := reading.hints.el_unit:
        reading.note(
            f"--el-unit {hint} had no effect on whether the EL is photons or power: the heading "
            "of the response decides that."
        )
    elif any(el.states_unit(probe, label, text) for label, text, _ in headings):
        warnings.append(
            f"{reading.path.name} heads its EL as photons or power, and is still divided by the "
            "response. If it is calibrated already, leave --el-response out."
        )
    per = next((unit.per for unit in units if unit.per), "")
    if response.per == "eV" or (response.per and not per):
        per = "nm"  # The response converts the counts as they stand.
    elif not per and any(axis not in ("", "nm", "µm", "Å", "m") for _, _, axis in headings):
        warnings.append(
            f"{reading.path.name} is against energy, so its counts are taken to be per unit of "
            "energy. If only the axis was converted from wavelength, give --el-unit photons/nm; "
            "the two differ by tens of mV between the subcells."
        )
    reading.hints = replace(reading.hints, el_unit=f"photons{_PER.get(per, '')}")
    return warnings


def spectra(
    files: Sequence[tuple[Reading, ElFile]], response: Response
) -> tuple[list[tuple[Reading, ElFile]], list[str]]:
    """The files with each spectrum corrected on its own, ready to be joined, and the warnings."""
    every = [spectrum for _, file in files for spectrum in file.spectra]
    corrected = []
    for reading, file in files:
        divided = (
            _divided(reading, each, list(_own_pieces(each, every, response.pieces)), response)
            for each in file.spectra
        )
        corrected.append((reading, replace(file, spectra=tuple(divided))))
    return _without_overlaps(corrected), list(_disagreements(corrected, response))[:1]


def _overlap_nm(short: ElSpectrum, long: ElSpectrum) -> tuple[float, float] | None:
    """The range that two detectors share at one injection, if they come in this order."""
    (first, end), (start, last) = short.wavelength_nm[[0, -1]], long.wavelength_nm[[0, -1]]
    overlaps = 0 < end - start < _MOST_OVERLAP * min(end - first, last - start)
    return (start, end) if overlaps and _is_same_injection(short, long) else None


def _is_same_injection(one: ElSpectrum, other: ElSpectrum) -> bool:
    return bool(np.isclose(one.j_A_cm2, other.j_A_cm2, atol=0))


def _without_overlaps(files: Sequence[tuple[Reading, ElFile]]) -> list[tuple[Reading, ElFile]]:
    """Two detectors meet in the middle of their overlap, since each is noisy at its own end."""
    every = [spectrum for _, file in files for spectrum in file.spectra]

    def cut(own: ElSpectrum) -> ElSpectrum:
        nm, kept = own.wavelength_nm, np.full(len(own.wavelength_nm), True)
        for other in every:
            if shared_nm := _overlap_nm(own, other):
                kept &= nm <= np.mean(shared_nm)
            elif shared_nm := _overlap_nm(other, own):
                kept &= nm > np.mean(shared_nm)
        if kept.sum() < _FEWEST_POINTS:
            return own
        return replace(own, wavelength_nm=nm[kept], photons_per_nm=own.photons_per_nm[kept])

    return [(r, replace(file, spectra=tuple(map(cut, file.spectra)))) for r, file in files]


def _disagreements(files: Sequence[tuple[Reading, ElFile]], response: Response) -> Iterator[str]:
    """Light that two detectors both see checks the response, and their exposures."""

    def light(file: ElFile, spectrum: ElSpectrum, span_nm: tuple[float, float]) -> float:
        weights_nm = widths_nm(spectrum.wavelength_nm, *span_nm)
        return float(spectrum.photons_per_nm @ weights_nm) / (file.exposure_s or 1.0)

    for (one, first), (other, second) in permutations(files, 2):
        if (first.exposure_s is None) != (second.exposure_s is None):
            first, second = replace(first, exposure_s=None), replace(second, exposure_s=None)
        # The highest injection has the least noise.
        pairs = [(a, b) for a in first.spectra for b in second.spectra if _overlap_nm(a, b)]
        for short, long in sorted(pairs, key=lambda pair: pair[0].j_A_cm2)[-1:]:
            span_nm = long.wavelength_nm[0], short.wavelength_nm[-1]
            both = (first, short), (second, long)
            low, high = sorted(light(*each, span_nm) for each in both)
            least = _LEAST_LIGHT * max(light(*each, (0, np.inf)) for each in both)
            if low > least and high > (1 + _SAME_LIGHT) * low:
                yield (
                    f"After the correction, {one.path.name} and {other.path.name} differ by a "
                    f"factor of {high / low:.2f} from {span_nm[0]:.0f} to {span_nm[1]:.0f} nm, "
                    "where both see the same light. Check their exposures, and that "
                    f"{response.path.name} has each detector's own curve, on one scale."
                )


def peaks(reading: Reading, raw: ElPeaks, response: Response) -> ElPeaks:
    if not np.isfinite(raw.wavelength_nm).all():
        raise InputError(
            f"{reading.path}: --el-response needs each peak's wavelength. Head the columns as in "
            "'top 680 nm'."
        )
    per_photon = _response(response.pieces, raw.wavelength_nm)
    if (unknown_nm := raw.wavelength_nm[np.isnan(per_photon)]).size:
        raise _uncovered(response, reading, f"the peak at {unknown_nm[0]:.0f} nm")
    return replace(raw, photons_per_nm=raw.photons_per_nm / per_photon[:, None])


def _own_pieces(
    spectrum: ElSpectrum, every: Sequence[ElSpectrum], pieces: Sequence[Piece]
) -> Iterator[Piece]:
    """Without those of another detector, into whose range this one's spectrum merely reaches."""

    def shared_nm(el: ElSpectrum, piece: Piece) -> float:
        first_nm = max(el.wavelength_nm[0], piece.wavelength_nm[0])
        return min(el.wavelength_nm[-1], piece.wavelength_nm[-1]) - first_nm

    main = max(pieces, key=lambda piece: shared_nm(spectrum, piece))
    most_nm = shared_nm(spectrum, main)

    def is_owner(other: ElSpectrum, piece: Piece) -> bool:
        """A spectrum at another injection counts too, if it is clearly another detector's."""
        own_nm, others_nm = shared_nm(spectrum, piece), shared_nm(other, piece)
        is_apart = shared_nm(other, main) < most_nm / 2 and own_nm < others_nm / 2
        return others_nm > own_nm and (is_apart or _is_same_injection(other, spectrum))

    for piece in pieces:
        is_needed = most_nm < np.ptp(spectrum.wavelength_nm)
        if shared_nm(spectrum, piece) == most_nm or (
            is_needed and not any(is_owner(each, piece) for each in every)
        ):
            yield piece


def _response(pieces: Sequence[Piece], wavelength_nm: Array) -> Array:
    """NaN where no piece is known, and where two are, since either detector may have been used."""
    values = np.array([piece.at(wavelength_nm) for piece in pieces])
    return np.where(np.isfinite(values).sum(axis=0) == 1, np.nansum(values, axis=0), np.nan)


def _divided(
    reading: Reading, raw: ElSpectrum, pieces: Sequence[Piece], response: Response
) -> ElSpectrum:
    nm, counts = raw.wavelength_nm, raw.photons_per_nm
    per_photon = _response(pieces, nm)
    known = np.isfinite(per_photon)
    if known.sum() < min(_FEWEST_POINTS, len(nm)):
        raise _uncovered(response, reading, f"the EL from {nm[0]:.0f} to {nm[-1]:.0f} nm")
    gaps = _stretches(~known)
    for gap in gaps:
        if (top := _band_top(counts[gap], counts.max())) is not None:
            raise _uncovered(response, reading, f"the band at {nm[gap][top]:.0f} nm")
    if gaps:
        spans = dict.fromkeys(f"{nm[gap][0]:.0f} to {nm[gap][-1]:.0f}" for gap in gaps)
        reading.note(
            f"The EL from {', '.join(list(spans)[:6])} nm is left out: there the response is "
            "unknown, about zero, or between two detectors."
        )
    signal = counts.copy()
    for piece in pieces:
        own = known & np.isfinite(piece.at(nm))
        if dark := _dark_level(nm[own], counts[own]):
            signal[own] -= dark
            reading.note("Each detector's flat dark level is subtracted before the division.")
    return replace(raw, wavelength_nm=nm[known], photons_per_nm=(signal / per_photon)[known])


def _dark_level(wavelength_nm: Array, counts: Array) -> float:
    """The flat floor under one detector's bands, or 0 if none shows.

    Divided by the response it would no longer be flat, and could not be told from light.
    """
    if len(counts) < _FLOOR_POINTS:
        return 0.0
    smooth = _smoothed(counts)
    level = np.percentile(smooth, _FLOOR_PERCENTILE)
    apart = np.abs(smooth - level)
    nearest = np.argsort(apart)
    widths_eV = np.cumsum(np.abs(np.gradient(HC_EV_NM / wavelength_nm))[nearest])
    if widths_eV[-1] < _FLOOR_EV:
        return 0.0
    ripple = apart[nearest[max(int(np.searchsorted(widths_eV, _FLOOR_EV)), _FLOOR_POINTS - 1)]]
    noise = _FLOOR_SIGMAS * el_response.noise(counts) + _ROUNDING * np.ptp(counts)
    if ripple > max(noise, _FLOOR_RIPPLE * abs(level)):
        return 0.0
    return float(np.median(counts[apart <= max(ripple, noise)]))


def _smoothed(counts: Array) -> Array:
    padded = np.pad(counts, _SMOOTHED_POINTS // 2, "reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, _SMOOTHED_POINTS), axis=1)


def _stretches(mask: NDArray[np.bool_]) -> list[slice]:
    ends = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(first, last) for first, last in ends.reshape(-1, 2)]


def _band_top(counts: Array, highest: float) -> int | None:
    """Where a stretch of a spectrum holds the peak of a band, and not just a tail or a floor."""
    if len(counts) < 2 * _SMOOTHED_POINTS:
        return None
    smooth = _smoothed(counts)
    rise = smooth.max() - max(smooth[0], smooth[-1])
    is_band = rise > max(_BAND_SIGMAS * el_response.noise(counts), _LEAST_BAND * highest)
    return int(np.argmax(smooth)) if is_band else None


def _uncovered(response: Response, reading: Reading, what: str) -> InputError:
    return InputError(
        f"{response.path} does not cover {what} in {reading.path.name}: there the response is "
        "missing, about zero, or given twice. Give one that covers it, or cut that part from the "
        f"EL. Of several responses, pick one as in {response.path.name}#1."
    )
