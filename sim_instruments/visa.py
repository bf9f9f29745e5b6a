"""A pyvisa-sim library on the bench's time: a read that waits costs no real time."""

import itertools
from collections.abc import Mapping
from typing import Any

from pyvisa import constants, rname
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa_sim.devices import Devices
from pyvisa_sim.highlevel import SimVisaLibrary
from pyvisa_sim.sessions.session import Session

from sim_instruments.devices.base import Bus, Line, SimDevice
from sim_instruments.ports import Time

_serial_numbers = itertools.count()


class _Session(Session):
    def __init__(self, manager: int, resource: str, device: SimDevice, time: Time) -> None:
        super().__init__(manager, resource)
        self.session_type = (self.parsed.interface_type_const, self.parsed.resource_class)
        bus: Bus = "socket" if self.parsed.resource_class == "SOCKET" else "message"
        if self.parsed.interface_type_const == constants.InterfaceType.asrl:
            bus = "serial"
        self.line = Line(device, bus)
        self._time = time

    def write(self, data: bytes) -> tuple[int, StatusCode]:
        if self.line.is_cut:
            raise VisaIOError(StatusCode.error_connection_lost)
        if not self.line.is_serial or self._framing() == self.line.device.framing:
            self.line.write(data)
        return len(data), StatusCode.success

    def _framing(self) -> str:
        data_bits = self.attrs.get(ResourceAttribute.asrl_data_bits, 8)
        parity = self.attrs.get(ResourceAttribute.asrl_parity, 0)
        tenths = self.attrs.get(ResourceAttribute.asrl_stop_bits, 10)
        return f"{data_bits}{'NOEMS'[parity]}{tenths / 10:g}"

    def read(self, count: int) -> tuple[bytes, StatusCode]:
        if self.line.is_cut:
            raise VisaIOError(StatusCode.error_connection_lost)
        attributes, outbox = self.attrs, self.line.outbox
        timeout_s = attributes.get(ResourceAttribute.timeout_value, 2000) / 1e3
        deadline_s = self._time.now_s() + timeout_s
        is_gpib = self.parsed.interface_type_const == constants.InterfaceType.gpib
        can_end = self.line.device.ends_gpib_reads or not is_gpib
        stops_at_ending = can_end and attributes.get(ResourceAttribute.termchar_enabled)
        data = b""
        while outbox and outbox[0][0] <= deadline_s:
            ready_s, piece = outbox.popleft()
            self._wait_until(ready_s)
            room = count - len(data)
            found = piece.find(attributes[ResourceAttribute.termchar]) + 1 if stops_at_ending else 0
            taken = min(found or len(piece), room)
            data += piece[:taken]
            if taken < len(piece):
                outbox.appendleft((ready_s, piece[taken:]))
            if found == taken:
                return data, StatusCode.success_termination_character_read
            if taken == len(piece) and self.line.bus == "message" and can_end:
                return data, StatusCode.success
            if taken == room:
                return data, StatusCode.success_max_count_read
        self._wait_until(deadline_s)
        return data, StatusCode.error_timeout

    def _wait_until(self, end_s: float) -> None:
        while (left_s := end_s - self._time.now_s()) > 1e-9:
            self._time.wait(left_s)


class BenchLibrary(SimVisaLibrary):
    time: Time

    def _init(self) -> None:
        self.sessions: dict[int, Any] = {}
        self.devices = Devices()

    def open(self, session: int, resource_name: str, *_: Any) -> tuple[int, StatusCode]:
        try:
            device = self.devices[rname.to_canonical_name(resource_name)]
        except KeyError:
            raise VisaIOError(StatusCode.error_resource_not_found) from None
        opened = _Session(session, resource_name, device, self.time)
        return self._register(opened), StatusCode.success

    def clear(self, session: int) -> StatusCode:
        line = self.sessions[session].line
        if line.bus == "message":
            line.clear()
        else:  # a stream has no device clear, so only the computer's buffer is emptied
            line.outbox.clear()
        return StatusCode.success


def library(devices: Mapping[str, SimDevice], time: Time) -> BenchLibrary:
    """To pass as `visa_library`. `devices` is keyed by VISA resource."""
    # pyvisa keeps one library for each path, so each bench needs a path of its own.
    visa = BenchLibrary(f"virtual bench {next(_serial_numbers)}")
    visa.time = time
    for resource, device in devices.items():
        name = rname.to_canonical_name(resource)
        parsed = rname.parse_resource_name(name)
        device.add_eom(f"{parsed.interface_type} {parsed.resource_class}", "\n", "\n")
        visa.devices.add_device(name, device)
    return visa
