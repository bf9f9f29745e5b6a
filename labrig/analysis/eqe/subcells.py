"""From measured EQE curves to each subcell's photocurrent, gap and radiative saturation current."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from calibration.spectra import Spectrum
from labrig.analysis.eqe import artefacts, edge, subgap
from labrig.analysis.points import merged, scatter
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import Array, EqeCurve, LightIv, Measurements, SkippedSubcell
from labrig.errors import AnalysisError
from labrig.physics.constants import HC_EV_NM
from labrig.physics.photocurrent import photocurrent_A_cm2

_LEAST_GAP_STEP_EV = 0.05
_NOTABLE_WEIGHT = 0.01
_ULTRAVIOLET_NM = 390.0
"""The light below this gives a few percent of a photocurrent at most."""
_LINE_NM = 20.0
"""A narrower table is a line, and ends where the line does."""
_CUT_OFF = 0.01
"""Of its peak. A spectrum that is brighter at one end was cut off there."""
_INSIDE_BAND_EV = (0.05, 0.25)
"""Above a subcell's gap: past its edge, and short of the gap of the subcell above."""


def analyze(
    measurements: Measurements, options: Options, near: Sequence[SubcellEqe] = ()
) -> tuple[tuple[SubcellEqe, ...], tuple[str, ...]]:
    """The subcells, and warnings. `near` is of slightly different data, whose choices are kept."""
    skipped = [subcell.name for subcell in measurements.without_eqe]
    names = [name for name in stack_names(measurements) if name not in skipped]
    curves = [_tidy(curve, name) for curve, name in zip(measurements.eqe, names, strict=True)]
    gaps_eV = [edge.bandgap_eV(curve) for curve in curves]
    warnings: list[str] = []
    if not descend(gaps_eV):
        warnings.append(
            f"The EQE curves have gaps of {_listed(gaps_eV, '.2f')} eV, so they are not the "
            "subcells of one stack, top first. Each is analysed on its own."
        )
    elif len(curves) > 1:
        curves, warnings = _without_artefacts(curves, gaps_eV, names, options)
        warnings += _too_much_light(curves)

    others_eV = [g for g, curve in zip(gaps_eV, curves, strict=True) if edge.reaches_edge(curve)]
    others_eV += [each.nominal_gap_eV for each in measurements.without_eqe]
    subcells = []
    for i, (name, curve) in enumerate(zip(names, curves, strict=True)):
        subcell = _subcell(name, curve, options.spectrum)
        if near[i].tail if near else edge.reaches_edge(curve):
            below_eV = max(g for g in (0.0, *others_eV) if g < gaps_eV[i] - _LEAST_GAP_STEP_EV)
            like = near[i].tail if near else None
            tail = subgap.tail(curve, measurements.temperature_K, below_eV, like)
            subcell = subcell.with_tail(tail.as_told(options.keep_subgap))
        subcells.append(subcell)
        warnings += _warnings(subcell, options.spectrum)
    for each in measurements.without_eqe:
        warnings += _unremoved_artefacts(subcells, each)
    return tuple(subcells), tuple(warnings)


def lacking(measurements: Measurements) -> list[str]:
    """For a method that needs the EQE of every subcell."""
    if not measurements.eqe:
        return ["the EQE (--eqe)"]
    return [f"the EQE of {subcell.name}" for subcell in measurements.without_eqe]


def stack_names(measurements: Measurements) -> tuple[str, ...]:
    """The subcells that have an EQE, and those that were skipped, top first."""
    return subcell_names(measurements, len(measurements.eqe) + len(measurements.without_eqe))


def subcell_names(measurements: Measurements, count: int) -> tuple[str, ...]:
    if len(measurements.subcell_names) == count:
        return measurements.subcell_names
    usual = {1: ("cell",), 2: ("top", "bottom"), 3: ("top", "middle", "bottom")}
    return usual.get(count, tuple(f"subcell {number + 1}" for number in range(count)))


def photocurrents_A_cm2(eqe: Sequence[SubcellEqe], spectrum: Spectrum) -> Array:
    """Never negative, as noise alone can make a dark subcell's."""
    return np.maximum([photocurrent_A_cm2(subcell.curve, spectrum) for subcell in eqe], 0.0)


def scan_photocurrents_A_cm2(eqe: Sequence[SubcellEqe], scan: LightIv, default: Spectrum) -> Array:
    """Under the light of a light I-V, which is the `default` if its file does not say."""
    return photocurrents_A_cm2(eqe, scan.lamps or scan.spectrum or default) * np.exp(scan.excess)


def require_stack(eqe: Sequence[SubcellEqe]) -> None:
    """Refuse curves from which no emission can be predicted."""
    gaps_eV = [subcell.bandgap_eV for subcell in eqe]
    if not descend(gaps_eV):
        raise AnalysisError(
            f"The EQE curves have gaps of {_listed(gaps_eV, '.2f')} eV. Give one curve per "
            "subcell, top first."
        )
    for subcell in eqe:
        if subcell.tail is None:
            raise AnalysisError(
                f"The EQE of {subcell.name} ends at {subcell.curve.wavelength_nm[-1]:.0f} nm, "
                "short of its band edge. Measure it on until it has fallen to a few percent."
            )


