"""Solar simulators with separate LED channels: the G2V Pico and the Newport VeraSol."""

import json
import re
from typing import Any

from sim_instruments.devices.base import Line, SimDevice
from sim_instruments.devices.commands import Refusal, TableDevice, arguments, number, switch, whole
from sim_instruments.ports import LedHead, Time

PICO_ID = "0000000051313a7e"
_SOLAR_SHARE = 0.6
"""Of each channel's full drive, in the spectrum that it comes with."""


class Pico(SimDevice):
    """Its channels count in whole steps, each up to a limit of its own."""

    message_end = re.compile(rb"(?<=})")

    def __init__(self, time: Time, head: LedHead) -> None:
        super().__init__("Pico", time)
        self.pico_id, self.is_variable, self.api_is_enabled = PICO_ID, True, True
        self.limits = {n: 4096 - 53 * (7 * n % 32) for n in range(1, 33)}
        self.solar_counts = [round(_SOLAR_SHARE * limit) for limit in self.limits.values()]
        """The values at which it gives the spectrum that the rig file states."""
        self.values = dict(zip(self.limits, self.solar_counts, strict=True))
        self.intensity_percent, self.fixture_on = 100.0, False
        self._head = head

    @property
    def is_on(self) -> bool:
        return self.fixture_on

    def reply_ending(self, ending: str, line: Line) -> str:
        return ""

    def answer(self, message: str, line: Line) -> str | None:
        try:
            request = json.loads(message)
            reply = {"cmd": request["cmd"]} | self._reply(request)
        except (ValueError, KeyError, TypeError):
            return None
        if request["cmd"].startswith("set_"):
            scale = self.fixture_on * self.intensity_percent / 100
            shares = {n: scale * value / self.limits[n] for n, value in self.values.items()}
            self._head.shine(shares, scale == 1 and [*self.values.values()] == self.solar_counts)
        return json.dumps(reply)

    def _reply(self, request: dict[str, Any]) -> dict[str, Any]:
        cmd, channel = request["cmd"], request.get("channel", 0)
        if not self.api_is_enabled:
            return {"error": "Pico API not enabled"}
        if request["pico_id"] != self.pico_id:
            return {"error": "Pico ID invalid"}
        if channel and not self.is_variable:
            return {"error": "Pico is not Variable"}
        match request["command"] == "api" and cmd:
            case "get_channel_count":
                return {"channel_count": len(self.limits)}
            case "get_channel_list":
                return {"channel_list": list(self.limits)}
            case "get_channel_limit":
                return {"channel": channel, "limit": self.limits[channel]}
            case "get_channel_value":
                return {"channel": channel, "value": self.values[channel]}
            case "set_channel_value":
                value = request["value"]
                if fits := isinstance(value, int) and 0 <= value <= self.limits[channel]:
                    self.values[channel] = value
                return {"channel": channel, "result": fits}
            case "get_global_intensity":
                return {"global_intensity": self.intensity_percent}
            case "set_global_intensity":
                if fits := 0 <= request["global_intensity"] <= 100:
                    self.intensity_percent = request["global_intensity"]
                return {"result": fits}
            case "get_fixture_on":
                return {"fixture_on": self.fixture_on}
            case "set_fixture_on":
                self.fixture_on = bool(request["fixture_on"])
                return {"result": True}
        return {"error": "Command type invalid"}


class VeraSol(TableDevice):
    """Its channels are set in kW/m², to four decimals."""

    number_format = ".4f"
    parsing_s = 4e-3
    _CUSTOM_MEMORY = 1

    def __init__(self, time: Time, head: LedHead) -> None:
        super().__init__("VeraSol", time, "Newport Corporation,LSS-7120,SIMULATED,1.01")
        self.acknowledges, self.is_warm, self.overheated = True, True, False
        self.most_kW_m2 = {n: round(0.07 + 0.0031 * (7 * n % 19), 4) for n in range(1, 20)}
        self._head = head
        self._channel = whole(1, len(self.most_kW_m2))
        self._output = self.setting("OUTPUT", False, self._permitted)
        self._suns = self.setting("AMPLITUDE", 1.0, number(0.1, 1))
        self.command("OUTPUT?", lambda _: "ON" if self.is_on else "OFF")
        self.command("STATUS?", lambda _: self._status)
        self.command("LEDPOWER", self._set_power)
        self.command("LEDPOWER?", lambda text: self._powers_kW_m2[self._channel(text)])
        self.command("LEDMAXPOWER?", lambda text: self.most_kW_m2[self._channel(text)])
        self.command("SPECTRUM:RECALL", self._recall)
        self.command("SPECTRUM:ACTIVE?", lambda _: self._memory)
        self._recall("0")

    @property
    def is_on(self) -> bool:
        return self._output.value

    @property
    def _status(self) -> int:
        return self.is_on | (not self.is_warm) << 3 | self.overheated << 4

    def _permitted(self, text: str) -> bool:
        return switch(text) and not self.overheated

    def overheat(self) -> None:
        self.overheated, self._output.value = True, False
        self.apply()

    def _recall(self, text: str) -> None:
        self._memory, self._is_solar = whole(0, 10)(text), True
        self._powers_kW_m2 = {n: _SOLAR_SHARE * most for n, most in self.most_kW_m2.items()}
        self.apply()

    def _set_power(self, text: str) -> None:
        channel, power_kW_m2 = arguments(text, self._channel, number(0, 1))
        if power_kW_m2 > self.most_kW_m2[channel]:
            raise Refusal()
        self._powers_kW_m2[channel] = round(power_kW_m2, 4)
        self._memory, self._is_solar = self._CUSTOM_MEMORY, False
        self.apply()

    def apply(self) -> None:
        scale = self.is_on * self._suns.value
        shares = {n: scale * self._powers_kW_m2[n] / most for n, most in self.most_kW_m2.items()}
        self._head.shine(shares, self.is_on and self._is_solar)

    def answer(self, message: str, line: Line) -> str | None:
        header, _, text = message.strip().partition(" ")
        if self.acknowledges and line.bus == "message" and not header.endswith("?"):
            line.outbox.append((self.at_s, b""))
        try:
            return self.run(header, text)
        except Refusal as refusal:
            self.refuse(refusal)
            return None
