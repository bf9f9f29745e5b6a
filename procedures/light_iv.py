"""The light I-V of the whole stack, in either direction and at a set rate."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter, ListParameter

from instruments.errors import LimitError
from procedures import checks, iv_checks, reverse_bias
from procedures.base import Row
from procedures.bias import KT_V, expected_voc_V, most_current_A
from procedures.checks import DRIFT_V, CheckError
from procedures.exposure import Exposure
from procedures.lit import Lit
from procedures.roll_call import roll_call_s

_REPEATS = 5
_FEWEST_POINTS = 10
_BEYOND_VOC = (0.1, 0.3)
"""The forward currents of the two points beyond open circuit, as shares of Isc."""
_LEAST_VOC_V = 0.01
_POOR_VOC = 0.9
"""Of the expected one. The lower the Voc, the more of the points lie at a low voltage."""
_CREEP, _CREEP_S = 3e-4, 4.0
"""A cell is slow if its current moves by this share of Isc, within this time after a step."""


@dataclass(frozen=True)
class _Point:
    voltage_V: float | None = None
    current_A: float = 0.0
    """It is set where no voltage is."""
    dwell_s: float | None = None
    """From the reading before to this one. None means `delay_s` after the point is set."""


@dataclass(eq=False)
class _Sweep:
    """What is measured under one light, and how far that has come."""

    drives_A: dict[str, float]
    setting: Mapping[str, Any]
    taken: list[_Point] = field(default_factory=list)
    due_s: float = -math.inf
    """When the last reading was due."""


class LightIv(Lit):
    """The current between short circuit and just beyond open circuit, under a stated light."""

    NAME = "light-iv"
    # Each scan begins with its Voc, which is the only point at a set current of 0.
    COLUMNS: ClassVar = {
        "set_voltage_V": "V",
        "set_current_A": "A",
        "voltage_V": "V",
        "current_A": "A",
        "drives_A": "A",  # of each of the rig's lights
    }
    AXES = ("voltage_V", "current_A")

    points = IntegerParameter("Points", minimum=_FEWEST_POINTS, maximum=1_000_000, default=80)
    direction = ListParameter(
        "Direction",
        choices=["forward", "reverse", "both"],
        default="forward",
        description="Forward is towards open circuit. Both is forward, and at once back",
    )
    rate_V_s = FloatParameter(
        "Scan rate",
        units="V/s",
        minimum=0,
        maximum=1000,
        default=0,
        description="With even steps; 0 means delay_s at each point, and closer steps at the knee",
    )
    min_V = FloatParameter("Lowest voltage", units="V", minimum=-200, maximum=200, default=0)
    max_V = FloatParameter(
        "Highest voltage",
        units="V",
        minimum=0,
        maximum=200,
        default=0,
        description="0 means just beyond open circuit",
    )
    precondition_s = FloatParameter(
        "Preconditioning",
        units="s",
        minimum=0,
        maximum=86400,
        default=0,
        description="How long the cell is under the light before the scan",
    )
    precondition_at = ListParameter(
        "Preconditioning at",
        choices=["open-circuit", "voltage"],
        default="open-circuit",
        description="The voltage is precondition_V",
    )
    precondition_V = FloatParameter(
        "Preconditioning voltage", units="V", minimum=-200, maximum=200, default=0
    )
    max_drift = checks.max_drift(0.03)

    # Before anything is on

    def check(self) -> None:
        super().check()
        for voltage_V in (self.min_V, self.max_V, self.precondition_V):
            self.rig.check_cell(self.sample, self._limit_A, voltage_V)
        if self.min_V >= (self.max_V or self._expected_voc_V):
            end = f"max_V = {self.max_V:g}" if self.max_V else "the open-circuit voltage"
            raise LimitError(f"min_V = {self.min_V:g} of {self.NAME} must lie below {end}.")
        if self.precondition_V and self.precondition_at != "voltage":
            raise LimitError('precondition_V needs precondition_at = "voltage".')
        if self.precondition_at == "voltage" and not self.precondition_s:
            raise LimitError('precondition_at = "voltage" needs a time, in precondition_s.')
        if self._count < _FEWEST_POINTS:
            most_V_s = self._span_V / (_FEWEST_POINTS * self._fastest_s(self.drives_A()))
            raise LimitError(
                f"At rate_V_s = {self.rate_V_s:g} there is no time for {_FEWEST_POINTS} points. "
                f"Scan at under {most_V_s:.2g} V/s, or lower nplc."
            )
        self._check_reverse_bias()

    def _check_reverse_bias(self) -> None:
        safe_V = reverse_bias.safe_V(self.sample)
        below = f"{self.NAME}, below {safe_V:.2f} V,"
        is_held_low = self.precondition_at == "voltage" and self.precondition_V < safe_V
        held_s = self.precondition_s * is_held_low
        if is_held_low:
            fix = "Precondition at open circuit or at a higher voltage"
            reverse_bias.refuse(self.sample, f"The preconditioning of {below}", held_s, fix)
        if self.min_V < safe_V:
            end_V = self.max_V or max(_POOR_VOC * self._expected_voc_V, safe_V)
            share = min((safe_V - self.min_V) / (end_V - self.min_V), 1.0)
            each_s = self._each_s(self.drives_A())
            scan_s = self.points * each_s * (share if self.max_V else 1 - math.sqrt(1 - share))
            if self.rate_V_s:
                scan_s = share * (end_V - self.min_V) / self.rate_V_s
            fix = "Raise rate_V_s" if self.rate_V_s else "Lower points or delay_s"
            reverse_bias.refuse(self.sample, below, held_s + scan_s + each_s, fix)

    def warnings(self) -> list[str]:
        fewer = (
            f"At rate_V_s = {self.rate_V_s:g} a scan has time for {self._count} of its "
            f"{self.points} points. Lower nplc for more."
        )
        return super().warnings() + [fewer] * (self._count < self.points)

    def exposure(self) -> Exposure:
        usual = super().exposure()
        lowest_V = min(self.min_V, self.precondition_V, 0.0)
        return Exposure(usual.current_A, lowest_V, usual.max_voltage_V, usual.lights)

    def estimate_s(self) -> float:
        start_s = sum(self.rig.light_times(light).start_s for light in self.drives_A())
        first_s = 0.2 + start_s + roll_call_s(self.rig, self.lights_used())
        return first_s + self.scan_s(self.drives_A())

    def scan_s(self, drives_A: Mapping[str, float]) -> float:
        """The time of one `scan`, once its lights are on."""
        checks_s = roll_call_s(self.rig, list(drives_A)) + (3 + _REPEATS) * self._fastest_s(
            drives_A
        )
        curves_s = len(self._directions) * self._count * self._each_s(drives_A)
        return self.precondition_s + curves_s + checks_s

    @cached_property
    def _limit_A(self) -> float:
        return most_current_A(self.rig, self.sample)

    @cached_property
    def _guard(self) -> reverse_bias.Guard:
        return reverse_bias.Guard(self.rig, self.sample)

    @property
    def _directions(self) -> list[str]:
        return ["forward", "reverse"] if self.direction == "both" else [self.direction]

    @property
    def _expected_voc_V(self) -> float:
        return sum(expected_voc_V(subcell.bandgap_eV) for subcell in self.sample.subcell)

    @property
    def _e_fold_V(self) -> float:
        return KT_V * len(self.sample.subcell)

    @property
    def _span_V(self) -> float:
        return (self.max_V or self._expected_voc_V) - self.min_V

    def _fastest_s(self, drives_A: Mapping[str, float]) -> float:
        """The least time of a point. A rate takes the place of the delay."""
        checks_s = sum(self.rig.light_times(light).check_s for light in drives_A)
        return self.point_s + checks_s - self.delay_s * bool(self.rate_V_s)

    def _each_s(self, drives_A: Mapping[str, float]) -> float:
        if self.rate_V_s:
            return self._span_V / self.rate_V_s / self._count
        return self._fastest_s(drives_A)

    @cached_property
    def _count(self) -> int:
        """The points of one scan: as many as were asked for, or as its rate leaves time for."""
        if not self.rate_V_s:
            return self.points
        fitting = self._span_V / self.rate_V_s / self._fastest_s(self.drives_A())
        return min(self.points, int(fitting))

    # Scanning

    def measure_all(self) -> None:
        self.scan(self.drives_A())

    def scan(self, drives_A: dict[str, float], **setting: Any) -> list[Row]:
        """One whole curve under these lights, in each direction, with its checks.

        `setting` holds further columns, which are stored with every point. Returns the points.
        """
        sweep = _Sweep(drives_A, setting)
        scans = [self._scan_one_way(sweep, direction) for direction in self._directions]
        if self.upcoming is None:  # a later point shows that the checks once passed
            self._check(sweep, scans)
        self._repeats.clear()
        return [row for rows in scans for row in rows]

    def _scan_one_way(self, sweep: _Sweep, direction: str) -> list[Row]:
        """Its Voc, and then its points in their order."""
        voc = self._take(sweep, _Point())
        voc_V = voc["voltage_V"]
        if not voc_V > max(_LEAST_VOC_V, 0.0 if self.max_V else self.min_V):
            raise CheckError(
                f"The lit cell gives {voc_V:.3g} V at open circuit. Check the light, the contacts "
                f"and the polarity{', and min_V' * (voc_V > _LEAST_VOC_V)}."
            )
        if not self._repeats:
            self._repeat_later(sweep, voc, voltage_V=self.max_drift * DRIFT_V)
        voltages_V = self._voltages_V(voc_V)
        dwell_s = (voltages_V[1] - voltages_V[0]) / self.rate_V_s if self.rate_V_s else None
        if direction == "reverse":
            # Isc is not known yet. At these voltages an ideal stack passes those shares of it.
            beyond_V = [voc_V + self._e_fold_V * math.log1p(share) for share in _BEYOND_VOC]
            beyond_V = [] if self.max_V else [min(v, self.sample.max_voltage_V) for v in beyond_V]
            points = (_Point(v, dwell_s=dwell_s) for v in reversed([*voltages_V, *beyond_V]))
            return [voc, *(self._take(sweep, point) for point in points)]
        rows: list[Row] = []
        for voltage_V in voltages_V:
            rows.append(self._take(sweep, _Point(voltage_V, dwell_s=dwell_s)))
            # A slow cell's Voc may have fallen far meanwhile.
            if not self.max_V and rows[-1]["current_A"] > self._limit_A / 2:
                return [voc, *rows]
        for share in () if self.max_V else _BEYOND_VOC:
            rows.append(self._take(sweep, _Point(None, share * abs(rows[0]["current_A"]), dwell_s)))
        return [voc, *rows]

    def _voltages_V(self, voc_V: float) -> list[float]:
        """Ascending. With the Voc, and the points beyond it, they make up the count."""
        if self.max_V:
            return np.linspace(self.min_V, self.max_V, self._count - 1).tolist()
        left = np.linspace(1, 0, self._count - 1 - len(_BEYOND_VOC), endpoint=False)
        # Without a rate they lie closer together towards open circuit, where the knee is.
        share = 1 - left ** (1 if self.rate_V_s else 2)
        return (self.min_V + (voc_V - self.min_V) * share).tolist()

    def _take(self, sweep: _Sweep, point: _Point) -> Row:
        def measure() -> Row:
            self.prepare(sweep.drives_A)
            self.rig.ensure("history", sweep, partial(self._lead_up, sweep))
            return self._read(sweep, point)

        is_current = point.voltage_V is None
        which = (
            {"set_current_A": point.current_A} if is_current else {"set_voltage_V": point.voltage_V}
        )
        row = self.take_in_range(measure, **which, **sweep.setting)
        if self.rate_V_s or self.precondition_s or self.direction != "forward":
            sweep.taken.append(point)
        return row

    def _lead_up(self, sweep: _Sweep) -> None:
        """Precondition the cell. After a pause or a resumption, also pass the points so far again.

        The cell has been dark then, and a slow one would else go on along another curve.
        """
        self._guard.rest()
        if self.precondition_s:
            is_held = self.precondition_at == "voltage"
            self._set(_Point(self.precondition_V if is_held else None), self.precondition_s)
            self.rig.clock.wait(self.precondition_s)
        for point in sweep.taken:
            self._read(sweep, point)

    def _set(self, point: _Point, for_s: float) -> None:
        if point.voltage_V is None:
            self.rig.set_current(self.sample, point.current_A)
        else:
            self._guard.set_voltage(point.voltage_V, self._limit_A, for_s)

    def _read(self, sweep: _Sweep, point: _Point) -> Row:
        clock = self.rig.clock
        wait_s = self.delay_s if point.dwell_s is None else point.dwell_s
        self._set(point, wait_s + self.nplc / self.rig.mains_Hz)
        if point.dwell_s is None:
            sweep.due_s = clock.now_s() + wait_s
        else:
            sweep.due_s = max(sweep.due_s + wait_s, clock.now_s())
        clock.wait(sweep.due_s - clock.now_s())
        drives_A = self.drives_row(sweep.drives_A)
        return self.read_cell() | {"drives_A": drives_A}

    # Checking

    def _check(self, sweep: _Sweep, scans: Sequence[Sequence[Row]]) -> None:
        """The points of a steady cell have to repeat. Those of a slow one have to be smooth."""
        self._guard.release()
        ascending = [
            rows[1:] if direction == "forward" else rows[:0:-1]
            for direction, rows in zip(self._directions, scans, strict=True)
        ]
        isc_A = abs(ascending[0][0]["current_A"])
        allowed_A, allowed_V = self.max_drift * isc_A, self.max_drift * DRIFT_V
        roll_call = partial(self.roll_call, sweep.drives_A)
        for rows in ascending:
            self._choose_repeats(sweep, rows, allowed_A, allowed_V)
        try:
            for rows in ascending:
                iv_checks.require_rising(rows, allowed_A, allowed_V)
            self.repeat_points(before=roll_call)
        except CheckError:
            best = _from_maximum_power(iv_checks.stepped(ascending[0]))[0]
            if not all(self._creep_A(sweep, best) > _CREEP * isc_A for _ in range(2)):
                raise
            for rows in scans:
                iv_checks.require_smooth(rows[1:], allowed_A, allowed_V, self._e_fold_V)
            roll_call()
            self.emit(
                "notice",
                f"The cell responds slowly, so the points of {self.NAME} depend on their order. "
                "Measure its stabilised power with mpp.",
            )

    def _choose_repeats(
        self, sweep: _Sweep, ascending: Sequence[Row], allowed_A: float, allowed_V: float
    ) -> None:
        steps = iv_checks.stepped(ascending)
        # What the allowed drift of the voltage does to the current of the stack's diodes.
        growth = iv_checks.growth(allowed_V, self._e_fold_V) - 1
        for row in (steps[0], *_from_maximum_power(steps)):
            diodes_A = abs(row["current_A"] - steps[0]["current_A"])
            self._repeat_later(sweep, row, current_A=allowed_A + growth * diodes_A)
        if len(steps) < len(ascending):
            # Tighter, since the cell has had no time to drift.
            self._repeat_later(sweep, ascending[-1], voltage_V=allowed_V / 3)

    def _repeat_later(self, sweep: _Sweep, row: Row, **allowed: float) -> None:
        self.repeat_later(row, self._again(sweep, row), **allowed)

    def _again(self, sweep: _Sweep, row: Row) -> Callable[[], Row]:
        def measure() -> Row:
            self.prepare(sweep.drives_A)
            is_current = math.isnan(row["set_voltage_V"])
            point = (
                _Point(None, row["set_current_A"]) if is_current else _Point(row["set_voltage_V"])
            )
            again = self._read(sweep, point)
            self._guard.release()
            return again

        return measure

    def _creep_A(self, sweep: _Sweep, row: Row) -> float:
        """How far the current moves on by itself, after a step from open circuit to this point."""
        self.rig.set_current(self.sample, 0.0)
        self.rig.clock.wait(reverse_bias.REST_S)
        first = self._measured(self._again(sweep, row))
        self.rig.clock.wait(_CREEP_S)
        return abs(self._measured(self._again(sweep, row))["current_A"] - first["current_A"])


def _from_maximum_power(rows: Sequence[Row]) -> Sequence[Row]:
    """A few points. A light that is out from one of them to the end leaves a curve that rises."""
    beyond = rows[int(np.argmin([row["voltage_V"] * row["current_A"] for row in rows])) :]
    return beyond[:: math.ceil(len(beyond) / _REPEATS)]
