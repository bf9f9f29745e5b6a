"""Mobile ions: one slow state in a subcell. This is a stand-in, not a published model.

The ions screen a voltage u that follows the junction's, du/dt = (V - u) / time. While they lag
below V the field is too weak, so more carriers recombine and fewer are collected; while they lag
above V it is the other way round. At u = V they have no effect.
"""

from collections.abc import Callable, Sequence
from math import asinh, exp, expm1, hypot

_LINEAR_V = 0.04
"""A larger lag acts by its logarithm, as a diffuse layer's voltage follows its charge."""
_FULL_LAG = asinh(1.2 / _LINEAR_V)
"""Of a rested perovskite that is brought to open circuit."""
_RECOMBINATION_E_FOLDS = 2.75
"""At full lag and full strength. That costs 106 mV at an ideality of 1.5."""
_COLLECTION_GAIN, _COLLECTION_E_FOLDS = 0.1, 1.5
"""At full strength the collection rises by at most 11 %, and falls by 29 % at full lag."""
_SETTLED_V = 1e-6
_NOTICED_V, _NOTICED_SHARE = 2e-5, 1e-3
"""A move below this, plus this share of the lag, is not worth solving the circuit again."""
_STEP = 0.25
_SHORT_STEP = 0.02
"""Of the time constant. Within a short step the voltage is taken to be constant."""


def factors(strength: float, screened_V: float, v: float) -> tuple[float, float, float, float]:
    """The factor on recombination and its slope against `v`; then the same for collection."""
    lag = asinh((v - screened_V) / _LINEAR_V) / _FULL_LAG
    lag_per_V = 1 / (hypot(v - screened_V, _LINEAR_V) * _FULL_LAG)
    e_folds, gain = strength * _RECOMBINATION_E_FOLDS, strength * _COLLECTION_GAIN
    recombined, lost = exp(e_folds * lag), exp(_COLLECTION_E_FOLDS * lag)
    collected = exp(gain * (1 - lost))
    return (
        recombined,
        recombined * e_folds * lag_per_V,
        collected,
        -collected * gain * lost * _COLLECTION_E_FOLDS * lag_per_V,
    )


def matters(
    now_V: dict[int, float], solved_V: dict[int, float], junction_V: Sequence[float]
) -> bool:
    """Whether the circuit has to be solved again. Near the steady state, ever smaller moves do."""
    lag_V = max(abs(junction_V[i] - u) for i, u in solved_V.items())
    return _differ(now_V, solved_V, min(_NOTICED_V + _NOTICED_SHARE * lag_V, _STEP * lag_V))


def _differ(one_V: dict[int, float], other_V: dict[int, float], by_V: float) -> bool:
    return any(abs(u - other_V[i]) > by_V for i, u in one_V.items())


def moved(
    times_s: dict[int, float],
    screened_V: dict[int, float],
    junction_V: Sequence[float],
    solve: Callable[[dict[int, float]], Sequence[float]],
    seconds: float,
) -> dict[int, float]:
    """What the ions of each slow subcell screen after `seconds`.

    `solve` gives the junctions' voltages for a state of the ions. Each step is exact for a voltage
    that changes linearly within it, and the steps end once nothing lags.
    """
    while seconds > 0:
        lag_V, time_s = max((abs(junction_V[i] - u), times_s[i]) for i, u in screened_V.items())
        if lag_V < _SETTLED_V:
            break
        step_s = min(seconds, _STEP * time_s)
        seconds -= step_s
        spans = {i: step_s / each_s for i, each_s in times_s.items()}
        held_V = {i: u - (junction_V[i] - u) * expm1(-spans[i]) for i, u in screened_V.items()}
        if seconds <= 0 and not _differ(held_V, screened_V, _SHORT_STEP * lag_V):
            return held_V
        before_V, junction_V = junction_V, solve(held_V)
        screened_V = {
            i: u + (junction_V[i] - before_V[i]) * (1 + expm1(-spans[i]) / spans[i])
            for i, u in held_V.items()
        }
    return screened_V
