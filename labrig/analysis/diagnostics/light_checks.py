"""Each measured light I-V, set beside what the methods give under the same light."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calibration.spectra import Spectrum
from labrig.analysis import iv
from labrig.analysis.eqe.subcells import photocurrents_A_cm2, scan_photocurrents_A_cm2
from labrig.analysis.joint.method import JointResult
from labrig.analysis.results import (
    PREFERENCE,
    Evaluation,
    Numbers,
    Variant,
)
from labrig.analysis.trials import Trial
from labrig.analysis.uncertainty import kinks, propagation
from labrig.analysis.uncertainty.effects import Effects
from labrig.data.measurements import Array, Direction, Figures, IvCurve, LightIv
from labrig.physics.circuit import stack

_EXPLAINED = 0.01
_COMPARED = {"Jsc": "jsc_A_cm2", "pseudo-FF": "ff"}


@dataclass(frozen=True)
class Deviation:
    """A predicted figure over the measured one, less 1."""

    name: str
    share: float
    sigma: float


@dataclass(frozen=True, eq=False)
class LightCheck:
    spectrum: Spectrum
    is_under_analysis_spectrum: bool
    direction: Direction | None
    curve: IvCurve
    measured: Figures
    predicted: Mapping[str, Figures]
    fitted_curve: IvCurve | None
    """The headline's, at the measured voltages."""
    tested: str
    """The best method that was not fitted to this curve."""
    deviations: tuple[Deviation, ...]
    source: str = ""
    """The name of the scan's file."""
    rate_V_s: float | None = None

    @property
    def title(self) -> str:
        return f"the light I-V in {self.source}"

    @property
    def is_explained(self) -> bool:
        """Whether the joint fit's result has the measured Jsc and FF."""
        joint = self.predicted.get("joint")
        return joint is not None and all(
            abs((getattr(joint, name) or 0.0) / getattr(self.measured, name) - 1) < _EXPLAINED
            for name in _COMPARED.values()
        )


def checks(
    results: Evaluation, effects: Mapping[str, Effects], trials: Sequence[Trial]
) -> Iterator[LightCheck]:
    usable = {
        n: each for n, each in results.methods.items() if len(each.subcells) == len(results.eqe)
    }
    tested = next((name for name in PREFERENCE if name in usable and name in effects), "")
    for k, scan in enumerate(results.measurements.light_ivs):
        spectrum = scan.spectrum or results.options.spectrum
        if (measured := iv.figures(scan.curve, spectrum.incident_W_cm2)) is None:
            continue
        is_same = iv.is_under(scan, results.options.spectrum)
        predicted = {
            name: each.stack
            if is_same
            else stack.figures(each.cell, _lit_A_cm2(results, name, scan), spectrum.incident_W_cm2)
            for name, each in usable.items()
        }
        fitted = _fitted_curve(results, scan) if results.headline in usable else None
        deviations = _deviations(results, tested, k, effects[tested], trials) if tested else ()
        yield LightCheck(
            spectrum,
            is_same,
            scan.direction,
            scan.curve,
            measured,
            predicted,
            fitted,
            tested,
            tuple(deviations),
            scan.source,
            scan.rate_V_s,
        )


def _lit_A_cm2(results: Evaluation, name: str, scan: LightIv) -> Array:
    """The photocurrents that a method expects under the light of a scan."""
    result, options = results.methods[name], results.options
    lit_A_cm2 = scan_photocurrents_A_cm2(results.eqe, scan, options.spectrum)
    if isinstance(result, JointResult):
        measured_A_cm2 = np.maximum(photocurrents_A_cm2(results.eqe, options.spectrum), 1e-12)
        return lit_A_cm2 * result.photocurrents_A_cm2 / measured_A_cm2
    at_jsc = options.kirchartz and name == "relative-el"
    return lit_A_cm2.clip(max=lit_A_cm2.min()) if at_jsc else lit_A_cm2


def _fitted_curve(results: Evaluation, scan: LightIv) -> IvCurve:
    name, best, v_V = str(results.headline), results.best, scan.curve.v_V
    assert best is not None
    if isinstance(best, JointResult) and scan in best.readings.lights:
        return best.readings.lights[scan].curve(v_V)
    return IvCurve(v_V, stack.current_A_cm2(best.cell, _lit_A_cm2(results, name, scan), v_V))


def _deviations(
    results: Evaluation, name: str, k: int, effects: Effects, trials: Sequence[Trial]
) -> Iterator[Deviation]:
    """An error that moves the prediction and the measurement alike drops out."""

    def variant(each: Evaluation) -> Variant:
        lit_A_cm2 = _lit_A_cm2(each, name, each.measurements.light_ivs[k])
        return Variant(each.methods[name].cell, tuple(lit_A_cm2.tolist()))

    def both(each: Evaluation) -> Numbers:
        measured = iv.figures(each.measurements.light_ivs[k].curve)
        if name not in each.methods or measured is None:
            return {}
        found = {f"measured.{figure}": getattr(measured, figure) for figure in _COMPARED.values()}
        return found | propagation.scalars(variant(each), None)

    plain = both(results)
    moves = [propagation.by_trials(trials, both)]
    moved = propagation.across_kinks(variant(results), None, plain, moves)
    is_own = np.array([label != kinks.LABEL for label in effects.labels[len(trials) :]])
    for label, figure in _COMPARED.items():
        ours, theirs = plain.get(f"stack.{figure}"), plain[f"measured.{figure}"]
        if ours and (usual := getattr(results.methods[name].stack, figure)):
            shared = moved.of(f"stack.{figure}") / ours - moved.of(f"measured.{figure}") / theirs
            own = effects.of(f"stack.{figure}")[len(trials) :][is_own] / usual
            yield Deviation(label, ours / theirs - 1, ours / theirs * math.hypot(*shared, *own))
