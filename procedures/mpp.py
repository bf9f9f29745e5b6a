"""The stabilised maximum power: perturb and observe, with each voltage held until it is steady.

Slow ions mislead a tracker that steps sooner. It climbs the curve of the ions' present state, whose
maximum is not that of the steady curve.
"""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

from pymeasure.experiment import FloatParameter

from instruments.errors import LimitError
from procedures import reverse_bias
from procedures.base import Flag, Row
from procedures.bias import expected_voc_V, most_current_A
from procedures.checks import CheckError
from procedures.contacts import open_circuit_V
from procedures.lit import Lit
from procedures.roll_call import roll_call_s
from procedures.trend import FEWEST_READINGS, WINDOW_S, trend

_MARGIN = 0.9
"""Of the allowed drift, so that the analysis, which judges again, does not find it just beyond."""
_SAME_POWER = 0.002
"""The most by which two visits to the best voltage may differ, however far apart they are."""
_VOC_SHARE = 1 / 3
"""Of the power's allowed drift. That leaves 0.3 mV of a time constant of 100 s."""
_SMALLEST_STEP, _USUAL_STEP, _LARGEST_STEP, _LOWEST_VMP = 0.005, 0.01, 0.05, 0.9
"""Shares of the expected Voc. Across a smaller step, the drift that is left hides the slope."""
_PAST_THE_PEAK = 0.9
"""The search goes on at least until the power has fallen to this share of its best."""
_SUDDEN_IN_A_HOLD, _SUDDEN_AT_A_STEP, _SUDDEN_VOC = 0.2, 0.5, 0.05
"""Changes between two readings that come from a light or a contact, and not from the cell."""
_ROUND = 4
"""The holds of one round."""


@dataclass(frozen=True)
class _Hold:
    place: int
    """Its voltage, in steps."""
    value: float
    end_s: float
    is_steady: bool


class _DarkError(Exception):
    """The cell has been dark, so the holds before tell nothing of its present state."""


class _TimeError(Exception):
    """The time is up."""


