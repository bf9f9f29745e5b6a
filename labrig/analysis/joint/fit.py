"""The circuit and the errors of the measurements, fitted together to every reading."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from labrig.analysis.coupling import leaks
from labrig.analysis.fitting import readings
from labrig.analysis.fitting.circuit import (
    CircuitParameters,
    below_floor,
    kind,
    look_alikes,
    with_singles,
)
from labrig.analysis.fitting.optimiser import Fit, FreshStart, Model
from labrig.analysis.fitting.parameters import Term, Values
from labrig.analysis.fitting.selection import Selection, select
from labrig.analysis.joint.bends import Bends
from labrig.analysis.joint.errors import Corrected, Errors
from labrig.analysis.joint.limiting import Limiting
from labrig.data.measurements import Array
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.solver import Point

_GUESS_SIGMA = 0.05
"""How closely the coupling follows its guess, beyond the error of that guess."""
_LEAST_EMITTED = 0.5
"""Of J0,rad. It leaves room for an error in that."""
_FAINTEST_REFERENCE_A_CM2 = 1e-3
_SHAPING = ("collection", "breakdown", "transport", "tunnel")
"""The elements that shape a light I-V. Each acts only where its subcell limits, or abruptly."""
_POOR = 1.5
"""Times the stated noise."""
_SIZES = (0.1, 0.3, 1.0, 3.0, 10.0)


class JointModel(Model):
    def __init__(self, start: Cell, errors: Errors) -> None:
        data, count = errors.data, len(start.subcells)
        self.errors = errors
        self.circuit, self.start = CircuitParameters.near(
            start, np.maximum(data.photocurrents_A_cm2, _FAINTEST_REFERENCE_A_CM2).tolist()
        )
        self._couplings = [self.circuit.coupling_term(i) for i in range(count - 1)]
        guessed = data.guessed_A_cm2.size
        self.parameters = [
            *self.circuit.voltages,
            *(term.parameters[0] for term in self._couplings[:guessed]),
            *errors.parameters,
        ]
        self._dark = np.array([block.dark for block in data.blocks])[errors.owners]
        self._may_leak = np.array([b.method == "coupling" for b in data.blocks])[errors.owners]
        self.bends = Bends(data.blocks, errors.owners)
        self.limiting = Limiting(errors)
        self.limits = count
        self.blocks = readings.block_numbers([b.readings for b in data.blocks], guessed + count)

    @cached_property
    def terms(self) -> list[Term]:
        data, circuit = self.errors.data, self.circuit
        found = [term for i in range(len(circuit.voltages)) for term in circuit.diode_terms(i)]
        found += [*self._couplings[data.guessed_A_cm2.size :], circuit.resistance_term()]
        if any(not block.method and block.readings.j_A_cm2.any() for block in data.blocks):
            found += circuit.series_terms()
        if lit := [block.figures for block in data.blocks if block.figures]:
            shares = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95)
            found += circuit.light_terms([x * each.jsc_A_cm2 for each in lit for x in shares])
        found += leaks.terms(self._dark.tolist(), len(circuit.voltages))
        return [*found, *self.errors.causes, *self.bends.terms]

    def fresh_starts(self, fit: Fit) -> Iterator[FreshStart]:
        """A light I-V does not say which subcell limits, and no descent leads from one to another.

        So each plausible one is tried. Where the curve needs an element, so is each element.
        """
        blocks, names = self.errors.data.blocks, [kind(term)[1] for term in fit.terms]
        scales = [x for x, block in zip(fit.noise.scales, blocks, strict=False) if block.scan]
        others = [term for term, name in zip(fit.terms, names, strict=True) if name not in _SHAPING]
        kept = {each.name for term in others for each in term.parameters}
        kept |= {each.name for each in self.parameters}
        base = {name: value for name, value in fit.values.items() if name in kept}
        if {*_SHAPING, "barrier"} & set(names) or max(scales, default=1) > _POOR:
            for term in self.terms:
                i, name = kind(term)
                is_tried = name in _SHAPING or (name == "shunt" and term not in others)
                if is_tried and scales and (placings := self.limiting.placings(name, i)):
                    sizes = (1.0,) if name == "tunnel" else _SIZES
                    shapes = [shape(size) for shape in term.shapes for size in sizes]
                    starts = [{**base, **x, **y} for x in placings for y in shapes]
                    yield FreshStart(term.name, [*others, term], starts)
        ends = (x for x, block in zip(fit.noise.scales, blocks, strict=False) if not block.method)
        for term in self.terms if max(ends, default=1) > _POOR else ():
            if term.name == "barrier" and term not in others:
                # The resistance may have taken the barrier's place.
                usual = [base, {name: x for name, x in base.items() if name != "resistance"}]
                shapes = [shape(size) for shape in term.shapes for size in _SIZES]
                yield FreshStart(
                    term.name, [*others, term], [{**x, **y} for x in usual for y in shapes]
                )
        if not any(block.method == "coupling" for block in blocks):
            yield from look_alikes(fit)
        if len(choices := self.limiting.starts()) > 1 and max(scales) <= _POOR:
            for tag, errors in enumerate(choices):
                yield FreshStart(f"limiting {tag}", fit.terms, [{**fit.values, **errors}])

    def _corrected(self, values: Values) -> Corrected:
        now = self.errors.corrected(values)
        stated = now.readings.photocurrents_A_cm2
        lit = leaks.absorbed(stated, values, self._dark)
        lit = np.where(self._may_leak, lit, stated)
        return replace(now, readings=replace(now.readings, photocurrents_A_cm2=lit))

    def settle(self, values: Values, start: Point | None) -> Point:
        now = self._corrected(values)
        return readings.settle(self.circuit.cell(values, now.temperature_K), now.readings, start)

    def misses(self, values: Values, settled: Point) -> Array:
        now = self._corrected(values)
        cell = self.circuit.cell(values, now.temperature_K)
        misses_V = readings.misses_V(cell, now.readings, settled) + self.bends.total_V(values)
        guesses = zip(cell.subcells, now.guessed_A_cm2.T[..., None], strict=False)
        singles = [np.log(s.coupling * s.j01_A_cm2 / j0) / _GUESS_SIGMA for s, j0 in guesses]
        for s, j0 in zip(cell.subcells, self.errors.data.j0_rad_A_cm2, strict=True):
            singles.append(below_floor((1 - s.coupling) * s.j01_A_cm2, _LEAST_EMITTED * j0))
        return with_singles(misses_V / now.readings.sigma_V, singles)


def search(model: JointModel) -> Selection:
    return select(model, {**model.start, **model.errors.data.leaks, **model.limiting.starts()[0]})
