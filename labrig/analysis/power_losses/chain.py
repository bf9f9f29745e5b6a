"""The breakdown: a chain of circuits, of which each has one loss more than the one before.

A step is the difference between two neighbours, so the steps add up exactly, and depend on their
order. A gain does not: it is what the real cell would deliver more without that loss alone.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise

from labrig.analysis.power_losses import basis
from labrig.analysis.power_losses.basis import Power, Start
from labrig.analysis.power_losses.circuits import Loss, Switch
from labrig.analysis.power_losses.openness import Openness
from labrig.analysis.results import Evaluation, Uncertainty

NEGLIGIBLE = 0.005
"""Of Pmax. No measurement of an efficiency resolves less."""
_WIDEST_SHARE = 0.5
"""Of a loss. One that the data leave more open than this is not ranked."""
_NOT_REMOVABLE = (Loss.COUPLING, Loss.UNEXPLAINED)


@dataclass(frozen=True)
class Step:
    loss: Loss
    lost_W_cm2: float
    gain_W_cm2: float = math.nan
    is_determined: bool = True
    most_gain_W_cm2: float = math.nan
    """The largest gain that the data allow."""
    subcells: tuple["Step", ...] = ()
    """Its parts, top first, if the data tell them apart."""


@dataclass(frozen=True)
class PowerLosses:
    names: tuple[str, ...]
    incident_W_cm2: float | None
    start: Start
    limit_W_cm2: float
    steps: tuple[Step, ...]
    end: Power

    @property
    def largest(self) -> Step | None:
        """Of the losses that the data determine, the one whose removal would gain most."""
        least_W_cm2 = NEGLIGIBLE * self.end.pmax_W_cm2
        ranked = (s for s in self.steps if s.is_determined and s.gain_W_cm2 > least_W_cm2)
        return max(ranked, key=lambda step: step.gain_W_cm2, default=None)

    @property
    def ties(self) -> list[Step]:
        """The other losses that the data determine, but cannot rank below the largest."""
        if (largest := self.largest) is None:
            return []
        own_span_W_cm2 = largest.most_gain_W_cm2 - largest.gain_W_cm2

        def is_near(step: Step) -> bool:
            span_W_cm2 = math.hypot(own_span_W_cm2, step.most_gain_W_cm2 - step.gain_W_cm2)
            return largest.gain_W_cm2 - step.gain_W_cm2 < span_W_cm2

        return [s for s in self.steps if s.is_determined and s is not largest and is_near(s)]

    @property
    def contenders(self) -> list[Step]:
        """The losses that are not determined, and could gain more than the largest."""
        least_W_cm2 = self.largest.gain_W_cm2 if self.largest else 0.0
        return [s for s in self.steps if not s.is_determined and s.most_gain_W_cm2 > least_W_cm2]


def of(results: Evaluation, uncertainty: Mapping[str, Uncertainty]) -> PowerLosses | None:
    """`uncertainty` is that of the EQE's numbers and the voltage losses."""
    if (found := basis.of(results)) is None:
        return None
    board, switches = found.board, found.switches
    chain_W_cm2 = [board.power_W_cm2(switches[k:]) for k in range(len(switches) + 1)]
    lost_W_cm2 = dict(zip(switches, (a - b for a, b in pairwise(chain_W_cm2)), strict=True))
    real_W_cm2, end = chain_W_cm2[-1], basis.end(results, found)
    openness = Openness(results, uncertainty, board, real_W_cm2 - end.pmax_W_cm2)

    def step(switch: Switch, lost: float, parts: tuple[Step, ...] = ()) -> Step:
        if switch[0] in _NOT_REMOVABLE:
            return Step(switch[0], lost, subcells=parts)
        gain = board.power_W_cm2([switch]) - real_W_cm2
        span = openness.of(switch, gain)
        size = max(abs(gain), abs(lost))
        is_determined = span <= max(_WIDEST_SHARE * size, NEGLIGIBLE * real_W_cm2)
        return Step(switch[0], lost, gain, is_determined, gain + span, parts)

    steps = []
    for loss, group in groupby(switches, key=lambda switch: switch[0]):
        own = list(group)
        parts = tuple(step(each, lost_W_cm2[each]) for each in own if each[1] is not None)
        steps.append(step((loss, None), sum(lost_W_cm2[each] for each in own), parts))
    if end.kind in ("stabilised", "measured"):
        steps.append(Step(Loss.UNEXPLAINED, openness.unexplained_W_cm2))
    names = tuple(each.name for each in board.cell.subcells)
    return PowerLosses(names, found.incident_W_cm2, found.start, chain_W_cm2[0], tuple(steps), end)
