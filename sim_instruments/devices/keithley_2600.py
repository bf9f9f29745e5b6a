"""Keithley's 2600 series: as much of Lua as assignments, calls and `print` need."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from sim_instruments.devices.base import Line, SimDevice
from sim_instruments.devices.commands import Refusal
from sim_instruments.ports import Drive, Terminals, Time

_OFF_LIMIT_A = 1e-3
_STABLE_UP_TO_F = (10e-9, 50e-6)
"""Without and with `source.highc`."""
_HIGH_C_RANGES_A = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)
_COUNTS_IN_A_RANGE = 1e6
_CONSTANTS = {
    "OUTPUT_NORMAL": 0,
    "OUTPUT_ZERO": 1,
    "OUTPUT_HIGH_Z": 2,
    "OUTPUT_OFF": 0,
    "OUTPUT_ON": 1,
    "OUTPUT_DCAMPS": 0,
    "OUTPUT_DCVOLTS": 1,
    "SENSE_LOCAL": 0,
    "SENSE_REMOTE": 1,
    "AUTORANGE_OFF": 0,
    "AUTORANGE_ON": 1,
    "DISABLE": 0,
    "ENABLE": 1,
}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_STATEMENT = re.compile(
    rf"[\s;]*([A-Za-z][\w.]*)\s*(?:=\s*({_NUMBER}|[\w.]+)|\(((?:[^()]|\(\))*)\))[\s;]*"
)


@dataclass(frozen=True)
class _Output:
    """More than `corner_A` is there only up to `corner_V`."""

    most_A: float
    corner_V: float
    corner_A: float
    most_V: float
    limits_A: tuple[float, float]
    """The default and the lowest limit."""
    limits_V: tuple[float, float]

    def attributes(self) -> dict[str, tuple[float, float, float]]:
        """Each attribute's default, lowest and highest value."""
        sides = ("source", "measure")
        return {
            "source.func": (1, 0, 1),
            "source.output": (0, 0, 1),
            "source.offmode": (0, 0, 2),
            "source.highc": (0, 0, 1),
            "source.leveli": (0, -self.most_A, self.most_A),
            "source.levelv": (0, -self.most_V, self.most_V),
            "source.limiti": (*self.limits_A, self.most_A),
            "source.limitv": (*self.limits_V, self.most_V),
            "measure.nplc": (1, 0.001, 25),
            "sense": (0, 0, 1),
            **{f"{side}.autorange{q}": (1, 0, 1) for side in sides for q in "iv"},
            **{f"{side}.rangei": (0.1, 0, self.most_A) for side in sides},
            **{f"{side}.rangev": (0.1, 0, self.most_V) for side in sides},
        }


# By the first three digits of the model.
_OUTPUTS = {
    "260": _Output(3.03, 6.06, 1.01, 40.4, (1, 10e-9), (40, 10e-3)),
    "261": _Output(1.515, 20.2, 0.101, 202, (0.1, 10e-9), (20, 20e-3)),
    "263": _Output(1.515, 20.2, 0.101, 202, (0.1, 100e-12), (20, 20e-3)),
}


class _Smu:
    def __init__(
        self, output: _Output, terminals: Terminals, spend: Callable[[float], None]
    ) -> None:
        self.attributes = output.attributes()
        self._output = output
        self._terminals = terminals
        self._spend = spend
        self._drive: Drive | None = None
        self.reset()

    def reset(self) -> None:
        self.values = {name: float(default) for name, (default, _, _) in self.attributes.items()}
        self._apply()

    def assign(self, name: str, value: float) -> None:
        _, low, high = self.attributes[name]
        if value < low:
            raise Refusal(1102, "Parameter too small")
        if value > high:
            raise Refusal(1101, "Parameter too big")
        self.values[name] = value
        if self.values["source.highc"]:  # raised without an error
            self.values["source.limiti"] = max(self.values["source.limiti"], _HIGH_C_RANGES_A[0])
        self._apply()

    def _apply(self) -> None:
        values, output = self.values, self._output
        loop = bool(values["sense"]), _STABLE_UP_TO_F[bool(values["source.highc"])]
        drive: Drive | None
        if not values["source.output"]:
            is_open = values["source.offmode"] == _CONSTANTS["OUTPUT_HIGH_Z"]
            drive = None if is_open else Drive("voltage", 0.0, _OFF_LIMIT_A, False)
        elif values["source.func"]:
            level, limit = values["source.levelv"], values["source.limiti"]
            most_A = output.corner_A if abs(level) > output.corner_V else output.most_A
            drive = Drive("voltage", level, min(limit, most_A), *loop)
        else:
            level, limit = values["source.leveli"], values["source.limitv"]
            most_V = output.corner_V if abs(level) > output.corner_A else output.most_V
            drive = Drive("current", level, min(limit, most_V), *loop)
        if drive != self._drive:
            self._drive = drive
            self._terminals.drive(drive)
            self._spend(1e-3)
        self._in_compliance: bool | None = None

    def measure(self) -> tuple[float, float]:
        """Current first, as `measure.iv` gives them."""
        integration_s = self.values["measure.nplc"] / self._terminals.mains_Hz
        self._spend(integration_s + 5e-4)
        voltage_V, current_A, self._in_compliance = self._terminals.measure(integration_s)
        if self.values["source.highc"] and self.values["source.func"]:
            # The range follows the limit, so a wide limit costs resolution.
            range_A = next(r for r in _HIGH_C_RANGES_A if r >= self.values["source.limiti"])
            step_A = range_A / _COUNTS_IN_A_RANGE
            current_A = round(current_A / step_A) * step_A
        return current_A, voltage_V

    def resistance(self) -> float:
        current_A, voltage_V = self.measure()
        return voltage_V / current_A if current_A else 9.91e37

    def compliance(self) -> bool:
        if self._in_compliance is None:
            self._in_compliance = self._terminals.measure(1e-3)[2]
        return bool(self._in_compliance and self.values["source.output"])

    def condition(self) -> float:
        return self.compliance() * (2 if self.values["source.func"] else 1)


