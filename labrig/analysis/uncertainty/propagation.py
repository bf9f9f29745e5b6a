"""An uncertainty for every number, found by analysing the data again with each error in it.

No method has error formulas of its own. Each source's effect keeps its sign, so what two methods
share drops out of their difference.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from labrig.analysis.coupling.method import CouplingResult
from labrig.analysis.el.curves import ElResult
from labrig.analysis.results import Evaluation, MethodResult, Uncertainty
from labrig.analysis.trials import Trial
from labrig.analysis.uncertainty import budget, noise
from labrig.data.measurements import Array, Figures, IvCurve, Measurements
from labrig.errors import AnalysisError
from labrig.physics.constants import thermal_voltage_V

Numbers = dict[str, Any]
"""Floats and arrays, by their path."""
Effects = list[tuple[str, Numbers]]
"""What each independent error does to the numbers. Several may share a label."""

NOISE_DRAWS = 8
_INPUTS = frozenset({"circuit", "readings", "curve", "uncertainty"})
_IDEALITY_SIGMA = 0.3
"""How well a curve's slope is known beyond the readings."""


def trials(evaluation: Evaluation, evaluate: Callable[[Measurements], Evaluation]) -> list[Trial]:
    """An error that makes a method refuse is tried in the other direction."""

    def attempt(measurements: Measurements) -> Evaluation | None:
        try:
            return evaluate(measurements)
        except AnalysisError:
            return None

    found, m = [], evaluation.measurements
    for source in budget.of(evaluation):
        for sign in (1.0, -1.0):
            changed = attempt(source.moved(m, sign * source.sigma))
            if changed is not None and evaluation.methods.keys() <= changed.methods.keys():
                break
        if changed is not None:
            found.append(Trial(source, changed, sign))
    draws = (attempt(noise.with_noise(m, seed)) for seed in range(NOISE_DRAWS))
    return found + [Trial(None, each, NOISE_DRAWS**-0.5) for each in draws if each is not None]


def method_effects(name: str, results: Evaluation, tried: Sequence[Trial]) -> Effects:
    """One entry per trial, in their order, and then the method's own extrapolations."""
    result = results.methods[name]
    plain = numbers(result)
    effects = [
        (trial.label, changes(plain, numbers(trial.evaluation.methods.get(name)), trial.weight))
        for trial in tried
    ]
    return effects + list(extrapolations(result, results))


def eqe_effects(evaluation: Evaluation, tried: Sequence[Trial]) -> Effects:
    plain = numbers(evaluation.eqe, "eqe")
    return [(t.label, changes(plain, numbers(t.evaluation.eqe, "eqe"), t.weight)) for t in tried]


def budgets(effects: Effects) -> dict[str, Uncertainty]:
    parts: dict[str, dict[str, Any]] = {}
    for label, changed in effects:
        for path, change in changed.items():
            by_label = parts.setdefault(path, {})
            by_label[label] = (by_label.get(label, 0.0) ** 2 + change**2) ** 0.5
    return {path: Uncertainty(by_label) for path, by_label in parts.items()}


def numbers(value: Any, path: str = "") -> Numbers:
    """Every float and array that can be reached through fields and tuples."""
    if isinstance(value, float | np.ndarray):
        return {path: value}
    if isinstance(value, tuple):
        children: list[tuple[Any, Any]] = list(enumerate(value))
    elif is_dataclass(value):
        names = [field.name for field in fields(value) if field.name not in _INPUTS]
        names += ["pmax_W_cm2", "ff", "efficiency"] if isinstance(value, Figures) else []
        children = [(name, getattr(value, name)) for name in names]
    else:
        return {}
    found: Numbers = {}
    for name, child in children:
        found |= numbers(child, f"{path}.{name}" if path else str(name))
    return found


def changes(plain: Numbers, moved: Numbers, weight: float) -> Numbers:
    found: Numbers = {}
    for path, value in plain.items():
        other = moved.get(path)
        if other is None or np.shape(other) != np.shape(value):
            continue
        if isinstance(value, np.ndarray):
            with np.errstate(invalid="ignore"):
                change = np.nan_to_num(other - value, posinf=0.0, neginf=0.0)
            if path.endswith("dark_curve.v_V") and value.size > 1:
                # At a given current, although an error of the area moves the currents too.
                log_j, moved_log_j = (np.log(n[path[:-3] + "j_A_cm2"]) for n in (plain, moved))
                change -= np.gradient(value, log_j) * (moved_log_j - log_j)
            found[path] = weight * change
        elif math.isfinite(value) and path.endswith("shunt_ohm_cm2"):
            # What the data shows is a conductance, which may vanish.
            found[path] = weight * value * (1 - value / other)
        elif math.isfinite(value) and math.isfinite(other):
            found[path] = weight * (other - value)
    return found


def extrapolations(result: MethodResult, results: Evaluation) -> Iterator[tuple[str, Numbers]]:
    """Beyond its readings a subcell's curve is the model's alone, which no trial tests."""
    kT_V = thermal_voltage_V(result.cell.temperature_K)
    lit_A_cm2 = [-each.light_curve.j_A_cm2.min() for each in result.subcells]
    for i, subcell in enumerate(result.subcells):
        highest_A_cm2 = _highest_read_A_cm2(result, results, i)
        span = np.log([max(subcell.extrapolated_below_A_cm2, 1e-9), highest_A_cm2])

        def doubt_V(j_A_cm2: Array | float, span: Array = span) -> Any:
            log_j = np.log(np.maximum(j_A_cm2, 1e-3 * np.exp(span[0])))
            beyond = log_j - np.clip(log_j, *span)
            # The slope is known at the last reading, and ever less well away from it.
            return _IDEALITY_SIGMA * kT_V * beyond * np.minimum(np.abs(beyond) / 3, 1)

        def along(curve: IvCurve, lit: float = lit_A_cm2[i]) -> Array:
            return doubt_V(lit + curve.j_A_cm2) * (curve.v_V > 0)

        stack, voc_V = result.stack, float(doubt_V(lit_A_cm2[i]))
        vmp_V = float(doubt_V(max(lit_A_cm2[i] - stack.jmp_A_cm2, 0.02 * stack.jmp_A_cm2)))
        gained = vmp_V / stack.vmp_V if stack.vmp_V else 0.0
        effect = {
            f"subcells.{i}.voc_V": voc_V,
            f"subcells.{i}.dark_curve.v_V": doubt_V(subcell.dark_curve.j_A_cm2),
            f"subcells.{i}.light_curve.v_V": along(subcell.light_curve),
            "stack_curve.v_V": along(result.stack_curve),
            "stack.voc_V": voc_V,
            "stack.vmp_V": vmp_V,
        }
        for name in ("pmax_W_cm2", "ff", "efficiency"):
            if (value := getattr(stack, name)) is not None:
                effect[f"stack.{name}"] = gained * value
        yield "extrapolation", effect


def _highest_read_A_cm2(result: MethodResult, results: Evaluation, i: int) -> float:
    if isinstance(result, ElResult):
        return float(result.readings[i].j_A_cm2[-1])
    if isinstance(result, CouplingResult):
        evidence = result.readings.evidence
        return float(evidence.photocurrents_A_cm2[i, evidence.dark < 0].max())
    singles = (each for each in results.methods.values() if i < len(each.subcells))
    return max(_highest_read_A_cm2(each, results, i) for each in singles)
