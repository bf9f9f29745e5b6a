"""Keysight B2901A and B2902A, in their default command set."""

import re
from functools import partial

from sim_instruments.devices.commands import Refusal, ScpiDevice, choice, number, switch
from sim_instruments.ports import Drive, Terminals, Time

_NOT_A_NUMBER = 9.91e37
_OFF_LIMIT_A = 1e-4
_STABLE_UP_TO_F = 10e-9
_ENVELOPE = {6.0: 3.03, 21.0: 1.515, 210.0: 0.105}
"""The most current up to each voltage."""
# Each quantity's node, its highest value, and its lowest and default limit.
_QUANTITIES = {"VOLT": ("VOLTage", 210.0, 0.02, 2.0), "CURR": ("CURRent", 3.03, 1e-9, 1e-4)}
_ELEMENT = choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")
_ALL_ELEMENTS = "VOLT,CURR,RES,TIME,STAT,SOUR"
_FUNCTION = choice("VOLTage[:DC]", "CURRent[:DC]", "RESistance")


class _Channel:
    def __init__(self, device: ScpiDevice, suffix: str, terminals: Terminals) -> None:
        self._device, self._terminals = device, terminals
        self._drive: Drive | None = None
        source, sense, output = (f":{root}{suffix}" for root in ("SOURce", "SENSe", "OUTPut"))
        setting = device.setting
        self.output = setting(f"{output}[:STATe]", False, switch)
        self._off_mode = setting(f"{output}:OFF:MODE", "NORM", choice("NORMal", "HIZ", "ZERO"))
        self._function = setting(f"{source}:FUNCtion:MODE", "VOLT", choice("VOLTage", "CURRent"))
        self._four_wire = setting(f"{sense}:REMote", False, switch)
        setting(f"{output}:ON:AUTO", True, switch)
        setting(f"{output}:LOW", "GRO", self._low_terminal)
        device.command(
            f"{sense}:FUNCtion[:ON]",
            lambda text: [_FUNCTION(name.strip(' "')) for name in text.split(",")],
        )
        self._levels, self._limits, self._nplc = {}, {}, {}
        for key, (node, most, least, default) in _QUANTITIES.items():
            level, limit = f"{source}:{node}[:LEVel]", f"{sense}:{node}[:DC]:PROTection"
            self._levels[key] = setting(level, 0.0, number(-most, most))
            self._limits[key] = setting(f"{limit}[:LEVel]", default, number(least, most))
            self._nplc[key] = setting(f"{sense}:{node}[:DC]:NPLCycles", 0.1, number(4e-4, 100))
            setting(f"{source}:{node}:RANGe:AUTO", True, switch)
            device.command(f"{limit}:TRIPped?", partial(self._tripped, key))

    def _low_terminal(self, text: str) -> str:
        if self.output.value:
            raise Refusal(-221, "Settings conflict")
        return choice("GROund", "FLOat")(text)

    def _tripped(self, limited: str, _: str) -> bool:
        is_limiting = self.output.value and limited != self._function.value
        return bool(is_limiting and self._terminals.measure(1e-3)[2])

    def _wanted_drive(self) -> Drive | None:
        if not self.output.value:
            is_open = self._off_mode.value == "HIZ"
            return None if is_open else Drive("voltage", 0.0, _OFF_LIMIT_A, False)
        level, loop = self._levels[self._function.value].value, self._four_wire.value
        if self._function.value == "VOLT":
            most = max(amps for volts, amps in _ENVELOPE.items() if abs(level) <= volts)
            limit = min(self._limits["CURR"].value, most)
            return Drive("voltage", level, limit, loop, _STABLE_UP_TO_F)
        most = max(volts for volts, amps in _ENVELOPE.items() if abs(level) <= amps)
        return Drive("current", level, min(self._limits["VOLT"].value, most), loop, _STABLE_UP_TO_F)

    def apply(self) -> None:
        if (drive := self._wanted_drive()) != self._drive:
            self._device.at_s += 1e-3
            self._drive = drive
            self._terminals.drive(drive)

    def measure(self) -> dict[str, float]:
        """The sources disagree on whether this switches the output on, so here it does."""
        self.output.value = True
        self.apply()
        integration_s = max(nplc.value for nplc in self._nplc.values()) / self._terminals.mains_Hz
        self._device.at_s += integration_s + 2e-3  # it converts both quantities at once
        voltage_V, current_A, _ = self._terminals.measure(integration_s)
        return {
            "VOLT": voltage_V,
            "CURR": current_A,
            "RES": _NOT_A_NUMBER,
            "TIME": self._device.at_s,
            "STAT": 0.0,
            "SOUR": self._levels[self._function.value].value,
        }


class KeysightB2900(ScpiDevice):
    def __init__(self, time: Time, *channels: Terminals) -> None:
        model = f"B290{len(channels)}A"
        identity = f"Keysight Technologies,{model},SIMULATED,3.1.1645.5820"
        super().__init__(f"Keysight {model}", time, identity)
        self._channels = [
            _Channel(self, suffix, terminals)
            for suffix, terminals in zip(("[1]", "2"), channels, strict=False)
        ]
        self._elements = self.setting(
            ":FORMat:ELEMents:SENSe",
            _ALL_ELEMENTS,
            lambda text: ",".join(map(_ELEMENT, text.split(","))),
        )
        self.command(":SYSTem:LFRequency?", lambda _: f"{channels[0].mains_Hz:+g}")
        self.command(":MEASure?", self._measure)
        self.apply()

    @property
    def is_on(self) -> bool:
        return any(channel.output.value for channel in self._channels)

    def apply(self) -> None:
        for channel in self._channels:
            channel.apply()

    def next_error(self, text: str) -> str:
        error = super().next_error(text)
        return error if error.startswith("-") else f"+{error}"

    def _measure(self, text: str) -> str:
        match = re.fullmatch(rf"\(@([1-{len(self._channels)}])\)", text or "(@1)")
        if not match:
            raise Refusal()
        fields = self._channels[int(match[1]) - 1].measure()
        chosen = self._elements.value.split(",")  # their order in the reply is fixed
        return ",".join(f"{value:+.6E}" for name, value in fields.items() if name in chosen)
