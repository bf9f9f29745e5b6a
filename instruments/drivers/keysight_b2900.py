"""Keysight's B2900 series in its default command set. Channel 2, if any, is the spare."""

from typing import Any

from instruments.drivers import replies
from instruments.drivers.scpi_smu import ScpiChannel
from instruments.drivers.smu import Smu
from instruments.roles import SmuReading

_READING = replies.fields(
    replies.measured, replies.measured, replies.flag, replies.flag, between=",;"
)
_OFF_MODE = replies.one_of("NORM", "HIZ", "ZERO")


class _B2900Channel(ScpiChannel):
    nplc_range = (4.8e-4, 100.0)  # allowed at 50 Hz and at 60 Hz
    open_relay_mode = "HIZ"
    driver: "SeriesB2900"
    is_set_up = False

    def __init_subclass__(cls, **options: Any) -> None:
        """The channels differ only in the number that their headers carry."""
        super().__init_subclass__(**options)
        sense = f":SENS{cls.suffix}"
        cls.function_header = f":SOUR{cls.suffix}:FUNC:MODE"
        cls.limit_headers = {"current": f"{sense}:VOLT:PROT", "voltage": f"{sense}:CURR:PROT"}
        cls.off_mode_headers = (f":OUTP{cls.suffix}:OFF:MODE",)
        cls.four_wire_header = f"{sense}:REM"

    def reset(self) -> None:
        """*RST resets both channels, so it is left out once the other one has been set up."""
        driver, output = self.driver, f":OUTP{self.suffix}"
        others = [channel for channel in driver.outputs if channel is not self]
        if not any(other.is_set_up for other in others):
            headers = [header for other in others for header in other.off_mode_headers]
            kept = [f"{header} {driver.query(f'{header}?', _OFF_MODE)}" for header in headers]
            driver.command("*RST", *kept)
        # A grounded low terminal would bypass an amplifier in the return lead.
        driver.command(f"{output} OFF", f"{output}:ON:AUTO 0", f"{output}:LOW FLO")

    def set_up(self, four_wire: bool, nplc: float) -> None:
        sense = f":SENS{self.suffix}"
        self.is_set_up = True
        self.driver.command(
            ":FORM:ELEM:SENS VOLT,CURR",
            f'{sense}:FUNC:ON "VOLT","CURR"',
            f"{sense}:VOLT:NPLC {nplc:g}",
            f"{sense}:CURR:NPLC {nplc:g}",
            f"{self.four_wire_header} {'ON' if four_wire else 'OFF'}",
        )
        self.driver.confirm("sense mode", f"{self.four_wire_header}?", four_wire)

    def read(self) -> SmuReading:
        """The output is asked for first, because :MEAS? may switch it on."""
        if (mode := self.mode) is None or not self.output_is_on():
            raise self.found_off()
        question = (
            f":MEAS? (@{self.suffix or 1});{self.limit_headers[mode]}:TRIP?;:OUTP{self.suffix}?"
        )
        return self.reading(*self.driver.query(question, _READING, wait_s=self.reading_s))


class _Channel2(_B2900Channel):
    suffix = "2"

    def __init__(self, driver: "SeriesB2900") -> None:
        self.driver = driver


class SeriesB2900(_B2900Channel, Smu):
    outputs: list[_B2900Channel]

    def prepare(self) -> None:
        super().prepare()
        self.outputs = [self]
        if self.member.channels == 2:
            self.spare = _Channel2(self)
            self.outputs.append(self.spare)

    def connect(self) -> None:
        super().connect()
        for channel in self.outputs:
            channel.is_set_up = False

    def off(self) -> None:
        for channel in self.outputs:
            channel.switched_on = False
        self.send_now(";".join(f":OUTP{channel.suffix} OFF" for channel in self.outputs))

    def is_on(self) -> bool:
        return any(channel.output_is_on() for channel in self.outputs)
