"""The elements of the cell model. Each states its law, its slope and its SPICE lines here alone.

Currents are in A/cm² and positive when injected, and `v` is a junction's internal voltage, the
splitting of its quasi-Fermi levels. A parameter may be an array, so that a fit can evaluate many
circuits at once. `xp` is NumPy, or `FLOATS` for single values, on which NumPy is ten times slower.

An element with a `KEY` is a table of that name in the cell file, and its fields are the keys.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np

Number = Any
"""A float or an array."""
FLOATS = SimpleNamespace(
    exp=math.exp,
    expm1=math.expm1,
    log=math.log,
    log1p=math.log1p,
    hypot=math.hypot,
    tanh=math.tanh,
    minimum=min,
    maximum=max,
    all=bool,
    any=bool,
    where=lambda condition, yes, no: yes if condition else no,
)
AUGER_IDEALITY = 2 / 3
_FIELD_ROUNDING_V = 0.025
"""Diffusion takes over from drift within about kT/q of the built-in voltage."""
_TUNNEL_STEP_WIDTH = 0.01
"""Relative to the peak current. The true step is a jump, which no solver can follow."""
_DARK_DENSITY = 1e-5
"""Relative to that at a transport loss's stated voltage: the carriers that the contacts supply."""
_MOST_EXPONENT = 300.0
_BARRIER_STEPS = 30


def within(low: float, high: float, **default: Any) -> Any:
    """A parameter, with the range that a cell file may give it."""
    return field(metadata={"low": low, "high": high}, **default)


class Port(NamedTuple):
    """Where an element sits in a netlist."""

    name: str
    plus: str
    minus: str
    junction_V: str
    """An expression for the subcell's internal voltage."""
    area_cm2: float
    kT_V: float

    @property
    def across_V(self) -> str:
        return f"v({self.plus},{self.minus})"

    def current_source(self, j_A_cm2: str) -> str:
        return f"B{self.name} {self.plus} {self.minus} I={self.area_cm2:.12g}*({j_A_cm2})"


class Branch(ABC):
    """In parallel with the junction. It passes no current at 0 V."""

    KEY: ClassVar[str]

    @abstractmethod
    def current(self, v: Number, kT_V: Number, xp: Any) -> tuple[Number, Number]:
        """The current and its slope."""

    @abstractmethod
    def limited(self, v: Number, j: Number, kT_V: Number, xp: Any) -> Number:
        """`v`, or the voltage at which this branch alone passes |j|, if it would pass more."""

    @abstractmethod
    def spice(self, port: Port) -> list[str]: ...


class Series(ABC):
    """In series with a junction, or with the whole stack."""

    KEY: ClassVar[str]

    @abstractmethod
    def drop(self, v: Number, j: Number, kT_V: Number, xp: Any) -> tuple[Number, Number, Number]:
        """The voltage across it, and the derivatives by `v` and by `j`."""

    @abstractmethod
    def spice(self, port: Port) -> list[str]: ...

    @property
    def inflection_A_cm2(self) -> Number | None:
        """Newton's method converges from this current, and may cycle if it steps across it."""
        return None


@dataclass(frozen=True)
class Diode(Branch):
    """J = J0 (exp(qV/nkT) - 1). Auger recombination in high injection has n = 2/3."""

    KEY = "diode"
    j0_A_cm2: float = within(1e-250, 10)
    ideality: float = within(0.5, 50)

    def current(self, v: Number, kT_V: Number, xp: Any) -> tuple[Number, Number]:
        scale_V = self.ideality * kT_V
        total = self.j0_A_cm2 * xp.exp(v / scale_V)
        return total - self.j0_A_cm2, total / scale_V

    def limited(self, v: Number, j: Number, kT_V: Number, xp: Any) -> Number:
        return xp.minimum(v, self.ideality * kT_V * xp.log1p(j / self.j0_A_cm2))

    def spice(self, port: Port) -> list[str]:
        i0_A = self.j0_A_cm2 * port.area_cm2
        x = f"min({port.across_V}/{self.ideality * port.kT_V:.9g},-3)"
        return [
            f"D{port.name} {port.plus} {port.minus} {port.name}",
            f".model {port.name} D(IS={i0_A:.9g} N={self.ideality:.9g})",
            # Below -3 nkT/q, SPICE approximates the exponential by a cube. This adds the rest.
            port.current_source(f"{self.j0_A_cm2:.9g}*(exp({x})-pow(-{3 / math.e:.12g}/{x},3))"),
        ]


