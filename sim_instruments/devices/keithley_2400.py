"""Keithley's 2400 and 2450 series: one source-measure unit behind two SCPI dialects."""

import re
from functools import partial
from typing import ClassVar

from sim_instruments.devices.base import Line
from sim_instruments.devices.commands import (
    Refusal,
    ScpiDevice,
    Setting,
    choice,
    number,
    switch,
    whole,
)
from sim_instruments.ports import Drive, Terminals, Time

_RELAY_S = 0.015
_NOT_ENABLED = 9.91e37
_NODES = {"VOLT": "VOLTage", "CURR": "CURRent"}
_OTHER = {"VOLT": "CURR", "CURR": "VOLT"}
_OFF_MODES = choice("NORMal", "HIMPedance", "ZERO", "GUARd")
_FUNCTION = choice("VOLTage[:DC]", "CURRent[:DC]")
# The most current up to each voltage, in rising order of voltage.
_ENVELOPES: dict[str, dict[float, float]] = {
    "2400": {21: 1.05, 210: 0.105},
    "2401": {21: 1.05},
    "2410": {21: 1.05, 1100: 0.021},
    "2420": {21: 3.15, 63: 1.05},
    "2440": {10.5: 5.25, 42: 1.05},
    "2450": {21: 1.05, 210: 0.105},
    **{model: {7.35: 7.35, 10.5: 5.25, 21: 4.2, 105: 1.05} for model in ("2460", "2461")},
}


class _SourceMeter(ScpiDevice):
    """Settings that come in pairs are keyed by "VOLT" and "CURR"."""

    off_limit_A: ClassVar[float]
    limits: dict[str, Setting]
    """By the quantity that is limited."""
    four_wire: dict[str, Setting]
    off_modes: dict[str, Setting]
    nplc: dict[str, Setting]

    def __init__(self, model: str, time: Time, terminals: Terminals, identity: str) -> None:
        super().__init__(f"Keithley {model}", time, identity)
        self._terminals = terminals
        self._envelope = _ENVELOPES[model]
        self._drive: Drive | None = None
        self.most = {"CURR": max(self._envelope.values()), "VOLT": max(self._envelope)}
        self.output = self.setting(":OUTPut[1][:STATe]", False, switch)
        self.function = self.setting(":SOURce[1]:FUNCtion[:MODE]", "VOLT", _FUNCTION)
        self.setting(":ROUTe:TERMinals", "FRON", choice("FRONt", "REAR"))
        self.command(":SYSTem:LFRequency?", lambda _: terminals.mains_Hz)
        self.command(":ABORt", lambda _: None)
        self.levels = {}
        for key, node in _NODES.items():
            within = number(-self.most[key], self.most[key])
            self.levels[key] = self.setting(
                f":SOURce[1]:{node}[:LEVel][:IMMediate][:AMPLitude]", 0.0, within
            )
            for root in (f":SOURce[1]:{node}", f"[:SENSe[1]]:{node}[:DC]"):
                self.setting(f"{root}:RANGe[:UPPer]", self.most[key], within)
                self.setting(f"{root}:RANGe:AUTO", True, switch)

    @property
    def is_on(self) -> bool:
        return self.output.value

    @property
    def sensed(self) -> str:
        return _OTHER[self.function.value]

    def apply(self) -> None:
        sourced = self.function.value
        level, limit = self.levels[sourced].value, abs(self.limits[_OTHER[sourced]].value)
        four_wire = self.four_wire[self.sensed].value
        corners = self._envelope.items()
        drive: Drive | None
        if not self.output.value:
            is_open = self.off_modes[sourced].value == "HIMP"
            drive = None if is_open else Drive("voltage", 0.0, self.off_limit_A, False)
        elif sourced == "VOLT":
            limit = min(limit, max(amps for volts, amps in corners if abs(level) <= volts))
            drive = Drive("voltage", level, limit, four_wire)
        else:
            limit = min(limit, max(volts for volts, amps in corners if abs(level) <= amps))
            drive = Drive("current", level, limit, four_wire)
        if drive != self._drive:
            self.at_s += _RELAY_S if self._drive is None else 1e-3
            self._drive = drive
            self._terminals.drive(drive)

    def measure(self, conversions: int) -> tuple[dict[str, float], bool]:
        integration_s = self.nplc[self.sensed].value / self._terminals.mains_Hz
        self.at_s += conversions * integration_s + 2e-3
        voltage_V, current_A, in_compliance = self._terminals.measure(integration_s)
        return {"VOLT": voltage_V, "CURR": current_A}, in_compliance

    def tripped(self, limited: str, _: str) -> bool:
        is_limiting = self.output.value and limited != self.function.value
        return bool(is_limiting and self._terminals.measure(1e-3)[2])


