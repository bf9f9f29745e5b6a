"""Keithley 2450, 2460 and 2461 in their native SCPI, which is not the dialect of the 2400."""

import re
from typing import ClassVar

from instruments.drivers import base, replies, scpi_smu
from instruments.drivers.scpi_smu import SENSED, SOURCED
from instruments.drivers.smu import Mode
from instruments.drivers.smu_models import MEMBERS
from instruments.errors import InstrumentError
from instruments.roles import SmuReading

_LANGUAGE = re.compile(r"TSP|SCPI(\d{4})?")
"""The digits are those of an older model that it imitates."""
_READING = replies.fields(
    replies.measured, replies.measured, replies.flag, replies.flag, between=",;"
)


class Series2450(scpi_smu.ScpiSmu):
    class Settings(base.Settings):
        combined_read: bool = True
        """Whether one :READ? gives both the measured source value and the reading."""

    limit_headers: ClassVar[dict[Mode, str]] = {
        "current": ":SOUR:CURR:VLIM",
        "voltage": ":SOUR:VOLT:ILIM",
    }
    off_mode_headers = (":OUTP:CURR:SMOD", ":OUTP:VOLT:SMOD")
    four_wire_header = ":SENS:VOLT:RSEN"

    def after_identity(self) -> None:
        self.write("*LANG?")
        language = self.read_reply().upper()
        if not _LANGUAGE.fullmatch(language):
            raise ValueError(language)
        if language != "SCPI":
            raise InstrumentError(
                f"{self.label} is set to the {language} command set. "
                "Choose SCPI in its system settings, and restart it."
            )
        super().after_identity()

    def set_up(self, four_wire: bool, nplc: float) -> None:
        for function in ("VOLT", "CURR"):  # each keeps its own settings
            self.command(
                f":SENS:{function}:RSEN {'ON' if four_wire else 'OFF'}",
                f":SENS:{function}:NPLC {nplc:g}",
                f":SOUR:{function}:READ:BACK ON",
            )
            self.confirm("sense mode", f":SENS:{function}:RSEN?", four_wire)
            self.confirm("source readback", f":SOUR:{function}:READ:BACK?", 1)

    def set_mode(self, mode: Mode) -> None:
        self.command(f':SENS:FUNC "{SENSED[mode]}"')
        super().set_mode(mode)

    def read(self) -> SmuReading:
        if (mode := self.mode) is None:
            raise self.found_off()
        if self.settings.combined_read:
            both = ':READ? "defbuffer1",SOUR,READ'
        else:
            both = f':SENS:FUNC "{SOURCED[mode]}";:READ?;:SENS:FUNC "{SENSED[mode]}";:READ?'
        sourced, sensed, tripped, is_on = self.query(
            f"{both};{self.limit_headers[mode]}:TRIP?;:OUTP?", _READING, wait_s=self.reading_s
        )
        voltage_V, current_A = (sensed, sourced) if mode == "current" else (sourced, sensed)
        return self.reading(voltage_V, current_A, tripped, is_on)


class Keithley2450(Series2450):
    class Settings(Series2450.Settings, scpi_smu.Settings):
        pass

    member = MEMBERS["keithley-2450"]
