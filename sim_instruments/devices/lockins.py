"""Stanford Research SR810, SR830 and SR860 lock-in amplifiers."""

import cmath
import math
from typing import ClassVar

from sim_instruments.devices.base import Line
from sim_instruments.devices.commands import (
    Refusal,
    Setting,
    SrsDevice,
    arguments,
    number,
    whole,
)
from sim_instruments.ports import SignalInput, Time

_FULL_OUTPUT = 1.09
_UNLOCK = 1 << 3
_AMPERES_PER_VOLT = 1e-6
_LOOKS_AGAIN_AFTER_S = 0.05


class _LockIn(SrsDevice):
    parsing_s = 2e-3
    first_channel: ClassVar[int]
    input_overload: ClassVar[int]
    output_overload: ClassVar[int]
    steps_per_range: ClassVar[int]
    shortest_time_constant_s: ClassVar[float]
    snap_items: ClassVar[dict[int, str]]
    most_snap_items: ClassVar[int]
    time_constant: Setting

    def __init__(self, model: str, time: Time, signal: SignalInput) -> None:
        super().__init__(model, time, f"Stanford_Research_Systems,{model},SIMULATED,ver1.07")
        self._signal = signal
        self._filter: tuple[float, int] | None = None
        self._latched = self._present = 0
        self._looked_s = -math.inf
        self._aux_V = [0.0] * 4
        self._slope = self.setting("OFSL", 1, whole(0, 3))
        self._phase = self.setting("PHAS", 0.0, number(-360, 730))
        self._harmonic = self.setting("HARM", 1, whole(1, 99))
        self._internal_Hz = self.setting("FREQ", 1000.0, number(1e-3, 102e3))
        self.setting("SLVL", 1.0, number(0, 5))
        self._is_dc_coupled = self.setting("ICPL", 0, whole(0, 1))
        for header in ("IGND", "SYNC"):
            self.setting(header, 0, whole(0, 1))
        self.command("FREQ?", lambda _: self._frequency_Hz())
        self.command("OUTP?", self._one_output)
        self.command("SNAP?", self._snap)
        self.command("LIAS?", self._status)
        self.command("AUXV", self._set_aux)
        self.command("AUXV?", lambda text: f"{self._aux_V[self._channel(text)]:.3f}")
        self.command("OAUX?", lambda text: f"{signal.aux_input_V(self._channel(text) + 1):.4f}")
        self.command("APHS", self._auto_phase)

    def full_scale_V(self) -> float:
        raise NotImplementedError

    def most_input_V(self) -> float:
        raise NotImplementedError

    def is_external(self) -> bool:
        raise NotImplementedError

    def reads_current(self) -> bool:
        raise NotImplementedError

    def overload(self) -> None:
        """A spike at the input."""
        self._latched |= self.input_overload

    def apply(self) -> None:
        decade, is_three = divmod(self.time_constant.value, 2)
        seconds = self.shortest_time_constant_s * 10**decade * (3 if is_three else 1)
        if (wanted := (seconds, self._slope.value + 1)) != self._filter:
            self._filter = wanted
            self._signal.set_filter(*wanted)
        self._looked_s = -math.inf

    def clear_status(self) -> None:
        super().clear_status()
        self._latched = 0

    def _channel(self, text: str) -> int:
        return whole(self.first_channel, self.first_channel + 3)(text) - self.first_channel

    def _set_aux(self, text: str) -> None:
        index, voltage_V = arguments(text, self._channel, number(-10.5, 10.5))
        self._aux_V[index] = voltage_V
        self._signal.set_aux(index + 1, voltage_V)

    def _frequency_Hz(self) -> float:
        return float(self._signal.reference_Hz() if self.is_external() else self._internal_Hz.value)

    def _look(self) -> complex:
        """The output as the instrument gives it. Whatever is amiss is latched."""
        full_V = self.full_scale_V()
        is_tuned = self.is_external() and self._harmonic.value == 1
        output = self._signal.output_V() if is_tuned else 0j
        output *= cmath.rect(1, -math.radians(self._phase.value))
        most_V, step_V = _FULL_OUTPUT * full_V, full_V / self.steps_per_range
        steady_V = self._signal.steady_V(not self._is_dc_coupled.value)
        peak_V = math.sqrt(2) * self._signal.input_V() + abs(steady_V)
        self._present = (
            self.output_overload * (max(abs(output.real), abs(output.imag)) > most_V)
            | self.input_overload * (peak_V > self.most_input_V())
            | _UNLOCK * (self._frequency_Hz() == 0)
        )
        self._latched |= self._present
        self._looked_s = self.time.now_s()
        x_V, y_V = (
            step_V * round(min(max(part, -most_V), most_V) / step_V)
            for part in (output.real, output.imag)
        )
        return complex(x_V, y_V) * (_AMPERES_PER_VOLT if self.reads_current() else 1)

    def present_status(self) -> int:
        if self.time.now_s() - self._looked_s > _LOOKS_AGAIN_AFTER_S:
            self._look()
        return int(self._present)

    def _status(self, text: str) -> int:
        bit = whole(0, 15)(text) if text else None
        present = self.present_status()
        status = int(self._latched)
        self._latched = (0 if bit is None else status & ~(1 << bit)) | present
        return status if bit is None else status >> bit & 1

    def _values(self) -> dict[str, float]:
        output = self._look()
        return {
            "X": output.real,
            "Y": output.imag,
            "R": abs(output),
            "phase": math.degrees(cmath.phase(output)),
            "aux": 0.0,
            "frequency": self._frequency_Hz(),
        }

    def _one_output(self, text: str) -> float:
        name = ("X", "Y", "R", "phase")[self._channel(text)]
        return self._values()[name]

    def _snap(self, text: str) -> str:
        items = [whole(0, 16)(part) for part in text.split(",")]
        if not 2 <= len(items) <= self.most_snap_items or set(items) - set(self.snap_items):
            raise Refusal()
        values = self._values()
        return ",".join(f"{values[self.snap_items[item]]:.6g}" for item in items)

    def _auto_phase(self, _: str) -> None:
        self._phase.value = math.remainder(self._phase.value + self._values()["phase"], 360)


