"""How fast a series of readings may still be drifting, for all that its noise shows."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

WINDOW_S, _WINDOW_SHARE, FEWEST_READINGS = 30.0, 1 / 3, 6
"""Readings are judged by their last 30 s, or by their last third if that is longer."""


def trend(times_s: Sequence[float], values: Sequence[float]) -> tuple[float, float]:
    """A line through the last readings: its end, and its slope's size plus two standard errors."""
    held_s = times_s[-1] - times_s[0]
    if held_s < WINDOW_S or len(values) < FEWEST_READINGS:
        return values[-1], math.inf
    first = bisect_left(times_s, times_s[-1] - max(WINDOW_S, _WINDOW_SHARE * held_s))
    first = min(first, len(values) - FEWEST_READINGS)
    t_s, y = np.array(times_s[first:]), np.array(values[first:])
    t_s -= t_s.mean()
    slope = t_s @ y / (t_s @ t_s)
    residuals = y - y.mean() - slope * t_s
    sigma = math.sqrt(residuals @ residuals / (len(y) - 2) / (t_s @ t_s))
    return float(y.mean() + slope * t_s[-1]), float(abs(slope) + 2 * sigma)