@dataclass(frozen=True)
class Shunt(Branch):
    conductance_S_cm2: float

    def current(self, v: Number, kT_V: Number, xp: Any) -> tuple[Number, Number]:
        return self.conductance_S_cm2 * v, self.conductance_S_cm2

    def limited(self, v: Number, j: Number, kT_V: Number, xp: Any) -> Number:
        return v

    def spice(self, port: Port) -> list[str]:
        ohm = 1 / (self.conductance_S_cm2 * port.area_cm2)
        return [f"R{port.name} {port.plus} {port.minus} {ohm:.9g}"]


@dataclass(frozen=True)
class Breakdown(Branch):
    """J = -J0 (exp((-V - onset)/scale) - 1)^exponent below -onset.

    With the defaults it is the diode facing backwards of Geisz et al. (2015), and with a large
    scale the power law of a soft breakdown. It passes `j_A_cm2` at V = -`reverse_V`.
    """

    KEY = "breakdown"
    j_A_cm2: float = within(1e-30, 1e3)
    reverse_V: float = within(0.01, 1e3)
    scale_V: float = within(0.005, 1e3)
    onset_V: float = within(0, 1e3, default=0.0)
    exponent: float = within(1, 20, default=1.0)

    def __post_init__(self) -> None:
        if np.any(self.reverse_V > _MOST_EXPONENT * self.scale_V):
            raise ValueError(f"raise scale_V to at least reverse_V / {_MOST_EXPONENT:g}")
        if np.any(self.onset_V >= self.reverse_V):
            raise ValueError("lower onset_V to less than reverse_V")

    def _stated(self, xp: Any) -> Number:
        return xp.expm1((self.reverse_V - self.onset_V) / self.scale_V)

    def current(self, v: Number, kT_V: Number, xp: Any) -> tuple[Number, Number]:
        stated, beyond_V = self._stated(xp), -v - self.onset_V
        grown = xp.expm1(xp.maximum(beyond_V, 0.0) / self.scale_V)
        j0_A_cm2 = self.j_A_cm2 / stated * (grown / stated) ** (self.exponent - 1)
        slope = self.exponent * j0_A_cm2 * (grown + 1) / self.scale_V
        return -j0_A_cm2 * grown, (beyond_V > 0) * slope

    def limited(self, v: Number, j: Number, kT_V: Number, xp: Any) -> Number:
        grown = self._stated(xp) * (j / self.j_A_cm2) ** (1 / self.exponent)
        return xp.maximum(v, -self.onset_V - self.scale_V * xp.log1p(grown))

    def spice(self, port: Port) -> list[str]:
        grown = f"exp(max(-{port.across_V}-{self.onset_V:.9g},0)/{self.scale_V:.9g})-1"
        share = f"pow(({grown})/{self._stated(FLOATS):.9g}+1e-30,{self.exponent:.9g})"
        return [port.current_source(f"-{self.j_A_cm2:.9g}*{share}")]


