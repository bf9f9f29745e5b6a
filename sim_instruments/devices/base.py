"""A simulated instrument, and one client's line to it.

A device never waits. It carries a message out at once, adds the time that this would take to its
own `at_s`, and its reply is held back until then. So one slow device delays no other, and virtual
time can jump straight to the reply.
"""

import re
from collections import deque
from collections.abc import Callable
from typing import ClassVar, Literal

from pyvisa_sim.devices import Device

from sim_instruments.ports import Time

Bus = Literal["serial", "socket", "message"]
"""GPIB, USB and VXI-11 carry whole messages."""

_FAST_BYTE_S = 2e-6
_LONGEST_MESSAGE = 65_536


class SimDevice(Device):
    baud: ClassVar[int | None] = None
    """Of its serial port. On a socket, that port is what is served."""
    echoes: ClassVar[bool] = False
    message_end: ClassVar[re.Pattern[bytes]] = re.compile(rb"\r?\n")
    parsing_s: ClassVar[float] = 1e-3
    ends_gpib_reads: ClassVar[bool] = True
    """Otherwise a read on GPIB ends only when it has as many bytes as it asked for."""
    serial_clear: ClassVar[bytes | None] = None
    """The character that its serial port takes for a device clear."""

    def __init__(self, name: str, time: Time) -> None:
        super().__init__(name, b";")
        self.time = time
        self.at_s = time.now_s()
        """When it will have finished all that it was told."""
        self.tamper: Callable[[Line, str, str], bytes] | None = None
        """Stands in for `respond`, to inject faults."""
        self.is_hung = False
        """It then carries nothing out until it gets a device clear."""
        self.framing = "8N1"
        """The data bits, parity and stop bits of its serial port."""
        self.unread: list[bytes] = []
        """Replies that an earlier client left. They come before the next reply."""

    @property
    def is_on(self) -> bool:
        return False

    def answer(self, message: str, line: "Line") -> str | None:
        """Carry a message out. The reply is in latin-1, which also holds binary data."""
        raise NotImplementedError

    def reply_ending(self, ending: str, line: "Line") -> str:
        return "\n"

    def echo(self, message: str, ending: str) -> str:
        return message + ending

    def respond(self, line: "Line", message: str, ending: str) -> bytes:
        reply = self.answer(message, line)
        return b"" if reply is None else (reply + self.reply_ending(ending, line)).encode("latin-1")


class Line:
    """One client's input and output buffers."""

    def __init__(self, device: SimDevice, bus: Bus) -> None:
        self.device = device
        self.bus = bus
        self.is_serial = bus != "message" and device.baud is not None
        self.is_cut = False
        self.is_deaf = False
        """It then carries nothing, not even a device clear, though it seems to be open."""
        self.outbox: deque[tuple[float, bytes]] = deque()
        """Each piece, and the time when its last byte has arrived."""
        self._inbox = b""
        self._byte_s = 10 / device.baud if device.baud and self.is_serial else _FAST_BYTE_S

    def clear(self) -> None:
        """A device clear empties the buffers, and changes no setting."""
        if not self.is_deaf:
            self.outbox.clear()
            self.device.unread.clear()
            self._inbox, self.device.is_hung = b"", False

    def write(self, data: bytes) -> None:
        if self.is_serial and (mark := self.device.serial_clear) and mark in data:
            before, _, data = data.rpartition(mark)
            self.write(before)
            self.clear()
        self._inbox = (self._inbox + data)[-_LONGEST_MESSAGE:]
        while not self.is_cut and (end := self.device.message_end.search(self._inbox)):
            message, self._inbox = self._inbox[: end.start()], self._inbox[end.end() :]
            if message.strip() and not (self.is_deaf or self.device.is_hung):
                self._deliver(message.decode("latin-1"), end[0].decode())

    def _deliver(self, message: str, ending: str) -> None:
        device = self.device
        now_s = device.time.now_s()
        transfer_s = (len(message) + len(ending)) * self._byte_s
        if device.echoes and self.is_serial:
            self.outbox.append((now_s + transfer_s, device.echo(message, ending).encode("latin-1")))
        device.at_s = max(device.at_s, now_s) + transfer_s + device.parsing_s
        if reply := (device.tamper or device.respond)(self, message, ending):
            for piece in (*device.unread, reply):
                device.at_s += len(piece) * self._byte_s
                self.outbox.append((device.at_s, piece))
            device.unread.clear()