def _tidy(curve: EqeCurve, name: str) -> EqeCurve:
    """With one finite value per wavelength."""
    wavelength_nm, eqe, sigma = merged(curve.wavelength_nm, curve.eqe, curve.sigma)
    if len(wavelength_nm) < 4:
        raise AnalysisError(f"The EQE of {name} has fewer than four points. Measure it again.")
    tidy = replace(curve, wavelength_nm=wavelength_nm, eqe=eqe, sigma=sigma)
    if curve.bandwidth_nm is not None:
        at_nm, bandwidth_nm, _ = merged(curve.wavelength_nm, curve.bandwidth_nm)
        tidy = replace(tidy, bandwidth_nm=np.interp(wavelength_nm, at_nm, bandwidth_nm))
    if edge.plateau(tidy) <= 5 * scatter(tidy.eqe):
        raise AnalysisError(
            f"The EQE of {name} shows no response above its noise. Check its column, its sign "
            "and its bias light."
        )
    return edge.without_padding(tidy)


def descend(gaps_eV: Sequence[float]) -> bool:
    return bool(np.all(np.diff(gaps_eV) < -_LEAST_GAP_STEP_EV))


def _without_artefacts(
    curves: list[EqeCurve], gaps_eV: list[float], names: Sequence[str], options: Options
) -> tuple[list[EqeCurve], list[str]]:
    if options.correct_eqe is False:
        return curves, []
    unmixed = artefacts.unmix(curves, gaps_eV, above=True)
    # Only the rig's curves come with their noise, and only they are known to be uncorrected.
    from_rig = all(curve.sigma is not None for curve in curves)
    certain = from_rig or options.correct_eqe
    warnings = []
    if not certain and not artefacts.is_beyond_doubt(curves, unmixed, gaps_eV):
        if np.tril(unmixed.weights, -1).max() > 3 * _NOTABLE_WEIGHT:
            would_be = [1e3 * photocurrent_A_cm2(c, options.spectrum) for c in unmixed.curves]
            warnings.append(
                "A lower subcell's EQE responds deep inside an upper one's band. That may be light "
                "that truly passes, or a shunt or coupling artefact, so it was left as it is. "
                "Removed as an artefact (--correct-eqe), the photocurrents would be "
                f"{_listed(would_be, '.2f')} mA/cm²."
            )
        unmixed = artefacts.unmix(curves, gaps_eV, above=False)
    for name, own in zip(names, np.diag(unmixed.weights), strict=True):
        # On the rig a modest artefact is routine, and the report's figure shows it.
        if 1 - own > (0.3 if from_rig else _NOTABLE_WEIGHT):
            warnings.append(
                f"{1 - own:.0%} of the measured EQE of {name} was a copy of other subcells' "
                "curves, as a shunt or luminescent coupling makes it. This artefact was removed."
            )
    return list(unmixed.curves), warnings


def response_in_band(curve: EqeCurve, skipped: SkippedSubcell) -> float:
    """It may be a copy of the skipped subcell's curve, which is unknown and cannot be subtracted.

    The curve has then lost about this share in its own band. A shorted subcell leaves no copy.
    """
    above_eV = HC_EV_NM / curve.wavelength_nm - skipped.nominal_gap_eV
    inside = (_INSIDE_BAND_EV[0] < above_eV) & (above_eV < _INSIDE_BAND_EV[1])
    return max(float(np.median(curve.eqe[inside])), 0.0) if inside.any() else 0.0


def _unremoved_artefacts(subcells: Sequence[SubcellEqe], skipped: SkippedSubcell) -> Iterator[str]:
    for subcell in subcells:
        if (response := response_in_band(subcell.curve, skipped)) > _NOTABLE_WEIGHT:
            yield (
                f"The EQE of {subcell.name} is {response:.2f} inside the band of {skipped.name}. "
                "If that is a shunt or coupling artefact, the curve is about "
                f"{response:.0%} too low in its own band. It cannot be corrected without the EQE "
                f"of {skipped.name}, so its error bars are widened."
            )


def _too_much_light(curves: Sequence[EqeCurve]) -> Iterator[str]:
    first_nm = min(curve.wavelength_nm[0] for curve in curves)
    grid_nm = np.arange(first_nm, max(curve.wavelength_nm[-1] for curve in curves), 2.0)
    total = np.convolve(artefacts.summed(curves, grid_nm), np.ones(25) / 25)[12:-12]
    if total.max() > 1.02:
        yield (
            f"The subcells' EQEs add up to {total.max():.2f} near {grid_nm[np.argmax(total)]:.0f} "
            "nm, which is more than all the light. Check the calibration, and for artefacts."
        )


