"""One fit of the coupled circuit to every coupling, PL and open-circuit reading.

The paper's steps take each reading at an ideal operating point. Here each is predicted at the
point where it was taken, so shunts, the dark subcell's reverse current, light coupled from further
up, a second diode of any ideality, and light that leaks into the next subcell are all allowed for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.fitting import readings
from labrig.analysis.fitting.circuit import CircuitParameters, key
from labrig.analysis.fitting.optimiser import Model
from labrig.analysis.fitting.parameters import USUAL, Between, Parameter, Term, Values
from labrig.analysis.fitting.readings import GLOW_V, Readings
from labrig.analysis.fitting.selection import Selection, select
from labrig.data.measurements import Array, CouplingSeries, PlSeries, SteadyVoc
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.solver import Circuit, Point

# What a reading's own noise does not show: the error of its photocurrents, and of the model.
_CURRENT_FLOOR = 0.003
_PL_FLOOR = 0.01
_VOLTAGE_FLOOR_V = 1.5e-4
_BIAS_SIGMA_V = 0.005
"""Vd of Eq. 15, once the circuit tells the dark subcell's voltage."""
_TYPICAL_LEAK, _MOST_LEAK = 0.03, 0.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """The voltages, then each coupling series, then each PL series."""

    parts: tuple[Readings, ...]
    dark: tuple[int, ...]
    """Per part, the subcell that limits the current; -1 at open circuit."""

    @property
    def highest_A_cm2(self) -> Array:
        """Per subcell, the highest photocurrent at open circuit."""
        pairs = zip(self.parts, self.dark, strict=True)
        return np.hstack([part.photocurrents_A_cm2 for part, k in pairs if k < 0]).max(axis=1)


def evidence(
    voltages: Sequence[tuple[SteadyVoc, float]],
    series: Sequence[CouplingSeries],
    pl: Sequence[PlSeries],
) -> Evidence:
    """Each voltage comes with its standard deviation."""
    lit = np.array([each.photocurrents_A_cm2 for each, _ in voltages]).T
    sigma_V = np.hypot([sigma for _, sigma in voltages], _VOLTAGE_FLOOR_V)
    parts = [Readings.of(lit, 0.0, [each.voc_V for each, _ in voltages], sigma_V)]
    for one in series:
        parts.append(
            Readings.of(
                one.photocurrents_A_cm2,
                -one.external_A_cm2,
                np.nan_to_num(one.v_V),
                _BIAS_SIGMA_V,
                sigma_A_cm2=np.hypot(one.sigma_A_cm2, _CURRENT_FLOOR * one.external_A_cm2) + 1e-12,
                subcell=np.where(np.isnan(one.v_V), one.exciting + 1, -1),
            )
        )
    for glow in pl:
        alone = np.outer(np.arange(len(lit)) == glow.subcell, glow.photocurrent_A_cm2)
        noise = np.hypot(0.0 if glow.sigma is None else glow.sigma / glow.signal, _PL_FLOOR)
        v_V = GLOW_V * np.log(glow.signal)
        parts.append(
            Readings.of(alone, 0.0, v_V, GLOW_V * noise, subcell=glow.subcell, is_glow=True)
        )
    return Evidence(tuple(parts), (-1, *(one.exciting + 1 for one in series), *[-1] * len(pl)))


class _Model(Model):
    def __init__(self, circuit: CircuitParameters, found: Evidence) -> None:
        self.circuit, self.evidence = circuit, found
        self._readings = Readings.joined(found.parts)
        self.blocks = readings.block_numbers(found.parts)
        self._dark = np.array(found.dark)[self.blocks]
        self.glows = {f"scale {k}": k for k, part in enumerate(found.parts) if part.is_glow[0]}
        self.parameters = [*circuit.voltages, *(Parameter(name, 0.0, 10.0) for name in self.glows)]

    @cached_property
    def terms(self) -> list[Term]:
        count = len(self.circuit.voltages)
        found = [term for i in range(count) for term in self.circuit.diode_terms(i)]
        found += map(self.circuit.coupling_term, range(count - 1))
        # Leaks show only in the current of a dark subcell.
        for dark in sorted(set(self.evidence.dark) - {-1}):
            found.append(_leak(key(dark - 1, "down")))
            found += [_leak(key(dark, "up"))] * (dark < count - 1)
        return found

    def corrected(self, values: Values) -> Readings:
        """With the light that each subcell absorbs, and with the PL on the circuit's scale."""
        scales_V = sum(values[name] * (self.blocks == k) for name, k in self.glows.items())
        lit = _absorbed(self._readings.photocurrents_A_cm2, values, self._dark)
        return replace(self._readings, v_V=self._readings.v_V + scales_V, photocurrents_A_cm2=lit)

    def settle(self, values: Values, start: Point | None) -> Point:
        return readings.settle(self.circuit.cell(values), self.corrected(values), start)

    def misses(self, values: Values, settled: Point) -> Array:
        misses_V = readings.misses_V(self.circuit.cell(values), self.corrected(values), settled)
        return misses_V / self._readings.sigma_V


