"""What the two SCPI dialects of Keithley's source-measure units have in common."""

from typing import Any, ClassVar

from pydantic import Field

from instruments.drivers import base, replies
from instruments.drivers.smu import Mode, Smu, line_frequency
from instruments.errors import InstrumentError

SOURCED: dict[Mode, str] = {"current": "CURR", "voltage": "VOLT"}
SENSED: dict[Mode, str] = {"current": "VOLT", "voltage": "CURR"}


class Settings(base.Settings):
    full_current_up_to_V: float = Field(21.0, gt=0, le=210)


class ScpiSmu(Smu):
    limit_headers: ClassVar[dict[Mode, str]]
    off_mode_headers: ClassVar[tuple[str, ...]]
    four_wire_header: ClassVar[str]

    def prepare(self) -> None:
        super().prepare()
        if isinstance(self.settings, Settings):
            (most_A, _), *others = self.corners
            self.corners = ((most_A, self.settings.full_current_up_to_V), *others)

    def connect(self) -> None:
        super().connect()
        self.mains_Hz = self.query(":SYST:LFR?", line_frequency)

    def configure(self, four_wire: bool, nplc: float) -> None:
        super().configure(four_wire, nplc)
        self._stay_on()

    def reset(self) -> None:
        terminals = self.query(":ROUT:TERM?", replies.one_of("FRON", "REAR"))
        self.command("*RST", f":ROUT:TERM {terminals}")

    def _stay_on(self) -> None:
        """A change of source function or of sensing may switch the output off."""
        if self.switched_on and not self.is_on():
            self.enable()

    def set_level(self, mode: Mode, level: float) -> None:
        self.command(f":SOUR:{SOURCED[mode]}:LEV {level:e}")

    def set_limit(self, mode: Mode, limit: float) -> None:
        header = self.limit_headers[mode]
        self.command(f"{header} {limit:e}")
        self.confirm("limit", f"{header}?", limit)

    def set_mode(self, mode: Mode) -> None:
        self.command(f":SOUR:FUNC {SOURCED[mode]}")
        self._stay_on()

    def enable(self) -> None:
        self.command(":OUTP ON", *(f"{header} NORM" for header in self.off_mode_headers))
        if not self.is_on():
            raise self.found_off()

    def off(self) -> None:
        self.switched_on = False
        self.send_now(":OUTP OFF")

    def is_on(self) -> bool:
        return self.query(":OUTP?", replies.flag)

    def disconnect(self) -> None:
        self.switched_on = False
        self.command(*(f"{header} HIMP" for header in self.off_mode_headers), ":OUTP OFF")
        modes = {self.query(f"{header}?", replies.word) for header in self.off_mode_headers}
        if self.is_on() or modes != {"HIMP"}:
            raise InstrumentError(f"{self.label} did not open its output relay.")

    def state(self) -> dict[str, Any]:
        return {
            "output": self.is_on(),
            "sources_voltage": self.query(":SOUR:FUNC?", replies.word) == "VOLT",
            "limit_A": self.query(f"{self.limit_headers['voltage']}?", replies.number),
            "limit_V": self.query(f"{self.limit_headers['current']}?", replies.number),
            "nplc": self.query(":SENS:VOLT:NPLC?", replies.number),
            "four_wire": self.query(f"{self.four_wire_header}?", replies.flag),
        }