class Keithley2600(SimDevice):
    def __init__(self, model: str, time: Time, *channels: Terminals) -> None:
        super().__init__(f"Keithley {model}", time)
        self._model = model
        self._smus = {
            name: _Smu(_OUTPUTS[model[:3]], terminals, self._spend)
            for name, terminals in zip(("smua", "smub"), channels, strict=False)
        }
        self._errors: deque[Refusal] = deque(maxlen=100)
        self._digits = 6
        self._getters: dict[str, Callable[[], Any]] = {
            "localnode.model": lambda: model,
            "localnode.linefreq": lambda: channels[0].mains_Hz,
            "format.asciiprecision": lambda: self._digits,
            "errorqueue.count": lambda: len(self._errors),
            "errorqueue.next()": self._next_error,
            "errorqueue.clear()": self._errors.clear,
            "display.clear()": lambda: None,
            "reset()": self._reset,
        }
        for name, smu in self._smus.items():
            self._add_channel(name, smu)

    def _add_channel(self, name: str, smu: _Smu) -> None:
        def attribute(key: str) -> float:
            return smu.values[key]

        getters: dict[str, Callable[[], Any]] = {
            "measure.iv()": smu.measure,
            "measure.i()": lambda: smu.measure()[0],
            "measure.v()": lambda: smu.measure()[1],
            "measure.r()": smu.resistance,
            "source.compliance": smu.compliance,
            "reset()": smu.reset,
            **{key: partial(attribute, key) for key in smu.attributes},
            **{key: partial(float, value) for key, value in _CONSTANTS.items()},
        }
        self._getters |= {f"{name}.{key}": getter for key, getter in getters.items()}
        self._getters[f"status.measurement.instrument.{name}.condition"] = smu.condition

    @property
    def is_on(self) -> bool:
        return any(smu.values["source.output"] for smu in self._smus.values())

    def _spend(self, seconds: float) -> None:
        self.at_s += seconds

    def _reset(self) -> None:
        for smu in self._smus.values():
            smu.reset()

    def _next_error(self) -> tuple[float, str, float, float]:
        if not self._errors:
            return 0, "Queue Is Empty", 0, 0
        error = self._errors.popleft()
        return error.code, error.text, 20, 1

    def answer(self, message: str, line: Line) -> str | None:
        common = message.strip().upper()
        if common == "*IDN?":
            return f"Keithley Instruments Inc., Model {self._model}, SIMULATED, 3.3.5"
        if common == "*OPC?":
            return "1"
        chunk = {"*RST": "reset()", "*CLS": "errorqueue.clear()"}.get(common, message)
        printed = []
        try:
            for name, value, inside in _statements(chunk):
                if value:
                    self._assign(name, self._evaluate(value))
                elif name == "print":
                    printed.append(self._print(inside))
                else:
                    self._evaluate(f"{name}()")
        except Refusal as refusal:
            self._errors.append(refusal)
        return "\n".join(printed) if printed else None

    def _evaluate(self, expression: str) -> Any:
        if getter := self._getters.get(expression):
            return getter()
        if re.fullmatch(_NUMBER, expression):
            return float(expression)
        if expression.startswith("smub.") and "smub" not in self._smus:
            raise Refusal(-286, "TSP Runtime error at line 1: attempt to index global `smub'")
        if expression.endswith(")"):
            raise Refusal(-286, "TSP Runtime error at line 1: attempt to call a nil value")
        return None

    def _assign(self, name: str, value: Any) -> None:
        channel, _, attribute = name.partition(".")
        is_number = isinstance(value, int | float)
        if is_number and channel in self._smus and attribute in self._smus[channel].attributes:
            try:
                self._smus[channel].assign(attribute, value)
            except Refusal as refusal:  # the old value stays, and the chunk goes on
                self._errors.append(refusal)
        elif is_number and name == "format.asciiprecision" and 1 <= value <= 16:
            self._digits = int(value)
        elif value != 0 or name not in ("localnode.prompts", "localnode.showerrors"):
            raise Refusal(-286, "TSP Runtime error at line 1: cannot set this attribute")

    def _print(self, expressions: str) -> str:
        *leading, last = (self._evaluate(part.strip()) for part in expressions.split(","))
        # Lua keeps all the results only of the last call in a list.
        values = [value[0] if isinstance(value, tuple) else value for value in leading]
        values += last if isinstance(last, tuple) else [last]
        return "\t".join(map(self._text, values))

    def _text(self, value: Any) -> str:
        if value is None or isinstance(value, bool):
            return {None: "nil", True: "true", False: "false"}[value]
        return value if isinstance(value, str) else f"{value:.{self._digits - 1}e}"


def _statements(chunk: str) -> list[tuple[str, ...]]:
    """A chunk is compiled whole, so none of it runs if any of it is no Lua."""
    statements, position = [], 0
    while position < len(chunk):
        if not (match := _STATEMENT.match(chunk, position)):
            raise Refusal(-285, "TSP Syntax error at line 1: unexpected symbol")
        statements.append(match.groups(""))
        position = match.end()
    return statements
