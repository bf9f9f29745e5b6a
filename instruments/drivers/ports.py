"""One open connection through VISA, and what to say when it cannot be opened."""

import math
import re
import select
import socket
import threading
from contextlib import suppress
from typing import Any, Protocol

from pyvisa import ResourceManager, constants, errors

from instruments.errors import LimitError

LONGEST_LINE = 4096
_LOADING_VISA = threading.Lock()
_VENDOR_VISA = (
    "Install a vendor's VISA (NI-VISA or Keysight IO Libraries) and set "
    'visa_library = "@ivi" in the rig file'
)
# pyvisa-py tells of missing software only in the text of a ValueError.
_MISSING_SOFTWARE = {
    r"install linux-gpib|could not locate the gpib": (
        f'the VISA library "@py" has no GPIB driver. {_VENDOR_VISA}, or install the card\'s own '
        "driver and run `pip install gpib-ctypes`. A Prologix adapter needs neither: name it in "
        "the instrument's setting prologix."
    ),
    r"PyUSB": (
        f'the VISA library "@py" has no USB driver. {_VENDOR_VISA}, or run '
        "`pip install pyusb libusb-package`."
    ),
    r"install PySerial": 'the VISA library "@py" has no serial driver. Run `pip install pyserial`.',
    r"VI_ERROR_LIBRARY_NFOUND|VI_ERROR_INTF_NUM_NCONFIG": (
        "the VISA library has no driver for this interface, or none with this number. Install "
        "the driver (NI-488.2 for a GPIB card from NI), and check the number in the resource."
    ),
    r"could not open port.*Permission denied": (
        "this user may not open the serial port. Add the user to the port's group (dialout on "
        "most Linux systems), and log in again."
    ),
}


class Port(Protocol):
    """Each method may raise any exception."""

    slice_s: float
    """The shortest time for which a read can wait."""

    def write(self, data: bytes, timeout_s: float) -> None: ...

    def read(self, count: int, timeout_s: float, is_text: bool) -> bytes:
        """Text may end before `count`, with its line. The result is empty if the time ran out."""

    def clear(self) -> None:
        """Send a device clear, which empties the instrument's buffers and changes no setting."""

    def hung_up(self) -> bool: ...

    def close(self) -> None: ...


def is_serial(resource: str) -> bool:
    return resource.upper().startswith("ASRL")


def is_stream(resource: str) -> bool:
    """Serial lines and sockets carry bytes; GPIB, USB and VXI-11 carry whole messages."""
    return is_serial(resource) or resource.upper().endswith("SOCKET")


def load_visa(visa_library: Any) -> ResourceManager:
    try:
        with _LOADING_VISA:
            return ResourceManager(visa_library)
    except (ValueError, OSError, errors.Error) as error:
        raise LimitError(
            f"The VISA library '{visa_library}' cannot be loaded: {reason(error)}. Install it, "
            'or set visa_library = "@py" in the rig file to use the one that labrig brings.'
        ) from error


def serial_options(settings: Any) -> dict[str, Any]:
    return {
        "baud_rate": settings.baud_rate,
        "data_bits": settings.data_bits,
        "parity": constants.Parity[settings.parity],
        "stop_bits": constants.StopBits(round(10 * settings.stop_bits)),
    }


class VisaPort:
    slice_s = 0.05

    def __init__(
        self, manager: ResourceManager, resource: str, timeout_s: float, **options: Any
    ) -> None:
        self.visa: Any = manager.open_resource(resource, open_timeout=math.ceil(timeout_s * 1e3))
        try:
            for name, value in options.items():
                setattr(self.visa, name, value)
        except Exception:
            self.close()  # or a serial port that refused a setting would stay taken
            raise
        self._is_stream = is_stream(resource)
        self._timeout_s: float | None = None
        session = getattr(self.visa.visalib, "sessions", {}).get(self.visa.session)
        interface = getattr(session, "interface", None)
        self._socket = interface if isinstance(interface, socket.socket) else None
        if self._socket:
            # pyvisa-py cannot set this itself, and without it a second write waits 40 ms.
            with suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes, timeout_s: float) -> None:
        self._set_timeout(timeout_s)
        self.visa.write_raw(data)

    def read(self, count: int, timeout_s: float, is_text: bool) -> bytes:
        if not (is_text or self._is_stream):
            # A message is taken in large pieces, as VISA's own binary transfers take it.
            count = max(count, LONGEST_LINE)
        self._set_timeout(timeout_s)
        try:
            return self.visa.read_bytes(count, break_on_termchar=is_text or not self._is_stream)
        except errors.VisaIOError as error:
            if error.error_code == constants.StatusCode.error_timeout:
                return b""
            raise

    def clear(self) -> None:
        self.visa.clear()

    def hung_up(self) -> bool:
        """A write to such a socket seems to succeed, so it has to be looked at."""
        if self._socket is None:
            return False
        try:
            readable = select.select([self._socket], [], [], 0)[0]
            return bool(readable) and not self._socket.recv(1, socket.MSG_PEEK)
        except (OSError, ValueError):
            return True

    def close(self) -> None:
        with suppress(Exception):
            self.visa.close()

    def _set_timeout(self, timeout_s: float) -> None:
        if timeout_s != self._timeout_s:  # each change reprograms a serial port
            self.visa.timeout = timeout_s * 1e3
            self._timeout_s = timeout_s


class PortError(Exception):
    """Its message names the cause and the fix, so no general advice is added to it."""


def explained(error: Exception, advice: str) -> str:
    """The cause and the fix. `advice` serves where the error does not show a better one."""
    if isinstance(error, PortError):
        return str(error)
    for pattern, explanation in _MISSING_SOFTWARE.items():
        if re.search(pattern, str(error)):
            return explanation
    return f"{reason(error)}. {advice}"


def reason(error: Exception) -> str:
    text = getattr(error, "description", None) or getattr(error, "strerror", None) or str(error)
    return " ".join(text.split()).rstrip(".") or type(error).__name__
