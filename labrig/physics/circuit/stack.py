"""The I-V of series-connected two-diode subcells with luminescent coupling.

The circuit is that of Nesswetter et al. (2015), Fig. 1, with shunts and a series resistance.
Light couples downwards only, so at a given current the junctions are solved one after another,
top first. Nothing is interpolated.

Photocurrents are positive and top first. Each may be an array, one value per current.
"""

import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labrig.data.measurements import Array, Figures, IvCurve
from labrig.physics.circuit.cell import Cell
from labrig.physics.constants import thermal_voltage_V

Photocurrents = Sequence[float] | Sequence[Array] | Array

# The solver is written once, for floats and arrays alike: on one value NumPy is ten times slower.
_Number = Any
_FLOATS = SimpleNamespace(
    exp=math.exp,
    expm1=math.expm1,
    log=math.log,
    minimum=min,
    maximum=max,
    all=bool,
    where=lambda condition, yes, no: yes if condition else no,
)
_TINY = 1e-300
_MAX_STEPS = 200
_CURRENT_TOLERANCE = 1e-9
_DARK_V = 1e-9
"""A stack with less Voc than this delivers nothing."""


class _Junction(NamedTuple):
    """Currents are in A/cm², and voltages in units of kT/q."""

    j01: float
    j02: float
    n2: float
    conductance: _Number
    coupling: float

    def voltage(self, drive: _Number, xp: Any, at_most: _Number = None) -> _Number:
        """Where the diodes and the shunt together pass `drive`.

        Their current is convex in the voltage, so Newton's method needs no bracket. It starts
        where one diode alone would pass it all, and so cannot overflow, or lower on any tangent.
        """
        j01, j02, n2, conductance, _ = self
        total = drive + (j01 + j02)
        log_total = xp.log(xp.maximum(total, _TINY))
        x = xp.minimum(log_total - math.log(j01), n2 * (log_total - math.log(j02)))
        x = xp.minimum(x, drive / (j01 + j02 / n2 + conductance) if at_most is None else at_most)
        for _ in range(_MAX_STEPS):
            first, second = j01 * xp.exp(x), j02 * xp.exp(x / n2)
            step = (first + second + conductance * x - total) / (first + second / n2 + conductance)
            x = x - step
            # What remains is half the square of the step. Far in reverse, rounding is the limit.
            if xp.all(abs(step) <= 3e-5 - 1e-12 * x):
                break
        return x


def _junctions(cell: Cell) -> list[_Junction]:
    kT_V = thermal_voltage_V(cell.temperature_K)
    return [
        _Junction(
            max(float(subcell.j01_A_cm2), _TINY),
            max(float(subcell.j02_A_cm2), _TINY),
            float(subcell.n2),
            kT_V / float(subcell.shunt_ohm_cm2),
            float(subcell.coupling),
        )
        for subcell in cell.subcells
    ]


def junction_voltages_V(
    cell: Cell, photocurrents_A_cm2: Photocurrents, j_A_cm2: ArrayLike
) -> Array:
    """Shape (subcell, j). It is -inf where a subcell without a shunt cannot carry the current."""
    j_A_cm2 = np.asarray(j_A_cm2, dtype=float)
    voltages, coupled = [], np.zeros(())
    for junction, photocurrent in zip(_junctions(cell), photocurrents_A_cm2, strict=True):
        drive = j_A_cm2 + photocurrent + coupled
        blocked = (junction.conductance == 0) & (drive <= -(junction.j01 + junction.j02))
        x = np.where(blocked, -np.inf, junction.voltage(np.where(blocked, 0.0, drive), np))
        coupled = junction.coupling * junction.j01 * np.expm1(x)
        voltages.append(x)
    return thermal_voltage_V(cell.temperature_K) * np.array(np.broadcast_arrays(*voltages))


def terminal_voltage_V(cell: Cell, photocurrents_A_cm2: Photocurrents, j_A_cm2: ArrayLike) -> Array:
    junctions_V = junction_voltages_V(cell, photocurrents_A_cm2, j_A_cm2).sum(axis=0)
    return junctions_V + cell.series_resistance_ohm_cm2 * np.asarray(j_A_cm2)


