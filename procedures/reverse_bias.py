"""Keeping a subcell out of reverse bias for longer than its max_reverse_bias_s.

A subcell that limits the current takes the terminal voltage less that of the others. So it is in
reverse bias whenever the lit stack is held below their sum, also at 0 V. Two terminals do not show
that sum, but no subcell exceeds its radiative limit.
"""

import math

from instruments.errors import LimitError
from instruments.rig import Rig
from instruments.spec import SampleSpec
from procedures.bias import KT_V

REST_S = 1.0
"""At open circuit. A shorter break does not count as one."""
_POINT_S = 0.2
"""Allowed for the commands and the reading of one point."""
_ONE_SUN_A_CM2 = 0.03


def limit_s(sample: SampleSpec) -> float:
    """The shortest of the subcells' limits. Infinite if none has one."""
    return min(subcell.max_reverse_bias_s or math.inf for subcell in sample.subcell)


def safe_V(sample: SampleSpec, subcell: int | None = None) -> float:
    """From this terminal voltage up, no subcell with a limit, or not this one, is in reverse."""
    highest_V = [_radiative_V(sample, each.bandgap_eV) for each in sample.subcell]
    return max(
        (
            sum(highest_V) - highest_V[index]
            for index, each in enumerate(sample.subcell)
            if each.max_reverse_bias_s and subcell in (None, index)
        ),
        default=-math.inf,
    )


def _radiative_V(sample: SampleSpec, gap_eV: float) -> float:
    """A line through the detailed-balance Voc at one sun, raised to the sample's most current."""
    suns = max(sample.max_current_A / sample.area_cm2 / _ONE_SUN_A_CM2, 1.0)
    below_gap_V = 0.167 + 0.068 * gap_eV - KT_V * math.log(suns)
    return gap_eV - below_gap_V * sample.temperature_K / 300


def refuse(sample: SampleSpec, what: str, needed_s: float, fix: str = "") -> None:
    """Raise LimitError if `what` may hold a subcell in reverse bias for too long."""
    for subcell in sample.subcell:
        if needed_s + _POINT_S > (allowed_s := subcell.max_reverse_bias_s or math.inf):
            how_long, verb = f"{needed_s + _POINT_S:.3g} s", "raise"
            if math.isinf(needed_s):
                how_long, verb = "minutes", "remove"
            fix = f"{fix}, or {verb}" if fix else verb.capitalize()
            raise LimitError(
                f"{what} may hold subcell '{subcell.name}' of sample '{sample.name}' in reverse "
                f"bias for {how_long}, and its max_reverse_bias_s is {allowed_s:g}. {fix} that "
                "limit in the sample file."
            )


class Guard:
    """Sets the cell's voltage, after a rest at open circuit if the limit would else be passed."""

    def __init__(self, rig: Rig, sample: SampleSpec) -> None:
        self._rig, self._sample = rig, sample
        self._safe_V, self._limit_s = safe_V(sample), limit_s(sample)
        self._since_s: float | None = None

    def set_voltage(self, voltage_V: float, limit_A: float, for_s: float = 0.0) -> None:
        clock = self._rig.clock
        if voltage_V >= self._safe_V:
            self._since_s = None
        else:
            end_s = clock.now_s() + for_s + _POINT_S
            if self._since_s is not None and end_s - self._since_s > self._limit_s:
                self.rest()
            self._since_s = clock.now_s() if self._since_s is None else self._since_s
        self._rig.set_voltage(self._sample, voltage_V, limit_A)

    def release(self) -> None:
        """Leave no voltage on that could reverse a subcell while the step does something else."""
        if self._since_s is not None:
            self._rig.set_current(self._sample, 0.0)

    def rest(self) -> None:
        if self._since_s is not None:
            self.release()
            self._rig.clock.wait(REST_S)
            self._since_s = None
