"""Say which options had nothing to act on, once the methods that ran are known.

Those that settle how a file is read are judged in `labrig.formats.hints`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from labrig.analysis.el.curves import ElResult
from labrig.analysis.eqe.subcells import descend
from labrig.analysis.pipeline import Results
from labrig.formats.files import FileSet

_SAME_VOC_V = 0.01
"""Two readings of one Voc differ by less, even with a few kelvin between them."""


def remarked(
    results: Results, files: FileSet, flags: FileSet, light_options: Mapping[str, object]
) -> Results:
    """An idle flag gets a warning. A manifest describes the sample, so its keys get a note."""
    m = results.measurements
    warnings = [*_of_methods(results), *_of_voc(results)]
    if not (m.eqe or "standard_A_cm2" in m.from_files or m.light_ivs or m.trackings):
        given = (flag for flag, value in light_options.items() if value is not None)
        warnings += (_idle(flag, "there is neither an EQE nor a light I-V") for flag in given)
    notes = []
    for key, flag, why in _of_sample(results):
        if getattr(flags, key):
            warnings.append(_idle(flag, why))
        elif getattr(files, key):
            notes.append(_idle(f"The manifest's {key}", why))
    m = replace(m, assumptions=(*m.assumptions, *notes))
    return replace(results, measurements=m, warnings=(*results.warnings, *warnings))


def _idle(option: str, why: str) -> str:
    return f"{option} had no effect: {why}."


def _of_methods(results: Results) -> Iterator[str]:
    options = results.options
    if options.kirchartz and "relative-el" not in results.methods:
        yield _idle("--kirchartz", "it is for the method relative-el, which gave no result")
    if options.keep_subgap is not None and not any(s.tail and s.tail.wide for s in results.eqe):
        flag = "--keep-subgap" if options.keep_subgap else "--no-keep-subgap"
        yield _idle(flag, "no EQE shows more than noise or a floor below its gap")
    if options.correct_eqe is not None:
        flag = "--correct-eqe" if options.correct_eqe else "--no-correct-eqe"
        if len(results.eqe) < 2 or not descend([each.bandgap_eV for each in results.eqe]):
            yield _idle(flag, "it needs the EQE of two or more subcells of one stack")


def _of_sample(results: Results) -> Iterator[tuple[str, str, str]]:
    """The key and the flag of each value that nothing would use, and the reason."""
    stack = results.voltage_losses.stack
    if not (stack and stack.voc_rad_V > 0):
        yield "voc_V", "--voc", "a Voc is of use only with the whole EQE of every subcell"
    circuits = [each.circuit for each in results.methods.values() if isinstance(each, ElResult)]
    if not any(each.coupling_is_estimate for circuit in circuits for each in circuit.emitters):
        yield "refractive_index", "--refractive-index", "no luminescent coupling was estimated"
    if "coupling" not in results.methods:
        yield "pulse", "", "pulses are for the method coupling, which gave no result"


def _of_voc(results: Results) -> Iterator[str]:
    stated_V = results.measurements.voc_V
    light = results.measurements.voc_spectrum
    scans = [
        check
        for check in results.light_ivs
        if (check.spectrum is light if light else check.is_under_analysis_spectrum)
    ]
    if not (stated_V and scans and results.eqe):
        return
    nearest = min(scans, key=lambda check: abs(check.measured.voc_V - stated_V))
    if abs(nearest.measured.voc_V - stated_V) > _SAME_VOC_V:
        yield (
            f"--voc is {stated_V:g} V, but the light I-V in {nearest.source} has "
            f"{nearest.measured.voc_V:.4f} V. The stated Voc outranks it where one Voc is needed, "
            "and the joint fit uses both. Leave out the one that is wrong."
        )