def _subcell(name: str, curve: EqeCurve, spectrum: Spectrum) -> SubcellEqe:
    return SubcellEqe(
        name,
        curve,
        photocurrent_A_cm2(curve, spectrum),
        edge.bandgap_eV(curve),
        j0_rad_A_cm2=math.nan,
        unseen_A_cm2=unseen_A_cm2(curve, spectrum),
    )


def unseen_A_cm2(curve: EqeCurve, spectrum: Spectrum) -> float:
    """About how much photocurrent lies beyond the ends of the curve and of the spectrum."""
    if not edge.reaches_edge(curve):
        return math.inf
    return _below_curve_A_cm2(curve, spectrum) + _beyond_spectrum_A_cm2(curve, spectrum)


def _below_curve_A_cm2(curve: EqeCurve, spectrum: Spectrum) -> float:
    """If the EQE stayed at its first value, for a curve that starts well inside its band."""
    if curve.eqe[0] < 0.5 * edge.plateau(curve) or curve.wavelength_nm[0] <= _ULTRAVIOLET_NM:
        return 0.0
    held = EqeCurve(np.array([0.0, curve.wavelength_nm[0]]), np.full(2, curve.eqe[0]))
    return photocurrent_A_cm2(held, spectrum)


def _beyond_spectrum_A_cm2(curve: EqeCurve, spectrum: Spectrum) -> float:
    """If the spectrum stayed at its values at both ends."""
    first_nm, last_nm = spectrum.range_nm
    measured = (spectrum.wavelength_nm >= first_nm) & (spectrum.wavelength_nm <= last_nm)
    nm, irradiance = spectrum.wavelength_nm[measured], spectrum.irradiance_W_m2_nm[measured]
    if np.ptp(nm) < _LINE_NM:
        return 0.0
    ends_nm = min(nm[0] - 1, _ULTRAVIOLET_NM), max(nm[-1] + 1, curve.wavelength_nm[-1])
    ends = np.where(irradiance[[0, -1]] > _CUT_OFF * irradiance.max(), irradiance[[0, -1]], 0.0)
    held = Spectrum("", np.r_[ends_nm[0], nm, ends_nm[1]], np.r_[ends[0], irradiance, ends[1]])
    return max(photocurrent_A_cm2(curve, held) - photocurrent_A_cm2(curve, spectrum), 0.0)


def _warnings(subcell: SubcellEqe, spectrum: Spectrum) -> Iterator[str]:
    name, curve = subcell.name, subcell.curve
    if subcell.tail is None:
        yield (
            f"The EQE of {name} ends at {curve.wavelength_nm[-1]:.0f} nm, short of its band edge. "
            f"So its gap is only known to be below {subcell.bandgap_eV:.2f} eV, its photocurrent "
            "is a lower bound, and J0,rad is unknown. Measure it to longer wavelengths."
        )
    if curve.eqe[-1] == 0 and np.trim_zeros(curve.eqe, "b")[-1] > 0.5 * edge.plateau(curve):
        yield (
            f"The EQE of {name} drops to exactly zero in one step, which is taken as its band "
            "edge. If the scan only ended there, delete the zeros that follow."
        )
    far = HC_EV_NM / curve.wavelength_nm < subcell.bandgap_eV - 0.25
    floor_A_cm2 = photocurrent_A_cm2(replace(curve, eqe=curve.eqe * far), spectrum)
    if abs(floor_A_cm2) > 0.01 * subcell.photocurrent_A_cm2 > 0:
        yield (
            f"{floor_A_cm2 / subcell.photocurrent_A_cm2:.1%} of the photocurrent of {name} comes "
            "from far beyond its gap, where it cannot respond. Check the EQE's zero."
        )
    highest = edge.plateau(curve)
    if not 0.02 < highest < 1.02:
        yield (
            f"The EQE of {name} reaches {highest:.3g}, which is not plausible. Check its unit and "
            "the reference detector's calibration."
        )
    notable_A_cm2 = _NOTABLE_WEIGHT * subcell.photocurrent_A_cm2
    if _below_curve_A_cm2(curve, spectrum) > notable_A_cm2:
        yield (
            f"The EQE of {name} starts at {curve.wavelength_nm[0]:.0f} nm, where it is already "
            f"{curve.eqe[0]:.2f}. Its photocurrent lacks the light below that."
        )
    if (beyond_A_cm2 := _beyond_spectrum_A_cm2(curve, spectrum)) > notable_A_cm2:
        first_nm, last_nm = spectrum.range_nm
        yield (
            f"The spectrum {spectrum.name} covers only {first_nm:.0f} to {last_nm:.0f} nm, and "
            f"ends inside the band of {name}. It is taken as dark beyond, so that photocurrent may "
            f"be too low by about {1e3 * beyond_A_cm2:.2g} mA/cm²."
        )


def _listed(values: Sequence[float], spec: str) -> str:
    return ", ".join(format(value, spec) for value in values)
