"""Drivers of LEDs and lasers: Thorlabs DC2200 and 4000 series, and the SRS LDC502."""

from typing import ClassVar

from sim_instruments.devices.base import Line
from sim_instruments.devices.commands import (
    Refusal,
    ScpiDevice,
    Setting,
    SrsDevice,
    TableDevice,
    choice,
    number,
    switch,
    whole,
)
from sim_instruments.ports import Emitter, Time


class Light(TableDevice):
    """An output behind its protections, which switch it off and keep it off."""

    switch_on_s = 0.0
    """From switching on to light. Set it on a device, as its front panel would."""
    emitter: Emitter
    output: Setting
    interlock_is_open = False
    overheated = False
    _lit_from_s: float | None = None
    _driven: tuple[float, bool] | None = None

    def wanted(self) -> tuple[float, bool]:
        """The current while the output is on, and whether it flows only in a pulse."""
        raise NotImplementedError

    @property
    def is_on(self) -> bool:
        return self.output.value

    @property
    def is_past_delay(self) -> bool:
        return self._lit_from_s is not None and self.time.now_s() >= self._lit_from_s

    def open_interlock(self) -> None:
        self.interlock_is_open, self.output.value = True, False
        self.apply()

    def close_interlock(self) -> None:
        self.interlock_is_open = False

    def overheat(self) -> None:
        self.overheated, self.output.value = True, False
        self.apply()

    def permitted(self, text: str) -> bool:
        if switch(text) and self.interlock_is_open:
            raise Refusal(22, "Interlock circuit is open")
        if switch(text) and self.overheated:
            raise Refusal(3, "Device temperature too high")
        return switch(text)

    def while_off(self, value: str) -> str:
        if self.output.value:
            raise Refusal(20, "Not permitted with output on")
        return value

    def apply(self) -> None:
        now_s = self.time.now_s()
        if not self.output.value:
            self._lit_from_s = None
        elif self._lit_from_s is None:
            self._lit_from_s = now_s + self.switch_on_s
        drive = self.wanted() if self.output.value else (0.0, False)
        if drive != self._driven:
            self._driven = drive
            self.emitter.drive(*drive, max(now_s, self._lit_from_s or now_s))


class DC2200(Light, ScpiDevice):
    parsing_s = 2e-3

    def __init__(self, time: Time, emitter: Emitter) -> None:
        super().__init__("DC2200", time, "Thorlabs,DC2200,SIMULATED,1.0.5")
        self.emitter = emitter
        within_limit = number(0, emitter.max_drive_A * (1 + 1e-6))
        modes = choice("CC", "TTL")
        self.output = self.setting(":OUTPut[1][:STATe]", False, self.permitted)
        self._mode = self.setting(":SOURce[1]:MODE", "CC", lambda text: self.while_off(modes(text)))
        self._steady = self.setting(":SOURce[1]:CCURent[:CURRent]", 0.0, within_limit)
        self._gated = self.setting(":SOURce[1]:TTL[:CURRent]", 0.0, within_limit)
        self.setting(":OUTPut[1]:TERMinal", 1, whole(1, 2))
        self.command(":SOURce[1][:CURRent]:LIMit?", lambda _: float(emitter.max_drive_A))
        self.command(":SOURce[1][:CURRent]:LIMit:TRIPped?", lambda _: False)
        self.command(":OUTPut[1]:PROTection:INTLock:TRIPped?", lambda _: self.interlock_is_open)
        self.command(":SENSe3:CURRent[:DATA]?", self._measured_A)
        self.apply()

    def _measured_A(self, _: str) -> float:
        return self._steady.value if self.is_on and self._mode.value == "CC" else 0.0

    def wanted(self) -> tuple[float, bool]:
        gated = self._mode.value == "TTL"
        return (self._gated if gated else self._steady).value, gated


