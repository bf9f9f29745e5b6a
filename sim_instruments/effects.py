"""What real cells have beyond two diodes, per cm². Forward current is positive.

Each law is purposely not the analysis's, and agrees with it only where the cell file's keys define
it. Each returns its value and its slope.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from math import exp, expm1, hypot, log, log1p, tanh

from sim_instruments.cell import (
    Barrier,
    Breakdown,
    Collection,
    Departure,
    Transport,
    TunnelJunction,
)

Law = Callable[[float], tuple[float, float]]
"""A value and its slope."""

_MOST_STEPS = 200
_PRECISION = 1e-11
_LARGEST_EXPONENT = 200.0
_BARRIER_LEAK = 0.2
"""The share of a barrier's conductance at 0 V that is ohmic."""
_TUNNEL_SHARPNESS = 100
"""The step rises from 12 to 88 % within 2 % either side of the peak current."""


def root(law: Law, low: float, high: float, guess: float) -> float:
    """Where a law rises through zero: by Newton's method, or by bisection where that is slow."""
    x = min(max(guess, low), high)
    step = step_before = 2 * (high - low)
    for _ in range(_MOST_STEPS):
        value, slope = law(x)
        low, high = (x, high) if value < 0 else (low, x)
        is_fast = abs(value) < slope * abs(step_before) / 2
        is_inside = is_fast and low <= x - value / slope <= high
        step_before, step = step, -value / slope if is_inside else (low + high) / 2 - x
        x += step
        if abs(step) <= _PRECISION * abs(x):
            break
    return x


@dataclass(frozen=True, slots=True)
class PowerBreakdown:
    """The reverse current is a power of the reverse voltage."""

    j: float
    reverse_V: float
    power: float

    @classmethod
    def of(cls, table: Breakdown) -> "PowerBreakdown":
        # At the stated point it has the logarithmic slope of the cell file's law.
        risen = -expm1((table.onset_V - table.reverse_V) / table.scale_V)
        power = table.exponent * table.reverse_V / table.scale_V / risen
        return cls(table.j_A_cm2, table.reverse_V, power)

    def passes(self, reverse_V: float) -> tuple[float, float]:
        exponent = self.power * (log(reverse_V) - log(self.reverse_V))
        j = self.j * exp(min(exponent, _LARGEST_EXPONENT))
        return j, self.power * j / reverse_V

    def reverse_voltage(self, j: float) -> float:
        return self.reverse_V * (j / self.j) ** (1 / self.power)


def collection_efficiency(table: Collection, thermal_V: float, v: float) -> tuple[float, float]:
    """1 - share + share H(x), where x is the drift length over the thickness.

    H = (x + 2x²) / (1 + 2x + 2x²) has the limits of Hecht's law, x and 1 - 1/2x.
    """
    field_V = table.built_in_V - v
    # Diffusion still collects a little where the field has vanished.
    rounded_V = hypot(field_V, 2 * thermal_V)
    x = (field_V + rounded_V) / (2 * table.drift_V)
    below = 1 + 2 * x * (1 + x)
    h, h_per_x = x * (1 + 2 * x) / below, (1 + 2 * x * (2 + x)) / below**2
    return 1 - table.field_share * (1 - h), -table.field_share * h_per_x * x / rounded_V


@dataclass(frozen=True, slots=True)
class Photoconductor:
    """Its conductance is a power of the current that recombines in the subcell."""

    resistance_ohm: float
    at_j: float
    dark_j: float
    """Stands for the carriers that are there at 0 V."""
    power: float

    @classmethod
    def of(cls, table: Transport, passes: Law, thermal_V: float) -> "Photoconductor":
        """`passes` is the junction's dark current, at the file's temperature."""
        j, slope = passes(table.at_V)
        e_fold_V = table.ideality * thermal_V
        # With a power above 1, the voltage would fall as more current is injected.
        power = min(j / slope / e_fold_V, 1.0)
        dark_j = j * exp(-min(table.at_V / (power * e_fold_V), _LARGEST_EXPONENT))
        return cls(table.resistance_ohm_cm2, j, dark_j, power)

    def resistance(self, recombining: float) -> tuple[float, float]:
        carried = max(recombining, 0.0) + self.dark_j
        ohm = self.resistance_ohm * ((self.at_j + self.dark_j) / carried) ** self.power
        return ohm, -self.power * ohm / carried if recombining > 0 else 0.0


def departure_V(table: Departure, v: float) -> tuple[float, float]:
    after = bisect_right(table.v_V, v)
    if after in (0, len(table.v_V)):
        return table.shift_V[max(after - 1, 0)], 0.0
    from_V, shift_V = table.v_V[after - 1], table.shift_V[after - 1]
    slope = (table.shift_V[after] - shift_V) / (table.v_V[after] - from_V)
    return shift_V + slope * (v - from_V), slope


def barrier_V(table: Barrier, j: float) -> tuple[float, float]:
    """The Butler-Volmer law, J = J0 (exp(V / forward_V) - exp(-V / reverse_V)), beside a leak."""
    leak_S = _BARRIER_LEAK / table.resistance_ohm_cm2
    j0 = (1 - _BARRIER_LEAK) / (
        table.resistance_ohm_cm2 * (1 / table.forward_V + 1 / table.reverse_V)
    )
    with_V, against_V = (table.forward_V, table.reverse_V)[:: 1 if j >= 0 else -1]

    def excess(v: float) -> tuple[float, float]:
        along, back = expm1(v / with_V), expm1(-v / against_V)
        slope_S = j0 * ((along + 1) / with_V + (back + 1) / against_V) + leak_S
        return j0 * (along - back) + leak_S * v - abs(j), slope_S

    most_V = with_V * log1p(abs(j) / j0)
    v = root(excess, 0.0, most_V, most_V)
    return v if j >= 0 else -v, 1 / excess(v)[1]


def tunnel_junction_V(table: TunnelJunction, j: float) -> tuple[float, float]:
    """A step that is logistic in the logarithm of the delivered current."""
    if j >= 0:
        return 0.0, 0.0
    risen = (1 + tanh(_TUNNEL_SHARPNESS / 2 * (log(-j) - log(table.peak_A_cm2)))) / 2
    return -table.step_V * risen, table.step_V * _TUNNEL_SHARPNESS * risen * (1 - risen) / -j
