"""Every method that the data allows, on one sample."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from labrig.analysis import iv, voltage_losses
from labrig.analysis.diagnostics import (
    agreement,
    heating,
    light_checks,
    limits,
    matching,
    plausibility,
    series_checks,
)
from labrig.analysis.diagnostics.agreement import Agreement
from labrig.analysis.diagnostics.light_checks import LightCheck
from labrig.analysis.el import drift
from labrig.analysis.el import peaks as el_peaks
from labrig.analysis.el.curves import ElResult
from labrig.analysis.eqe import subcells as eqe
from labrig.analysis.joint import method as joint
from labrig.analysis.joint.misfit import MisfitError
from labrig.analysis.methods import METHODS, Evaluator, listed, replaces_relative_el, unused
from labrig.analysis.power_losses import chain
from labrig.analysis.results import PREFERENCE, Evaluation, Options, SubcellEqe, Uncertainty
from labrig.analysis.trials import Trial
from labrig.analysis.uncertainty import fallback, losses, propagation
from labrig.analysis.uncertainty.drift import corrected_by_fit
from labrig.analysis.uncertainty.effects import Effects
from labrig.analysis.voltage_losses import VoltageLosses
from labrig.data.measurements import Figures, Measurements
from labrig.errors import AnalysisError


@dataclass(frozen=True, eq=False)
class Results(Evaluation):
    uncertainty: Mapping[str, Uncertainty] = field(default_factory=dict)
    """Of the EQE's numbers and the voltage losses, by paths such as "eqe.0.photocurrent_A_cm2"."""
    light_ivs: tuple[LightCheck, ...] = ()
    peaks: tuple[el_peaks.Peak, ...] = ()
    agreement: Agreement = field(default_factory=Agreement)
    voltage_losses: VoltageLosses = field(default_factory=VoltageLosses)
    power_losses: chain.PowerLosses | None = None
    failures: tuple[limits.Failure, ...] = ()

    def is_impossible(self, part: object, name: str) -> bool:
        """Whether this attribute of a part of the results is beyond a limit of physics."""
        numbers = (number for failure in self.failures for number in failure.impossible)
        return any(part is other and name == its_name for other, its_name in numbers)

    @property
    def limiting(self) -> SubcellEqe | None:
        """The subcell with the least photocurrent of its own, if that of each is known."""
        if len(self.eqe) < 2 or self.measurements.without_eqe:
            return None
        if not eqe.descend([subcell.bandgap_eV for subcell in self.eqe]):
            return None
        lowest, second, *_ = sorted(self.eqe, key=lambda subcell: subcell.photocurrent_A_cm2)
        at_most_A_cm2 = lowest.photocurrent_A_cm2 + lowest.unseen_A_cm2
        return lowest if at_most_A_cm2 <= second.photocurrent_A_cm2 else None

    @property
    def eqe_by_subcell(self) -> list[tuple[str, int | None]]:
        """Each subcell's name and index in `eqe`, top first. None if it was not measured."""
        skipped, indices = {each.name for each in self.measurements.without_eqe}, count()
        names = eqe.stack_names(self.measurements)
        return [(name, None if name in skipped else next(indices)) for name in names]

    @property
    def measured(self) -> Figures | None:
        under = (check.measured for check in self.light_ivs if check.is_under_analysis_spectrum)
        return next(under, None)

    @property
    def more(self) -> tuple[str, ...]:
        """What further data would give, the most useful first."""
        names = [name for name in PREFERENCE if name in METHODS]
        if replaces_relative_el(self.measurements, self.eqe, {**self.methods, **self.partial}):
            names.remove("relative-el")
        methods = (METHODS[name] for name in names)
        found = [
            f"Adding {listed(lacking)} would give {method.gives}."
            for method in methods
            if method.gives and (lacking := method.lacks(self.measurements))
        ]
        stack = self.voltage_losses.stack
        if stack and stack.voc_rad_V > 0 and math.isnan(stack.voc_V):
            found.insert(
                0, "Adding one Voc (--voc or --light-iv) would give the non-radiative loss."
            )
        return tuple(found)


def evaluate(measurements: Measurements, options: Options) -> Results:
    """The EQE and each method once, without uncertainties."""
    return Results(**vars(Evaluator(options)(drift.by_return(measurements))))


def analyze(measurements: Measurements, options: Options) -> Results:
    results = _analyze(drift.by_return(measurements), options)
    steadied = corrected_by_fit(results)
    return _analyze(steadied, options) if steadied else results