class LDC4000(Light, ScpiDevice):
    parsing_s = 2e-3
    switch_on_s = 2.0
    _enable_input_is_low = False

    def __init__(self, time: Time, emitter: Emitter) -> None:
        super().__init__("ITC4020", time, "THORLABS,ITC4020,SIMULATED,1.4.0/2.0.3/1.6.0")
        self.emitter = emitter
        shapes = choice("DC", "PULSe")
        self.output = self.setting(":OUTPut[1][:STATe]", False, self.permitted)
        self._current = self.setting(":SOURce[1]:CURRent[:LEVel]", 0.0, number(0, 20))
        self._limit = self.setting(
            ":SOURce[1]:CURRent:LIMit[:AMPLitude]", float(emitter.max_drive_A), number(0, 20)
        )
        self._shape = self.setting(
            ":SOURce[1]:FUNCtion:SHAPe", "DC", lambda text: self.while_off(shapes(text))
        )
        self._period = self.setting(":SOURce[1]:PULSe:PERiod", 0.02, number(1e-3, 5))
        self._width = self.setting(":SOURce[1]:PULSe:WIDTh", 1e-3, number(1e-4, 1))
        self._trigger = self.setting(":TRIGger:SOURce", "INT", choice("INTernal", "EXTernal"))
        self.setting(":SOURce[1]:FUNCtion:MODE", "CURR", choice("CURRent"))
        self.command(":OUTPut[1]:PROTection:INTLock:TRIPped?", lambda _: self.interlock_is_open)
        self.command(":OUTPut[1]:PROTection:OTEMp:TRIPped?", lambda _: self.overheated)
        self.command(":STATus:MEASurement:CONDition?", self._condition)
        self.command(":OUTPut[1]:DELay", self._set_delay)
        self.command(":OUTPut[1]:DELay?", lambda _: float(self.switch_on_s))
        self._enable_mode = self.setting(
            ":OUTPut[1]:PROTection:EXTernal[:MODE]", "ENAB", choice("OFF", "PROTection", "ENABle")
        )
        self.apply()

    def _set_delay(self, text: str) -> None:
        self.switch_on_s = number(0, 60)(text)

    def inhibit(self, is_low: bool = True) -> None:
        """Pull the LD ENABLE input low, or release it. In enable mode, the output stays on."""
        self._enable_input_is_low = is_low
        self.apply()

    @property
    def _is_inhibited(self) -> bool:
        return self._enable_input_is_low and self._enable_mode.value != "OFF"

    def apply(self) -> None:
        if self._is_inhibited and self._enable_mode.value == "PROT":
            self.output.value = False
        super().apply()

    def _condition(self, _: str) -> int:
        is_limited = self.is_on and self._current.value > self._limit.value
        protections = self.interlock_is_open << 2 | self._is_inhibited << 4 | self.overheated << 14
        return protections | is_limited << 3

    def wanted(self) -> tuple[float, bool]:
        current_A = 0.0 if self._is_inhibited else min(self._current.value, self._limit.value)
        if self._shape.value == "DC":
            return current_A, False
        if self._trigger.value == "EXT":
            return current_A, True
        return current_A * min(1.0, self._width.value / self._period.value), False  # a train


class LDC500(Light, SrsDevice):
    """An LDC502. Its modulation input is wired to the 5 V gate."""

    baud = 9600
    switch_on_s = 3.0
    number_format = ".3f"
    _INPUT_BUFFER = 64
    _GATED_MA = 1000.0
    _ENDINGS: ClassVar = {"NONE": "", "CR": "\r", "LF": "\n", "CRLF": "\r\n", "LFCR": "\n\r"}

    def __init__(self, time: Time, emitter: Emitter) -> None:
        super().__init__("LDC502", time, "Stanford_Research_Systems,LDC502,SIMULATED,ver2.44")
        self.emitter = emitter
        self._last_errors = {"LEXE?": 0, "LCME?": 0}
        self.output = self.setting("LDON", False, self.permitted)
        self._limit = self.setting("SILM", min(2e3, emitter.max_drive_A * 1e3), number(0, 2e3))
        self._current = self.setting("SILD", 0.0, lambda text: number(0, self._limit.value)(text))
        self._modulated = self.setting("MODU", False, switch)
        self.setting("SIBW", "LOW", choice("LOW", "HIGH"))
        self.setting("SMOD", "CC", choice("CC"))
        self.setting("SVLM", 5.0, number(0.1, 10))
        self._unlocked = self.setting("ULOC", False, switch)
        self._tokens = self.setting("TOKN", False, switch)
        self._ending = self.setting("TERM", "CRLF", choice(*self._ENDINGS))
        self._settings = self._settings[:-3]  # the interface survives *RST
        self.command("LDON?", lambda _: self._token(self.is_on, "OFF", "ON"))
        self.command("MODU?", lambda _: self._token(self._modulated.value, "OFF", "ON"))
        self.command("ILOC?", lambda _: self._token(self.interlock_is_open, "CLOSED", "OPEN"))
        self.command("RILD?", lambda _: self._current.value * self.is_past_delay)
        self.command("LEXE?", lambda _: self._take_error("LEXE?"))
        self.command("LCME?", lambda _: self._take_error("LCME?"))
        self.apply()

    def _token(self, value: bool, *words: str) -> str | bool:
        return words[value] if self._tokens.value else value

    def _take_error(self, register: str) -> int:
        code, self._last_errors[register] = self._last_errors[register], 0
        return code

    def refuse(self, refusal: Refusal) -> None:
        super().refuse(refusal)
        if refusal.code == -113:
            self._last_errors["LCME?"] = 2
        else:
            self._last_errors["LEXE?"] = 1

    def reply_ending(self, ending: str, line: Line) -> str:
        return self._ENDINGS[self._ending.value]

    def answer(self, message: str, line: Line) -> str | None:
        is_locked = line.bus == "socket" and not self._unlocked.value
        if len(message) > self._INPUT_BUFFER or (is_locked and "ULOC" not in message.upper()):
            return None
        return super().answer(message, line)

    def wanted(self) -> tuple[float, bool]:
        gated = self._modulated.value and not self._current.value
        current_mA = self._GATED_MA if gated else self._current.value
        return min(current_mA, self._limit.value) / 1e3, gated
