"""Keithley's 2400 series. Never send it :MEAS or :CONF, which reset the limit and switch on."""

from typing import ClassVar, Literal

from pydantic import Field

from instruments.drivers import base, replies, scpi_smu
from instruments.drivers.smu import Mode
from instruments.drivers.smu_models import MEMBERS
from instruments.errors import InstrumentError, LinkError
from instruments.roles import SmuReading

_READING = replies.fields(*[replies.measured] * 4, replies.integer)
_OVER_RANGE = 1 << 0
_COMPLIANCE = 1 << 3 | 1 << 16
_BOTH_SENSED = 1 << 11 | 1 << 12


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

    def prepare(self) -> None:
        super().prepare()
        if self.is_stream:
            self.write_ending = "\r"
            self.read_ending = "\r" if self.settings.reply_ending.endswith("CR") else "\n"

    def set_up(self, four_wire: bool, nplc: float) -> None:
        # The reset has set every range to auto. Asking for that on the sourced one is error 823.
        self.command(
            ":SENS:RES:MODE MAN;:SENS:FUNC:ALL",  # what is not sensed comes back as its setpoint
            ":FORM:ELEM VOLT,CURR,RES,TIME,STAT",
            f":SENS:VOLT:NPLC {nplc:g}",
            f":SYST:RSEN {'ON' if four_wire else 'OFF'}",
        )
        self.confirm("sense mode", ":SYST:RSEN?", four_wire)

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
