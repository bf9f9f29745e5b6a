"""Stanford Research LDC500, LDC501 and LDC502 laser drivers, which count in milliamperes.

A pulse comes through the modulation input. The gate's height is fixed, so the driver lets it
push the current into the limit, and sets the limit to the drive that is wanted.
"""

import re

from pydantic import Field

from instruments.drivers import base, replies
from instruments.drivers.light import LightDriver
from instruments.errors import InstrumentError, LimitError, TripError

_FULL_SCALE_A = {"500": 0.1, "501": 0.5, "502": 2.0}
_GATE_V = 5.0
_STEP_MA = 0.1
_READING_OFFSET_MA = 1.0
_ARRIVED = 0.9
"""Of the drive. `settle_s` covers the rest."""
_LONGEST_EXTRA_DELAY_S = 10.0


class LDC500(LightDriver):
    class Settings(base.Settings):
        switch_on_delay_s: float = Field(3.0, ge=0, le=60)
        limit_A: float | None = Field(None, gt=0, le=2)
        """The diode's limit, in place of the one on the front panel, which pulses overwrite."""
        modulation_full_scale_V: float = Field(10.0, gt=0)

    title = "SRS LDC500"
    identity_pattern = r"Stanford.*LDC50[012]"
    error_query = "LEXE?;LCME?"
    is_laser = True
    on_command = "LDON ON"
    limit_A = 2.0
    settle_s = 0.025
    _full_scale_A = 2.0

    def prepare(self) -> None:
        self.switch_on_s = self.settings.switch_on_delay_s
        self.limit_A = self.settings.limit_A or self.limit_A
        self._unlock = ("ULOC 1",) if self.is_socket else ()
        self.off_commands = (*self._unlock, "LDON OFF")

    def greeting(self) -> list[str]:
        return [*self._unlock, "TERM LF", "TOKN ON"]

    def parse_error(self, reply: str) -> str | None:
        execution, syntax = replies.fields(replies.integer, replies.integer, between=";")(reply)
        if execution:
            return f"execution error {execution}"
        return f"command error {syntax}" if syntax else None

    def connect(self) -> None:
        super().connect()
        self._full_scale_A = _FULL_SCALE_A[re.findall(r"(?i)LDC(50[012])", self.identity)[0]]
        if self.settings.limit_A:
            self.require("a limit_A", self.settings.limit_A, 0, self._full_scale_A, "A")
            self.limit_A = self.settings.limit_A

    def read_limit_A(self) -> float:
        return self.query("SILM?", replies.number) / 1e3

    def arm(self, drive_A: float, width_s: float) -> None:
        if self.settings.limit_A is None:
            raise LimitError(
                f"{self.label} sets the height of a pulse with its current limit. "
                "Give the diode's own limit as limit_A in its settings."
            )
        share = min(1.0, _GATE_V / self.settings.modulation_full_scale_V)
        self.require("a pulsed drive", drive_A, 0, share * self._full_scale_A, "A")
        super().arm(drive_A, width_s)

    def _set_mA(self, what: str, header: str, current_A: float) -> None:
        self.command(f"{header} {current_A * 1e3:e}")
        self.confirm(f"{what} in mA", f"{header}?", current_A * 1e3, tolerance=_STEP_MA)

    def select(self, width_s: float) -> None:
        self._set_mA("current", "SILD", 0.0)
        self.command("SMOD CC", *(("MODU ON", "SIBW HIGH") if width_s else ("MODU OFF",)))
        if self.query("MODU?", replies.flag) != bool(width_s):
            raise InstrumentError(f"{self.label} did not switch its modulation input.")
        if self.settings.limit_A and not width_s:
            self._set_mA("limit", "SILM", self.settings.limit_A)

    def set_drive(self, drive_A: float, pulsed: bool) -> None:
        self._set_mA("current", "SILM" if pulsed else "SILD", drive_A)

    def await_light(self, drive_A: float, pulsed: bool) -> None:
        """It does not report its delay, but it does measure a steady current."""

        def has_ended() -> bool:
            flowing_mA = self.query("RILD?", replies.number)
            return flowing_mA >= _ARRIVED * drive_A * 1e3 - _READING_OFFSET_MA or not self.is_on()

        super().await_light(drive_A, pulsed)
        if not (pulsed or self.poll(has_ended, _LONGEST_EXTRA_DELAY_S, every_s=0.1)):
            raise TripError(
                f"{self.label} is on, but its diode does not draw {drive_A:g} A. "
                "Check the diode's cable, and the current limit on the front panel."
            )

    def is_on(self) -> bool:
        return self.query("LDON?", replies.flag)

    def trip(self) -> str | None:
        is_open = self.query("ILOC?", replies.one_of("OPEN", "CLOSED")) == "OPEN"
        return "its interlock is open" if is_open else None