def _leak(name: str) -> Term:
    share = Between(name, _TYPICAL_LEAK, 1.5, 0.0, _MOST_LEAK)
    return Term(name, (share,), USUAL, (lambda size: {name: size * _TYPICAL_LEAK},))


def _absorbed(stated_A_cm2: Array, values: Values, dark: NDArray[np.int64]) -> Array:
    """A photocurrent is measured with the subcell above matched to it, so it holds the leak."""
    absorbed = list(stated_A_cm2)
    for i, (upper, lower) in enumerate(pairwise(stated_A_cm2)):
        absorbed[i + 1] = absorbed[i + 1] + values.get(key(i, "down"), 0.0) * (upper - lower)
        # A subcell that a pulse leaves dark has had no time to charge.
        is_charged = (dark == i) | (upper > 0)
        absorbed[i] = absorbed[i] + values.get(key(i, "up"), 0.0) * lower * is_charged
    return np.array(np.broadcast_arrays(*absorbed))


@dataclass(frozen=True, eq=False)
class CouplingFit:
    model: _Model
    selection: Selection

    @cached_property
    def cell(self) -> Cell:
        return self.model.circuit.cell(self.selection.best.values)

    def leak(self, upper: int, way: str) -> float:
        """The share of this subcell's light that passes "down", or of the next one's that it takes
        ("up")."""
        return self.selection.best.values.get(key(upper, way), 0.0)

    @property
    def scatter(self) -> float:
        """The rms of the misses, in standard deviations."""
        fit = self.selection.best
        return math.sqrt(fit.misses @ fit.misses / max(fit.misses.size - fit.scores.size, 1))

    @cached_property
    def parts(self) -> list[Readings]:
        """Those of the evidence, corrected by the fit."""
        whole = self.model.corrected(self.selection.best.values)
        return [whole.taken(self.model.blocks == k) for k in range(len(self.model.evidence.parts))]

    def coupled_A_cm2(self, series: int) -> tuple[Array, Array]:
        """The points of Eq. 12: all that the exciting subcell generates, and the coupled current.

        Both are freed of what the shunts, the dark subcell's diodes and leaked light contribute.
        """
        part, k = self.parts[1 + series], self.model.evidence.dark[1 + series] - 1
        circuit = Circuit(self.cell, list(part.photocurrents_A_cm2))
        point = readings.settle(self.cell, part, None)
        flows = [each.dark(v) for each, v in zip(circuit.junctions, point.internal_V, strict=True)]
        coupled = flows[k][2] + point.j_A_cm2 - part.j_A_cm2
        shunted = point.internal_V[k] / self.cell.subcells[k].shunt_ohm_cm2
        return flows[k][0] - shunted + flows[k][2], coupled


def refine(start: Cell, found: Evidence) -> CouplingFit:
    reference_A_cm2 = Readings.joined(found.parts).photocurrents_A_cm2.max(axis=1)
    circuit, values = CircuitParameters.near(start, reference_A_cm2)
    model = _Model(circuit, found)
    values = dict(values) | {each.name: each.expected for each in model.parameters}
    misses = model.misses(values, model.settle(values, None))
    for name, k in model.glows.items():
        values[name] = float(np.median(misses[model.blocks == k] * found.parts[k].sigma_V))
    return CouplingFit(model, select(model, values))


def followed(near: CouplingFit, blank: Cell, found: Evidence) -> CouplingFit:
    """For slightly different readings."""
    before = near.model.circuit
    model = _Model(CircuitParameters(blank, before.reference_A_cm2, before.reference_V), found)
    return CouplingFit(model, near.selection.followed(model))
