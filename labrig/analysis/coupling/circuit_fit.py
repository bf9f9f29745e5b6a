"""One fit of the coupled circuit to every coupling, PL and open-circuit reading.

The paper's steps take each reading at an ideal operating point. Here each is predicted at the
point where it was taken, so shunts, the dark subcell's reverse current, light coupled from further
up, a second diode of any ideality, and light that leaks into the next subcell are all allowed for.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labrig.analysis.coupling import leaks
from labrig.analysis.fitting import readings
from labrig.analysis.fitting.circuit import CircuitParameters, kind
from labrig.analysis.fitting.optimiser import Fit, FreshStart, Model
from labrig.analysis.fitting.parameters import Parameter, Term, Values
from labrig.analysis.fitting.readings import GLOW_V, Readings
from labrig.analysis.fitting.selection import Selection, select
from labrig.data.measurements import Array, CouplingSeries, PlSeries, SteadyVoc
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.solver import Circuit, Point

# What a reading's own noise does not show: the error of its photocurrents, and of the model.
_CURRENT_FLOOR = 0.003
_PL_FLOOR = 0.01
_VOLTAGE_FLOOR_V = 1.5e-4
_BIAS_SIGMA_V, _UNREAD_BIAS_SIGMA_V = 0.002, 0.005
"""Vd of Eq. 15: where the circuit tells the dark subcell's voltage, and where it is taken as 0."""
_POOR = 3.0
"""Times the stated noise."""
_SHUNT_SIZES = (1, 3, 10, 30, 100, 300, 1000)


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
                np.where(np.isnan(one.v_V), _UNREAD_BIAS_SIGMA_V, _BIAS_SIGMA_V),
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
        self.first: Values = {}
        """Where the search began."""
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
        return [*found, *leaks.terms(self.evidence.dark, count)]

    def fresh_starts(self, fit: Fit) -> Iterator[FreshStart]:
        """A shunt may be so strong that it hides its subcell's diodes."""
        for term in self.terms if fit.noise.scales.max() > _POOR else ():
            if kind(term)[1] == "shunt":
                others = [each for each in self.terms if each.name in self.first]
                starts = [{**self.first, **term.shapes[0](size)} for size in _SHUNT_SIZES]
                yield FreshStart(term.name, [*others, term], starts)

    def scaled(self, values: Values) -> Readings:
        """With the PL on the circuit's scale."""
        scales_V = sum(values[name] * (self.blocks == k) for name, k in self.glows.items())
        return replace(self._readings, v_V=self._readings.v_V + scales_V)

    def corrected(self, values: Values) -> Readings:
        """And with the light that each subcell absorbs."""
        lit_A_cm2 = leaks.absorbed(self._readings.photocurrents_A_cm2, values, self._dark)
        return replace(self.scaled(values), photocurrents_A_cm2=lit_A_cm2)

    def settle(self, values: Values, start: Point | None) -> Point:
        return readings.settle(self.circuit.cell(values), self.corrected(values), start)

    def misses(self, values: Values, settled: Point) -> Array:
        misses_V = readings.misses_V(self.circuit.cell(values), self.corrected(values), settled)
        return misses_V / self._readings.sigma_V


@dataclass(frozen=True, eq=False)
class CouplingFit:
    model: _Model
    selection: Selection

    @cached_property
    def cell(self) -> Cell:
        return self.model.circuit.cell(self.selection.best.values)

    @property
    def scatter(self) -> float:
        """The rms of the misses, in standard deviations."""
        fit = self.selection.best
        return math.sqrt(fit.misses @ fit.misses / max(fit.misses.size - fit.scores.size, 1))

    @property
    def parts(self) -> Iterator[tuple[Readings, int]]:
        """Those of the evidence, with the PL on the circuit's scale, and their dark subcells."""
        whole = self.model.scaled(self.selection.best.values)
        for k, dark in enumerate(self.model.evidence.dark):
            yield whole.taken(self.model.blocks == k), dark

    def coupled_A_cm2(self, series: int) -> tuple[Array, Array]:
        """The points of Eq. 12: all that the exciting subcell generates, and the coupled current.

        Both are freed of what the shunts, the dark subcell's diodes and leaked light contribute.
        """
        whole = self.model.corrected(self.selection.best.values)
        part = whole.taken(self.model.blocks == 1 + series)
        k = self.model.evidence.dark[1 + series] - 1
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
    model.first = values
    return CouplingFit(model, select(model, values))


def followed(near: CouplingFit, blank: Cell, found: Evidence) -> CouplingFit:
    """For slightly different readings."""
    before = near.model.circuit
    model = _Model(CircuitParameters(blank, before.reference_A_cm2, before.reference_V), found)
    return CouplingFit(model, near.selection.followed(model))
