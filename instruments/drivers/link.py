"""Bytes to and from one instrument. Whatever goes wrong comes out as a LinkError.

That takes a wide net: pyvisa-py raises a bare Exception when it cannot connect, a ValueError when
a USB write fails, and its own kinds for VXI-11 and HiSLIP.
"""

import math
import select
import socket
import threading
from contextlib import suppress
from typing import Any

from pymeasure.adapters import Adapter
from pyvisa import ResourceManager, constants, errors

from instruments.clock import Clock
from instruments.errors import LimitError, LinkError, NoAnswer

_SLICE_S = 0.05
_LONGEST_LINE = 4096
_LOADING_VISA = threading.Lock()


class Silence(NoAnswer):
    """No whole reply came in time."""


def is_stream(resource: str) -> bool:
    """Serial lines and sockets carry bytes; GPIB, USB and VXI-11 carry whole messages."""
    return resource.upper().startswith("ASRL") or resource.upper().endswith("SOCKET")


class Link(Adapter):
    """Opened when it is first needed, so that a driver can check a plan without its instrument."""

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
        self.label = label
        self.resource = resource
        self._clock = clock
        self._read_ending = read_ending
        self._settings = settings
        self._is_stream = is_stream(resource)
        self._unread = b""
        self._socket: socket.socket | None = None
        self._timeout_s: float | None = None
        try:
            with _LOADING_VISA:
                self._manager = ResourceManager(visa_library)
        except (ValueError, OSError, errors.Error) as error:
            raise LimitError(
                f"The VISA library '{visa_library}' cannot be loaded: {_reason(error)}. "
                'Set visa_library = "@py" in the rig file to use the one that labrig brings.'
            ) from error

    @property
    def is_open(self) -> bool:
        return self.connection is not None

    def ensure_open(self) -> None:
        if self.is_open and not self._peer_hung_up():
            return
        self.close()
        options: dict[str, Any] = {
            "read_termination": self._read_ending,
            "open_timeout": math.ceil(self._settings.timeout_s * 1e3),
        }
        if self.resource.upper().startswith("ASRL"):
            options["baud_rate"] = self._settings.baud_rate
        try:
            connection = self.connection = self._manager.open_resource(self.resource, **options)
        except Exception as error:
            raise NoAnswer(
                f"{self.label} cannot be opened: {_reason(error)}. Check its power, its cable, "
                "the resource in the rig file, and that no other program holds it."
            ) from error
        session = getattr(connection.visalib, "sessions", {}).get(connection.session)
        interface = getattr(session, "interface", None)
        self._socket = interface if isinstance(interface, socket.socket) else None
        if self._socket:
            # pyvisa-py cannot set this itself, and without it a second write waits 40 ms.
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def close(self) -> None:
        connection, self.connection = self.connection, None
        self._socket = self._timeout_s = None
        self._unread = b""
        if connection is not None:
            with suppress(Exception):
                connection.close()

    def _peer_hung_up(self) -> bool:
        """A write to such a socket seems to succeed, so it has to be looked at."""
        if self._socket is None:
            return False
        try:
            readable = select.select([self._socket], [], [], 0)[0]
            return bool(readable) and not self._socket.recv(1, socket.MSG_PEEK)
        except (OSError, ValueError):
            return True

    def send(self, data: bytes) -> None:
        if not self.is_open:
            self.ensure_open()
        try:
            self._set_timeout(self._settings.timeout_s)
            self.connection.write_raw(data)
        except Exception as error:
            raise self._lost(error) from error

    def read_line(self, timeout_s: float) -> bytes:
        """On GPIB and USB, pyvisa-py reads past a line's end to the end of the message."""
        ending = self._read_ending.encode()
        if ending not in self._unread and not self._receive(_LONGEST_LINE, timeout_s, True):
            raise self._silence(timeout_s)
        line, ending, self._unread = self._unread.partition(ending)
        return line + ending

    def await_line(self, timeout_s: float) -> bytes:
        """Like `read_line`, but a request to stop gets through.

        VISA drops what it has read when it times out, so the slices ask for one byte each. They
        are counted, because a clock that runs fast says nothing about a link's real delays.
        """
        ending = self._read_ending.encode()
        slices_left = math.ceil(timeout_s / _SLICE_S)
        end_s = self._clock.now_s() + timeout_s
        while ending not in self._unread:
            if len(self._unread) >= _LONGEST_LINE:
                line, self._unread = self._unread, b""
                return line
            if self._receive(1, _SLICE_S):
                continue
            self._clock.raise_if_stopped()
            slices_left -= 1
            if (slices_left <= 0 and self._clock.now_s() >= end_s) or self._peer_hung_up():
                raise self._silence(timeout_s)
        return self.read_line(timeout_s)

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        """Binary data, in which the line ending means nothing."""
        while (missing := count - len(self._unread)) > 0:
            # A message is taken in large pieces, as VISA's own binary transfers take it.
            size = missing if self._is_stream else max(missing, _LONGEST_LINE)
            if not self._receive(size, timeout_s, not self._is_stream):
                raise self._silence(timeout_s)
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def _receive(self, count: int, timeout_s: float, to_ending: bool = False) -> bool:
        """Add to what is unread. False if nothing came in time."""
        try:
            self._set_timeout(timeout_s)
            data = self.connection.read_bytes(count, break_on_termchar=to_ending)
        except Exception as error:
            if getattr(error, "error_code", None) == constants.StatusCode.error_timeout:
                return False
            raise self._lost(error) from error
        self._unread += data
        return bool(data)

    def _set_timeout(self, timeout_s: float) -> None:
        if timeout_s != self._timeout_s:  # each change reprograms a serial port
            self.connection.timeout = timeout_s * 1e3
            self._timeout_s = timeout_s

    def _silence(self, timeout_s: float) -> LinkError:
        self._unread = b""
        if self._peer_hung_up():
            return self._lost(ConnectionError("it hung up"))
        return Silence(
            f"{self.label} did not answer within {timeout_s:.3g} s. "
            "Check its power, its cable and its interface settings."
        )

    def _lost(self, error: Exception) -> LinkError:
        self.close()
        return NoAnswer(
            f"{self.label} cannot be reached: {_reason(error)}. Check its power and its cable."
        )


def _reason(error: Exception) -> str:
    text = getattr(error, "description", None) or getattr(error, "strerror", None) or str(error)
    return " ".join(text.split()).rstrip(".") or type(error).__name__
