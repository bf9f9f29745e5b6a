"""Waiting for a slow cell, such as a perovskite with mobile ions, to become steady."""

from collections import deque

import numpy as np
from pymeasure.experiment import FloatParameter

from instruments.rig import Rig
from procedures.trend import WINDOW_S

_READINGS = 16
_STEADY_V_S = 0.2e-3 / 60
"""With a time constant of 100 s, this leaves 0.3 mV."""
_STEADY_SHARE_S = 3e-4 / 60


def settle_time(default_s: float = 0) -> FloatParameter:
    return FloatParameter(
        "Longest wait for a slow cell",
        units="s",
        minimum=0,
        maximum=1e5,
        default=default_s,
        description="It waits at each new bias until the cell is steady; 0 does not wait",
    )


def expected_s(settle_s: float) -> float:
    """For a cell whose time constant is a few seconds."""
    return min(settle_s, 1.3 * WINDOW_S)


def until_steady(rig: Rig, longest_s: float, *, is_voltage_held: bool) -> bool:
    """Watch whichever of the voltage and the current is free. False if the time ran out."""
    clock = rig.clock
    deadline_s = clock.now_s() + longest_s
    recent: deque[tuple[float, float]] = deque(maxlen=_READINGS)
    while (left_s := deadline_s - clock.now_s()) > 0:
        clock.wait(min(WINDOW_S / (_READINGS - 1), left_s))
        reading = rig.read_cell()
        rig.raise_if_tripped()
        value = reading.current_A if is_voltage_held else reading.voltage_V
        if reading.in_compliance or not np.isfinite(value):
            return True  # the point itself will be flagged, and waiting would only stress the cell
        recent.append((clock.now_s() - deadline_s, value))
        if len(recent) == _READINGS:
            times_s, values = np.transpose(recent)
            slope = np.polyfit(times_s, values, 1)[0]
            if abs(slope) <= (_STEADY_SHARE_S * abs(value) if is_voltage_held else _STEADY_V_S):
                return True
    return False


def unsteady(name: str, settle_s: float) -> str:
    return (
        f"{name} went on before the cell was steady, after waiting settle_s = {settle_s:g} s. "
        "Raise settle_s for a result that is nearer the steady state."
    )