class _LitStack:
    """A stack under light, against the current that it delivers. Voltages are in units of kT/q."""

    def __init__(self, cell: Cell, photocurrents: Sequence[_Number] | Array, xp: Any) -> None:
        self.xp = xp
        self.kT_V = thermal_voltage_V(cell.temperature_K)
        self.resistance = cell.series_resistance_ohm_cm2 / self.kT_V
        self.photocurrents = photocurrents
        self.junctions: list[_Junction] = []
        self.capacities: list[_Number] = []
        """The most that each subcell can deliver without its shunt."""
        self.tangents: list[tuple[_Number, _Number, _Number]] = []
        """Each junction's last voltage, drive and slope, from which the next solution starts."""
        self.voc: _Number = 0.0
        coupled = 0.0
        for junction, photocurrent in zip(_junctions(cell), photocurrents, strict=True):
            x = junction.voltage(photocurrent + coupled, xp)
            capacity = photocurrent + coupled + junction.j01 + junction.j02
            # A leak too small to show in any result keeps a blocking subcell's voltage finite.
            leak = junction.conductance + 1e-13 * capacity
            self.junctions.append(junction._replace(conductance=leak))
            self.capacities.append(capacity)
            self.tangents.append((x, photocurrent + coupled, math.inf))
            self.voc = self.voc + x
            coupled = junction.coupling * junction.j01 * xp.expm1(x)

    def voltage(self, delivered: _Number) -> tuple[_Number, _Number, _Number]:
        """The terminal voltage, and its first and second derivatives."""
        xp = self.xp
        v, dv, d2v = -self.resistance * delivered, -self.resistance, 0.0
        coupled = d_coupled = d2_coupled = 0.0
        for i, junction in enumerate(self.junctions):
            j01, j02, n2, conductance, coupling = junction
            drive = self.photocurrents[i] + coupled - delivered
            x, last_drive, slope = self.tangents[i]
            x = junction.voltage(drive, xp, x + (drive - last_drive) / slope)
            first, second = j01 * xp.exp(x), j02 / n2 * xp.exp(x / n2)
            slope = first + second + conductance
            self.tangents[i] = x, drive, slope
            dx = (d_coupled - 1) / slope
            d2x = (d2_coupled - (first + second / n2) * dx * dx) / slope
            v, dv, d2v = v + x, dv + dx, d2v + d2x
            light = coupling * first
            coupled, d_coupled = light - coupling * j01, light * dx
            d2_coupled = d_coupled * dx + light * d2x
        return v, dv, d2v

    def delivered_at(self, voltage: _Number) -> _Number:
        """For a voltage below Voc."""
        drop = self.voc - voltage
        most = drop / self.resistance if self.resistance else math.inf
        for junction, capacity in zip(self.junctions, self.capacities, strict=True):
            most = self.xp.minimum(most, capacity + junction.conductance * drop)

        def newton(delivered: _Number) -> tuple[_Number, _Number]:
            v, dv, _ = self.voltage(delivered)
            return v > voltage, delivered + (voltage - v) / dv

        return _root(newton, most, most, self.xp)

    def maximum_power(self, jsc: _Number) -> tuple[_Number, _Number]:
        """The voltage and the current."""
        xp = self.xp

        def newton(delivered: _Number) -> tuple[_Number, _Number]:
            # ln(-J V'/V) is nearly linear in ln(J / (Jsc - J)), for a diode and for a resistor.
            v, dv, d2v = self.voltage(delivered)
            v = xp.maximum(v, _TINY)
            excess = xp.log(-delivered * dv) - xp.log(v)
            spare = jsc - delivered
            slope = (1 + delivered * (d2v / dv - dv / v)) * spare / jsc
            step = xp.minimum(excess / xp.maximum(slope, 1e-3), 30.0)
            return excess < 0, jsc * delivered / (delivered + spare * xp.exp(step))

        jmp = _root(newton, 0.97 * jsc, jsc, xp)
        return self.voltage(jmp)[0], jmp

    def figures(self) -> tuple[_Number, _Number, _Number, _Number]:
        jsc = self.delivered_at(0.0)
        vmp, jmp = self.maximum_power(jsc)
        return self.voc * self.kT_V, jsc, vmp * self.kT_V, jmp


