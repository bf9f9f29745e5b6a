"""The single methods, and one pass of the EQE and of each method that the data allow."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

from labrig.analysis import voltage_losses
from labrig.analysis.coupling import method as coupling
from labrig.analysis.el import absolute, difference, emission_bands, relative, tails, voltage_table
from labrig.analysis.eqe import subcells
from labrig.analysis.results import Evaluation, MethodResult, Options, SubcellEqe
from labrig.data.measurements import Measurements
from labrig.errors import AnalysisError


@dataclass(frozen=True)
class Method:
    analyze: Callable[[Measurements, Options, tuple[SubcellEqe, ...], Any], MethodResult]
    """The last argument is None, or its result for slightly different measurements. Then it keeps
    that circuit's elements, and need give neither warnings nor latitude."""
    lacks: Callable[[Measurements], list[str]]
    """The data that it needs and does not have."""
    gives: str = ""
    """For a user who could go and measure them. Empty if the data is not of that kind."""


# They run in this order, and the EL methods use the coupling method's result.
METHODS = {
    "coupling": Method(
        coupling.analyze, coupling.lacks, "each subcell's diodes and coupling from light alone"
    ),
    "relative-el": Method(
        relative.analyze, relative.lacks, "each subcell's I-V curve from relative EL"
    ),
    "absolute-el": Method(
        absolute.analyze,
        absolute.lacks,
        "the curves with no measured voltage, the luminescence yields and the balance sheets",
    ),
    "subcell-voltages": Method(voltage_table.analyze, voltage_table.lacks),
}


def _eqe(measurements: Measurements, options: Options, near: Any) -> Any:
    return subcells.analyze(measurements, options, near[0] if near else ())


class _Recorder:
    """Stands in for the measurements, and notes which of their fields a stage reads."""

    def __init__(self, measurements: Measurements) -> None:
        self._measurements = measurements
        self.read: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        return self.read.setdefault(name, getattr(self._measurements, name))


class Evaluator:
    """It keeps each stage's first outcome, and repeats it while that stage's input is the same."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._first: dict[str, tuple[dict[str, Any], tuple[Any, ...], Any]] = {}

    def __call__(self, measurements: Measurements) -> Evaluation:
        options = self._options
        eqe, eqe_warnings = (), ()
        if measurements.eqe:
            eqe, eqe_warnings = self._run("eqe", _eqe, measurements, options)
        # The coupling method uses no EL, and need not be repeated when only the EL changes.
        without_el = eqe
        if eqe and measurements.el:
            eqe = self._run("tails", tails.analyze, measurements, options, eqe)
        eqe = self._run("voc", voltage_losses.within_voc, measurements, options, eqe)
        methods: dict[str, MethodResult] = {}
        refusals = {}
        for name, method in METHODS.items():
            if method.lacks(measurements):
                continue
            optics = without_el if name == "coupling" else eqe
            try:
                methods[name] = self._run(name, method.analyze, measurements, options, optics)
            except AnalysisError as error:
                refusals[name] = str(error)
                continue
            if name == "coupling" and len(methods[name].subcells) == len(eqe):
                options = replace(options, measured_coupling=methods[name].cell)
        if replaces_relative_el(measurements, eqe, methods):
            refusals.pop("relative-el", None)
        warnings = [
            *(f"{name} gave no result. {reason}" for name, reason in refusals.items()),
            *measurements.warnings,
            *eqe_warnings,
            *(warning for result in methods.values() for warning in result.warnings),
        ]
        unique = tuple(dict.fromkeys(warnings))
        partial = {}
        if "absolute-el" in methods and len(methods["absolute-el"].subcells) < len(eqe):
            partial["absolute-el"] = methods.pop("absolute-el")
        return Evaluation(measurements, self._options, eqe, methods, refusals, unique, partial)

    def _run(self, name: str, stage: Callable[..., Any], m: Measurements, *more: Any) -> Any:
        if name not in self._first:
            recorder = _Recorder(m)
            try:
                outcome = stage(cast(Measurements, recorder), *more, None)
            except AnalysisError as error:
                outcome = error
            self._first[name] = recorder.read, more, outcome
        read, first_more, outcome = self._first[name]
        if isinstance(outcome, AnalysisError):
            raise outcome
        if more == first_more and all(getattr(m, key) == was for key, was in read.items()):
            return outcome
        return stage(m, *more, outcome)


def replaces_relative_el(
    measurements: Measurements, eqe: tuple[SubcellEqe, ...], results: Mapping[str, MethodResult]
) -> bool:
    """Whether absolute EL has done without a bottom band, which relative EL cannot."""
    if "absolute-el" not in results or not emission_bands.has_sweep(measurements):
        return False
    return len(eqe) > 1 and difference.is_unseen(emission_bands.bands(measurements, eqe)[-1])


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def unused(evaluation: Evaluation) -> Iterator[str]:
    """Warnings of data that were plainly meant to give curves, and are not enough."""
    m = evaluation.measurements
    if m.subcell_voltages and (lacking := voltage_table.lacks(m)):
        yield f"The subcell voltages give no I-V curves without {listed(lacking)}."
    # One spectrum beside an EQE is there for the EQE's tail.
    is_for_tail = len(m.el) == 1 and m.eqe
    is_used = evaluation.methods or evaluation.partial or is_for_tail
    if (m.el or m.el_peaks) and not is_used and (lacking := relative.lacks(m)):
        yield f"The EL gives no I-V curves without {listed(lacking)}."
    if is_for_tail and not any(each.tail and each.tail.is_from_el for each in evaluation.eqe):
        yield "The EL spectrum adds nothing to the tail of the EQE, and is used only for its peaks."
