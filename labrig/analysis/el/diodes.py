"""The elements that explain one subcell's voltage against the current that recombines in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labrig.analysis.fitting.circuit import (
    CircuitParameters,
    below_floor,
    look_alikes,
    with_singles,
)
from labrig.analysis.fitting.optimiser import Fit, FreshStart, Model
from labrig.analysis.fitting.parameters import UNUSUAL, Term, Values
from labrig.analysis.fitting.selection import Selection, is_demanded, select
from labrig.analysis.points import scatter
from labrig.data.measurements import Array
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.elements import AUGER_IDEALITY, Departure
from labrig.physics.circuit.solver import Junction
from labrig.physics.constants import thermal_voltage_V

_LEAST_SIGMA_V = 5e-5
_SMOOTHING = 0.8
"""The span in ln(current) over which a departure from the diodes is taken to be smooth."""
_POOR = 2.0
"""Times the stated noise."""
_KNOTS = 48
_FADE_V = 0.05
"""A departure fades out below this voltage, since the current must vanish at 0 V."""


@dataclass(frozen=True, eq=False)
class Reading:
    """One subcell's junction voltage at each injected current where it was seen, ascending."""

    j_A_cm2: Array
    v_V: Array
    sigma_V: Array
    is_el: bool = True
    """False for a curve that was found by difference, which is not a further measurement."""


class DiodeModel(Model):
    """One subcell against its readings."""

    limits = 1

    def __init__(
        self, circuit: CircuitParameters, i: int, reading: Reading, least_A_cm2: float, kT_V: float
    ) -> None:
        self.circuit, self.i, self.reading, self.kT_V = circuit, i, reading, kT_V
        self._least_A_cm2 = least_A_cm2
        self._sigma = np.hypot(reading.sigma_V, _LEAST_SIGMA_V) / _slope_V(reading, kT_V)
        self.blocks = np.append(np.zeros(reading.v_V.size, int), 1)
        self.parameters = [circuit.voltages[i]]

    @cached_property
    def terms(self) -> list[Term]:
        return self.circuit.diode_terms(self.i)

    def fresh_starts(self, fit: Fit) -> Iterator[FreshStart]:
        yield from look_alikes(fit)
        if fit.noise.scales[0] > _POOR:
            # Two elements may be needed, of which neither helps much alone.
            second, shunt, auger, _ = self.terms
            for terms in ([second, auger], [second, shunt], [second, shunt, auger]):
                yield FreshStart(" ".join(term.name for term in terms), terms, [{}])

    def voltages_V(self, values: Values) -> Array:
        """The junction's, at each reading."""
        return self.reading.v_V

    def misses(self, values: Values, settled: None) -> Array:
        """In the logarithm of the current, which is explicit in the voltage."""
        subcell = self.circuit.subcell(self.i, values, self.kT_V)
        j_A_cm2 = Junction(subcell, self.kT_V).dark(self.voltages_V(values))[0]
        floor = below_floor(subcell.j01_A_cm2, self._least_A_cm2)
        return with_singles(np.log(self.reading.j_A_cm2 / j_A_cm2) / self._sigma, [floor])


def _slope_V(reading: Reading, kT_V: float) -> Array:
    """Of the voltage by the logarithm of the current, at each reading."""
    log_j = np.log(reading.j_A_cm2)
    if np.ptp(log_j) < _SMOOTHING:
        return np.full(log_j.size, kT_V)
    ends = np.clip([log_j - _SMOOTHING, log_j + _SMOOTHING], log_j.min(), log_j.max())
    low_V, high_V = np.interp(ends, log_j, reading.v_V)
    return np.maximum((high_V - low_V) / (ends[1] - ends[0]), AUGER_IDEALITY * kT_V)


@dataclass(frozen=True, eq=False)
class SubcellFit:
    circuit: CircuitParameters
    index: int
    temperature_K: float
    selection: Selection
    departure: Departure | None
    subcell: Subcell

    def subcell_for(self, values: Values) -> Subcell:
        found = self.circuit.subcell(self.index, values, thermal_voltage_V(self.temperature_K))
        return _with(found, self.departure)


def _with(subcell: Subcell, departure: Departure | None) -> Subcell:
    return replace(subcell, elements=(*subcell.elements, departure)) if departure else subcell


def fit(
    blank: Cell, i: int, reading: Reading, least_A_cm2: float, near: SubcellFit | None
) -> SubcellFit:
    """`least_A_cm2` is the J01 that the subcell's luminescence alone asks for."""
    kT_V, count = thermal_voltage_V(blank.temperature_K), len(blank.subcells)
    if near is None:
        middle = reading.v_V.size // 2
        at_A_cm2, at_V = [reading.j_A_cm2[middle]] * count, [reading.v_V[middle]] * count
        circuit = CircuitParameters(blank, at_A_cm2, at_V)
    else:
        circuit = CircuitParameters(blank, near.circuit.reference_A_cm2, near.circuit.reference_V)
    model = DiodeModel(circuit, i, reading, least_A_cm2, kT_V)
    selection = near.selection.followed(model) if near else select(model, {})
    subcell = circuit.subcell(i, selection.best.values, kT_V)
    departure = None
    if near is None or near.departure:
        departure = _departure(replace(blank, subcells=(subcell,)), reading, is_known=bool(near))
    subcell = _with(subcell, departure)
    return SubcellFit(circuit, i, blank.temperature_K, selection, departure, subcell)


def _departure(alone: Cell, reading: Reading, *, is_known: bool) -> Departure | None:
    """The residuals as a Gaussian process, if the readings demand more than their noise."""
    log_j = np.log(reading.j_A_cm2)
    knots = np.linspace(log_j.min(), log_j.max(), _KNOTS)
    fitted_V = stack.terminal_voltage_V(alone, [0.0], np.exp(np.append(knots, log_j)))
    v_V, residual_V = fitted_V[:_KNOTS], reading.v_V - fitted_V[_KNOTS:]
    sigma_V = np.hypot(reading.sigma_V, _LEAST_SIGMA_V)
    variance = sigma_V**2 + max(scatter(residual_V) ** 2 - np.median(sigma_V) ** 2, 0.0)
    excess = max(float(np.average(residual_V**2 - variance, weights=1 / variance)), 0.0)

    def covariance(other: Array) -> Array:
        distance = np.abs(other[:, None] - log_j) * math.sqrt(3) / (2 * _SMOOTHING)
        return excess * (1 + distance) * np.exp(-distance)

    total = covariance(log_j) + np.diag(variance)
    solved = np.linalg.solve(total, residual_V)
    gain = residual_V @ (residual_V / variance - solved)
    gain -= np.linalg.slogdet(total / variance)[1]
    if not (is_known or is_demanded(gain, UNUSUAL)):
        return None
    shift_V = covariance(knots) @ solved
    if v_V[0] > 1.01 * _FADE_V:
        v_V, shift_V = np.append(_FADE_V, v_V), np.append(shift_V[0], shift_V)
    v_V = np.append(0.0, v_V)
    # A voltage that falls with the current would give the circuit two operating points.
    least_V = 1e-3 * v_V
    measured_V = np.maximum.accumulate(v_V + np.append(0.0, shift_V) - least_V) + least_V
    return Departure(tuple(v_V.tolist()), tuple((measured_V - v_V).tolist()))
