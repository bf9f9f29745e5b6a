"""What a loss that the joint fit has found leaves open in the parameters of every circuit."""

import math
from collections.abc import Mapping

from labrig.analysis.joint.method import JointResult
from labrig.analysis.results import MethodResult, numbers
from labrig.analysis.uncertainty.effects import Effects, differences

_LABEL = "law of a loss"
_STAND_INS = ("shunt_ohm_cm2", "coupling", "j01_A_cm2", "series_resistance_ohm_cm2")
"""What a circuit that lacks the loss bends to make up for it."""


def of_singles(
    methods: Mapping[str, MethodResult], effects: Mapping[str, Effects], joint: JointResult
) -> dict[str, Effects]:
    """Each one's effects, widened. Nothing for a cell without a loss."""
    if not any(each.is_loss for each in joint.findings):
        return {}
    return {n: _reaching(each, effects[n], joint, _STAND_INS) for n, each in methods.items()}


def of_joint(methods: Mapping[str, MethodResult], own: Effects, joint: JointResult) -> Effects:
    """The collection scales the coupled current, so only its formula tells the two apart."""
    if "coupling" in methods and any(each.collection for each in joint.cell.subcells):
        return _reaching(joint, own, methods["coupling"], ("coupling",))
    return own


def _reaching(
    result: MethodResult, effects: Effects, other: MethodResult, names: tuple[str, ...]
) -> Effects:
    """With as much added as lets two standard uncertainties reach the other's values."""
    if len(result.subcells) != len(other.subcells):
        return effects
    own = {p: x for p, x in numbers(result.cell, "cell").items() if p.endswith(names) and x}
    added = {
        path: math.sqrt(max((change[0] / 2) ** 2 - sum(effects.of(path) ** 2), 0.0))
        for path, change in differences(own, [numbers(other.cell, "cell")]).items()
    }
    return Effects.joined([effects, Effects.listed([(_LABEL, added)])])
