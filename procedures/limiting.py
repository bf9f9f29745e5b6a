"""The bias light and voltage at which one subcell limits the stack, near its own short circuit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from instruments.spec import SampleSpec
from procedures import reverse_bias
from procedures.base import Row
from procedures.bias import expected_voc_V

_RECIPES = ((0.6, 0.1), (0.25, 0.02), (1.0, 0.0))
"""The shares of the full flux for the subcells above and for the limiting one, in order of trial.
Those above get less than those below, because their luminescence feeds the limiting one."""
_PROBE = 0.1
_STEP_V = 0.05
_TRIAL_STEPS = (0, -2, 2, -4, 4, -6)
_FLAT = 0.05
"""Relative change of the full flux's current per volt. A subcell lit with that flux has a slope of
about 25 per volt, so one this flat loses under half a percent of its signal to it."""
_FORWARD = 0.6
"""Up to this share of its Voc, a subcell's curve is flat enough for its EQE."""


@dataclass(frozen=True)
class Bias:
    fluxes_A_cm2: tuple[float, ...]
    voltage_V: float | None
    """None is open circuit."""
    current_A: float = math.nan
    """What flows at it, once that is known."""


def find_bias(
    take: Callable[[Bias], Row], sample: SampleSpec, subcell: int, full_A_cm2: float
) -> Bias | None:
    """`take` measures the cell at a bias. None if no trial is verified to work."""
    count, full_A = len(sample.subcell), full_A_cm2 * sample.area_cm2
    limits_V = _lowest_V(sample, subcell), sample.max_voltage_V - _STEP_V
    for above, own in _RECIPES:
        shares = [above] * subcell + [own] + [1 - _PROBE] * (count - subcell - 1)
        lit = Bias(tuple(share * full_A_cm2 for share in shares), None)
        others_V = take(lit)["voltage_V"] - expected_voc_V(sample.subcell[subcell].bandgap_eV)
        bias = _flattest(take, limits_V, replace(lit, voltage_V=others_V), full_A)
        bias = replace(bias, current_A=_current_A(take(bias)))
        if _is_limiting(take, bias, subcell, full_A_cm2, sample.area_cm2):
            return bias
    return None


def _lowest_V(sample: SampleSpec, subcell: int) -> float:
    """A scan takes minutes, so a subcell with a limit is kept out of reverse bias altogether."""
    return max(sample.min_voltage_V, round(reverse_bias.safe_V(sample, subcell), 3))


def check_room(sample: SampleSpec) -> None:
    """Raise LimitError for a subcell that could limit the current only in reverse bias."""
    expected_V = [expected_voc_V(subcell.bandgap_eV) for subcell in sample.subcell]
    for index, subcell in enumerate(sample.subcell):
        highest_V = sum(expected_V) - (1 - _FORWARD) * expected_V[index]
        if subcell.max_reverse_bias_s and _lowest_V(sample, index) > min(
            highest_V, sample.max_voltage_V - _STEP_V
        ):
            alone = sample.model_copy(update={"subcell": [subcell]})
            reverse_bias.refuse(alone, "eqe", math.inf)


def _current_A(row: Row) -> float:
    """NaN at the current limit, which fails every comparison."""
    return math.nan if row["flags"] else row["current_A"]


def _flattest(
    take: Callable[[Bias], Row], limits_V: tuple[float, float], guess: Bias, full_A: float
) -> Bias:
    """The first voltage near the guess where the I-V is flat, or else the flattest.

    Above it the limiting subcell conducts forwards, and below it may break down.
    """
    assert guess.voltage_V is not None
    low_V, high_V = limits_V
    slopes = {}
    for steps in _TRIAL_STEPS:
        voltage_V = round(max(guess.voltage_V, low_V) + steps * _STEP_V, 4)
        if low_V <= voltage_V <= high_V:
            here, above = (take(replace(guess, voltage_V=voltage_V + d)) for d in (0, _STEP_V))
            slope = abs(_current_A(above) - _current_A(here)) / _STEP_V / full_A
            slopes[voltage_V] = math.inf if math.isnan(slope) else slope
            if slope < _FLAT:
                break
    return replace(guess, voltage_V=min(slopes, key=slopes.__getitem__, default=max(low_V, 0.0)))


def _is_limiting(
    take: Callable[[Bias], Row], bias: Bias, subcell: int, full_A_cm2: float, area_cm2: float
) -> bool:
    """More light on this subcell must raise the current, and more on those below must not.

    Those above are not tried: through their luminescence they may rightly raise it.
    """
    step_A_cm2 = _PROBE * full_A_cm2 / 2

    def response(is_raised: Callable[[int], bool]) -> float:
        fluxes = tuple(f + step_A_cm2 * is_raised(i) for i, f in enumerate(bias.fluxes_A_cm2))
        after_A = _current_A(take(replace(bias, fluxes_A_cm2=fluxes)))
        return (bias.current_A - after_A) / (step_A_cm2 * area_cm2)

    own = response(lambda index: index == subcell)
    is_bottom = subcell == len(bias.fluxes_A_cm2) - 1
    return own > 0.1 and (is_bottom or response(lambda index: index > subcell) < 0.3 * own)
