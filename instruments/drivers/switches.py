"""Relays that connect one pixel of a substrate: LCUS and Numato boards, and the Keithley 2700."""

import re
from collections.abc import Collection
from typing import Any, ClassVar, Literal

from pydantic import Field

from instruments.drivers import base, replies
from instruments.drivers.ports import is_serial
from instruments.errors import LinkError, SwitchError


class SwitchSettings(base.Settings):
    settle_s: float = Field(0.1, ge=0, le=60)
    """For the contacts to move and stop bouncing."""
    test_open: bool = True


class BoardSettings(SwitchSettings):
    relays: int = Field(8, ge=1, le=32)


class SwitchDriver(base.Driver):
    Settings: ClassVar[type[base.Settings]] = SwitchSettings
    channels: range

    def send_open_all(self) -> None:
        raise NotImplementedError

    def send_close(self, channels: list[int]) -> None:
        raise NotImplementedError

    def closed(self) -> list[int] | None:
        """What its firmware believes, ascending. None if it cannot say."""
        raise NotImplementedError

    @property
    def wants_open_test(self) -> bool:
        return self.settings.test_open

    @property
    def move_s(self) -> float:
        return self.settings.settle_s + 4 * self.exchange_s

    def check_channels(self, channels: Collection[int]) -> None:
        for channel in channels:
            self.require("a channel", channel, self.channels[0], self.channels[-1])

    def open_all(self) -> None:
        self.send_open_all()
        self._settle([])

    def close_channels(self, channels: Collection[int]) -> None:
        self.check_channels(channels)
        self.send_close(sorted(channels))
        self._settle(sorted(channels))

    def _settle(self, wanted: list[int]) -> None:
        self.clock.wait(self.settings.settle_s, "moving")
        if (found := self.closed()) not in (None, wanted):
            raise SwitchError(
                f"{self.label} reports the closed channels {found}, in place of {wanted}. "
                "Check its power, and that no other program controls it."
            )

    def state(self) -> dict[str, Any]:
        return {"closed": self.closed()}


class Lcus(SwitchDriver):
    """It never answers, so nothing shows that it is there or has obeyed."""

    class Settings(BoardSettings):
        gap_s: float = Field(0.03, ge=0, le=5)
        """Between two commands."""

    title = "LCUS relay board"
    _START = 0xA0

    def prepare(self) -> None:
        self.channels = range(1, self.settings.relays + 1)

    @property
    def move_s(self) -> float:
        return self.settings.settle_s + len(self.channels) * self.settings.gap_s

    def connect(self) -> None:
        self.link.ensure_open()
        self.identity = "LCUS relay board (it cannot confirm anything)"

    def _set(self, channels: Collection[int], state: int) -> None:
        for channel in channels:
            frame = bytes([self._START, channel, state, (self._START + channel + state) % 256])
            try:
                self.link.ensure_open()
                self.link.send(frame)
            except LinkError:  # a dropped link is opened again, once
                self.link.send(frame)
            self.clock.wait(self.settings.gap_s, "moving")

    def send_open_all(self) -> None:
        self._set(self.channels, 0)

    def send_close(self, channels: list[int]) -> None:
        self._set(channels, 1)

    def closed(self) -> None:
        return None


class Numato(SwitchDriver):
    """It echoes, and ends each reply with a prompt in place of a newline."""

    Settings = BoardSettings
    title = "Numato relay board"
    identity_query = "ver"
    identity_pattern = r"^ver\s+[\w.]+\s*>?$"
    error_query = None
    write_ending = "\r"
    read_ending = ">"
    _NAMES = "0123456789ABCDEFGHIJKLMNOPQRSTUV"

    def prepare(self) -> None:
        self.channels = range(self.settings.relays)

    def read_reply(self, wait_s: float = 0.0) -> str:
        echo, *lines = self.next_line(wait_s).removesuffix(">").strip().splitlines() or [""]
        if echo not in self._sent:
            raise ValueError(echo)
        reply = "".join(lines).strip()
        return f"{echo} {reply}" if echo == self.identity_query else reply

    def _set(self, channels: Collection[int], state: str) -> None:
        for channel in channels:
            self.query(f"relay {state} {self._NAMES[channel]}", replies.one_of(""))

    def send_open_all(self) -> None:
        self._set(self.channels, "off")

    def send_close(self, channels: list[int]) -> None:
        self._set(channels, "on")

    def closed(self) -> list[int]:
        is_on = replies.one_of("ON", "OFF")
        return [
            n for n in self.channels if self.query(f"relay read {self._NAMES[n]}", is_on) == "ON"
        ]


def _channel_list(reply: str) -> list[int]:
    """Such as (@101,103:105), or (@) for none."""
    if not re.fullmatch(r"\(@(\d{3}(:\d{3})?(, ?\d{3}(:\d{3})?)*)?\)", reply):
        raise ValueError(reply)
    spans = re.findall(r"(\d{3})(?::(\d{3}))?", reply)
    return sorted(n for first, last in spans for n in range(int(first), int(last or first) + 1))


class Keithley2700(SwitchDriver):
    """Only the MULT commands are used. The others would connect its own meter to the pixel."""

    class Settings(SwitchSettings):
        reply_ending: Literal["CR", "LF", "CRLF", "LFCR"] = "CR"
        """On RS-232, as chosen on the front panel."""

    title = "Keithley 2700"
    identity_pattern = r"KEITHLEY.*MODEL 27[05]0"
    channels = range(101, 600)

    def prepare(self) -> None:
        if is_serial(self.resource):
            self.write_ending = "\r"
            self.read_ending = "\r" if self.settings.reply_ending.endswith("CR") else "\n"

    def _route(self, command: str) -> None:
        self.command(command)
        self.query("*OPC?", replies.one_of("1"))

    def send_open_all(self) -> None:
        self._route(":ROUT:OPEN:ALL")

    def send_close(self, channels: list[int]) -> None:
        self._route(f":ROUT:MULT:CLOS (@{','.join(map(str, channels))})")

    def closed(self) -> list[int]:
        return self.query(":ROUT:MULT:CLOS?", _channel_list)
