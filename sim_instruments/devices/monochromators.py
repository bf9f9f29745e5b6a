"""Oriel Cornerstone and Acton SpectraPro monochromators, on one set of motors."""

import re
from collections.abc import Callable
from typing import Literal

from sim_instruments.devices.base import Line, SimDevice
from sim_instruments.devices.commands import Refusal, ScpiDevice, choice, number, whole
from sim_instruments.ports import Optics, Time

_SLEW_NM_S = 175.0
_START_AND_STOP_S = 0.1
_GRATING_S, _FILTER_S, _PORT_S, _SHUTTER_S = 8.0, 1.5, 1.0, 0.2
_ANY_NUMBER = number(-1e9, 1e9)

Port = Literal["axial", "lateral"]


class _Motors:
    """They move one after another. Each move starts no sooner than `start_s`."""

    def __init__(self, optics: Optics, now_s: float, shutter_is_open: bool) -> None:
        self._optics = optics
        self.lines_per_mm = optics.lines_per_mm
        self.idle_at_s = now_s
        self.wavelength_nm, self.grating, self.filter = 500.0, 1, 1
        self.port: Port = "axial"
        self.shutter_is_open = shutter_is_open
        self._slew = (now_s, now_s, self.wavelength_nm)
        optics.set_grating(self.grating, now_s)
        optics.set_wavelength(self.wavelength_nm, now_s)
        optics.set_filter(self.filter, now_s)
        optics.set_port(self.port, now_s)
        optics.set_shutter(shutter_is_open, now_s)

    @property
    def longest_nm(self) -> float:
        return 1600 * 1200 / self.lines_per_mm[self.grating - 1]

    def _arrival_s(self, start_s: float, takes_s: float) -> float:
        self.idle_at_s = max(self.idle_at_s, start_s) + takes_s
        return self.idle_at_s

    def passing_nm(self, at_s: float) -> float:
        start_s, end_s, from_nm = self._slew
        if at_s >= end_s:
            return self.wavelength_nm
        share = max(0.0, at_s - start_s) / (end_s - start_s)
        return from_nm + share * (self.wavelength_nm - from_nm)

    def go_to(self, wavelength_nm: float, start_s: float) -> None:
        takes_s = _START_AND_STOP_S + abs(wavelength_nm - self.wavelength_nm) / _SLEW_NM_S
        end_s = self._arrival_s(start_s, takes_s)
        self._slew = (end_s - takes_s, end_s, self.wavelength_nm)
        self.wavelength_nm = round(wavelength_nm, 3)
        self._optics.set_wavelength(self.wavelength_nm, end_s)

    def set_grating(self, grating: int, start_s: float) -> None:
        if grating != self.grating:
            self.grating = grating
            self._optics.set_grating(grating, self._arrival_s(start_s, _GRATING_S))
        if self.wavelength_nm > self.longest_nm:
            self.go_to(self.longest_nm, start_s)

    def set_filter(self, position: int, start_s: float) -> None:
        if position != self.filter:
            self.filter = position
            self._optics.set_filter(position, self._arrival_s(start_s, _FILTER_S))

    def set_port(self, port: Port, start_s: float) -> None:
        if port != self.port:
            self.port = port
            self._optics.set_port(port, self._arrival_s(start_s, _PORT_S))

    def set_shutter(self, is_open: bool, start_s: float) -> None:
        if is_open != self.shutter_is_open:
            self.shutter_is_open = is_open
            self._optics.set_shutter(is_open, self._arrival_s(start_s, _SHUTTER_S))

    def grating_text(self) -> str:
        return f"{self.grating},{self.lines_per_mm[self.grating - 1]},G{self.grating}"