@dataclass(frozen=True)
class Collection:
    """The photocurrent is multiplied by η(V)/η(0), since the EQE holds at short circuit.

    The `field_share` of the carriers needs the field, and follows Hecht (1932):
    η = 1 - share + share · x (1 - exp(-1/x)), with x = (`built_in_V` - V) / `drift_V`.
    `drift_V` is d²/μτ, the voltage at which the drift length equals the thickness d.
    """

    KEY: ClassVar[str] = "collection"
    field_share: float = within(1e-9, 1)
    built_in_V: float = within(0.05, 100)
    drift_V: float = within(1e-6, 1e3)

    def share(self, v: Number, xp: Any) -> tuple[Number, Number]:
        """η(V)/η(0), and its slope."""
        (collected, slope), (at_zero, _) = self.efficiency(v, xp), self.efficiency(0.0, xp)
        return collected / at_zero, slope / at_zero

    def efficiency(self, v: Number, xp: Any) -> tuple[Number, Number]:
        field_V = self.built_in_V - v
        rounded_V = xp.hypot(field_V, _FIELD_ROUNDING_V)
        x = xp.maximum(field_V + rounded_V, 1e-12) / (2 * self.drift_V)
        escaped = -xp.expm1(-1 / x)
        slope = xp.maximum(x * escaped - (1 - escaped), 0.0) / rounded_V
        return 1 - self.field_share * (1 - x * escaped), -self.field_share * slope

    def spice(self, port: Port) -> str:
        """An expression for η(V)/η(0)."""
        field_V = f"({self.built_in_V:.9g}-{port.junction_V})"
        x = f"({field_V}+sqrt({field_V}*{field_V}+{_FIELD_ROUNDING_V**2:.9g}))"
        x = f"({x}/{2 * self.drift_V:.9g})"
        collected = f"1-{self.field_share:.9g}*(1-{x}*(1-exp(-1/{x})))"
        return f"({collected})/{self.efficiency(0.0, FLOATS)[0]:.12g}"


@dataclass(frozen=True)
class Transport(Series):
    """A resistance that falls as the carrier density rises (Neher et al., 2016).

    R = `resistance_ohm_cm2` / (exp(q (V - `at_V`) / nkT) + 1e-5).
    """

    KEY = "transport"
    resistance_ohm_cm2: float = within(1e-12, 1e9)
    at_V: float = within(0, 6.5)
    ideality: float = within(1, 50, default=2.0)

    def drop(self, v: Number, j: Number, kT_V: Number, xp: Any) -> tuple[Number, Number, Number]:
        scale_V = self.ideality * kT_V
        density = xp.exp(xp.minimum((v - self.at_V) / scale_V, _MOST_EXPONENT))
        ohm_cm2 = self.resistance_ohm_cm2 / (density + _DARK_DENSITY)
        return j * ohm_cm2, -j * ohm_cm2 / scale_V * density / (density + _DARK_DENSITY), ohm_cm2

    def spice(self, port: Port) -> list[str]:
        exponent = f"({port.junction_V}-{self.at_V:.9g})/{self.ideality * port.kT_V:.9g}"
        density = f"(exp(min({exponent},20))+{_DARK_DENSITY:g})"
        return [port.current_source(f"{port.across_V}*{density}/{self.resistance_ohm_cm2:.9g}")]


@dataclass(frozen=True)
class Departure(Series):
    """What a subcell's measured voltage adds to that of its diodes, as a table against the latter.

    It is linear between its points, and constant beyond them.
    """

    KEY = "departure"
    v_V: tuple[float, ...] = within(0, 10)
    shift_V: tuple[float, ...] = within(-1, 1)

    def __post_init__(self) -> None:
        if len(self.v_V) != len(self.shift_V) or len(self.v_V) < 2:
            raise ValueError("give v_V and shift_V the same length, of at least 2")
        if self.v_V[0] or self.shift_V[0]:
            raise ValueError("start both v_V and shift_V with 0")
        points = zip(self.v_V, self.shift_V, strict=True)
        if any(b[0] <= a[0] or sum(b) <= sum(a) for a, b in pairwise(points)):
            raise ValueError("make both v_V and its sum with shift_V rise from point to point")

    def drop(self, v: Number, j: Number, kT_V: Number, xp: Any) -> tuple[Number, Number, Number]:
        step_V = 1e-7
        shift_V, further_V = np.interp([v, v + step_V], self.v_V, self.shift_V)
        return shift_V, (further_V - shift_V) / step_V, 0.0

    def spice(self, port: Port) -> list[str]:
        # SPICE continues the last slope, so a level point is added at either end.
        points = (-1, 0), *zip(self.v_V, self.shift_V, strict=True), (99, self.shift_V[-1])
        table = "".join(f"\n+ , {v_V:.9g}, {shift_V:.9g}" for v_V, shift_V in points)
        return [f"B{port.name} {port.plus} {port.minus} V=pwl({port.junction_V}{table})"]


