"""The uncertainty of a subcell's curve beyond its readings, where it is the model's alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from labrig.analysis.coupling.method import CouplingResult
from labrig.analysis.el.curves import ElResult
from labrig.analysis.joint import set_lights
from labrig.analysis.joint.method import JointResult
from labrig.analysis.results import Evaluation, MethodResult, Numbers
from labrig.data.measurements import Array, IvCurve
from labrig.physics.constants import thermal_voltage_V

_IDEALITY_SIGMA = 0.3
"""How well a curve's slope is known beyond the readings."""


def extrapolations(result: MethodResult, results: Evaluation) -> Iterator[tuple[str, Numbers]]:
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
        if result.subcells[-1].by_difference and not subcell.by_difference:
            effect[f"subcells.{len(result.subcells) - 1}.voc_V"] = -voc_V
        for name in ("pmax_W_cm2", "ff", "efficiency"):
            if (value := getattr(stack, name)) is not None:
                effect[f"stack.{name}"] = gained * value
        if not result.pseudo:
            # A light I-V has measured the stack's curve.
            effect = {path: size for path, size in effect.items() if not path.startswith("stack")}
        yield "extrapolation", effect


def _highest_read_A_cm2(result: MethodResult, results: Evaluation, i: int) -> float:
    if isinstance(result, ElResult):
        return float(result.readings[i].j_A_cm2[-1])
    if isinstance(result, CouplingResult):
        return float(result.readings.fit.model.evidence.highest_A_cm2[i])
    singles = (each for each in results.methods.values() if i < len(each.subcells))
    singles = (each for each in singles if each is not result)
    highest_A_cm2 = [_highest_read_A_cm2(each, results, i) for each in singles]
    if isinstance(result, JointResult) and result.readings.series:
        highest_A_cm2.append(set_lights.highest_read_A_cm2(result.readings.series)[i])
    return max(highest_A_cm2)
