"""Bytes to and from one instrument. Whatever goes wrong comes out as a LinkError.

That takes a wide net: pyvisa-py raises a bare Exception when it cannot connect, a ValueError when
a USB write fails, and its own kinds for VXI-11 and HiSLIP.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from pymeasure.adapters import Adapter
from pyvisa import ResourceManager

from instruments.clock import Clock
from instruments.drivers import ports
from instruments.drivers.ports import LONGEST_LINE, Port, is_serial, is_stream
from instruments.drivers.prologix import PrologixPort
from instruments.errors import LinkError, NoAnswer


class Silence(NoAnswer):
    """No whole reply came in time."""

    heard = b""
    """The part that did come, where the line was read bytewise."""


class Link(Adapter):
    """Opened when it is first needed, so that a driver can check a plan without its instrument.

    In place of a VISA library, it takes a function that opens a port.
    """

    def __init__(
        self,
        label: str,
        resource: str,
        visa_library: Any,
        clock: Clock,
        read_ending: str,
        settings: Any,
    ) -> None:
        super().__init__()
        self.connection: Any = None
        self._port: Port | None = None
        self.is_lost = False
        """Whether the last attempt to open it failed."""
        self.label = label
        self.resource = resource
        self.read_ending = read_ending
        self._clock = clock
        self._settings = settings
        self._unread = b""
        self.record: Callable[..., None] = lambda *_: None
        """Takes each event for a transcript: its kind, and its value if it has one."""
        self._open_port: Callable[[], Port] = (
            visa_library
            if callable(visa_library)
            else partial(self._open_through, ports.load_visa(visa_library))
        )

    @property
    def is_open(self) -> bool:
        return self._port is not None

    @property
    def interface_settings(self) -> str:
        """What has to agree with the instrument's panel, as a phrase."""
        if not is_serial(self.resource):
            return "its interface settings"
        s = self._settings
        return (
            f"that it is set to {s.baud_rate} baud, {s.data_bits}{s.parity[0].upper()}"
            f"{s.stop_bits:g} (the settings baud_rate, data_bits, parity and stop_bits)"
        )

    def ensure_open(self) -> Port:
        if self._port and not self._port.hung_up():
            return self._port
        self.close()
        self.record("open")
        self.is_lost = True
        try:
            port = self._port = self._open_port()
        except Exception as error:
            advice = (
                "Check its power, its cable, the resource in the rig file, "
                "and that no other program holds it."
            )
            self.record("failed", why := ports.explained(error, advice))
            raise NoAnswer(f"{self.label} cannot be opened: {why}") from error
        self.connection, self.is_lost = getattr(port, "visa", None), False
        return port

    def _open_through(self, manager: ResourceManager) -> Port:
        settings, ending = self._settings, self.read_ending
        if settings.prologix:
            return PrologixPort(manager, self.resource, settings, ending)
        options = ports.serial_options(settings) if is_serial(self.resource) else {}
        return ports.VisaPort(
            manager, self.resource, settings.timeout_s, read_termination=ending, **options
        )

    def close(self) -> None:
        port, self._port, self.connection, self._unread = self._port, None, None, b""
        if port:
            port.close()

    def reset(self, serial_clear: bytes) -> None:
        """Replace a connection that may be dead, and send a device clear where there is one.

        A serial port stays open: it has no connection to lose, and opening it toggles DTR.
        """
        if not is_serial(self.resource):
            self.close()
        port = self.ensure_open()
        if not is_stream(self.resource):
            self.record("clear")
            with suppress(Exception):  # not every back end and instrument supports it
                port.clear()
        elif serial_clear:
            self.send(serial_clear)

    def use_ending(self, read_ending: str) -> None:
        self.close()
        self.read_ending = read_ending

    def send(self, data: bytes) -> None:
        port = self._port or self.ensure_open()
        self.record(">", data)
        try:
            port.write(data, self._settings.timeout_s)
        except Exception as error:
            raise self._lost(error, "failed") from error

    def read_line(self, timeout_s: float, bytewise: bool = False) -> bytes:
        """VISA drops what it has read when it times out, unless that was read `bytewise`."""
        while not self._has_line():
            if not self._receive(1 if bytewise else LONGEST_LINE, timeout_s):
                raise self._silence(timeout_s)
            if not bytewise:
                break
        return self._take_line()

    def await_line(self, timeout_s: float) -> bytes:
        """Like `read_line`, but it waits in slices, so a request to stop gets through.

        The slices are counted, because a clock that runs fast says nothing about a link's delays.
        """
        port = self._port or self.ensure_open()
        slices_left = math.ceil(timeout_s / port.slice_s)
        end_s = self._clock.now_s() + timeout_s
        while not self._has_line():
            if self._receive(1, port.slice_s):
                continue
            self._clock.raise_if_stopped()
            slices_left -= 1
            if (slices_left <= 0 and self._clock.now_s() >= end_s) or port.hung_up():
                raise self._silence(timeout_s)
        return self._take_line()

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        """Binary data, in which the line ending means nothing."""
        while (missing := count - len(self._unread)) > 0:
            if not self._receive(missing, timeout_s, is_text=False):
                raise self._silence(timeout_s)
        return self._take(count)

    def _has_line(self) -> bool:
        return self.read_ending.encode() in self._unread or len(self._unread) >= LONGEST_LINE

    def _take_line(self) -> bytes:
        """On GPIB and USB, pyvisa-py reads past a line's end to the end of the message."""
        line, ending, _ = self._unread.partition(self.read_ending.encode())
        return self._take(len(line + ending))

    def _take(self, count: int) -> bytes:
        data, self._unread = self._unread[:count], self._unread[count:]
        if data:
            self.record("<", data)
        return data

    def _receive(self, count: int, timeout_s: float, is_text: bool = True) -> bool:
        """Add to what is unread. False if nothing came in time."""
        port = self._port or self.ensure_open()
        try:
            data = port.read(count, timeout_s, is_text)
        except Exception as error:
            raise self._lost(error) from error
        self._unread += data
        return bool(data)

    def _silence(self, timeout_s: float) -> LinkError:
        heard = self._take(len(self._unread))
        if self._port and self._port.hung_up():
            return self._lost(ConnectionError("it hung up"))
        self.record("timeout", timeout_s)
        silence = Silence(
            f"{self.label} did not answer within {timeout_s:.3g} s. Check its power, its cable "
            f"and {self.interface_settings}. If it is only slow, raise its setting timeout_s."
        )
        silence.heard = heard
        return silence

    def _lost(self, error: Exception, kind: str = "lost") -> LinkError:
        self._take(len(self._unread))
        self.close()
        self.record(kind, why := ports.explained(error, "Check its power and its cable."))
        return NoAnswer(f"{self.label} cannot be reached: {why}")
