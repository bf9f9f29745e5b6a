"""GPIB instruments behind a Prologix adapter, which VISA sees as a serial port or a socket.

pyvisa-py's own PRLGX resources are not used. They ask for a reply only once and let the adapter
wait 50 ms for it, and they cannot be combined with a vendor's VISA.
"""

import math
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

from pyvisa import ResourceManager, rname

from instruments.drivers.ports import LONGEST_LINE, PortError, VisaPort, explained, is_serial

_ADAPTER_WAITS_MS = 200
"""For each byte. A silent instrument holds the others up for this long at a time."""
_TURN_S = _ADAPTER_WAITS_MS / 1e3 + 0.1
_SET_UP = (
    b"++savecfg 0\n"  # first, or each change of address would be written to its EEPROM
    b"++mode 1\n++auto 0\n++eoi 1\n++eos 3\n++eot_enable 0\n++read_tmo_ms %d\n" % _ADAPTER_WAITS_MS
)
_VERSION = re.compile(rb"prologix|gpib.*controller", re.IGNORECASE)
_SPECIAL = re.compile(rb"[\r\n\x1b+]")
_FIRST_SECONDARY_ADDRESS = 96
_MOST_STALE_LINES = 10_000
_MOST_BLOCK_BYTES = 1 << 22
_RECONNECTING_S = 0.3
_YIELDING_S = 0.001


class _Adapter:
    """One connection serves all its instruments, because it takes no second one."""

    def __init__(self, manager: ResourceManager, resource: str) -> None:
        self.users = 0
        self.may_send_late = False
        """Whether a reply that was given up may still arrive."""
        self.lock = threading.RLock()
        self.port: VisaPort | None = None
        self._manager = manager
        self._resource = resource
        self._address: bytes | None = None

    @contextmanager
    def addressing(self, address: bytes, timeout_s: float) -> Iterator[VisaPort]:
        with self.lock:
            try:
                port = self.port or self._connect(timeout_s)
                if address != self._address:
                    if self.may_send_late:
                        self._drain(port, timeout_s)
                    port.write(b"++addr %s\n" % address, timeout_s)
                    self._address = address
                yield port
            except Exception as error:
                self.disconnect()
                advice = "Check its cable, its resource, and that no other program is using it."
                raise PortError(
                    f"its Prologix adapter at {self._resource} failed: {explained(error, advice)}"
                ) from error

    def _connect(self, timeout_s: float) -> VisaPort:
        try:
            return self._set_up(timeout_s)
        except ConnectionError:  # it may not have noticed yet that its last client was killed
            self.disconnect()
            time.sleep(_RECONNECTING_S)
            return self._set_up(timeout_s)

    def _set_up(self, timeout_s: float) -> VisaPort:
        options = {"baud_rate": 115_200} if is_serial(self._resource) else {}
        port = VisaPort(self._manager, self._resource, timeout_s, read_termination="\n", **options)
        self.port = port
        port.write(_SET_UP, timeout_s)
        self._drain(port, timeout_s)
        return port

    def _drain(self, port: VisaPort, timeout_s: float) -> None:
        """Drop all that comes before its version, so that no reply goes to another instrument."""
        port.write(b"++ver\n", timeout_s)
        for _ in range(_MOST_STALE_LINES):
            if not (line := port.read(LONGEST_LINE, timeout_s + _TURN_S, is_text=True)):
                break
            if _VERSION.search(line):
                self.may_send_late = False
                return
        if port.hung_up():
            raise ConnectionError("it hung up")
        raise TimeoutError("it does not answer ++ver")

    def disconnect(self) -> None:
        port, self.port, self._address = self.port, None, None
        if port:
            port.close()


_adapters: WeakValueDictionary[str, _Adapter] = WeakValueDictionary()
_FINDING_ADAPTER = threading.Lock()


class PrologixPort:
    slice_s = _TURN_S

    def __init__(self, manager: ResourceManager, resource: str, settings: Any, ending: str) -> None:
        parsed = rname.GPIBInstr.from_string(resource)
        self._address = b"%d" % int(parsed.primary_address)
        if parsed.secondary_address:
            self._address += b" %d" % (_FIRST_SECONDARY_ADDRESS + int(parsed.secondary_address))
        self._ending = ending.encode()
        self._timeout_s = settings.timeout_s
        self._fetched = b""
        name = rname.to_canonical_name(settings.prologix).lower()
        with _FINDING_ADAPTER:
            self._adapter = _adapters.setdefault(name, _Adapter(manager, settings.prologix))
        with self._adapter.lock:
            self._adapter.users += 1

    def write(self, data: bytes, timeout_s: float) -> None:
        """The line ending is escaped too, so that the instrument gets it as from a GPIB card."""
        with self._adapter.addressing(self._address, timeout_s) as port:
            port.write(_SPECIAL.sub(b"\x1b\\g<0>", data) + b"\n", timeout_s)

    def clear(self) -> None:
        with self._adapter.addressing(self._address, self._timeout_s) as port:
            port.write(b"++clr\n", self._timeout_s)

    def read(self, count: int, timeout_s: float, is_text: bool) -> bytes:
        """The adapter gives up on a slow reply, so it is asked again until the time is over."""
        for _ in range(math.ceil(timeout_s / _TURN_S)):
            if self._is_complete(self._fetched, is_text) or len(self._fetched) >= count:
                break
            if more := self._fetch(is_text):
                self._fetched += more
            else:
                time.sleep(_YIELDING_S)  # so that another thread can switch its source off
        data, self._fetched = self._fetched[:count], self._fetched[count:]
        return data

    def _is_complete(self, data: bytes, is_text: bool) -> bool:
        return is_text and self._ending in data

    def _fetch(self, is_text: bool) -> bytes:
        """Take one line, or a binary message up to the silence after it."""
        data = bytearray()
        with self._adapter.addressing(self._address, self._timeout_s) as port:
            until = b"%d" % self._ending[-1] if is_text else b"eoi"
            port.write(b"++read %s\n" % until, self._timeout_s)
            # VISA drops what it has read when it times out, so each byte is read alone.
            while len(data) < _MOST_BLOCK_BYTES and (byte := port.read(1, _TURN_S, False)):
                data += byte
                if self._is_complete(byte, is_text):
                    break
            else:
                self._adapter.may_send_late = True
                if port.hung_up():
                    raise ConnectionError("it hung up")
        return bytes(data)

    def hung_up(self) -> bool:
        with self._adapter.lock:
            if is_gone := bool(self._adapter.port and self._adapter.port.hung_up()):
                self._adapter.disconnect()
            return is_gone

    def close(self) -> None:
        with self._adapter.lock:
            self._adapter.users -= 1
            if not self._adapter.users:
                self._adapter.disconnect()
