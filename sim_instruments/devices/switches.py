"""Relay boards from LC and Numato, and a Keithley 2700 with a 7700 card in its first slot."""

import re

from sim_instruments.devices.base import Line, SimDevice
from sim_instruments.devices.commands import Refusal, ScpiDevice
from sim_instruments.ports import Relays, Time

_CONTACTS_S = 0.01
"""From energising a relay until its contacts have stopped bouncing."""


class Switch(SimDevice):
    baud = 9600
    closed: frozenset[int] = frozenset()
    relays: Relays
    relay_count = 8
    """Of a board."""

    def move(self, closed: frozenset[int]) -> None:
        if closed != self.closed:
            self.closed = closed
            self.relays.close_only(closed, self.at_s + _CONTACTS_S)

    def move_one(self, relay: int, is_closed: bool) -> None:
        self.move(self.closed | {relay} if is_closed else self.closed - {relay})


class Lcus(Switch):
    """Four bytes for each command, and never a reply."""

    message_end = re.compile(rb"(?<=\xa0...)", re.DOTALL)

    def __init__(self, time: Time, relays: Relays) -> None:
        super().__init__("LCUS", time)
        self.relays = relays

    def answer(self, message: str, line: Line) -> None:
        start, relay, state, checksum = message[-4:].encode("latin-1")
        is_intact = start == 0xA0 and checksum == (start + relay + state) & 0xFF
        if is_intact and 1 <= relay <= self.relay_count and state < 2:
            self.move_one(relay, bool(state))


class Numato(Switch):
    """A command that it does not know gets only its echo and the prompt."""

    message_end = re.compile(rb"\r")

    def __init__(self, time: Time, relays: Relays) -> None:
        super().__init__("Numato", time)
        self.relays = relays

    def reply_ending(self, ending: str, line: Line) -> str:
        return "\n\r>"

    def answer(self, message: str, line: Line) -> str:
        if message == "ver":
            return f"{message}\n\r00000008"
        found = re.fullmatch(r"relay (on|off|read) ([0-9A-V])", message)
        if found and (relay := int(found[2], 32)) < self.relay_count:
            if found[1] == "read":
                return f"{message}\n\r{'on' if relay in self.closed else 'off'}"
            self.move_one(relay, found[1] == "on")
        return message


class Keithley2700(Switch, ScpiDevice):
    message_end = re.compile(rb"\r\n|\r|\n")
    _CARD = range(101, 126)

    def __init__(self, time: Time, relays: Relays) -> None:
        super().__init__("2700", time, "KEITHLEY INSTRUMENTS INC.,MODEL 2700,SIMULATED,B09  /A02")
        self.relays = relays
        self.command(":ROUTe:OPEN:ALL", lambda _: self.move(frozenset()))
        self.command(":ROUTe:MULTiple:CLOSe", lambda t: self.move(self.closed | self._listed(t)))
        self.command(":ROUTe:MULTiple:OPEN", lambda t: self.move(self.closed - self._listed(t)))
        self.command(
            ":ROUTe:MULTiple:CLOSe?", lambda _: f"(@{','.join(map(str, sorted(self.closed)))})"
        )

    def _listed(self, text: str) -> set[int]:
        if not re.fullmatch(r"\(@\d+(, ?\d+)*\)", text):
            raise Refusal(-104, "Data type error")
        channels = set(map(int, text[2:-1].split(",")))
        if not channels <= set(self._CARD):
            raise Refusal(-222, "Parameter data out of range")
        return channels

    def reply_ending(self, ending: str, line: Line) -> str:
        return {"serial": "\r", "socket": ending, "message": "\n"}[line.bus]