class SR830(_LockIn):
    baud = 9600
    first_channel = 1
    input_overload, output_overload = 1 << 0, 1 << 2
    steps_per_range = 30_000
    shortest_time_constant_s = 1e-5
    snap_items: ClassVar = dict(enumerate(["X", "Y", "R", "phase", *["aux"] * 4, "frequency"], 1))
    most_snap_items = 6

    def __init__(self, time: Time, signal: SignalInput, model: str = "SR830") -> None:
        super().__init__(model, time, signal)
        self.time_constant = self.setting("OFLT", 8, self._allowed_time_constant)
        self._sensitivity = self.setting("SENS", 26, whole(0, 26))
        self._reference = self.setting("FMOD", 1, whole(0, 1))
        self._input = self.setting("ISRC", 0, whole(0, 3))
        self._replies_to_gpib = self.setting("OUTX", 1, whole(0, 1))
        for header, highest in (("RSLP", 2), ("ILIN", 3), ("RMOD", 2), ("SEND", 1), ("TSTR", 1)):
            self.setting(header, 0, whole(0, highest))
        self.setting("OVRM", 1, whole(0, 1))
        self.setting("SRAT", 4, whole(0, 14))
        self.command("SPTS?", lambda _: 0)
        self.command("DDEF?", lambda _: "0,0")
        self.command("OEXP", lambda text: arguments(text, whole(1, 3), number(0, 0), whole(0, 0)))
        self.command("OEXP?", lambda _: "0.00,0")
        self.command("*STB?", lambda text: 1 if text == "1" else 3)
        self.apply()

    def _allowed_time_constant(self, text: str) -> int:
        return min(whole(0, 19)(text), 13 if self._frequency_Hz() > 200 else 19)

    def full_scale_V(self) -> float:
        decade, step = divmod(self._sensitivity.value, 3)
        return (2e-9, 5e-9, 10e-9)[step] * 10**decade

    def most_input_V(self) -> float:
        return 1.6

    def is_external(self) -> bool:
        return self._reference.value == 0

    def reads_current(self) -> bool:
        return self._input.value >= 2

    def answer(self, message: str, line: Line) -> str | None:
        replies = self.replies(message)
        if line.bus != "socket" and self._replies_to_gpib.value != (line.bus == "message"):
            return None  # it has left by the other port
        return ("\r" if line.is_serial else "\n").join(replies) or None

    def reply_ending(self, ending: str, line: Line) -> str:
        # A socket may stand for either port, so the client's own ending tells which.
        return {"serial": "\r", "socket": ending, "message": "\n"}[line.bus]


class SR860(_LockIn):
    parsing_s = 1e-3
    first_channel = 0
    input_overload, output_overload = 1 << 4, 1 << 0
    steps_per_range = 1_000_000
    shortest_time_constant_s = 1e-6
    snap_items: ClassVar = dict(enumerate(["X", "Y", "R", "phase", *["aux"] * 4])) | {
        15: "frequency",
        16: "frequency",
    }
    most_snap_items = 3

    def __init__(self, time: Time, signal: SignalInput) -> None:
        super().__init__("SR860", time, signal)
        self.time_constant = self.setting("OFLT", 10, whole(0, 21))
        self._scale = self.setting("SCAL", 0, whole(0, 27))
        self._reference = self.setting("RSRC", 0, whole(0, 3))
        self._current_input = self.setting("IVMD", 0, whole(0, 1))
        self._input_range = self.setting("IRNG", 0, whole(0, 4))
        self.setting("RTRG", 0, whole(0, 2))
        self.setting("REFZ", 0, whole(0, 1))
        self.setting("ADVFILT", 1, whole(0, 1))
        for header in ("ISRC", "ICUR"):
            self.setting(header, 0, whole(0, 1))
        self.command("CUROVLDSTAT?", lambda _: self.present_status())
        self.apply()

    def full_scale_V(self) -> float:
        decade, step = divmod(self._scale.value, 3)
        return (1.0, 0.5, 0.2)[step] / 10**decade

    def most_input_V(self) -> float:
        return 1.6 * (1.0, 0.3, 0.1, 0.03, 0.01)[self._input_range.value]

    def is_external(self) -> bool:
        return self._reference.value == 1

    def reads_current(self) -> bool:
        return self._current_input.value == 1
