"""What every procedure shares: checked parameters, flagged points, resuming and the safe end.

A procedure takes each point through `take`, and decides what to do next from the rows that `take`
returned and from nothing else. To resume, it is run again from the top with the stored rows:
`take` hands those back without touching the rig, so the same decisions lead to the first point
that is missing.

A procedure also checks itself. Readings that only confirm a stored point are not stored. Where
they contradict it, a marker row discards every point so far, and the procedure looks for the cause.
"""

import enum
import math
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from operator import or_
from typing import Any, ClassVar

import numpy as np
from pymeasure.experiment import Parameter, Procedure

from instruments.errors import Aborted, ComplianceError, InstrumentError, MissingEquipment
from instruments.rig import Rig
from instruments.roles import SmuReading
from instruments.safety import unconfirmed_sentence
from instruments.spec import Purpose, RigSpec, SampleSpec
from procedures.checks import CheckError, ContactError, LightError, Repeat, drift_error
from procedures.checks import Row as Row
from procedures.exposure import Exposure
from procedures.parameters import convert

_TEMPERATURE_INTERVAL_S = 5.0
_OPEN = 0.01
_WAITS_TO_REPEAT_S = (0.0, 1.0, 2.0, 4.0)
"""A cell that the sweep has warmed gets time to cool."""


class Flag(enum.IntFlag):
    """Why a point is not to be trusted. Stored in run files: never renumber."""

    COMPLIANCE = 1
    OVERLOAD = 2
    UNLOCKED = 4
    CLIPPED = 8
    NO_TRIGGER = 16
    UNSETTLED = 32
    BIAS = 64
    CHOPPER = 128
    MONITOR = 256
    DISCARDED = 512
    """On a row without readings. It applies to every row before it."""


class _WorkerStopped(Aborted, KeyboardInterrupt):
    """PyMeasure's Worker takes any exception but an interrupt for a failure."""


