"""What the SCPI dialects of source-measure units have in common."""

from typing import Any, ClassVar

from pydantic import Field

from instruments.drivers import base, replies
from instruments.drivers.smu import Channel, Mode, Smu
from instruments.errors import InstrumentError

SOURCED: dict[Mode, str] = {"current": "CURR", "voltage": "VOLT"}
SENSED: dict[Mode, str] = {"current": "VOLT", "voltage": "CURR"}


class Settings(base.Settings):
    full_current_up_to_V: float = Field(21.0, gt=0, le=210)


class ScpiChannel(Channel):
    suffix: ClassVar[str] = ""
    """The channel's number in a header. The first channel needs none."""
    function_header: ClassVar[str] = ":SOUR:FUNC"
    limit_headers: ClassVar[dict[Mode, str]]
    off_mode_headers: ClassVar[tuple[str, ...]]
    open_relay_mode: ClassVar[str] = "HIMP"
    four_wire_header: ClassVar[str]

    def configure(self, four_wire: bool, nplc: float) -> None:
        super().configure(four_wire, nplc)
        self._stay_on()

    def _stay_on(self) -> None:
        """A change of source function or of sensing may switch the output off."""
        if self.switched_on and not self.output_is_on():
            self.enable()

    def set_level(self, mode: Mode, level: float) -> None:
        self.driver.command(f":SOUR{self.suffix}:{SOURCED[mode]}:LEV {level:e}")

    def set_limit(self, mode: Mode, limit: float) -> None:
        header = self.limit_headers[mode]
        self.driver.command(f"{header} {limit:e}")
        self.driver.confirm("limit", f"{header}?", limit)

    def set_mode(self, mode: Mode) -> None:
        self.driver.command(f"{self.function_header} {SOURCED[mode]}")
        self._stay_on()

    def enable(self) -> None:
        off_modes = (f"{header} NORM" for header in self.off_mode_headers)
        self.driver.command(f":OUTP{self.suffix} ON", *off_modes)
        if not self.output_is_on():
            raise self.found_off()

    def off(self) -> None:
        self.switched_on = False
        self.driver.send_now(f":OUTP{self.suffix} OFF")

    def output_is_on(self) -> bool:
        """Of this channel alone, whereas an instrument's `is_on` covers all of its channels."""
        return self.driver.query(f":OUTP{self.suffix}?", replies.flag)

    def is_on(self) -> bool:
        return self.output_is_on()

    def disconnect(self) -> None:
        self.switched_on = False
        driver, headers, wanted = self.driver, self.off_mode_headers, self.open_relay_mode
        driver.command(*(f"{header} {wanted}" for header in headers), f":OUTP{self.suffix} OFF")
        modes = {driver.query(f"{header}?", replies.word) for header in headers}
        if self.output_is_on() or modes != {wanted}:
            raise InstrumentError(f"{driver.label} did not open its output relay.")

    def channel_state(self) -> dict[str, Any]:
        query = self.driver.query
        return {
            "output": self.output_is_on(),
            "sources_voltage": query(f"{self.function_header}?", replies.word) == "VOLT",
            "limit_A": query(f"{self.limit_headers['voltage']}?", replies.number),
            "limit_V": query(f"{self.limit_headers['current']}?", replies.number),
            "nplc": query(f":SENS{self.suffix}:VOLT:NPLC?", replies.number),
            "four_wire": query(f"{self.four_wire_header}?", replies.flag),
        }


class ScpiSmu(ScpiChannel, Smu):
    """A Keithley, with front and rear terminals."""

    def rated_corners(self) -> tuple[tuple[float, float], ...]:
        (most_A, up_to_V), *others = super().rated_corners()
        if isinstance(self.settings, Settings):
            up_to_V = self.settings.full_current_up_to_V
        return ((most_A, up_to_V), *others)

    def reset(self) -> None:
        terminals = self.query(":ROUT:TERM?", replies.one_of("FRON", "REAR"))
        self.command("*RST", f":ROUT:TERM {terminals}")