class Cornerstone260(SimDevice):
    """It takes up no statement until the move before it has ended."""

    baud = 9600
    echoes = True
    parsing_s = 3e-3
    ends_gpib_reads = False
    _PORTS: tuple[Port, Port] = ("axial", "lateral")

    def __init__(self, time: Time, optics: Optics) -> None:
        super().__init__("Cornerstone 260", time)
        motors = self._motors = _Motors(optics, time.now_s(), shutter_is_open=False)
        self._handshake = self._failed = self._hung = False
        self._error: int | None = None
        self._queries: dict[str, Callable[[], object]] = {
            "INFO?": lambda: "Oriel Instruments, Cornerstone 260, SIMULATED,V03.10",
            "UNITS?": lambda: "nm",
            "WAVE?": lambda: f"{motors.wavelength_nm:.3f}",
            "GRAT?": motors.grating_text,
            "FILTER?": lambda: motors.filter,
            "OUTPORT?": lambda: self._PORTS.index(motors.port) + 1,
            "SHUTTER?": lambda: "O" if motors.shutter_is_open else "C",
            "HANDSHAKE?": lambda: int(self._handshake),
            "STB?": self._read_status,
            "ERROR?": self._read_error,
        }

    def reply_ending(self, ending: str, line: Line) -> str:
        return "\r\n"

    def _read_status(self) -> str:
        failed, self._failed = self._failed, False
        return "20" if failed else "00"

    def _read_error(self) -> int | str:
        error, self._error = self._error, None
        return "" if error is None else error

    def answer(self, message: str, line: Line) -> str | None:
        word, _, text = message.strip().upper().partition(" ")
        self._hung |= word == "GOWAVE" and bool(re.search(r"\.\d{4}", text))
        if self._hung:
            return None
        lines, status = [], "00"
        try:
            if word in self._queries:
                lines.append(str(self._queries[word]()))
            else:
                self._obey(word, text)
        except Refusal as refusal:
            self._error = refusal.code if refusal.code > 0 else 2
            self._failed, status = True, "20"
        self.at_s = max(self.at_s, self._motors.idle_at_s)
        lines += [status] * self._handshake
        return "\r\n".join(lines) if lines else None

    def _obey(self, word: str, text: str) -> None:
        motors, idle_at_s = self._motors, self._motors.idle_at_s
        match word:
            case "GOWAVE":
                if not 0 <= _ANY_NUMBER(text) <= motors.longest_nm:
                    raise Refusal(3)
                motors.go_to(float(text), self.at_s)
            case "GRAT":
                if whole(1, 3)(text) > len(motors.lines_per_mm):
                    raise Refusal(6)
                motors.set_grating(whole(1, 3)(text), self.at_s)
            case "FILTER":
                motors.set_filter(whole(1, 6)(text), self.at_s)
            case "OUTPORT":
                motors.set_port(self._PORTS[whole(1, 2)(text) - 1], self.at_s)
            case "SHUTTER":
                motors.set_shutter(choice("O", "C")(text) == "O", self.at_s)
            case "HANDSHAKE":
                self._handshake = bool(whole(0, 1)(text))
            case "UNITS":
                choice("NM")(text)
            case "ABORT":
                pass
            case _:
                raise Refusal(1)
        if word in ("GRAT", "FILTER", "OUTPORT") and motors.idle_at_s == idle_at_s:
            raise Refusal(7)  # it is there already


class CornerstoneB(ScpiDevice):
    """The 260B and the 130B, which go on answering while they move."""

    baud = 9600
    echoes = True
    number_format = ".3f"
    _PORTS: tuple[Port, Port] = ("lateral", "axial")

    def __init__(self, model: str, time: Time, optics: Optics) -> None:
        identity = f"Newport Corp,CS{model},SIMULATED,1.0.5"
        super().__init__(f"Cornerstone {model}", time, identity)
        motors = self._motors = _Motors(optics, time.now_s(), shutter_is_open=False)
        grating = whole(1, min(len(motors.lines_per_mm), 4 if model == "260B" else 2))
        self.setting(":UNITS", "NM", choice("NM"))
        self.handshake = self.setting(":HANDSHAKE", 0, whole(0, 1))
        self.command(
            ":GOWAVE", lambda text: motors.go_to(number(0, motors.longest_nm)(text), self.at_s)
        )
        self.command(":WAVE?", lambda _: motors.passing_nm(self.at_s))
        self.command(":GRATing", lambda text: motors.set_grating(grating(text), self.at_s))
        self.command(":GRATing?", lambda _: motors.grating_text())
        self.command(":FILTER", lambda text: motors.set_filter(whole(1, 6)(text), self.at_s))
        self.command(":FILTER?", lambda _: motors.filter)
        self.command(
            ":SHUTTER", lambda text: motors.set_shutter(choice("O", "C")(text) == "O", self.at_s)
        )
        self.command(":SHUTTER?", lambda _: "O" if motors.shutter_is_open else "C")
        self.command(":IDLE?", lambda _: self.at_s >= motors.idle_at_s)
        self.command("*OPC?", self._finish)
        self.command("*WAI", self._finish)
        if model == "260B":
            self.command(
                ":OUTPORT",
                lambda text: motors.set_port(self._PORTS[whole(1, 2)(text) - 1], self.at_s),
            )
            self.command(":OUTPORT?", lambda _: self._PORTS.index(motors.port) + 1)

    def reply_ending(self, ending: str, line: Line) -> str:
        return "\r\n"

    def answer(self, message: str, line: Line) -> str | None:
        reply = super().answer(message, line)
        if self.handshake.value and line.is_serial:
            return f"{reply}\r\n00" if reply else "00"
        return reply

    def next_error(self, _: str) -> str:
        error = self.errors.popleft() if self.errors else Refusal(0, "No Error")
        return f"{error.code}, {error.text}"

    def _finish(self, _: str) -> int:
        self.at_s = max(self.at_s, self._motors.idle_at_s)
        return 1