def _root(
    newton: Callable[[_Number], tuple[_Number, _Number]], start: _Number, high: _Number, xp: Any
) -> _Number:
    """The root between 0 and `high`. `newton(x)` tells whether it is above x, and guesses it.

    Only a closed bracket ends the search: beside a blocking subcell a step is small without the
    root being near. So each guess is pushed a little further, to land on the root's other side.
    """
    x, low = start, 0.0 * high
    last = before_last = math.inf
    for _ in range(_MAX_STEPS):
        above, guess = newton(x)
        low, high = xp.where(above, x, low), xp.where(above, high, x)
        closed = high - low <= _CURRENT_TOLERANCE * high
        if xp.all(closed):
            break
        pushed = guess + xp.where(above, 0.3, -0.3) * _CURRENT_TOLERANCE * x
        trusted = (low < pushed) & (pushed < high) & (abs(guess - x) < 0.5 * before_last)
        following = xp.where(closed, x, xp.where(trusted, pushed, 0.5 * (low + high)))
        x, last, before_last = following, abs(following - x), last
    return xp.minimum(xp.maximum(guess, low), high)


def figures(
    cell: Cell, photocurrents_A_cm2: Sequence[float] | Array, incident_W_cm2: float | None = None
) -> Figures:
    stack = _LitStack(cell, [float(each) for each in photocurrents_A_cm2], _FLOATS)
    if stack.voc * stack.kT_V < _DARK_V:
        return Figures(0.0, 0.0, 0.0, 0.0, incident_W_cm2)
    return Figures(*stack.figures(), incident_W_cm2)


def batch_figures(cell: Cell, photocurrents_A_cm2: Array) -> Array:
    """Rows of Voc, Jsc, Vmp and Jmp, for photocurrents of shape (subcell, spectrum)."""
    lit = np.flatnonzero(terminal_voltage_V(cell, photocurrents_A_cm2, 0.0) >= _DARK_V)
    result = np.zeros((4, photocurrents_A_cm2.shape[1]))
    # Pieces that fit the processor's cache are faster, and keep the memory flat.
    for piece in np.array_split(lit, 1 + lit.size // 3000):
        result[:, piece] = _LitStack(cell, photocurrents_A_cm2[:, piece], np).figures()
    return result


def light_curve(cell: Cell, photocurrents_A_cm2: Sequence[float] | Array) -> IvCurve:
    """Ascending, from -0.5 V through the three marked points to well beyond open circuit."""
    marked = figures(cell, photocurrents_A_cm2)
    stack = _LitStack(cell, [float(each) for each in photocurrents_A_cm2], np)
    power_V = np.linspace(0.0, marked.vmp_V, 120, endpoint=False)
    knee_V = np.linspace(marked.vmp_V, marked.voc_V, 80, endpoint=False)
    v_V = np.unique(np.concatenate([np.linspace(-0.5, 0.0, 10, endpoint=False), power_V, knee_V]))
    v_V = v_V[v_V < marked.voc_V]
    j_A_cm2 = -stack.delivered_at(v_V / stack.kT_V)

    if marked.jsc_A_cm2 > 0.2 * max(photocurrents_A_cm2):
        forward_A_cm2 = np.linspace(0.0, marked.jsc_A_cm2, 31)
    else:
        # With a dark subcell the forward branch spans decades.
        most_A_cm2 = max(*photocurrents_A_cm2, 0.02)
        forward_A_cm2 = np.append(0.0, most_A_cm2 * np.logspace(-9, 0, 91))
    forward_V = terminal_voltage_V(cell, photocurrents_A_cm2, forward_A_cm2)
    return IvCurve(np.append(v_V, forward_V), np.append(j_A_cm2, forward_A_cm2))
