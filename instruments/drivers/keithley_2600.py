"""Keithley's 2600 series, which speaks TSP. Channel A drives the cell; B, if any, is the spare."""

from typing import Any

from instruments.drivers import replies
from instruments.drivers.smu import Channel, Mode, Smu
from instruments.drivers.smu_models import MEMBERS
from instruments.errors import InstrumentError, LimitError
from instruments.roles import SmuReading

_READING = replies.fields(
    replies.measured, replies.measured, replies.flag, replies.flag, between="\t"
)
_STATE = {
    "output": "source.output",
    "sources_voltage": "source.func",
    "limit_A": "source.limiti",
    "limit_V": "source.limitv",
    "nplc": "measure.nplc",
    "four_wire": "sense",
}
_LEAST_HIGH_C_LIMIT_A = 1e-6


class _TspChannel(Channel):
    nplc_range = (0.001, 25.0)
    smu: str
    _high_capacitance = False

    def reset(self) -> None:
        self.driver.command(f"{self.smu}.reset()")
        self._high_capacitance = False

    def set_up(self, four_wire: bool, nplc: float) -> None:
        smu = self.smu
        self.driver.command(f"{smu}.sense={four_wire:d}", f"{smu}.measure.nplc={nplc:g}")
        self.driver.confirm("sense mode", f"print({smu}.sense)", four_wire)
        if self._high_capacitance:  # the output is on, so there was no reset
            self.set_high_capacitance(False)

    def set_high_capacitance(self, enabled: bool) -> None:
        """In this mode, the range of a measured current is that of the current limit."""
        if enabled and self.mode == "voltage" and self._limit is not None:
            self._check_high_capacitance_limit(self._limit)
        self._high_capacitance = True  # assumed, if a command fails
        self.driver.command(f"{self.smu}.source.highc={enabled:d}")
        self.driver.confirm("high-capacitance mode", f"print({self.smu}.source.highc)", enabled)
        self._high_capacitance = enabled

    def _check_high_capacitance_limit(self, limit_A: float) -> None:
        """The instrument would raise a lower limit without an error."""
        if limit_A < _LEAST_HIGH_C_LIMIT_A:
            raise LimitError(
                f"{self.driver.label} needs a current limit of {_LEAST_HIGH_C_LIMIT_A:g} A or more "
                f"in its high-capacitance mode, not {limit_A:g} A."
            )

    def source_voltage(self, voltage_V: float, limit_A: float) -> None:
        if self._high_capacitance:
            self._check_high_capacitance_limit(limit_A)
        super().source_voltage(voltage_V, limit_A)

    def set_level(self, mode: Mode, level: float) -> None:
        self.driver.command(f"{self.smu}.source.level{'i' if mode == 'current' else 'v'}={level:e}")

    def set_limit(self, mode: Mode, limit: float) -> None:
        name = f"{self.smu}.source.limit{'v' if mode == 'current' else 'i'}"
        self.driver.command(f"{name}={limit:e}")
        self.driver.confirm("limit", f"print({name})", limit)

    def set_mode(self, mode: Mode) -> None:
        self.driver.command(f"{self.smu}.source.func={mode == 'voltage':d}")

    def enable(self) -> None:
        smu = self.smu
        self.driver.command(f"{smu}.source.output=1 {smu}.source.offmode={smu}.OUTPUT_NORMAL")
        if not self.driver.query(f"print({smu}.source.output)", replies.flag):
            raise self.found_off()

    def read(self) -> SmuReading:
        smu = self.smu
        question = (
            f"print({smu}.measure.v(),{smu}.measure.i(),"
            f"{smu}.source.compliance,{smu}.source.output)"
        )
        return self.reading(*self.driver.query(question, _READING, wait_s=self.reading_s))

    def disconnect(self) -> None:
        smu, self.switched_on = self.smu, False
        self.driver.command(f"{smu}.source.offmode={smu}.OUTPUT_HIGH_Z {smu}.source.output=0")
        output, off_mode, high_z = self.driver.query(
            f"print({smu}.source.output,{smu}.source.offmode,{smu}.OUTPUT_HIGH_Z)",
            replies.fields(replies.flag, replies.integer, replies.integer, between="\t"),
        )
        if output or off_mode != high_z:
            raise InstrumentError(f"{self.driver.label} did not open its output relay.")

    def channel_state(self) -> dict[str, Any]:
        question = f"print({','.join(f'{self.smu}.{name}' for name in _STATE.values())})"
        parse = replies.fields(*[replies.number] * len(_STATE), between="\t")
        return dict(zip(_STATE, self.driver.query(question, parse), strict=True))


class _ChannelB(_TspChannel):
    smu = "smub"

    def __init__(self, driver: Smu) -> None:
        self.driver = driver

    def off(self) -> None:
        self.switched_on = False
        self.driver.send_now("smub.source.output=0")

    def is_on(self) -> bool:
        return self.driver.query("print(smub.source.output)", replies.flag)


class Series2600(_TspChannel, Smu):
    error_query = "print(errorqueue.next())"
    line_frequency_query = "print(localnode.linefreq)"
    separator = " "
    smu = "smua"

    def prepare(self) -> None:
        super().prepare()
        self._channels: list[_TspChannel] = [self]
        if self.member.channels == 2:
            self.spare = _ChannelB(self)
            self._channels.append(self.spare)

    def greeting(self) -> list[str]:
        return ["localnode.prompts=0 localnode.showerrors=0 format.asciiprecision=7"]

    def parse_error(self, reply: str) -> str | None:
        code, text, *_ = reply.split("\t")
        if not text[:1].isalpha():
            raise ValueError(reply)
        return f"{number}, {text}" if (number := replies.integer(code)) else None

    def off(self) -> None:
        for channel in self._channels:
            channel.switched_on = False
        self.send_now(" ".join(f"{channel.smu}.source.output=0" for channel in self._channels))

    def is_on(self) -> bool:
        outputs = [f"{channel.smu}.source.output" for channel in self._channels]
        parse = replies.fields(*[replies.flag] * len(outputs), between="\t")
        return any(self.query(f"print({','.join(outputs)})", parse))


class Keithley2602B(Series2600):
    member = MEMBERS["keithley-2602b"]