def _analyze(measurements: Measurements, options: Options) -> Results:
    evaluator = Evaluator(options)
    results = Results(**vars(evaluator(measurements)))
    trials = propagation.trials(results, evaluator)
    effects = {name: propagation.method_effects(name, results, trials) for name in results.methods}
    methods = {n: propagation.with_uncertainty(results.methods[n], e) for n, e in effects.items()}
    results = replace(
        results, methods=methods, uncertainty=propagation.eqe_uncertainty(results, trials)
    )
    results = replace(results, partial=propagation.of_partial(results, trials))
    if joint.is_worthwhile(results):
        results = _with_joint_fit(results, trials, effects)
    warming = heating.detect(measurements, results.eqe)
    results = replace(
        results,
        agreement=agreement.judge(results, effects, len(trials), warming),
        light_ivs=tuple(light_checks.checks(results, effects, trials)),
        peaks=el_peaks.find(measurements.el, results.eqe, measurements.without_eqe),
    )
    results = _with_power_losses(_with_limits(results))
    flags = (flag.message for flag in results.agreement.flags)
    impossible = limits.warnings([each for each in results.failures if each.impossible])
    # A flag comes before a contradiction, since it may name the cause.
    contradictions = (each.message for each in results.failures if not each.impossible)
    warnings = (
        *impossible,
        *flags,
        *contradictions,
        *results.warnings,
        *unused(results),
        *_doubts(results),
    )
    return replace(results, warnings=tuple(dict.fromkeys(warnings)))


def _with_joint_fit(
    results: Results, trials: Sequence[Trial], effects: Mapping[str, Effects]
) -> Results:
    try:
        fitted = joint.analyze(results, trials)
    except AnalysisError as error:
        miss_V = error.miss_V if isinstance(error, MisfitError) else 0.0
        wider = {results.headline: fallback.widened(results, miss_V)} if results.headline else {}
        return replace(
            results,
            methods={**results.methods, **wider},
            refusals={**results.refusals, "joint": str(error)},
            warnings=(*results.warnings, f"joint gave no result. {error}"),
        )
    singles, methods = results.methods, {**results.methods, "joint": fitted}
    own = propagation.method_effects("joint", replace(results, methods=methods), ())
    wide = losses.of_singles(singles, effects, fitted)
    wide["joint"] = losses.of_joint(singles, own, fitted)
    known = {name: propagation.with_uncertainty(methods[name], x) for name, x in wide.items()}
    return replace(results, methods=methods | known, warnings=(*results.warnings, *fitted.warnings))


def _with_limits(results: Results) -> Results:
    """With the voltage losses, and with every check of a physical limit that fails."""
    lost, uncertainty = voltage_losses.of(results), results.uncertainty
    if best := results.best or results.partial.get("absolute-el"):
        lost = voltage_losses.with_method(lost, best, is_partial=results.best is None)
        uncertainty = propagation.with_method_losses(uncertainty, best)
    known = uncertainty.get("voltage_losses.stack.voc_rad_V")
    may_exceed = any(flag.cause in ("shunt", "breakdown") for flag in results.agreement.flags)
    sigma_V = float(known.sigma) if known else 0.0
    failures = limits.check(results, results.light_ivs, lost, sigma_V, may_exceed=may_exceed)
    return replace(results, voltage_losses=lost, uncertainty=uncertainty, failures=failures)


def _with_power_losses(results: Results) -> Results:
    """Not if an input or the headline is implausible, since any step could then be the error."""
    if any(each.method in (None, results.headline) for each in results.failures):
        return results
    return replace(results, power_losses=chain.of(results, results.uncertainty))


def _doubts(results: Results) -> Iterator[str]:
    measurements = results.measurements
    for scan in measurements.light_ivs:
        if iv.figures(scan.curve) is None:
            yield (
                f"The light I-V in {scan.source} was left out: it does not run from short circuit "
                "to open circuit."
            )
    # What such a scan departs by is the cell's slowness, which has a flag of its own.
    unsteady = [scan.curve for scan in measurements.light_ivs if scan.correction]
    for check in results.light_ivs:
        if check.curve not in unsteady and (results.agreement.flags or not check.is_explained):
            yield from plausibility.light_iv(
                check.deviations, check.tested, check.spectrum.name, check.source
            )
    yield from matching.warnings(results)
    yield from series_checks.warnings(results)
    by_preference = (results.methods.get(name) for name in PREFERENCE)
    from_el = next((each for each in by_preference if isinstance(each, ElResult)), None)
    if from_el is not None:
        yield from plausibility.dark_iv(from_el, measurements)
        lit_A_cm2 = eqe.photocurrents_A_cm2(results.eqe, results.options.spectrum)
        yield from plausibility.estimated_coupling(from_el.circuit, lit_A_cm2)
    if results.eqe:
        yield from plausibility.tails(results.eqe, measurements.temperature_K)
        yield from plausibility.stray_peaks(results.peaks)
