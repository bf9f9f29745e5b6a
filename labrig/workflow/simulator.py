"""A solar simulator's measured spectrum, as the light of the files in an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from calibration.spectra import Spectrum, is_reference
from labrig.analysis import mismatch
from labrig.analysis.eqe.subcells import stack_names
from labrig.data.measurements import EqeCurve, Measurements
from labrig.errors import InputError
from labrig.formats import simulator
from labrig.formats.files import FileSet
from labrig.formats.simulator import Simulator
from labrig.physics.photocurrent import photocurrent_A_cm2

_REFERENCE = "the reference cell"
_MOST_UNCOVERED, _NOTABLY_UNCOVERED = 0.03, 0.0005
"""Of a photocurrent. The first is about what a silicon cell gets from beyond 1100 nm."""


def remarked(m: Measurements, notes: Sequence[str], warnings: Sequence[str]) -> Measurements:
    return replace(m, assumptions=(*m.assumptions, *notes), warnings=(*m.warnings, *warnings))


def under_simulator(
    m: Measurements, standard: Spectrum, stated: FileSet, unit: str | None
) -> Measurements:
    """The light I-Vs from files, and a stated Voc, under the simulator's measured spectrum."""
    idle_reference = "--reference had no effect: it sets the scale of a relative --simulator."
    if stated.simulator is None:
        return remarked(m, [], [idle_reference] * bool(stated.reference))
    lamp = simulator.simulator(stated.simulator, unit)
    if why := _why_idle(m):
        return remarked(m, [], [f"--simulator had no effect: {why}."])
    skipped = {each.name for each in m.without_eqe}
    names = [name for name in stack_names(m) if name not in skipped]
    if not (lamp.is_absolute or stated.reference):
        raise InputError(
            f"{stated.simulator}: the spectrum is relative, so the photocurrents under it are "
            "unknown. Give the reference cell that the simulator was set with (--reference), or "
            "the spectrum's unit (--spectrum-unit)."
        )
    responses = dict(zip(names, m.eqe, strict=True))
    lamp, _ = prepared(lamp, standard, responses, None if lamp.is_absolute else stated.reference)
    light, notes = lamp.spectrum, list(lamp.notes)
    warnings = [*lamp.warnings, *[idle_reference] * bool(lamp.is_absolute and stated.reference)]
    if mismatch.is_same(light, standard):
        notes.append(f"{light.name} is the spectrum of the analysis, and changes nothing.")
    else:
        scans = tuple(
            each if each.spectrum else replace(each, spectrum=light) for each in m.light_ivs
        )
        m = replace(m, light_ivs=scans, voc_spectrum=light if m.voc_V else None)
    return remarked(replace(m, provenance=(*m.provenance, *lamp.provenance)), notes, warnings)


def _why_idle(m: Measurements) -> str:
    if not (m.voc_V or any(scan.spectrum is None for scan in m.light_ivs)):
        return "it is the light of --light-iv and --voc, and a run has that of its rig file"
    return "" if m.eqe else "only an EQE tells what another light changes"


def prepared(
    lamp: Simulator,
    standard: Spectrum,
    subcells: Mapping[str, EqeCurve],
    reference_file: Path | None,
) -> tuple[Simulator, EqeCurve | None]:
    """The lamp over every band, and if it is relative, set by the reference cell; and that cell."""
    if reference_file is None:
        return _covering(lamp, standard, subcells), None
    reference, notes, warnings = simulator.reference(reference_file)
    lamp = _covering(lamp, standard, {**subcells, _REFERENCE: reference})
    light = lamp.spectrum
    _require_current(light, _REFERENCE, reference)
    if not lamp.is_absolute:
        light = mismatch.set_by(reference, light, standard)
        notes.append(
            f"{light.name} is scaled until the reference cell of {reference_file.name} gives its "
            f"current under {standard.name}."
        )
    notes, warnings = [*lamp.notes, *notes], [*lamp.warnings, *warnings]
    return replace(lamp, spectrum=light, notes=tuple(notes), warnings=tuple(warnings)), reference


def _covering(lamp: Simulator, standard: Spectrum, responses: Mapping[str, EqeCurve]) -> Simulator:
    """Refuse a spectrum that leaves out much of a band, and continue one that leaves out little."""
    light, warnings = lamp.spectrum, list(lamp.warnings)
    for name, curve in responses.items():
        _require_current(standard, name, curve)
    table_nm = float(light.wavelength_nm[0]), float(light.wavelength_nm[-1])
    share, fault = _uncovered(responses, light, table_nm, standard)
    if share > _MOST_UNCOVERED:
        raise InputError(
            f"{fault} Measure it over the whole band, or add rows of zeros where the light is "
            "known to have died out."
        )
    if share > _NOTABLY_UNCOVERED:
        warnings.append(
            f"{fault} It is continued in the shape of {standard.name}, so the results may be off "
            "by about that share."
        )
        ends_nm = [nm for curve in responses.values() for nm in curve.wavelength_nm[[0, -1]]]
        light = mismatch.continued(light, standard, (min(ends_nm), max(ends_nm)))
    # A table may be padded with zeros, and a standard from a file may end too soon.
    padded, padding = _uncovered(responses, lamp.spectrum, lamp.spectrum.range_nm, standard)
    if padded > share + _NOTABLY_UNCOVERED:
        warnings.append(f"{padding} Its rows of zeros are taken as darkness.")
    short, shortage = _uncovered(responses, standard, standard.range_nm, lamp.spectrum)
    if short > _NOTABLY_UNCOVERED and not is_reference(standard):
        warnings.append(f"{shortage} The standard is taken as dark there.")
    return replace(lamp, spectrum=light, warnings=tuple(warnings))


def _uncovered(
    responses: Mapping[str, EqeCurve],
    light: Spectrum,
    range_nm: tuple[float, float],
    other: Spectrum,
) -> tuple[float, str]:
    """The largest share of a current under `other` from outside the light's range, in words too."""
    shares = [
        (mismatch.share_outside(curve, other, range_nm), name)
        for name, curve in responses.items()
        if photocurrent_A_cm2(curve, other) > 0
    ]
    share, name = max(shares, default=(0.0, ""))
    return share, (
        f"The spectrum {light.name} covers {range_nm[0]:.0f} to {range_nm[1]:.0f} nm, but {name} "
        f"gets {share:.2%} of its current under {other.name} from outside that range."
    )


def _require_current(light: Spectrum, name: str, curve: EqeCurve) -> None:
    if not photocurrent_A_cm2(curve, light) > 0:
        raise InputError(
            f"The spectrum {light.name} gives {name} no current. Check the wavelengths and the "
            "values in both files."
        )