class Mpp(Lit):
    """The stabilised maximum power of a slow cell, until it is steady or for a set time."""

    NAME = "mpp"
    COLUMNS: ClassVar = {
        "hold": "",  # counts the stays at one voltage
        "set_voltage_V": "V",
        "voltage_V": "V",
        "current_A": "A",
        "power_W": "W",  # delivered
        "after_dark": "",  # 1 where the lights have been off since the point before
        "drives_A": "A",  # of each of the rig's lights
    }
    AXES = ("time_s", "power_W")

    duration_s = FloatParameter(
        "Duration",
        units="s",
        minimum=0,
        maximum=1e8,
        default=0,
        description="Of the tracking; 0 means until the power is steady, or until timeout_s",
    )
    timeout_s = FloatParameter(
        "Timeout",
        units="s",
        minimum=1,
        maximum=1e8,
        default=7200,
        description="Without a duration, when to give up",
    )
    hold_s = FloatParameter(
        "Longest hold",
        units="s",
        minimum=WINDOW_S,
        maximum=1e5,
        default=1200,
        description="At one voltage, if the power does not settle",
    )
    max_drift_per_min = FloatParameter(
        "Largest drift",
        minimum=1e-6,
        maximum=0.01,
        default=3e-4,
        description="Of a steady power, as a share of it in a minute",
    )
    step_V = FloatParameter(
        "Step", units="V", minimum=0, maximum=10, default=0, description="0 means 1 % of Voc"
    )
    hold_V = FloatParameter(
        "Fixed voltage",
        units="V",
        minimum=0,
        maximum=200,
        default=0,
        description="Hold only this voltage; 0 means track the maximum power point",
    )
    delay_s = FloatParameter(
        "Delay", units="s", minimum=0.05, maximum=600, default=1, description="Before each reading"
    )

    @cached_property
    def _expected_voc_V(self) -> float:
        return sum(expected_voc_V(subcell.bandgap_eV) for subcell in self.sample.subcell)

    @cached_property
    def _step_V(self) -> float:
        return self.hold_V or self.step_V or round(_USUAL_STEP * self._expected_voc_V, 4)

    @cached_property
    def _places(self) -> range:
        """The voltages that may be held, in steps. A fixed voltage is the only step."""
        if self.hold_V:
            return range(1, 2)
        lowest = math.ceil(max(reverse_bias.safe_V(self.sample), self._step_V) / self._step_V)
        return range(lowest, math.ceil(self.sample.max_voltage_V / self._step_V))

    @cached_property
    def _drives_A(self) -> dict[str, float]:
        return self.drives_A()

    @cached_property
    def _limit_A(self) -> float:
        return most_current_A(self.rig, self.sample)

    @property
    def _shortest_hold_s(self) -> float:
        return max(WINDOW_S + self.point_s, FEWEST_READINGS * self.point_s)

    @property
    def _shortest_round_s(self) -> float:
        return (2 if self.hold_V else _ROUND) * self._shortest_hold_s

    def check(self) -> None:
        super().check()
        if self.hold_s < FEWEST_READINGS * self.point_s:
            raise LimitError(
                f"hold_s = {self.hold_s:g} of mpp leaves no time for {FEWEST_READINGS} readings. "
                "Raise it, or lower delay_s."
            )
        if self.hold_V:
            self._check_fixed_voltage()
        else:
            self._check_steps()

    def _check_fixed_voltage(self) -> None:
        self.rig.check_cell(self.sample, self._limit_A, self.hold_V)
        if self.step_V:
            raise LimitError("mpp takes no steps at a fixed hold_V. Remove step_V or hold_V.")
        if self.hold_V < (safe_V := reverse_bias.safe_V(self.sample)):
            reverse_bias.refuse(
                self.sample, f"mpp, below {safe_V:.2f} V,", math.inf, "Raise hold_V"
            )

    def _check_steps(self) -> None:
        least_V, most_V = (
            round(s * self._expected_voc_V, 3) for s in (_SMALLEST_STEP, _LARGEST_STEP)
        )
        if self.step_V and not least_V <= self.step_V <= most_V:
            fault = "step over" if self.step_V > most_V else "take a drift for"
            raise LimitError(
                f"step_V = {self.step_V:g} of mpp would {fault} the maximum. Use {least_V:g} to "
                f"{most_V:g} V."
            )
        if (safe_V := reverse_bias.safe_V(self.sample)) > _LOWEST_VMP * self._expected_voc_V:
            what = f"mpp, whose voltage is likely to lie below {safe_V:.2f} V,"
            reverse_bias.refuse(self.sample, what, math.inf)
        if len(self._places) < 3:
            raise LimitError(
                f"The max_voltage_V of sample '{self.sample.name}' leaves mpp no room. Raise it."
            )

    def warnings(self) -> list[str]:
        name = "duration_s" if self.duration_s else "timeout_s"
        short = (
            f"{name} = {getattr(self, name):g} is too short for mpp to show a steady power, which "
            f"takes at least {self._shortest_round_s:.0f} s."
        )
        return super().warnings() + [short] * (getattr(self, name) < self._shortest_round_s)

    def estimate_s(self) -> float:
        """Without a duration, that of a cell that settles at once."""
        lights = self.lights_used()
        start_s = sum(self.rig.light_times(light).start_s for light in lights)
        hold_s = self._shortest_hold_s
        walk_s = 0.0 if self.hold_V else hold_s
        tracking_s = self.duration_s or min(walk_s + self._shortest_round_s, self.timeout_s)
        return start_s + 2 * roll_call_s(self.rig, lights) + tracking_s + hold_s

    def measure_all(self) -> None:
        self._numbers = itertools.count(1)
        self._last = self._start()
        self._end_s = self._last["time_s"] + (self.duration_s or self.timeout_s)
        self._place = round(self._last["set_voltage_V"] / self._step_V)
        self._is_steady = False
        with suppress(_TimeError):
            while self.duration_s or not self._is_steady:
                with suppress(_DarkError):
                    self._track()
        self._hold_open_circuit()
        if not self.hold_V and self._place in (self._places[0], self._places[-1]):
            self.emit(
                "notice",
                f"mpp stopped at {self._place * self._step_V:.2f} V, though the maximum may lie "
                "beyond. The sample's max_reverse_bias_s or max_voltage_V allows no further step.",
            )
        elif not (self._is_steady or self.duration_s):
            self.emit(
                "notice",
                f"The power did not settle within timeout_s = {self.timeout_s:g}. Raise that, or "
                "max_drift_per_min if the light is not steadier.",
            )

    # The start

    def _start(self) -> Row:
        row = self.take_in_range(self._search, hold=0)
        if not row["power_W"] > 0:
            raise CheckError(
                f"The lit cell delivers no power at {row['set_voltage_V']:.3g} V. Check the light, "
                "the contacts and the polarity, and that its Voc lies above that voltage."
            )
        return row

    def _search(self) -> Row:
        """The maximum of a quick scan. It is repeated, in case the light has flickered."""
        self._light()
        found = self._places[0]
        if not self.hold_V:
            most_A = -self._read(found, 0.0)["current_A"]
            before, found = self._best_place(most_A), self._best_place(most_A)
            if abs(found - before) > 1:
                found = self._best_place(most_A)
        return self._read(found, 0.0) | {"set_voltage_V": found * self._step_V}

    def _best_place(self, most_A: float) -> int:
        """Down from open circuit, until even the most current could give no second maximum."""
        top = int(open_circuit_V(self.rig, self.sample) / self._step_V)
        best, best_W = self._places[0], 0.0
        for place in range(min(top, self._places[-1]), self._places[0] - 1, -1):
            power_W = self._read(place, 0.0)["power_W"]
            if power_W > best_W:
                best, best_W = place, power_W
            elif most_A * place * self._step_V < best_W and power_W < _PAST_THE_PEAK * best_W:
                break
        return best

    # Tracking

    def _track(self) -> None:
        """Until the best voltage has been held before and after each neighbour that is allowed."""
        self._is_steady = False
        centre, behind, way = self._hold(self._place), None, 1
        while self.duration_s or not self._is_steady:
            self._place = centre.place
            ahead = self._hold(centre.place + way)
            if _is_better(ahead, centre):
                behind, centre = centre, ahead
                continue
            behind = behind or self._hold(centre.place - way)
            if _is_better(behind, centre):
                behind, centre, way = centre, behind, -way
                continue
            centre, behind = self._compare(centre, ahead, behind), None

    def _compare(self, first: _Hold, *beside: _Hold) -> _Hold:
        """Hold the middle voltage again, which shows how far the cell has drifted meanwhile."""
        again = self._hold(first.place)
        between_s, change = again.end_s - first.end_s, again.value - first.value
        holds = again, *beside
        best = max(holds, key=lambda hold: hold.value - change * hold.end_s / between_s)
        allowed = _MARGIN * min(self.max_drift_per_min * between_s / 60, _SAME_POWER)
        self._is_steady = (
            all(hold.is_steady and hold.value <= again.value for hold in holds)
            and first.is_steady
            and abs(change) <= allowed * again.value
        )
        return again if self._is_steady or best is again else self._hold(best.place)

    def _hold(self, place: int) -> _Hold:
        if place not in self._places:
            return _Hold(place, -math.inf, self._last["time_s"], True)
        measure = partial(self._measure, place)
        return self._settle(place, measure, "power_W", 1.0, set_voltage_V=place * self._step_V)

    def _hold_open_circuit(self) -> None:
        """Last, since it may harm a cell more than the maximum power point does."""

        def close() -> Row:
            row = self._measure(None, True)
            self.roll_call(self._drives_A)
            return row

        self._end_s = self._last["time_s"] + 3 * self.hold_s
        with suppress(_TimeError):
            while True:
                with suppress(_DarkError):
                    self._settle(0, partial(self._measure, None), "voltage_V", _VOC_SHARE)
                    self._take(close, hold=0)
                    return

    def _settle(
        self,
        place: int,
        measure: Callable[[bool], Row],
        column: str,
        share: float,
        **setting: float,
    ) -> _Hold:
        """Stay until the drift is surely below the limit, or until `hold_s` is over."""
        number, limit_per_s = next(self._numbers), _MARGIN * share * self.max_drift_per_min / 60
        times_s: list[float] = []
        values: list[float] = []
        while True:
            row = self._take(partial(measure, not values), hold=number, **setting)
            times_s.append(row["time_s"])
            values.append(row[column])
            value, drift_per_s = trend(times_s, values)
            is_steady = drift_per_s <= limit_per_s * value
            if is_steady or times_s[-1] - times_s[0] >= self.hold_s:
                return _Hold(place, value, times_s[-1], is_steady)

    # One point

    def _take(self, measure: Callable[[], Row], **setting: float) -> Row:
        if self._last["time_s"] >= self._end_s:
            raise _TimeError
        row = self._last = self.take_in_range(measure, **setting)
        if row["flags"] and self.is_live(row):
            self.find_cause()
            self.rig.darken()  # so that the next point is marked
            self.emit(
                "notice",
                f"The cell's reading changed suddenly after {row['time_s']:.0f} s. The lights and "
                "the contacts work now, so mpp goes on.",
            )
        if row["flags"] or row["after_dark"]:
            raise _DarkError
        return row

    def _measure(self, place: int | None, is_first: bool) -> Row:
        """At open circuit, without a place."""
        is_after_dark = self._light()
        row, last = self._read(place, self.delay_s), self._last
        if is_after_dark or last["flags"]:
            is_sudden = False
        elif place is None:
            change = row["voltage_V"] / last["voltage_V"] - 1
            is_sudden = (-change if is_first else abs(change)) > _SUDDEN_VOC
        else:
            allowed = _SUDDEN_AT_A_STEP if is_first else _SUDDEN_IN_A_HOLD
            is_sudden = abs(row["current_A"] - last["current_A"]) > allowed * abs(last["current_A"])
        return row | {"after_dark": is_after_dark, "flags": row["flags"] | Flag.BIAS * is_sudden}

    def _light(self) -> bool:
        """Returns whether the cell has been dark since the last call."""
        self.prepare(self._drives_A)
        was_dark: list[bool] = []
        self.rig.ensure("tracking", True, lambda: was_dark.append(True))
        return bool(was_dark)

    def _read(self, place: int | None, delay_s: float) -> Row:
        rig = self.rig
        if place is None:
            rig.set_current(self.sample, 0.0)
        else:
            rig.set_voltage(self.sample, place * self._step_V, self._limit_A)
        rig.clock.wait(delay_s)
        row = self.read_cell()
        return row | {
            "power_W": math.nan if place is None else -row["voltage_V"] * row["current_A"],
            "drives_A": self.drives_row(self._drives_A),
        }


def _is_better(one: _Hold, other: _Hold) -> bool:
    return one.is_steady and other.is_steady and one.value > other.value
