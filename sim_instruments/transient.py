"""The junctions' capacitance: the voltage during a pulse of light, and the charge left behind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import exp, expm1, log

import numpy as np

from sim_instruments.circuit import Junction, Point, Stack
from sim_instruments.light import Array

_RISE_S = 1e-6
_SURFACE_LEAK_S = 0.3
"""Stored charge drains with this time constant even where no shunt shows in the I-V."""
_FIRST_STEP_S = 1e-7
_GROWTH = 1.12
_TAIL_S = 0.02
_CHARGING_STEPS = 12
_NEXT_TO_NOTHING_A_CM2 = 1e-10
_LAST_APPROACH_V = 1.5
"""Near its steady voltage a diode's time constant is C n kT / qJ, and this allows for twenty."""

Load = Callable[[Stack, Sequence[float], float], Point]
"""Solves a stack with these photocurrents against what is connected, from a guessed current."""


@dataclass(frozen=True, eq=False)
class Record:
    time_s: Array
    terminal_V: Array
    left_V: list[float]
    """Across each junction when the light ends."""


def drained_V(junction: Junction, v: float, seconds: float) -> float:
    """What is left of a junction's voltage after a time in the dark."""
    diodes = (junction.j01, junction.thermal_V), (junction.j02, junction.second_V)
    for j0, scale_V in (*diodes, *junction.further):
        if v > 0 and j0:
            passed = j0 * seconds / (junction.capacitance_F * scale_V)
            v = max(-scale_V * log(exp(-v / scale_V) + passed), 0.0)
    rate = 1 / _SURFACE_LEAK_S + junction.passes(0.0)[1] / junction.capacitance_F
    return v * exp(-rate * seconds)


def charged_V(junction: Junction, v: float, steady_V: float, fed: float, seconds: float) -> float:
    """A junction's voltage after a time at the current `fed`, on its way to `steady_V`."""
    if abs(fed) < _NEXT_TO_NOTHING_A_CM2:
        return steady_V + drained_V(junction, v - steady_V, seconds)
    if abs(fed) * seconds > junction.capacitance_F * (abs(steady_V - v) + _LAST_APPROACH_V):
        return steady_V
    step_S = junction.capacitance_F * _CHARGING_STEPS / seconds
    loaded = replace(junction, shunt_S=junction.shunt_S + step_S)
    low_V, high_V = sorted((v, steady_V))
    for _ in range(_CHARGING_STEPS):
        v = loaded.voltage(fed + step_S * v)[0]
    return min(max(v, low_V), high_V)  # a voltage limit ends the charging early


def pulse(
    stack: Stack,
    load: Load,
    start_V: Sequence[float],
    steady: Sequence[float],
    pulsed: Sequence[float],
    width_s: float,
) -> Record:
    """Backward Euler, in steps that grow from each edge of the pulse."""
    during_s, after_s = _steps_s(width_s), width_s + _steps_s(_TAIL_S)
    times_s = [0.0, *during_s.tolist(), *after_s.tolist()]
    voltages, left_V, j = list(start_V), list(start_V), 0.0
    terminal_V = [sum(start_V)]
    for before_s, now_s in pairwise(times_s):
        lit = -expm1(-min(now_s, width_s) / _RISE_S) * exp(-max(now_s - width_s, 0) / _RISE_S)
        photocurrents = [base + peak * lit for base, peak in zip(steady, pulsed, strict=True)]
        point = load(*stack.charging(photocurrents, voltages, now_s - before_s), j)
        voltages, j = point.contact_V, point.j
        terminal_V.append(stack.cell_V(point))
        if now_s <= width_s:
            left_V = voltages
    return Record(np.array(times_s), np.array(terminal_V), left_V)


def _steps_s(span_s: float) -> Array:
    first_s = min(_FIRST_STEP_S, span_s / 10)
    return np.geomspace(first_s, span_s, int(log(span_s / first_s) / log(_GROWTH)) + 2)