class Keithley2400(_SourceMeter):
    baud = 9600
    message_end = re.compile(rb"\r\n|\r|\n")
    serial_clear = b"\x03"
    off_limit_A = 5e-4
    _ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")

    def __init__(self, model: str, time: Time, terminals: Terminals) -> None:
        identity = f"KEITHLEY INSTRUMENTS INC.,MODEL {model},SIMULATED,C32"
        super().__init__(model, time, terminals, identity)
        self.limits = {}
        least_A = 10e-9 if model in ("2420", "2440") else 1e-9
        for key, least, default in (("VOLT", 2e-4, 21.0), ("CURR", least_A, 1.05e-4)):
            node = _NODES[key]
            root = f"[:SENSe[1]]:{node}[:DC]:PROTection"
            self.limits[key] = self.setting(
                f"{root}[:LEVel]", default, partial(self._limit, key, least)
            )
            self.command(f"{root}:TRIPped?", partial(self.tripped, key))
            self.setting(f":SOURce[1]:{node}:MODE", "FIX", choice("FIXed"))
            self.command(f":CONFigure:{node}[:DC]", partial(self._configure, key))
            self.command(f":MEASure:{node}[:DC]?", partial(self._configure_and_read, key))
        nplc = self.setting("[:SENSe[1]]:VOLTage[:DC]:NPLCycles", 1.0, number(0.01, 10))
        for mark in ("", "?"):  # one setting serves all functions
            handler = self._handlers[f"[:SENSe[1]]:VOLTage[:DC]:NPLCycles{mark}"]
            self.command(f"[:SENSe[1]]:CURRent[:DC]:NPLCycles{mark}", handler)
        self.nplc = dict.fromkeys(_NODES, nplc)
        self.four_wire = dict.fromkeys(_NODES, self.setting(":SYSTem:RSENse", False, switch))
        self.off_modes = dict.fromkeys(_NODES, self.setting(":OUTPut[1]:SMODe", "NORM", _OFF_MODES))
        self._elements = self.setting(
            ":FORMat:ELEMents[:SENSe[1]]",
            "VOLT,CURR,RES,TIME,STAT",
            lambda text: ",".join(map(choice(*self._ELEMENTS), text.split(","))),
        )
        self.setting("[:SENSe[1]]:RESistance:MODE", "MAN", choice("MANual", "AUTO"))
        self.setting(":TRIGger:COUNt", 1, whole(1, 1))
        self.command("[:SENSe[1]]:FUNCtion[:ON]:ALL", lambda _: self._functions.update(_NODES))
        self.command("[:SENSe[1]]:FUNCtion[:ON]", self._enable_functions)
        self.command(":READ?", self._read)
        self._is_auto = {}
        for key, node in _NODES.items():
            root = f"[:SENSe[1]]:{node}[:DC]:RANGe"
            self._is_auto[key] = self.setting(f"{root}:AUTO", True, partial(self._autorange, key))
            self.command(f"{root}[:UPPer]", partial(self._fix_range, key))
            self.command(f"{root}[:UPPer]?", partial(self._range, key))
        self.speaks_488_1 = False
        """The GPIB protocol is chosen on the panel, and outlasts a reset."""
        self.command(":SYSTem:MEP[:STATe]?", lambda _: not self.speaks_488_1)
        self.reset()

    def reset(self) -> None:
        self._functions = {"CURR"}
        self._ranges = {"VOLT": 20.0, "CURR": 1e-4}
        super().reset()

    def answer(self, message: str, line: Line) -> str | None:
        if self.speaks_488_1 and line.bus == "message" and "?" in message and ";" in message:
            return None  # the manual calls such a line invalid, and names no error for it
        return super().answer(message, line)

    def reply_ending(self, ending: str, line: Line) -> str:
        # A socket may stand for either port, so the client's own ending tells which.
        return {"serial": "\r", "socket": ending, "message": "\n"}[line.bus]

    def _limit(self, key: str, least: float, text: str) -> float:
        limit = number(least, self.most[key])(text)
        if limit < 0.999e-3 * self._ranges[key]:
            raise Refusal(822, "Too small for sense range")
        return limit

    def _range(self, key: str, _: str) -> float:
        return 1.05 * self._ranges[key]

    def _select_range(self, key: str, value: float) -> None:
        """The ranges are decades, from 200 mV and from 1 µA."""
        self._ranges[key] = 0.2 if key == "VOLT" else 1e-6
        while 1.05 * self._ranges[key] < min(abs(value), self.most[key]):
            self._ranges[key] *= 10

    def _fix_range(self, key: str, text: str) -> None:
        value = number(-self.most[key], self.most[key])(text)
        self._refuse_if_sourced(key)
        self._select_range(key, value)
        self._is_auto[key].value = False

    def _autorange(self, key: str, text: str) -> bool:
        if is_auto := switch(text):
            self._refuse_if_sourced(key)
        return is_auto

    def _refuse_if_sourced(self, key: str) -> None:
        if key == self.function.value:
            raise Refusal(823, "Invalid with source read-back on")

    def _enable_functions(self, text: str) -> None:
        self._functions.update(_FUNCTION(name.strip(" \"'")) for name in text.split(","))

    def _configure(self, key: str, _: str) -> None:
        self._functions = {key}
        for setting in (self.limits[key], self.nplc[key]):
            setting.value = setting.default
        self.output.value = True
        self.apply()

    def _configure_and_read(self, key: str, text: str) -> str:
        self._configure(key, text)
        return self._read(text)

    def _read(self, _: str) -> str:
        if not self.output.value:
            raise Refusal(803, "Not permitted with OUTPUT off")
        measured, in_compliance = self.measure(len(self._functions))
        sourced = self.function.value
        if self._is_auto[self.sensed].value:
            self._select_range(self.sensed, measured[self.sensed])
        status = 4 | in_compliance << 3 | self.four_wire[sourced].value << 22
        status |= 1 << (14 if sourced == "VOLT" else 15)
        status |= ("VOLT" in self._functions) << 11 | ("CURR" in self._functions) << 12
        fields = {"RES": _NOT_ENABLED, "TIME": self.at_s, "STAT": status}
        for key in _NODES:
            unsensed = self.levels[key].value if key == sourced else _NOT_ENABLED
            fields[key] = measured[key] if key in self._functions else unsensed
        return ",".join(f"{fields[name]:+.6E}" for name in self._elements.value.split(","))


