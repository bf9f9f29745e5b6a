"""What a loss that the joint fit has found leaves open in the parameters of every circuit."""

from collections.abc import Mapping

from labrig.analysis.joint.method import JointResult
from labrig.analysis.results import MethodResult, numbers
from labrig.analysis.uncertainty.effects import Effects, differences

_LABEL = "law of a loss"
_STAND_INS = ("shunt_ohm_cm2", "coupling", "j01_A_cm2", "series_resistance_ohm_cm2")
"""What a circuit that lacks the loss bends to make up for it."""


def of_singles(methods: Mapping[str, MethodResult], joint: JointResult) -> dict[str, Effects]:
    """Nothing for a cell without a loss."""
    if all(each.error is not None for each in joint.findings):
        return {}
    return {name: _spanning(each, joint, _STAND_INS) for name, each in methods.items()}


def of_joint(methods: Mapping[str, MethodResult], joint: JointResult) -> Effects:
    """The collection scales the coupled current, so only its formula tells the two apart."""
    if "coupling" in methods and any(each.collection for each in joint.cell.subcells):
        return _spanning(joint, methods["coupling"], ("coupling",))
    return Effects.listed([])


def _spanning(result: MethodResult, other: MethodResult, names: tuple[str, ...]) -> Effects:
    """Two standard uncertainties reach the other's values."""
    own = {path: x for path, x in numbers(result.cell, "cell").items() if path.endswith(names)}
    is_alike = len(result.subcells) == len(other.subcells)
    changes = differences(own, [numbers(other.cell, "cell")]) if is_alike else {}
    return Effects.listed([(_LABEL, {path: float(x[0]) / 2 for path, x in changes.items()})])
