"""Lock-in readings that are settled, in range, and as long as a target uncertainty needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pymeasure.experiment import FloatParameter

from instruments.rig import Rig
from instruments.roles import LockInReading
from procedures.base import Flag, Row

COLUMNS = {
    "x_V": "V",
    "y_V": "V",
    "r_V": "V",
    "phase_deg": "degree",
    "range_V": "V",
    "time_constant_s": "s",
    "chopper_Hz": "Hz",
}

BACKGROUND_READINGS = 16
"""With X and Y, enough to know the noise to about 13 %."""

SETTLING = 13.1
"""Time constants for a step to settle to 0.1 % at 24 dB per octave."""

_AVERAGING = 10.0
"""Time constants for a settled filter to forget the noise of a shorter time constant."""

_CHOPPER_TOLERANCE = 0.03
_HUM_PASSED = 0.15
"""The share of the nearest harmonic of the mains that the output filter may pass."""
_HUM_HARMONICS = 10
_LONGEST_AGAINST_HUM_S = 0.03
_QUIET_CHOPPER_HZ = {50: 175, 60: 150}
_WATCH_S = 0.2
_WATCHING_S = 0.05
"""How often, and about how long, the cell is read while the lock-in averages."""


def longest_time_constant() -> FloatParameter:
    return FloatParameter("Longest time constant", units="s", minimum=0.01, maximum=30, default=0.1)


@dataclass(frozen=True)
class Background:
    """What a route reads with no signal."""

    offset_V: complex
    noise_V_sqrt_s: float

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Background":
        """From readings at one time constant."""
        values = [complex(row["x_V"], row["y_V"]) for row in rows]
        mean = sum(values) / len(values)
        variance = sum(abs(value - mean) ** 2 for value in values) / (2 * len(values) - 2)
        resolution_V = rows[-1]["range_V"] / 2**16
        return cls(mean, math.sqrt((variance + resolution_V**2) * rows[-1]["time_constant_s"]))

    def sigma_V(self, time_constant_s: float) -> float:
        return self.noise_V_sqrt_s / math.sqrt(time_constant_s)

    def signal_V(self, row: Row) -> float:
        return abs(complex(row["x_V"], row["y_V"]) - self.offset_V)

    def signal_to_noise(self, row: Row) -> float:
        return self.signal_V(row) / self.sigma_V(row["time_constant_s"])


def _unsettled(time_constants: float) -> float:
    """The share of a step that four equal poles have yet to pass."""
    t = time_constants
    return math.exp(-t) * (1 + t + t**2 / 2 + t**3 / 6)


class LockInReader:
    """Call inside a point's `measure`, once the light and the route are in place."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._last_V = 0j
        self._range_V = 1e-3
        self.meanwhile: Callable[[], object] | None = None
        """Called again and again while the filter settles and averages."""

    @property
    def shortest_s(self) -> float:
        """Any shorter would let the chopper's ripple or the hum of the mains through."""
        against_hum_s = min(self._against_hum_s(), _LONGEST_AGAINST_HUM_S)
        return self.time_constant_s(max(1 / self._rig.optics.chopper_Hz, against_hum_s))

    def _against_hum_s(self) -> float:
        mains_Hz, chopper_Hz = self._rig.mains_Hz, self._rig.optics.chopper_Hz
        harmonic = min(max(round(chopper_Hz / mains_Hz), 1), _HUM_HARMONICS)
        beat_Hz = abs(harmonic * mains_Hz - chopper_Hz) or 1e-9
        return math.sqrt(_HUM_PASSED**-0.5 - 1) / (2 * math.pi * beat_Hz)

    def warnings(self) -> list[str]:
        mains_Hz, chopper_Hz = self._rig.mains_Hz, self._rig.optics.chopper_Hz
        if self._against_hum_s() <= self.time_constant_s(1 / chopper_Hz):
            return []
        return [
            f"The chopper's {chopper_Hz:g} Hz is near a harmonic of the {mains_Hz:g} Hz mains, so "
            "readings are slower and noisier. Set the chopper, and chopper_Hz in [optics], to "
            f"{_QUIET_CHOPPER_HZ.get(round(mains_Hz), 3.5 * mains_Hz):g} Hz."
        ]

    def time_constant_s(self, at_least_s: float, at_most_s: float = math.inf) -> float:
        """The shortest that the lock-in has of at least this length, or the longest allowed."""
        available = self._rig.lockin.time_constants_s
        allowed = [t for t in available if t <= at_most_s * 1.001] or [available[0]]
        return next((t for t in allowed if t >= at_least_s * 0.999), allowed[-1])

    def read(self, time_constant_s: float | None = None) -> Row:
        """One reading at this time constant, or at the shortest."""
        tau_s = self._set_time_constant(time_constant_s or self.shortest_s)
        reading = self._read_in_range(tau_s, SETTLING)

        # After a fall by orders of magnitude, 0.1 % of the old signal swamps the new one.
        value = complex(reading.x_V, reading.y_V)
        step_V, waited = abs(value - self._last_V), SETTLING
        while step_V * _unsettled(waited) > 2e-3 * abs(value) and waited < 30:
            waited += 3
            reading = self._read_in_range(tau_s, 3)
            value = complex(reading.x_V, reading.y_V)
        return self._row(reading, tau_s)

    def read_to(
        self, background: Background, relative: float, longest_s: float, floor_V: float = 0.0
    ) -> Row:
        """A quick reading, then a longer one if its noise is above `relative` and `floor_V`."""
        row = self.read()
        wanted_V = max(relative * background.signal_V(row), floor_V, 1e-15)
        tau_s = self.time_constant_s((background.noise_V_sqrt_s / wanted_V) ** 2, longest_s)
        if row["flags"] or tau_s <= row["time_constant_s"]:
            return row
        tau_s = self._set_time_constant(tau_s)  # the signal has not changed, so it has settled
        return self._row(self._read_in_range(tau_s, _AVERAGING), tau_s)

    def _set_time_constant(self, seconds: float) -> float:
        rig = self._rig
        rig.prepare_lockin()
        return rig.ensure("time constant", seconds, lambda: rig.lockin.set_time_constant(seconds))

    def _read_in_range(self, tau_s: float, time_constants: float) -> LockInReading:
        """After this many time constants. The last point's range is kept if it will do."""
        rig, ranges = self._rig, self._rig.lockin.ranges_V
        overloaded_V = 0.0
        wanted_V = self._range_V
        for attempt in range(len(ranges)):
            self._range_V = next((r for r in ranges if r >= wanted_V * 0.999), ranges[-1])
            rig.ensure("range", self._range_V, lambda: rig.lockin.set_range(self._range_V))
            # An overload, or a switch of the analogue gain, stays in the filter's memory.
            reading = self._read_after(tau_s, SETTLING if attempt else time_constants)
            size_V = math.hypot(reading.x_V, reading.y_V)
            if reading.overloaded or not size_V <= self._range_V:
                if self._range_V == ranges[-1]:
                    break
                overloaded_V, wanted_V = self._range_V, 20 * self._range_V
            elif size_V < 0.01 * self._range_V:
                wanted_V = max(10 * size_V, self._range_V / 1000, 5 * overloaded_V, ranges[0])
                if wanted_V > self._range_V / 2:
                    break
            else:
                break
        return reading

    def _read_after(self, tau_s: float, time_constants: float) -> LockInReading:
        """Its status covers all the time that the reading averages over."""
        rig, averaged = self._rig, min(time_constants, _AVERAGING)
        rig.clock.wait((time_constants - averaged) * tau_s)
        rig.lockin.clear_status()
        end_s = rig.clock.now_s() + averaged * tau_s
        while self.meanwhile and end_s - rig.clock.now_s() > _WATCHING_S:
            self.meanwhile()
            rig.clock.wait(min(end_s - rig.clock.now_s(), _WATCH_S), "integrating")
        rig.clock.wait(end_s - rig.clock.now_s(), "integrating")
        return rig.lockin.read()

    def _row(self, reading: LockInReading, tau_s: float) -> Row:
        self._last_V = complex(reading.x_V, reading.y_V)
        overloaded = reading.overloaded or not abs(self._last_V) <= self._range_V
        chopper_Hz = self._rig.optics.chopper_Hz
        is_off = abs(reading.reference_Hz - chopper_Hz) > _CHOPPER_TOLERANCE * chopper_Hz
        row = {
            "x_V": reading.x_V,
            "y_V": reading.y_V,
            "r_V": abs(self._last_V),
            "phase_deg": math.degrees(math.atan2(reading.y_V, reading.x_V)),
            "range_V": self._range_V,
            "time_constant_s": tau_s,
            "chopper_Hz": reading.reference_Hz,
            "flags": Flag.OVERLOAD * overloaded
            | Flag.UNLOCKED * reading.unlocked
            | Flag.CHOPPER * (is_off and not reading.unlocked),
        }
        if abs(self._last_V) > self._range_V / 3:
            self._range_V = 5 * abs(self._last_V)  # headroom for the next point of a rising flank
        return row