class Keithley2450(_SourceMeter):
    off_limit_A = 0.01
    number_format = ".6E"

    def __init__(self, model: str, time: Time, terminals: Terminals) -> None:
        identity = f"KEITHLEY INSTRUMENTS,MODEL {model},SIMULATED,1.7.12b"
        super().__init__(model, time, terminals, identity)
        self.language = "SCPI"
        self.limits, self.four_wire, self.off_modes, self.nplc = {}, {}, {}, {}
        self._readback = {}
        least_V, default_V, least_A = (0.02, 21.0, 1e-9) if model == "2450" else (0.2, 7.35, 1e-6)
        for key, least, default in (("VOLT", least_V, default_V), ("CURR", least_A, 1.05e-4)):
            node, sense = _NODES[key], f"[:SENSe[1]]:{_NODES[key]}[:DC]"
            limit = f":SOURce[1]:{_NODES[_OTHER[key]]}:{'V' if key == 'VOLT' else 'I'}LIMit[:LEVel]"
            self.limits[key] = self.setting(limit, default, number(least, self.most[key]))
            self.command(f"{limit}:TRIPped?", partial(self.tripped, key))
            self.four_wire[key] = self.setting(f"{sense}:RSENse", False, switch)
            self.nplc[key] = self.setting(f"{sense}:NPLCycles", 1.0, number(0.01, 10))
            self.off_modes[key] = self.setting(f":OUTPut[1]:{node}:SMODe", "NORM", _OFF_MODES)
            self._readback[key] = self.setting(f":SOURce[1]:{node}:READ:BACK", True, switch)
            self.setting(f"{sense}:AZERo[:STATe]", True, switch)
            self.setting(f":SOURce[1]:{node}:DELay", 0.0, number(0, 1e4))
            self.setting(f":SOURce[1]:{node}:DELay:AUTO", True, switch)
        self._sense = self.setting(
            "[:SENSe[1]]:FUNCtion[:ON]",
            '"CURR:DC"',
            lambda text: '"{}:DC"'.format(_FUNCTION(text.strip("\"'"))),
        )
        self.setting("[:SENSe[1]]:COUNt", 1, whole(1, 1))
        self.setting(":SENSe[1]:RESistance:RANGe[:UPPer]", 2e5, number(2, 2e8))
        self.setting(":SENSe[1]:RESistance:NPLCycles", 1.0, number(0.01, 10))
        for node in ("RSENse", "RANGe:AUTO", "AZERo[:STATe]"):
            self.setting(f":SENSe[1]:RESistance:{node}", node != "RSENse", switch)
        self.command(":TRACe:POINts?", lambda _: 100_000)
        self.command(":TRACe:ACTual?", lambda _: 0)
        self.command("*LANG?", lambda _: self.language)
        self.command(":READ?", self._read)
        self.command(":MEASure?", self._read)
        self.command(":TRACe:CLEar", lambda _: None)
        self.apply()

    @property
    def sensed(self) -> str:
        return self._sense.value[1:5]

    def _read(self, text: str) -> str:
        buffer, *names = (part.strip(" \"'") for part in text.split(","))
        if buffer not in ("", "defbuffer1", "defbuffer2"):
            raise Refusal(-224, "Illegal parameter value")
        elements = [choice("SOURce", "READing")(name) for name in names or ["READ"]]
        sourced = self.function.value
        reads_back = self._readback[sourced].value
        measured, _ = self.measure(1 + reads_back)
        fields = {
            "READ": measured[self.sensed],
            "SOUR": measured[sourced] if reads_back else self.levels[sourced].value,
        }
        return ",".join(f"{fields[element]:.6E}" for element in elements)