@dataclass(frozen=True)
class Resistor(Series):
    resistance_ohm_cm2: float

    def drop(self, v: Number, j: Number, kT_V: Number, xp: Any) -> tuple[Number, Number, Number]:
        return j * self.resistance_ohm_cm2, 0.0, self.resistance_ohm_cm2

    def spice(self, port: Port) -> list[str]:
        ohm = self.resistance_ohm_cm2 / port.area_cm2
        return [f"R{port.name} {port.plus} {port.minus} {ohm:.9g}"]


@dataclass(frozen=True)
class Barrier(Series):
    """J = J0 (exp(U / `forward_V`) - exp(-U / `reverse_V`)) for a drop U, with a resistance R at 0.

    This is thermionic emission over a contact's barrier, and a plain diode if one scale is large.
    An emitter in which the injected current crowds towards the grid behaves much alike.
    """

    KEY = "barrier"
    resistance_ohm_cm2: float = within(1e-9, 1e12)
    forward_V: float = within(1e-3, 1e3)
    reverse_V: float = within(1e-3, 1e3)

    @property
    def _j0_A_cm2(self) -> Number:
        return 1 / (self.resistance_ohm_cm2 * (1 / self.forward_V + 1 / self.reverse_V))

    def drop(self, v: Number, j: Number, kT_V: Number, xp: Any) -> tuple[Number, Number, Number]:
        """Newton's method on y = ln(|J|/J0 + exp(-a y)), for y = |U| / scale. It rises to y."""
        scale_V = xp.where(j > 0, self.forward_V, self.reverse_V)
        a = scale_V / xp.where(j > 0, self.reverse_V, self.forward_V)
        x = abs(j) / self._j0_A_cm2
        y = xp.log1p(x / (1 + a))
        for _ in range(_BARRIER_STEPS):
            back = xp.expm1(-a * y)
            slope = 1 + a * (1 + back) / (1 + x + back)
            y = y + (step := (xp.log1p(x + back) - y) / slope)
            if xp.all(abs(step) <= 1e-8 * y):
                break
        ohm_cm2 = scale_V / (self._j0_A_cm2 * (xp.exp(y) + a * xp.exp(-a * y)))
        return xp.where(j > 0, y, -y) * scale_V, 0.0, ohm_cm2

    @property
    def inflection_A_cm2(self) -> Number:
        ratio = self.forward_V / self.reverse_V
        return self._j0_A_cm2 * (ratio ** (2 / (1 + ratio)) - ratio ** (-2 * ratio / (1 + ratio)))

    def spice(self, port: Port) -> list[str]:
        forward = f"exp(min({port.across_V}/{self.forward_V:.9g},80))"
        reverse = f"exp(min(-{port.across_V}/{self.reverse_V:.9g},80))"
        return [port.current_source(f"{self._j0_A_cm2:.9g}*({forward}-{reverse})")]


@dataclass(frozen=True)
class TunnelJunction(Series):
    """A delivered current beyond the peak of a tunnel diode costs `step_V` more."""

    KEY = "tunnel_junction"
    peak_A_cm2: float = within(1e-9, 1e6)
    step_V: float = within(1e-6, 10)

    def drop(self, v: Number, j: Number, kT_V: Number, xp: Any) -> tuple[Number, Number, Number]:
        width_A_cm2 = _TUNNEL_STEP_WIDTH * self.peak_A_cm2
        side = xp.tanh((j + self.peak_A_cm2) / width_A_cm2)
        return self.step_V * (side - 1) / 2, 0.0, self.step_V * (1 - side**2) / (2 * width_A_cm2)

    @property
    def inflection_A_cm2(self) -> Number:
        return -self.peak_A_cm2

    def spice(self, port: Port) -> list[str]:
        peak_A = self.peak_A_cm2 * port.area_cm2
        side = f"tanh((i(V{port.name})/{peak_A:.9g}+1)/{_TUNNEL_STEP_WIDTH:g})"
        return _voltage_source(port, f"{self.step_V / 2:.9g}*({side}-1)")


def _voltage_source(port: Port, v_V: str) -> list[str]:
    """Behind a source of 0 V, through which the expression can read the current."""
    return [
        f"V{port.name} {port.plus} {port.name} 0",
        f"B{port.name} {port.name} {port.minus} V={v_V}",
    ]


SubcellElement = Diode | Breakdown | Collection | Transport | Departure
StackElement = Barrier | TunnelJunction
