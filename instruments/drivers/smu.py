"""What the source-measure units share: the envelope, and a safe order of commands."""

from typing import Any, ClassVar, Literal

from instruments.drivers import replies
from instruments.drivers.base import Driver
from instruments.drivers.smu_models import Member, model_of
from instruments.errors import LimitError, TripError
from instruments.roles import SmuReading, SourceMeter

Mode = Literal["current", "voltage"]
_MOST_CONVERSIONS = 18
"""In a reading: two quantities, each with its zero and reference, on three ranges in turn."""
_SLOWEST_MAINS_HZ = 50


def line_frequency(reply: str) -> float:
    """Strict, because a damaged digit would become a wrong integration time."""
    if (mains_Hz := replies.number(reply)) not in (50, 60):
        raise ValueError(reply)
    return mains_Hz


class Channel:
    """The logic of one output. A model supplies the commands."""

    nplc_range: ClassVar[tuple[float, float]] = (0.01, 10.0)
    driver: "Smu"
    corners: tuple[tuple[float, float], ...] = ()
    """Each is a current in A and a voltage in V that it reaches together. Empty if its driver's."""
    mains_Hz: float | None = None
    """The line frequency that the instrument reports, from `connect` on."""
    mode: Mode | None = None
    switched_on = False
    reading_s = 0.0
    _limit: float | None = None

    def reset(self) -> None:
        """Back to the factory's settings, with the output off."""
        raise NotImplementedError

    def set_up(self, four_wire: bool, nplc: float) -> None:
        raise NotImplementedError

    def set_level(self, mode: Mode, level: float) -> None:
        raise NotImplementedError

    def set_limit(self, mode: Mode, limit: float) -> None:
        """The limit that applies while `mode` is sourced. It is read back."""
        raise NotImplementedError

    def set_mode(self, mode: Mode) -> None:
        raise NotImplementedError

    def enable(self) -> None:
        raise NotImplementedError

    def off(self) -> None:
        raise NotImplementedError

    def is_on(self) -> bool:
        raise NotImplementedError

    def read(self) -> SmuReading:
        raise NotImplementedError

    def disconnect(self) -> None:
        raise NotImplementedError

    def channel_state(self) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def second_channel(self) -> SourceMeter | None:
        return None

    def check(self, current_A: float, voltage_V: float) -> None:
        corners = self.corners or self.driver.corners
        if not any(abs(current_A) <= i and abs(voltage_V) <= v for i, v in corners):
            reach = " or ".join(f"{i:g} A up to {v:g} V" for i, v in corners)
            raise LimitError(
                f"{self.driver.label} reaches {reach}, but not {abs(current_A):g} A with "
                f"{abs(voltage_V):g} V. Ask for less, or lower the limits in the sample file."
            )

    def configure(self, four_wire: bool, nplc: float) -> None:
        self.driver.require("an NPLC", nplc, *self.nplc_range)
        self._limit = None
        if not self.switched_on:
            # Whoever used it last may have left a fixed range, a filter or a relative offset.
            self.mode = None
            self.reset()
        self.set_up(four_wire, nplc)
        self.reading_s = _MOST_CONVERSIONS * nplc / _SLOWEST_MAINS_HZ

    def source_current(self, current_A: float, limit_V: float) -> None:
        self.check(current_A, limit_V)
        self._source("current", current_A, limit_V)

    def source_voltage(self, voltage_V: float, limit_A: float) -> None:
        self.check(limit_A, voltage_V)
        self._source("voltage", voltage_V, limit_A)

    def _source(self, mode: Mode, level: float, limit: float) -> None:
        self._check_limit(mode, limit)
        old_limit = self._limit if mode == self.mode else None
        self.mode = None  # unknown, if a command fails
        # The old level never meets a wider limit, nor the new level a wider one than its own.
        if old_limit is None or limit < old_limit:
            self.set_limit(mode, limit)
        self.set_level(mode, level)
        if old_limit is None:
            self.set_mode(mode)  # last, or that mode's stale level would reach the cell
        elif limit > old_limit:
            self.set_limit(mode, limit)
        self.mode, self._limit = mode, limit

    def _check_limit(self, mode: Mode, limit: float) -> None:
        if not isinstance(self.driver, Smu):  # a lab's own driver need not state a rating
            return
        rating = self.driver.member.rating
        limited, least, unit = {
            "current": ("voltage", rating.least_limit_V, "V"),
            "voltage": ("current", rating.least_limit_A, "A"),
        }[mode]
        if limit < least:
            raise LimitError(
                f"{self.driver.label} needs a {limited} limit of {least:g} {unit} or more, "
                f"not {limit:g} {unit}."
            )

    def on(self) -> None:
        if self.mode is None:
            raise LimitError(f"{self.driver.label} needs a level and a limit before it goes on.")
        self.switched_on = True
        self.enable()

    def reading(
        self, voltage_V: float, current_A: float, in_compliance: bool, is_on: bool
    ) -> SmuReading:
        if not is_on:
            raise self.found_off()
        return SmuReading(voltage_V, current_A, in_compliance)

    def found_off(self) -> TripError:
        return TripError(
            f"The output of {self.driver.label} is off, so it has no reading. "
            "Check its interlock, and that nobody else is using it."
        )


class Smu(Channel, Driver):
    """An instrument, which is also its own first channel. Its `member` says which model it is."""

    member: ClassVar[Member]
    line_frequency_query: ClassVar[str] = ":SYST:LFR?"
    spare: Channel | None = None
    """The second channel of a member that has one."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "member" in vars(cls):
            cls.title, cls.identity_pattern = cls.member.title, cls.member.identity_pattern

    @classmethod
    def for_member(cls, member: Member) -> "type[Smu]":
        """The driver of one member of this family."""
        if getattr(cls, "member", None) is member:
            return cls
        return type(member.title.replace(" ", ""), (cls,), {"member": member})

    def prepare(self) -> None:
        self.driver = self
        self.corners = self.corners or self.rated_corners()

    def rated_corners(self) -> tuple[tuple[float, float], ...]:
        """They apply unless a subclass declares its own `corners`."""
        return self.member.rating.corners

    def connect(self) -> None:
        super().connect()
        self.mains_Hz = self.query(self.line_frequency_query, line_frequency)
        if self.spare:
            self.spare.mains_Hz = self.mains_Hz

    @property
    def second_channel(self) -> SourceMeter | None:
        return self.spare

    def state(self) -> dict[str, Any]:
        state = self.channel_state()
        if self.spare:
            state["second_channel"] = self.spare.channel_state()
        return state

    def advice_for(self, identity: str) -> str:
        if model := model_of(identity):
            return f'If the resource is right, write model = "{model}" in the rig file.'
        return super().advice_for(identity)