class RigProcedure(Procedure):
    NAME: ClassVar[str]
    COLUMNS: ClassVar[dict[str, str]]
    """Each column's unit. "time_s", "temperature_K" and "flags" are added to them."""
    AXES: ClassVar[tuple[str, str]]
    """The columns of the default plot: x, then y."""
    LOG_AXES: ClassVar[tuple[bool, bool]] = (False, False)
    SERIES: ClassVar[tuple[str, ...]] = ()
    """Points that agree in these columns belong to one curve."""
    NEEDS: ClassVar[tuple[str, ...]] = ("smu",)
    """Instruments, by role."""
    PURPOSES: ClassVar[tuple[Purpose, ...]] = ()
    """It needs a route of each. The first has the detectors."""

    def __init_subclass__(cls) -> None:
        if "COLUMNS" in vars(cls):
            cls.COLUMNS = cls.COLUMNS | {"time_s": "s", "temperature_K": "K", "flags": ""}
            cls.DATA_COLUMNS = list(cls.COLUMNS)

    def __init__(
        self, rig: Rig, sample: SampleSpec, stored: Iterable[Row] = (), **parameters: Any
    ) -> None:
        super().__init__()
        self.rig = rig
        self.sample = sample
        self.parked_nm = rig.parked_nm
        """Where the estimate takes the monochromator to be at the start."""
        self._stored = iter(stored)
        self.upcoming: Row | None = next(self._stored, None)
        """The stored row that `take` will return next."""
        self._repeats: list[Repeat] = []
        self._start_s = self._temperature_read_s = -math.inf
        self._resumed_at_s = 0.0
        self._temperature_K = math.nan
        for name, value in parameters.items():
            setattr(self, name, self.convert(name, value))

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        members = {name: v for base in reversed(cls.__mro__) for name, v in vars(base).items()}
        return {name: value for name, value in members.items() if isinstance(value, Parameter)}

    @classmethod
    def convert(cls, name: str, value: Any) -> Any:
        """A parameter's value from a user's text or number, or LimitError."""
        return convert(cls.NAME, cls.parameters(), name, value)

    # What the runner asks before anything is on

    @classmethod
    def missing(cls, rig: RigSpec) -> list[str]:
        """What the rig file lacks for this procedure, as phrases such as "[instruments.scope]"."""
        roles = [f"[instruments.{role}]" for role in cls.NEEDS if role not in rig.instruments]
        return roles + [
            f'a route with purpose = "{p}"' for p in cls.PURPOSES if not rig.routes_for(p)
        ]

    def check(self) -> None:
        """Raise LimitError for whatever the sample or the rig cannot do. Sends nothing."""
        if lacking := self.missing(self.rig.spec):
            raise MissingEquipment(f"{self.NAME} needs {' and '.join(lacking)} in the rig file.")
        self.rig.check_pixel(self.sample)

    def routes(self) -> list[str]:
        """The routes that it will select, in order."""
        return self.rig.spec.routes_for("iv")[:1]

    def instruments_used(self) -> set[str]:
        """By their names in the rig file. Ask only after `check`."""
        spec, used = self.rig.spec, set(self.NEEDS)
        used |= set(map(self.rig.driver_of, self.lights_used()))
        if any(spec.routes[name].aux_V for name in self.routes()):
            used.add("lockin")
        if "lockin" in self.NEEDS:
            used |= {"chopper", "filter"}
        if {"photodiode", "source"} & set(self.PURPOSES):
            used.add("meter")
        if self.sample.pixel:
            used.add("switch")
        return used & spec.instruments.keys()

    def lights_used(self) -> list[str]:
        return []

    def exposure(self) -> Exposure:
        """The sample's limits, unless the procedure knows that it stays below them."""
        sample = self.sample
        return Exposure(sample.max_current_A, sample.min_voltage_V, sample.max_voltage_V)

    def warnings(self) -> list[str]:
        """What the operator should know before the step, though it can run."""
        return []

    def estimate_s(self) -> float:
        """Rig time, without the operator's."""
        raise NotImplementedError

    def final_nm(self) -> float:
        """About where it will leave the monochromator."""
        return self.parked_nm

    def lengths(self) -> dict[str, int]:
        """The columns that hold an array per point, and how long it is."""
        return {}

    # PyMeasure's life cycle

    def get_estimates(self) -> float:
        return self.estimate_s()

    def startup(self) -> None:
        self.check()
        self.rig.choose_pixel(self.sample)
        self.rig.clock.also_stop_if = self._raise_if_worker_stopped
        self._start_s = self.rig.clock.now_s()
        self._expected_s = self.estimate_s()

    def execute(self) -> None:
        """`measure_all`, and once more if it fails a check for no reason that can be found."""
        has_failed = False
        while True:
            try:
                self.measure_all()
                self._raise_at_marker()
                return
            except (ContactError, LightError):
                if self._repeats:
                    self._discard()
                raise
            except CheckError as error:
                if self._discard():
                    self.find_cause()
                    if has_failed:
                        raise
                    has_failed = True
                    self.emit("notice", f"{self.NAME} starts again. {error}")

    def measure_all(self) -> None:
        """Take every point, from the top."""
        raise NotImplementedError

    def diagnose(self) -> None:
        """Raise ContactError or LightError if the contacts or the lights are not as needed."""

    def find_cause(self) -> None:
        self.rig.darken()  # this also forgets which checks have passed
        self.diagnose()

    def _raise_if_worker_stopped(self) -> bool:
        if self.should_stop():
            raise _WorkerStopped("Stopped on request.")
        return False

    def shutdown(self) -> None:
        """Never raises: that would keep PyMeasure's Worker from closing its file."""
        self.rig.clock.also_stop_if = lambda: False
        if doubts := self.rig.make_safe(keep_stage=True):
            self.status = Procedure.FAILED
            self.emit("error", unconfirmed_sentence(doubts))

    # Taking points

    def take(self, measure: Callable[[], Mapping[str, Any]], **setting: Any) -> Row:
        """One point: `setting` says which, and `measure` sets the whole rig up and reads it."""
        self._raise_at_marker()
        if self.upcoming is not None:
            return self._replayed(self._next_stored(), setting)
        return self._store(setting | self._measured(measure))

    def _measured(self, measure: Callable[[], Mapping[str, Any]]) -> Row:
        clock = self.rig.clock
        if clock.paused:
            self.rig.darken()
            clock.wait_while_paused()
        clock.raise_if_stopped()
        row = dict(measure())
        self.rig.raise_if_tripped()  # a light that went out has spoilt this reading
        return row

    def _store(self, values: Row) -> Row:
        lengths = self.lengths()
        row = {c: np.full(lengths[c], np.nan) if c in lengths else math.nan for c in self.COLUMNS}
        row |= {"flags": 0} | values
        row["temperature_K"] = self._stage_temperature_K()
        row["time_s"] = self._resumed_at_s + self.rig.clock.now_s() - self._start_s
        # As it will come back from the file, so that a resumed run decides the same.
        row = {c: np.asarray(v, float) if c in lengths else float(v) for c, v in row.items()}
        self.emit("results", row)
        self.emit("progress", min(99.0, 100 * row["time_s"] / self._expected_s))
        return row

    def is_live(self, row: Row) -> bool:
        """Whether the last row that `take` returned was measured now, not stored earlier."""
        return row["time_s"] > self._resumed_at_s

    def _next_stored(self) -> Row:
        assert self.upcoming is not None
        row, self.upcoming = self.upcoming, next(self._stored, None)
        self._resumed_at_s = row["time_s"]
        return row

    def _replayed(self, row: Row, setting: Mapping[str, Any]) -> Row:
        for column, value in setting.items():
            if not np.allclose(row[column], value, rtol=1e-6, atol=0, equal_nan=True):
                raise InstrumentError(
                    f"The stored points of {self.NAME} do not follow from its parameters "
                    f"({column} is {row[column]}, not {value}). Measure into a new folder."
                )
        return row

    def _stage_temperature_K(self) -> float:
        now_s = self.rig.clock.now_s()
        is_due = now_s - self._temperature_read_s >= _TEMPERATURE_INTERVAL_S
        if is_due and "stage" in self.rig.instruments:
            self._temperature_K, self._temperature_read_s = self.rig.stage.temperature_K(), now_s
        return self._temperature_K

    def route_number(self, route: str) -> int:
        """As a "route" column stores it: its place in the rig file, from 0."""
        return list(self.rig.spec.routes).index(route)

    def read_cell(self) -> Row:
        """The "voltage_V", "current_A" and "flags" of the cell as it is now."""
        return smu_row(self.rig.read_cell())

    def take_in_range(self, measure: Callable[[], Mapping[str, Any]], **setting: Any) -> Row:
        """`take`, where compliance stops the step once the flagged point is stored.

        A resumed run measures that point again.
        """
        while int((row := self.take(measure, **setting))["flags"]) & Flag.COMPLIANCE:
            if self.is_live(row):
                self.find_cause()
                # With next to no current, a contact was open, and perhaps for earlier points too.
                is_open = abs(row["current_A"]) < _OPEN * row.get("set_current_A", 0.0)
                if not is_open:
                    self.repeat_points()  # a fault that has passed may have spoilt them
                raise (ContactError if is_open else ComplianceError)(
                    f"The source-measure unit reached its limit at {row['voltage_V']:.4g} V and "
                    f"{row['current_A']:.4g} A. Check the contacts, and the sample file's limits."
                )
        return row

    # Checking points

    def repeat_later(
        self, first: Row, measure: Callable[[], Mapping[str, Any]], **allowed: float
    ) -> None:
        """`repeat_points` will measure it again, and allow these differences, by column."""
        self._repeats.append(Repeat(first, measure, allowed))

    def repeat_points(self, before: Callable[[], object] = object) -> None:
        """Raise CheckError unless each comes out the same. `before` is a further check."""
        if self.upcoming is None and self._repeats:  # a later point shows that this once passed
            before()
            for repeat in self._repeats:
                self._confirm(repeat)
        self._repeats.clear()

    def _confirm(self, repeat: Repeat) -> None:
        for wait_s in _WAITS_TO_REPEAT_S:
            self.rig.clock.wait(wait_s)
            if not (difference := repeat.difference(self._measured(repeat.measure))):
                return
        raise drift_error(difference)

    def _raise_at_marker(self) -> None:
        if self.upcoming is not None and int(self.upcoming["flags"]) & Flag.DISCARDED:
            raise CheckError

    def _discard(self) -> bool:
        """Mark every point so far. False where the stored rows have gone on beyond this failure."""
        self._repeats.clear()
        if self.upcoming is None:
            self._store({"flags": Flag.DISCARDED})
            return True
        while not int(self._next_stored()["flags"]) & Flag.DISCARDED:
            if self.upcoming is None:
                return self._discard()
        return False


def all_flags(*rows: Row) -> Flag:
    return reduce(or_, (Flag(int(row.get("flags", 0))) for row in rows))


def smu_row(reading: SmuReading) -> Row:
    flags = Flag.COMPLIANCE if reading.in_compliance else Flag(0)
    if math.isnan(reading.voltage_V) or math.isnan(reading.current_A):
        flags |= Flag.OVERLOAD
    return {"voltage_V": reading.voltage_V, "current_A": reading.current_A, "flags": flags}
