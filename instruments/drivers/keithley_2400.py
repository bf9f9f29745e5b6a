"""Keithley's 2400 series. Never send it :MEAS or :CONF, which reset the limit and switch on."""

from typing import ClassVar, Literal

from pydantic import Field

from instruments.drivers import base, replies, scpi_smu
from instruments.drivers.scpi_smu import SENSED, SOURCED
from instruments.drivers.smu import Mode
from instruments.drivers.smu_models import MEMBERS
from instruments.errors import InstrumentError, LinkError
from instruments.roles import SmuReading

_READING = replies.fields(*[replies.measured] * 4, replies.integer)
_OVER_RANGE = 1 << 0
_COMPLIANCE = 1 << 3 | 1 << 16
_BOTH_SENSED = 1 << 11 | 1 << 12
_TOO_SMALL_FOR_RANGE = '822,"'
_FINEST_STEP: dict[Mode, float] = {"current": 5e-10, "voltage": 5e-6}
"""A level may be rounded by this much, in A or V, on the lowest range of any member."""


class Series2400(scpi_smu.ScpiSmu):
    class Settings(base.Settings):
        reply_ending: Literal["CR", "LF", "CRLF", "LFCR"] = "CR"
        """On RS-232, as chosen on the front panel."""

    limit_headers: ClassVar[dict[Mode, str]] = {
        "current": ":SENS:VOLT:PROT",
        "voltage": ":SENS:CURR:PROT",
    }
    off_mode_headers = (":OUTP:SMOD",)
    four_wire_header = ":SYST:RSEN"
    _queries_stand_alone = False
    serial_clear = b"\x03"

    def prepare(self) -> None:
        super().prepare()
        if self.is_stream:
            self.write_ending = "\r"
            self.read_ending = "\r" if self.settings.reply_ending.endswith("CR") else "\n"

    def connect(self) -> None:
        """In the 488.1 protocol, a choice on the panel, a query must stand alone on its line."""
        super().connect()
        try:
            is_scpi = self.query(":SYST:MEP:STAT?", replies.flag, retry=False)
        except LinkError:  # early firmware lacks this query; separate lines suit both protocols
            is_scpi = False
        self._queries_stand_alone = not is_scpi

    def error_after(self, command: str) -> str | None:
        if self._queries_stand_alone:
            return self.query(":SYST:ERR?", self.parse_error, after=[command])
        return super().error_after(command)

    def set_level(self, mode: Mode, level: float) -> None:
        super().set_level(mode, level)
        if self._queries_stand_alone:  # a command that was lost then leaves no other trace
            question = f":SOUR:{SOURCED[mode]}:LEV?"
            self.confirm("level", question, level, tolerance=_FINEST_STEP[mode])

    def set_mode(self, mode: Mode) -> None:
        super().set_mode(mode)
        if self._queries_stand_alone and not self._sources(mode):
            raise InstrumentError(f"{self.label} did not change to sourcing {mode}.")

    def _sources(self, mode: Mode) -> bool:
        return self.query(":SOUR:FUNC?", replies.one_of("VOLT", "CURR")) == SOURCED[mode]

    def set_limit(self, mode: Mode, limit: float) -> None:
        """A limit below 0.1 % of the present measurement range is refused, even in autorange."""
        try:
            super().set_limit(mode, limit)
        except InstrumentError as error:
            if _TOO_SMALL_FOR_RANGE not in str(error):
                raise
            self._set_limit_on_its_own_range(mode, limit)

    def _set_limit_on_its_own_range(self, mode: Mode, limit: float) -> None:
        if not self._sources(mode):
            # The sourced quantity takes no measurement range. `set_mode` switches on again.
            self.command(":OUTP OFF")
            self.confirm("output", ":OUTP?", 0)
            self.command(f":SOUR:FUNC {SOURCED[mode]}")
        range_header = f":SENS:{SENSED[mode]}:RANG"
        self.command(f"{range_header} {limit:e}")
        super().set_limit(mode, limit)
        self.command(f"{range_header}:AUTO ON")
        self.confirm("autorange", f"{range_header}:AUTO?", 1)

    def set_up(self, four_wire: bool, nplc: float) -> None:
        # The reset has set every range to auto. Asking for that on the sourced one is error 823.
        self.command(
            ":SENS:RES:MODE MAN;:SENS:FUNC:ALL",  # what is not sensed comes back as its setpoint
            ":FORM:ELEM VOLT,CURR,RES,TIME,STAT",
            f":SENS:VOLT:NPLC {nplc:g}",
            f":SYST:RSEN {'ON' if four_wire else 'OFF'}",
        )
        self.confirm("sense mode", ":SYST:RSEN?", four_wire)
        self.confirm("NPLC", ":SENS:VOLT:NPLC?", nplc, tolerance=0.01)

    def read(self) -> SmuReading:
        try:
            voltage_V, current_A, _, _, status = self.query(
                ":READ?", _READING, wait_s=self.reading_s
            )
        except LinkError as error:
            if not self.is_on():  # it then sends no reading
                raise self.found_off() from error
            raise
        if status & _BOTH_SENSED != _BOTH_SENSED:
            raise InstrumentError(f"{self.label} no longer measures both voltage and current.")
        if status & _OVER_RANGE:
            voltage_V = current_A = float("nan")
        return SmuReading(voltage_V, current_A, bool(status & _COMPLIANCE))


class Keithley2400(Series2400):
    class Settings(Series2400.Settings, scpi_smu.Settings):
        pass

    member = MEMBERS["keithley-2400"]


class Keithley2420(Keithley2400):
    class Settings(Keithley2400.Settings):
        full_current_up_to_V: float = Field(20.0, gt=0, le=60)

    member = MEMBERS["keithley-2420"]
