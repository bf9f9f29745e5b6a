"""Faults on the wire and at the instruments, planted at chosen exchanges."""

import random
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

from sim_instruments.devices.base import Line, SimDevice

Fault = Literal[
    "timeout", "late", "garbled", "truncated", "disconnect", "dead", "overload", "interlock"
]
"""
timeout     the message is lost: it is neither carried out nor answered
late        it is carried out, but the device then stalls for longer than a driver waits
garbled     one byte of the reply is noise; for a plain command, one byte of the command
truncated   the reply breaks off before its ending
disconnect  the connection drops before the message arrives; it can be opened again
dead        the device hears nothing from here on
overload    every lock-in latches an overload
interlock   the interlock of every light opens
"""
FAULTS: tuple[Fault, ...] = get_args(Fault)

Lasting = Literal["hang", "deaf", "behind"]
"""
hang    the device carries nothing out, from this message until a device clear
deaf    this connection carries nothing from this message on; a new one works
behind  from here on, each reply is held back until the next one is due
"""

_VALUE = re.compile(r"(?<![\w.])[+-]?\d+\.?\d*([eE][+-]?\d+)?(?![\w.])")
_QUESTION = re.compile(r'\?|print\(|"get_|^relay read|^ver$')
_BLOCK_HEADER = 4


@dataclass(frozen=True)
class Exchange:
    instrument: str
    message: str

    @property
    def kind(self) -> str:
        """The instrument and the message, without its numbers."""
        return f"{self.instrument}: {_VALUE.sub('#', self.message)}"


class Injector:
    """Listens to these devices from now on. They are keyed by the instruments' names."""

    def __init__(self, devices: Mapping[str, SimDevice], seed: int = 0) -> None:
        self.log: list[Exchange] = []
        self.struck: list[tuple[Fault | Lasting, Exchange]] = []
        self.dead: set[str] = set()
        self._devices = devices
        self._random = random.Random(seed)
        self._held_back: dict[str, bytes] = {}
        self._planted: list[tuple[Fault | Lasting, str | None, int, float]] = []
        for name, device in devices.items():
            device.tamper = partial(self._exchange, name)

    @property
    def kinds(self) -> list[str]:
        """Of the exchanges so far, in the order of their first use."""
        return list(dict.fromkeys(exchange.kind for exchange in self.log))

    def plant(
        self, fault: Fault | Lasting, kind: str | None = None, at: int = 0, late_s: float = 5
    ) -> None:
        """Strike once, after letting `at` exchanges pass; of this `kind`, if one is given."""
        self._planted.append((fault, kind, at, late_s))

    def _due(self, exchange: Exchange) -> tuple[Fault | Lasting | None, float]:
        due: tuple[Fault | Lasting | None, float] = None, 0.0
        waiting = []
        for fault, kind, at, late_s in self._planted:
            counts = kind is None or kind == exchange.kind
            if counts and at <= 0 and due[0] is None:
                due = fault, late_s
                self.struck.append((fault, exchange))
            else:
                waiting.append((fault, kind, at - counts, late_s))
        self._planted = waiting
        return due

    def _exchange(self, name: str, line: Line, message: str, ending: str) -> bytes:
        self.log.append(Exchange(name, message))
        fault, late_s = self._due(self.log[-1])
        if fault == "dead":
            self.dead.add(name)
        line.is_cut = fault == "disconnect"
        line.is_deaf = fault == "deaf"
        line.device.is_hung = fault == "hang"
        if fault in ("timeout", "disconnect", "deaf", "hang") or name in self.dead:
            return b""
        if fault in ("overload", "interlock"):
            action = "overload" if fault == "overload" else "open_interlock"
            for device in self._devices.values():
                if hasattr(device, action):
                    getattr(device, action)()
        if fault == "garbled" and not _QUESTION.search(message):
            message = self._spoil(message.encode("latin-1"), len(message)).decode("latin-1")
            return line.device.respond(line, message, ending)
        reply = line.device.respond(line, message, ending)
        if fault == "behind":
            self._held_back[name] = b""
        if reply and name in self._held_back:
            reply, self._held_back[name] = self._held_back[name], reply
        length = len(reply.rstrip(b"\r\n> "))
        if fault == "late":
            line.device.at_s += late_s
        elif fault == "garbled" and length:
            # No protocol here has a checksum, so nothing could notice noise in a block's data.
            return self._spoil(reply, _BLOCK_HEADER if reply.startswith(b"#") else length)
        elif fault == "truncated" and length:
            return reply[: self._random.randrange(length)]
        return reply

    def _spoil(self, data: bytes, within: int) -> bytes:
        index = self._random.randrange(within)
        return data[:index] + bytes([self._random.randrange(0xA1, 0x100)]) + data[index + 1 :]
