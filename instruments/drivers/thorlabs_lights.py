"""Thorlabs DC2200 LED driver, and the LDC and ITC 4000 laser drivers."""

from pydantic import Field

from instruments.drivers import base, replies
from instruments.drivers.light import LightDriver
from instruments.errors import InstrumentError

_STEP_A = 1e-3
"""The coarsest resolution of a setpoint."""
_TRIPS_4000 = {
    2: "its interlock is open",
    0: "its key switch is locked",
    14: "it is overheated",
    1: "the diode's voltage is beyond compliance",
    4: "its enable input inhibits it",
    8: "the diode's temperature protection is active",
}
_LONGEST_DELAY_S = 600.0


def _delay_s(reply: str) -> float:
    if not 0 <= (delay_s := replies.number(reply)) <= _LONGEST_DELAY_S:
        raise ValueError(reply)
    return delay_s


class DC2200(LightDriver):
    title = "Thorlabs DC2200"
    identity_pattern = r"Thorlabs.*DC2200"
    is_laser = False
    off_commands = ("OUTPUT1:STATE OFF",)
    on_command = "OUTPUT1:STATE ON"
    limit_A = 10.0

    def read_limit_A(self) -> float:
        return self.query("SOURCE1:CURRENT:LIMIT?", replies.number)

    def select(self, width_s: float) -> None:
        mode = "TTL" if width_s else "CC"
        self.command(f"SOURCE1:MODE {mode}")
        if self.query("SOURCE1:MODE?", replies.word) != mode:
            raise InstrumentError(f"{self.label} did not go into its {mode} mode.")

    def set_drive(self, drive_A: float, pulsed: bool) -> None:
        header = f"SOURCE1:{'TTL' if pulsed else 'CCURENT'}:CURRENT"  # spelt so, with one R
        self.command(f"{header} {drive_A:e}")
        self.confirm("current", f"{header}?", drive_A, tolerance=_STEP_A)

    def is_on(self) -> bool:
        return self.query("OUTPUT1:STATE?", replies.flag)

    def trip(self) -> str | None:
        is_open = self.query("OUTPUT1:PROTECTION:INTLOCK:TRIPPED?", replies.flag)
        return "its interlock is open" if is_open else None


class LDC4000(LightDriver):
    class Settings(base.Settings):
        switch_on_delay_s: float = Field(2.0, ge=0, le=60)
        """The least wait for light. A longer delay that the instrument reports is waited out."""
        shortest_pulse_s: float = Field(1e-4, gt=0)
        trigger_source: str = Field("EXT", pattern=r"^[A-Za-z]+$")
        """The argument of TRIG:SOUR that gives one pulse for each TTL edge."""

    title = "Thorlabs 4000 series"
    identity_pattern = r"THORLABS,\s*(LDC|ITC)4\d{3}"
    is_laser = True
    off_commands = ("OUTP OFF",)
    on_command = "OUTP ON"
    limit_A = 20.0

    def prepare(self) -> None:
        self.switch_on_s = self.settings.switch_on_delay_s

    def read_limit_A(self) -> float:
        return self.query("SOUR:CURR:LIM?", replies.number)

    def await_light(self, drive_A: float, pulsed: bool) -> None:
        # Asked each time, because it is a setting of the front panel.
        self.clock.wait(max(self.switch_on_s, self.query("OUTP:DEL?", _delay_s)))

    def raise_if_tripped(self) -> None:
        super().raise_if_tripped()
        if self._lit_as is not None:  # a protection in enable mode leaves the output on, but dark
            self._raise_on(self.trip())

    def arm(self, drive_A: float, width_s: float) -> None:
        self.require("a pulse", width_s, self.settings.shortest_pulse_s, 0.5, "s")
        super().arm(drive_A, width_s)

    def select(self, width_s: float) -> None:
        self.command("SOUR:FUNC:MODE CURR", f"SOUR:FUNC:SHAP {'PULSE' if width_s else 'DC'}")
        is_right = self.query("SOUR:FUNC:SHAP?", replies.word).startswith("PULS") == bool(width_s)
        if width_s:
            source = self.settings.trigger_source
            self.command(f"TRIG:SOUR {source}", "SOUR:PULS:PER 1", f"SOUR:PULS:WIDT {width_s:e}")
            self.confirm("pulse width", "SOUR:PULS:WIDT?", width_s, tolerance=1e-6)
            is_right &= not self.query("TRIG:SOUR?", replies.word).startswith("INT")
        if not is_right:
            wanted = "single pulses" if width_s else "steady light"
            raise InstrumentError(f"{self.label} did not change to {wanted}.")

    def set_drive(self, drive_A: float, pulsed: bool) -> None:
        self.command(f"SOUR:CURR {drive_A:e}")
        self.confirm("current", "SOUR:CURR?", drive_A, tolerance=_STEP_A)

    def is_on(self) -> bool:
        return self.query("OUTP?", replies.flag)

    def trip(self) -> str | None:
        condition = self.query("STAT:MEAS:COND?", replies.integer)
        return next((text for bit, text in _TRIPS_4000.items() if condition >> bit & 1), None)
