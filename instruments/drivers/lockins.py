"""Stanford Research SR810, SR830 and SR860. They queue no errors, so settings are read back."""

import math
from typing import Any, ClassVar

from pydantic import Field

from instruments.drivers import base, replies
from instruments.errors import InstrumentError, LimitError, LinkError
from instruments.roles import LockInReading

_PAIR = replies.fields(replies.number, replies.number)
_SNAP = replies.fields(replies.number, replies.number, replies.number)
_UNLOCKED = 1 << 3
_HEADROOM = 1.1


def _steps(mantissas: tuple[int, ...], exponents: range) -> tuple[float, ...]:
    return tuple(float(f"{m}e{e}") for e in exponents for m in mantissas)


def _register(reply: str) -> int:
    if not reply.isdecimal():
        raise ValueError(reply)
    return int(reply)


class _LockIn(base.Driver):
    error_query = None
    ranges_V: tuple[float, ...]
    time_constants_s: tuple[float, ...]
    set_up: ClassVar[dict[str, int]]
    snap_query: ClassVar[str]
    overload_bits: ClassVar[int]
    first_aux: ClassVar[int]
    status_query = "LIAS?"
    _range_V = math.inf

    def _set(self, header: str, value: int) -> None:
        self.confirm(header, f"{header}?", value, after=[f"{header} {value}"], tolerance=0.01)

    def _index(self, what: str, value: float, steps: tuple[float, ...]) -> int:
        for index, step in enumerate(steps):
            if math.isclose(value, step, rel_tol=1e-6):
                return index
        raise LimitError(f"{self.label} has no {what} of {value:g}.")

    def _step(self, header: str, steps: tuple[float, ...], *after: str) -> float:
        def parse(reply: str) -> float:
            if (index := _register(reply)) >= len(steps):
                raise ValueError(reply)
            return steps[index]

        return self.query(f"{header}?", parse, after)

    def configure(self) -> None:
        for header, value in self.set_up.items():
            self._set(header, value)

    def set_time_constant(self, seconds: float) -> float:
        index = self._index("time constant", seconds, self.time_constants_s)
        reported_s = self._step("OFLT", self.time_constants_s, f"OFLT {index}")
        if reported_s != self.time_constants_s[index]:  # its own choice, or a lost command?
            reported_s = self._step("OFLT", self.time_constants_s, f"OFLT {index}")
        return reported_s

    def clear_status(self) -> None:
        self.query(self.status_query, _register)

    def read(self) -> LockInReading:
        x_V, y_V, reference_Hz = self.query(self.snap_query, _SNAP)
        try:
            status = self.query(self.status_query, _register, retry=False)
        except LinkError:
            # Asking cleared the bits, so nothing vouches for this reading any more.
            status = self.query(self.status_query, _register) | self.overload_bits
        beyond_range = max(abs(x_V), abs(y_V)) > _HEADROOM * self._range_V
        overloaded = beyond_range or bool(status & self.overload_bits)
        return LockInReading(x_V, y_V, overloaded, bool(status & _UNLOCKED), reference_Hz)

    def _aux(self, output: int) -> int:
        self.require("an auxiliary output", output, 1, 4)
        return output - 1 + self.first_aux

    def set_aux(self, output: int, voltage_V: float) -> None:
        self.require("an auxiliary voltage", voltage_V, -10.5, 10.5, "V")
        self.send_now(f"AUXV {self._aux(output)},{voltage_V:.3f}")

    def aux_V(self, output: int) -> float:
        return self.query(f"AUXV? {self._aux(output)}", replies.number)

    def aux_input_V(self, number: int) -> float:
        return self.query(f"OAUX? {self._aux(number)}", replies.number)

    def _state(self, range_V: float, is_current: bool) -> dict[str, Any]:
        return {
            "input": "current" if is_current else "voltage",
            "unit": "A" if is_current else "V",
            "range_V": range_V,
            "time_constant_s": self._step("OFLT", self.time_constants_s),
            "slope_dB_octave": 6 * (self.query("OFSL?", _register) + 1),
            "phase_deg": self.query("PHAS?", replies.number),
        }


class SR830(_LockIn):
    class Settings(base.Settings):
        rs232_outx: int = Field(0, ge=0, le=2)
        """The argument of OUTX that sends replies to the serial port."""

    title = "SR830"
    identity_pattern = r"Stanford.*SR830"
    ranges_V = _steps((1, 2, 5), range(-9, 1))[1:-2]
    time_constants_s = _steps((1, 3), range(-5, 5))
    set_up: ClassVar[dict[str, int]] = {
        "ISRC": 0,
        "ICPL": 0,
        "FMOD": 0,
        "RSLP": 1,
        "HARM": 1,
        "PHAS": 0,
        "OFSL": 3,
        "SYNC": 0,
        "ILIN": 0,
        "RMOD": 1,
    }
    snap_query = "SNAP? 1,2,9"
    overload_bits = 0b111
    first_aux = 1

    def prepare(self) -> None:
        if self.is_stream:
            self.write_ending = self.read_ending = "\r"

    def greeting(self) -> list[str]:
        return [f"OUTX {self.settings.rs232_outx if self.read_ending == chr(13) else 1}"]

    def configure(self) -> None:
        super().configure()
        for output in (1, 2):
            offset, _ = self.query(f"OEXP? {output}", _PAIR, after=[f"OEXP {output},0,0"])
            if offset:
                raise InstrumentError(f"{self.label} keeps an offset on its output.")

    def set_range(self, range_V: float) -> None:
        self._set("SENS", self._index("range", range_V, self.ranges_V))
        self._range_V = range_V

    def state(self) -> dict[str, Any]:
        return self._state(self._step("SENS", self.ranges_V), self.query("ISRC?", _register) > 1)


class SR810(SR830):
    """It has one display, and the same commands."""

    title = "SR810"
    identity_pattern = r"Stanford.*SR810"


class SR860(_LockIn):
    class Settings(base.Settings):
        status_latches: bool = True
        """If LIAS? does not latch, the present state is asked for instead."""

    title = "SR860"
    identity_pattern = r"Stanford.*SR86[05]"
    ranges_V = _steps((1, 2, 5), range(-9, 1))[:-2]
    time_constants_s = _steps((1, 3), range(-6, 5))
    set_up: ClassVar[dict[str, int]] = {
        "IVMD": 0,
        "ISRC": 0,
        "ICPL": 0,
        "RSRC": 1,
        "RTRG": 1,
        "REFZ": 1,  # 50 Ω would pull a chopper's TTL output down
        "HARM": 1,
        "PHAS": 0,
        "OFSL": 3,
        "SYNC": 0,
        "ADVFILT": 0,  # its advanced filter settles in another way
    }
    snap_query = "SNAP? 0,1,16"
    overload_bits = 0b10011
    first_aux = 0
    _INPUT_RANGES_V = (1.0, 0.3, 0.1, 0.03, 0.01)

    def prepare(self) -> None:
        if not self.settings.status_latches:
            self.status_query = "CUROVLDSTAT?"

    def set_range(self, range_V: float) -> None:
        index = self._index("range", range_V, self.ranges_V[::-1])
        # The input range is a peak value, and has to hold the noise as well.
        roomy = [i for i, peak_V in enumerate(self._INPUT_RANGES_V) if peak_V >= 5 * range_V]
        self._set("IRNG", max(roomy, default=0))
        self._set("SCAL", index)
        self._range_V = range_V

    def state(self) -> dict[str, Any]:
        range_V = self._step("SCAL", self.ranges_V[::-1])
        return self._state(range_V, self.query("IVMD?", replies.flag))
