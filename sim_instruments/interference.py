"""What a lab adds to every signal: a lamp that wanders, and the hum of the mains."""

from cmath import exp as rotation
from math import cos, exp, expm1, pi, sin, sqrt
from random import Random

_FLICKER_TIMES_S = (1.0, 10.0, 100.0, 1000.0)
_FLICKER = 2e-4
"""Equal shares, a decade apart in time, add up to 1/f noise."""
_HUM_RTHZ = {1: 30.0, 2: 8.0, 3: 8.0, 4: 2.0, 5: 4.0, 6: 1.0, 7: 2.0}
"""Each harmonic's rms, over the white noise density of the same input."""


class Lamp:
    """The monochromator's lamp."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._drifted = 1.0
        self._flicker = [0.0] * len(_FLICKER_TIMES_S)
        self._unseen_s = 0.0

    def age(self, seconds: float, drift_per_h: float) -> None:
        self._drifted *= exp(drift_per_h * seconds / 3600)
        self._unseen_s += seconds

    def brightness(self, noise: float) -> float:
        if self._unseen_s > _FLICKER_TIMES_S[0] / 10:
            for index, time_s in enumerate(_FLICKER_TIMES_S):
                fresh = -expm1(-2 * self._unseen_s / time_s)
                kept = self._flicker[index] * sqrt(1 - fresh)
                self._flicker[index] = self._random.gauss(kept, _FLICKER * sqrt(fresh))
            self._unseen_s = 0.0
        return self._drifted * (1 + noise * sum(self._flicker))


def demodulated_hum(
    mains_Hz: float, chopper_Hz: float, time_constant_s: float, stages: int, now_s: float
) -> complex:
    """Each harmonic beats with the reference, and the output filter passes a part of that."""
    total = 0j
    for harmonic, size in _HUM_RTHZ.items():
        beat = 2j * pi * (harmonic * mains_Hz - chopper_Hz)
        total += size * rotation(beat * now_s) / (1 + beat * time_constant_s) ** stages
    return total


def integrated_hum(mains_Hz: float, integration_s: float, now_s: float) -> float:
    """Of a hum with an amplitude of 1. Whole cycles cancel."""
    half_turn = pi * mains_Hz * max(integration_s, 1e-6)
    return cos(2 * pi * mains_Hz * now_s + half_turn) * sin(half_turn) / half_turn
