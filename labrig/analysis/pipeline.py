"""Every method that the data allows, on one sample."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from calibration.spectra import Spectrum
from labrig.analysis import iv
from labrig.analysis.diagnostics import agreement, heating, plausibility
from labrig.analysis.diagnostics.agreement import Agreement
from labrig.analysis.el import peaks as el_peaks
from labrig.analysis.el.curves import ElResult
from labrig.analysis.eqe import subcells as eqe
from labrig.analysis.joint import method as joint
from labrig.analysis.methods import METHODS, Evaluator, listed, unused
from labrig.analysis.results import PREFERENCE, Evaluation, Options, SubcellEqe, Uncertainty
from labrig.analysis.uncertainty import propagation
from labrig.data.measurements import Figures, IvCurve, LightIv, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack


@dataclass(frozen=True, eq=False)
class LightCheck:
    """A measured light I-V, and what each method predicts under the same light."""

    spectrum: Spectrum
    is_under_analysis_spectrum: bool
    curve: IvCurve
    measured: Figures
    predicted: Mapping[str, Figures]


@dataclass(frozen=True, eq=False)
class Results(Evaluation):
    uncertainty: Mapping[str, Uncertainty] = field(default_factory=dict)
    """Of the EQE's numbers, by paths such as "eqe.0.photocurrent_A_cm2"."""
    light_ivs: tuple[LightCheck, ...] = ()
    peaks: tuple[el_peaks.Peak, ...] = ()
    agreement: Agreement = field(default_factory=Agreement)

    @property
    def limiting(self) -> SubcellEqe | None:
        """The subcell with the least photocurrent of its own."""
        if len(self.eqe) < 2 or not eqe.descend([subcell.bandgap_eV for subcell in self.eqe]):
            return None
        return min(self.eqe, key=lambda subcell: subcell.photocurrent_A_cm2)

    @property
    def measured(self) -> Figures | None:
        under = (check.measured for check in self.light_ivs if check.is_under_analysis_spectrum)
        return next(under, None)

    @property
    def more(self) -> tuple[str, ...]:
        """What further data would give, the most useful first."""
        methods = (METHODS[name] for name in PREFERENCE if name in METHODS)
        return tuple(
            f"Adding {listed(lacking)} would give {method.gives}."
            for method in methods
            if method.gives and (lacking := method.lacks(self.measurements))
        )


def evaluate(measurements: Measurements, options: Options) -> Results:
    """The EQE and each method once, without uncertainties."""
    return Results(**vars(Evaluator(options)(measurements)))


def analyze(measurements: Measurements, options: Options) -> Results:
    evaluator = Evaluator(options)
    results = _combined(Results(**vars(evaluator(measurements))), evaluator)
    checks = (_check(light, results) for light in measurements.light_ivs)
    results = replace(
        results,
        light_ivs=tuple(check for check in checks if check is not None),
        peaks=el_peaks.find(measurements.el, results.eqe),
    )
    return replace(results, warnings=(*results.warnings, *unused(results), *_doubts(results)))


def _combined(results: Results, evaluator: Evaluator) -> Results:
    """With the uncertainties, the joint fit, and any disagreement first among the warnings."""
    trials = propagation.trials(results, evaluator)
    effects = {name: propagation.method_effects(name, results, trials) for name in results.methods}
    methods = {
        name: replace(result, uncertainty=propagation.budgets(effects[name]))
        for name, result in results.methods.items()
    }
    of_eqe = propagation.budgets(propagation.eqe_effects(results, trials))
    results = replace(results, methods=methods, uncertainty=of_eqe)
    warnings: tuple[str, ...] = ()
    if results.methods:
        try:
            fitted = joint.analyze(results, trials)
        except AnalysisError as error:
            results = replace(results, refusals={**results.refusals, "joint": str(error)})
            warnings = (f"joint gave no result. {error}",)
        else:
            results = replace(results, methods={**results.methods, "joint": fitted})
            warnings = fitted.warnings
    warming = heating.detect(results.measurements, results.eqe)
    judged = agreement.judge(results, effects, len(trials), warming)
    flags = (flag.message for flag in judged.flags)
    return replace(results, agreement=judged, warnings=(*flags, *results.warnings, *warnings))


def _check(light: LightIv, results: Results) -> LightCheck | None:
    spectrum = light.spectrum or results.options.spectrum
    measured = iv.figures(light.curve, spectrum.power_W_cm2)
    if measured is None:
        return None
    is_same = iv.is_under(light, results.options.spectrum)
    lit_A_cm2 = eqe.photocurrents_A_cm2(results.eqe, spectrum)
    predicted = {}
    for name, result in results.methods.items():
        if is_same and result.stack.incident_W_cm2 is not None:
            predicted[name] = result.stack
        elif isinstance(result, ElResult):
            at_jsc = results.options.kirchartz and name == "relative-el"
            own_A_cm2 = lit_A_cm2.clip(max=lit_A_cm2.min()) if at_jsc else lit_A_cm2
            predicted[name] = result.circuit.figures(own_A_cm2, spectrum.power_W_cm2)
        elif len(results.eqe) == len(result.subcells):
            corrected_A_cm2 = lit_A_cm2 * joint.eqe_corrections(result, results.eqe)
            predicted[name] = stack.figures(result.cell, corrected_A_cm2, spectrum.power_W_cm2)
    return LightCheck(spectrum, is_same, light.curve, measured, predicted)


def _doubts(results: Results) -> Iterator[str]:
    measurements = results.measurements
    if len(results.light_ivs) < len(measurements.light_ivs):
        yield "A light I-V was left out: it does not run from short circuit to open circuit."
    for check in results.light_ivs:
        if (predicted := check.predicted.get(results.headline or "")) is not None:
            yield from plausibility.light_iv(predicted, check.measured, check.spectrum.name)
    by_preference = (results.methods.get(name) for name in PREFERENCE)
    from_el = next((each for each in by_preference if isinstance(each, ElResult)), None)
    if from_el is not None:
        yield from plausibility.dark_iv(from_el, measurements)
        lit_A_cm2 = eqe.photocurrents_A_cm2(results.eqe, results.options.spectrum)
        yield from plausibility.estimated_coupling(from_el.circuit, lit_A_cm2)
    if results.eqe:
        yield from plausibility.stray_peaks(results.peaks)
