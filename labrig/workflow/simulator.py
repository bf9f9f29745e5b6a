"""A solar simulator's measured spectrum, as the light of the files in an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from calibration.spectra import Spectrum
from labrig.analysis import mismatch
from labrig.analysis.eqe.subcells import stack_names
from labrig.data.measurements import EqeCurve, Measurements
from labrig.errors import InputError
from labrig.formats import simulator
from labrig.formats.files import FileSet
from labrig.physics.photocurrent import photocurrent_A_cm2

REFERENCE = "the reference cell"
_MOST_UNCOVERED, _NOTABLY_UNCOVERED = 0.005, 0.0005
"""Of a photocurrent. AM0 gives up to the first below 300 nm, where spectroradiometers start."""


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
    light, notes = lamp.spectrum, list(lamp.notes)
    warnings = [
        *lamp.warnings,
        *require_cover(light, standard, dict(zip(names, m.eqe, strict=True))),
    ]
    if lamp.is_absolute:
        warnings += [idle_reference] * bool(stated.reference)
    elif stated.reference:
        reference, more = simulator.reference(stated.reference)
        warnings += require_cover(light, standard, {REFERENCE: reference})
        light = mismatch.set_by(reference, light, standard)
        notes += more
        notes.append(
            f"{light.name} is scaled until the reference cell of {stated.reference.name} gives "
            f"its current under {standard.name}."
        )
    else:
        raise InputError(
            f"{stated.simulator}: the spectrum is relative, so the photocurrents under it are "
            "unknown. Give the reference cell that the simulator was set with (--reference), or "
            "the spectrum's unit (--spectrum-unit)."
        )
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


def require_cover(
    light: Spectrum, standard: Spectrum, responses: Mapping[str, EqeCurve]
) -> list[str]:
    """Refuse a simulator's spectrum that leaves out part of a band. A trace gets a warning."""
    warnings, (first_nm, last_nm) = [], light.range_nm
    for name, curve in responses.items():
        if not photocurrent_A_cm2(curve, standard) > 0:
            raise InputError(
                f"The spectrum {standard.name} gives {name} no current. Check the wavelengths and "
                "the values in both files."
            )
        share = mismatch.uncovered_share(curve, light, standard)
        fault = (
            f"The spectrum {light.name} covers {first_nm:.0f} to {last_nm:.0f} nm, but {name} gets "
            f"{share:.2%} of its current under {standard.name} from outside that range."
        )
        if share > _MOST_UNCOVERED:
            raise InputError(
                f"{fault} Measure it over the whole band, or add rows of zeros where the light is "
                "known to have died out."
            )
        if share > _NOTABLY_UNCOVERED:
            warnings.append(f"{fault} The simulator is taken as dark there.")
        if name == REFERENCE and not photocurrent_A_cm2(curve, light) > 0:
            raise InputError(f"The spectrum {light.name} gives {name} no current. Use another one.")
    return warnings