class SpectraPro(SimDevice):
    """It speaks Forth: numbers go on a stack, and the word that follows takes them."""

    baud = 9600
    echoes = True
    message_end = re.compile(rb"\r\n?")
    parsing_s = 3e-3

    def __init__(self, time: Time, optics: Optics) -> None:
        super().__init__("SpectraPro", time)
        motors = self._motors = _Motors(optics, time.now_s(), shutter_is_open=True)
        self._mirror_is_chosen = False
        self._queries: dict[str, Callable[[], object]] = {
            "MODEL": lambda: "SP-2-300i",
            "SERIAL": lambda: "SIMULATED",
            "?NM": lambda: f"{motors.wavelength_nm:.3f} nm",
            "?GRATING": lambda: motors.grating,
            "?GRATINGS": self._gratings,
            "?TURRET": lambda: 1,
            "?FILTER": lambda: motors.filter,
            "?MIRROR": lambda: "front" if motors.port == "axial" else "side",
            "?MIR": lambda: int(motors.port != "axial"),
            "MONO-?DONE": lambda: 1,
        }

    def echo(self, message: str, ending: str) -> str:
        return message

    def reply_ending(self, ending: str, line: Line) -> str:
        return "\r\n"

    def _gratings(self) -> str:
        slots = [f"{lines:4d} g/mm BLZ=  500NM" for lines in self._motors.lines_per_mm]
        slots += [" Not Installed"] * (3 - len(slots))
        marks = ["\x1a" if n == self._motors.grating else " " for n in range(1, len(slots) + 1)]
        return "".join(f"\r\n{marks[n]}{n + 1} {slot}" for n, slot in enumerate(slots)) + "\r\n"

    def answer(self, message: str, line: Line) -> str:
        reply, stack = "", []
        for word in message.split():
            try:
                if query := self._queries.get(word.upper()):
                    reply += f" {query()} "
                elif word[0] in "+-.0123456789":
                    stack.append(_ANY_NUMBER(word))
                else:
                    self._obey(word.upper(), stack)
            except Refusal:
                return f"{reply} {word} ? "
            self.at_s = max(self.at_s, self._motors.idle_at_s)
        return f"{reply} ok"

    def _obey(self, word: str, stack: list[float]) -> None:
        """What is out of reach is clamped or ignored, and still answered with ok."""
        motors = self._motors
        match word:
            case "GOTO" if stack:
                motors.go_to(min(max(stack.pop(), 0.0), motors.longest_nm), self.at_s)
            case "GRATING" if stack:
                if 1 <= (grating := int(stack.pop())) <= len(motors.lines_per_mm):
                    motors.set_grating(grating, self.at_s)
            case "FILTER" if stack:
                if 1 <= (position := int(stack.pop())) <= 6:
                    motors.set_filter(position, self.at_s)
            case "EXIT-MIRROR":
                self._mirror_is_chosen = True
            case "FRONT" | "SIDE":
                if self._mirror_is_chosen:
                    motors.set_port("axial" if word == "FRONT" else "lateral", self.at_s)
            case _:
                raise Refusal()
