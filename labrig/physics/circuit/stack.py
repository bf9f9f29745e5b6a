"""The voltages, figures of merit and curves of a stack under light.

Photocurrents are positive and top first. Each may be an array, one value per current.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from labrig.data.measurements import Array, Figures, IvCurve
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.elements import FLOATS, Number
from labrig.physics.circuit.solver import Circuit, voltage_source

Photocurrents = Sequence[float] | Sequence[Array] | Array

_DARK_V = 1e-9
"""A stack with less Voc than this delivers nothing."""
_TINY = 1e-300
_MOST_STEPS = 100
_POWER_TOLERANCE = 2e-7
"""Of ln(-J V'/V), which puts Vmp within this share of kT/q."""
_SEARCHED_SHARES = np.linspace(0, 1, 66)[1:-1, None]
"""Of Jsc. Breakdown or a tunnel junction can give the power a second maximum."""
_BEFORE_A_STEP = np.linspace(0.9401, 0.9981, 30)[:, None]
"""Of a tunnel junction's peak current, just below which the power has a sharp maximum."""
# The shares of the short-circuit current that are not delivered, along a subcell's light curve.
_UNDELIVERED = np.concatenate(
    [[0.0], np.geomspace(1e-6, 0.1, 90, endpoint=False), np.linspace(0.1, 1.3, 49)]
)


def junction_voltages_V(
    cell: Cell, photocurrents_A_cm2: Photocurrents, j_A_cm2: ArrayLike
) -> Array:
    """Shape (subcell, j), at each subcell's contacts. One that blocks is at megavolts below 0."""
    circuit = Circuit(cell, list(photocurrents_A_cm2))
    point, _, _ = circuit.at_current(np.asarray(j_A_cm2, dtype=float))
    return np.array(np.broadcast_arrays(*circuit.contacts_V(point)))


def subcell_vocs_V(cell: Cell, photocurrents_A_cm2: Sequence[float] | Array) -> list[float]:
    """With the stack at open circuit."""
    circuit = Circuit(cell, [float(each) for each in photocurrents_A_cm2], FLOATS)
    return [float(v_V) for v_V in circuit.contacts_V(circuit.at_current(0.0)[0])]


def terminal_voltage_V(cell: Cell, photocurrents_A_cm2: Photocurrents, j_A_cm2: ArrayLike) -> Array:
    return Circuit(cell, list(photocurrents_A_cm2)).at_current(np.asarray(j_A_cm2, dtype=float))[1]


def current_A_cm2(cell: Cell, photocurrents_A_cm2: Photocurrents, v_V: Array) -> Array:
    circuit = Circuit(cell, list(photocurrents_A_cm2))
    return circuit.on_load(voltage_source(v_V), circuit.at_current(0 * v_V)[0]).j_A_cm2


def subcell_current_A_cm2(
    cell: Cell, photocurrents_A_cm2: Sequence[float], subcell: int, v_V: Array
) -> Array:
    """Through the stack, when this subcell's own contacts are at these voltages."""
    circuit = Circuit(cell, list(photocurrents_A_cm2))
    start = circuit.at_current(0 * v_V)[0]
    return circuit.on_load(voltage_source(v_V, np.array(subcell)), start).j_A_cm2


def figures(
    cell: Cell, photocurrents_A_cm2: Sequence[float] | Array, incident_W_cm2: float | None = None
) -> Figures:
    lit = [float(each) for each in photocurrents_A_cm2]
    circuit = Circuit(cell, lit, FLOATS)
    _, voc_V, _ = circuit.at_current(0.0)
    if voc_V < _DARK_V:
        return Figures(0.0, 0.0, 0.0, 0.0, incident_W_cm2)
    jsc = _short_circuit(circuit)
    span = (0.0, 0.97 * jsc, jsc) if cell.is_two_diode else _best_span(cell, lit, jsc)[:, 0]
    vmp_V, jmp = _maximum_power(circuit, jsc, *map(float, span))
    return Figures(float(voc_V), float(jsc), float(vmp_V), float(jmp), incident_W_cm2)


def batch_figures(cell: Cell, photocurrents_A_cm2: Array) -> Array:
    """Rows of Voc, Jsc, Vmp and Jmp, for photocurrents of shape (subcell, spectrum)."""
    result = np.zeros((4, photocurrents_A_cm2.shape[1]))
    shining = np.flatnonzero(terminal_voltage_V(cell, photocurrents_A_cm2, 0.0) >= _DARK_V)
    # Pieces that fit the processor's cache are faster, and keep the memory flat.
    for piece in np.array_split(shining, 1 + shining.size // (3000 if cell.is_two_diode else 300)):
        lit = list(photocurrents_A_cm2[:, piece])
        circuit = Circuit(cell, lit)
        _, voc_V, _ = circuit.at_current(0.0)
        jsc = _short_circuit(circuit)
        span = (0 * jsc, 0.97 * jsc, jsc) if cell.is_two_diode else _best_span(cell, lit, jsc)
        result[:, piece] = voc_V, jsc, *_maximum_power(circuit, jsc, *span)
    return result


def _short_circuit(circuit: Circuit) -> Number:
    """It starts at the least photocurrent, where one subcell is about to block."""
    least = circuit.lit[0][1]
    for _, photocurrent in circuit.lit[1:]:
        least = circuit.xp.minimum(least, photocurrent)
    start = circuit.at_current(-least)[0]
    return -circuit.on_load(voltage_source(0.0), start).j_A_cm2


def _best_span(cell: Cell, photocurrents_A_cm2: Any, jsc: Number) -> Array:
    """The delivered current on a grid that gives the most power, between its neighbours."""
    grids = [_SEARCHED_SHARES * jsc]
    for element in cell.series:
        if (step_A_cm2 := element.inflection_A_cm2) is not None:
            grids.append(np.minimum(-step_A_cm2 * _BEFORE_A_STEP, _BEFORE_A_STEP * jsc))
    delivered = np.concatenate(grids)
    best = np.argmax(delivered * terminal_voltage_V(cell, photocurrents_A_cm2, -delivered), axis=0)
    middle = np.take_along_axis(delivered, best[None], axis=0)[0]
    # By value, since the grids may share a point.
    low = np.where(delivered < middle, delivered, 0.0).max(axis=0)
    high = np.where(delivered > middle, delivered, jsc).min(axis=0)
    return np.array([low, middle, high])


def _maximum_power(
    circuit: Circuit, jsc: Number, low: Number, delivered: Number, high: Number
) -> tuple[Number, Number]:
    """The voltage and the current at which -J V'/V is 1, by secants within a bracket.

    Its logarithm is nearly linear in ln(J / (Jsc - J)), for a diode and for a resistor alike.
    """
    xp, before, point = circuit.xp, None, None
    has_two_peaks, best, at_best = not circuit.is_two_diode, -np.inf, delivered
    for count in range(_MOST_STEPS):
        point, v_V, resistance = circuit.at_current(-delivered, point)
        excess = xp.log(xp.maximum(delivered * resistance, _TINY)) - xp.log(xp.maximum(v_V, _TINY))
        is_low = excess < 0
        if has_two_peaks:
            # Beyond a kink the power may rise again, towards a lower peak.
            is_worse = v_V * delivered < (1 - 1e-9) * best
            is_low = xp.where(is_worse, delivered < at_best, is_low)
            best, at_best = (
                xp.maximum(best, v_V * delivered),
                xp.where(is_worse, at_best, delivered),
            )
        low, high = xp.where(is_low, delivered, low), xp.where(is_low, high, delivered)
        is_done = (abs(excess) < _POWER_TOLERANCE) | (high - low < 1e-10 * high)
        if xp.all(is_done):
            break
        spare = xp.maximum(jsc - delivered, _TINY)
        odds, slope = xp.log(delivered / spare), 1.0
        if before is not None:
            slope = xp.maximum((excess - before[1]) / (odds - before[0] + _TINY), 1e-3)
        before = odds, excess
        guess = jsc * delivered / (delivered + spare * xp.exp(xp.minimum(excess / slope, 30.0)))
        # Where secants are slow, as at a kink, every other step halves the bracket.
        is_trusted = (low < guess) & (guess < high) & (count < 8 or count % 2 == 1)
        delivered = xp.where(is_done, delivered, xp.where(is_trusted, guess, (low + high) / 2))
    return v_V, delivered


def light_curve(cell: Cell, photocurrents_A_cm2: Sequence[float] | Array) -> IvCurve:
    """Ascending, from -0.5 V through the three marked points to well beyond open circuit."""
    marked = figures(cell, photocurrents_A_cm2)
    power_V = np.linspace(0.0, marked.vmp_V, 120, endpoint=False)
    knee_V = np.linspace(marked.vmp_V, marked.voc_V, 80, endpoint=False)
    v_V = np.unique(np.concatenate([np.linspace(-0.5, 0.0, 10, endpoint=False), power_V, knee_V]))
    v_V = v_V[v_V < marked.voc_V]
    j_A_cm2 = current_A_cm2(cell, photocurrents_A_cm2, v_V)

    if marked.jsc_A_cm2 > 0.2 * max(photocurrents_A_cm2):
        forward_A_cm2 = np.linspace(0.0, marked.jsc_A_cm2, 31)
    else:
        # With a dark subcell the forward branch spans decades.
        most_A_cm2 = max(*photocurrents_A_cm2, 0.02)
        forward_A_cm2 = np.append(0.0, most_A_cm2 * np.logspace(-9, 0, 91))
    forward_V = terminal_voltage_V(cell, photocurrents_A_cm2, forward_A_cm2)
    return IvCurve(np.append(v_V, forward_V), np.append(j_A_cm2, forward_A_cm2))


def subcell_curves(cell: Cell, photocurrents_A_cm2: Sequence[float] | Array) -> list[IvCurve]:
    """Each subcell's, as it works in the stack but down to its own 0 V; then the stack's."""
    count = len(cell.subcells)
    circuit = Circuit(cell, list(photocurrents_A_cm2))
    own = np.append(np.arange(count), -1)
    start = circuit.at_current(-np.append(photocurrents_A_cm2, min(photocurrents_A_cm2)))[0]
    shorted_A_cm2 = circuit.on_load(voltage_source(0.0, own), start).j_A_cm2
    j_A_cm2 = np.outer(np.minimum(shorted_A_cm2, 0), 1 - _UNDELIVERED)
    point, terminal_V, _ = circuit.at_current(j_A_cm2)
    v_V = np.array([*(row[i] for i, row in enumerate(circuit.contacts_V(point))), terminal_V[-1]])
    v_V[:, 0] = 0.0
    return [IvCurve(np.maximum(v, 0), j) for v, j in zip(v_V, j_A_cm2, strict=True)]
