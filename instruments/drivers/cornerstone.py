"""Oriel Cornerstone monochromators: the older 260, and the 260B and 130B."""

import re
from typing import Any, ClassVar, Literal

from instruments.drivers import base, replies
from instruments.drivers.monochromator import (
    ACCESSORY_S,
    GRATING_S,
    WAVELENGTH_S,
    MonochromatorDriver,
)
from instruments.errors import InstrumentError, LimitError

_ERRORS = {
    0: "a system error",
    1: "command not understood",
    2: "bad parameter",
    3: "wavelength not allowed",
    6: "accessory missing",
    8: "homing failed",
}
_OUT_OF_REACH, _ALREADY_THERE = 3, 7


def _grating_number(reply: str) -> int:
    number, lines, *_ = reply.split(",")
    replies.number(lines.strip())
    return replies.integer(number)


def _failed(status: str) -> bool:
    if not re.fullmatch(r"\d\d?", status):
        raise ValueError(status)
    return int(status) != 0


class _Cornerstone(MonochromatorDriver):
    has_shutter = True
    grating_header: ClassVar[str]
    gratings: ClassVar[int]

    def move(self, command: str, longest_s: float) -> None:
        raise NotImplementedError

    def go_to(self, wavelength_nm: float) -> float:
        self.move(f"GOWAVE {self.wavelength_text(wavelength_nm)}", WAVELENGTH_S)
        return self.arrived_at(self.query("WAVE?", replies.number), wavelength_nm)

    def _grating(self) -> int:
        return self.query(f"{self.grating_header}?", _grating_number)

    def set_grating(self, number: int) -> None:
        self.require("a grating", number, 1, self.gratings)
        if self._grating() != number:
            self.move(f"{self.grating_header} {number}", GRATING_S)
            self.arrived("grating", self._grating(), number)

    def set_filter(self, position: int) -> None:
        self.require("a filter", position, 1, 6)
        self.move(f"FILTER {position}", ACCESSORY_S)
        self.arrived("filter", self.query("FILTER?", replies.integer), position)

    def set_port(self, port: str) -> None:
        axial = self.settings.axial_port
        number = axial if self.is_axial(port) else 3 - axial
        self.move(f"OUTPORT {number}", ACCESSORY_S)
        self.arrived("port", self.query("OUTPORT?", replies.integer), number)

    def set_shutter(self, is_open: bool) -> None:
        if not (is_open or self._in_step):
            self.send_now("SHUTTER C")  # the safe state does not wait for a move to end
        self.move(f"SHUTTER {'O' if is_open else 'C'}", ACCESSORY_S)
        if self.shutter_is_open() != is_open:
            raise InstrumentError(f"The shutter of {self.label} did not move.")

    def shutter_is_open(self) -> bool:
        return self.query("SHUTTER?", replies.one_of("O", "C")) == "O"

    def state(self) -> dict[str, Any]:
        return {
            "wavelength_nm": self.query("WAVE?", replies.number),
            "grating": self._grating(),
            "shutter_open": self.shutter_is_open(),
        }


class Cornerstone260(_Cornerstone):
    """With the handshake on, a status line follows each statement once it is carried out."""

    class Settings(base.Settings):
        axial_port: Literal[1, 2] = 1

    title = "Cornerstone 260"
    identity_query = "INFO?"
    identity_pattern = r"Cornerstone ?(260|130)\b"
    grating_header = "GRAT"
    gratings = 3

    def prepare(self) -> None:
        super().prepare()
        self.reads_bytewise = self.is_gpib  # its LF ends no read there, as fsc2's driver reports

    def greeting(self) -> list[str]:
        return ["HANDSHAKE 1", "UNITS NM"]

    def read_reply(self, wait_s: float = 0.0) -> str:
        reply = super().read_reply(wait_s)
        _failed(super().read_reply())
        return reply

    def after_identity(self) -> None:
        _failed(super().read_reply())
        self.write("STB?")
        if _failed(self.read_reply()):
            self.write("ERROR?")
            # Some firmware answers with an empty line, so count lines and not replies.
            if self.next_line() == "ERROR?":
                self.next_line()
            _failed(self.next_line())

    def move(self, command: str, longest_s: float) -> None:
        read_status = super().read_reply
        if not self.exchange([command], lambda: _failed(read_status(longest_s)), longest_s):
            return
        code = self.query("ERROR?", replies.integer, retry=False)
        self.query("STB?", _failed)
        if code != _ALREADY_THERE:
            kind = LimitError if code == _OUT_OF_REACH else InstrumentError
            raise kind(f"{self.label} refused {command}: {_ERRORS.get(code, f'error {code}')}.")


class Cornerstone260B(_Cornerstone):
    """It answers while it moves, so the end of a move has to be polled for."""

    class Settings(base.Settings):
        axial_port: Literal[1, 2] = 2

    title = "Cornerstone 260B"
    identity_pattern = r"(CS|Cornerstone) ?260B"
    error_query = "SYSTEM:ERROR?"
    write_ending = "\r\n"
    longest_move_s = 0.0
    grating_header = "GRATING"
    gratings = 4

    def greeting(self) -> list[str]:
        return ["HANDSHAKE 0", "UNITS NM"]

    def error_after(self, command: str) -> str | None:
        """No source shows it taking two statements in a line. Every move is read back anyway."""
        return self.query("SYSTEM:ERROR?", self.parse_error, after=[command])

    def move(self, command: str, longest_s: float) -> None:
        self.command(command)
        # A move that was given up earlier may have to end first.
        if not self.poll(lambda: self.query("IDLE?", replies.flag), longest_s + GRATING_S, 0.03):
            raise InstrumentError(f"{self.label} did not finish {command}.")


class Cornerstone130B(Cornerstone260B):
    Settings = base.Settings  # type: ignore[assignment]
    title = "Cornerstone 130B"
    identity_pattern = r"(CS|Cornerstone) ?130B"
    gratings = 2

    def set_port(self, port: str) -> None:
        if not self.is_axial(port):
            raise LimitError(f"{self.label} has one exit. Reach the route by a prompt or a relay.")
