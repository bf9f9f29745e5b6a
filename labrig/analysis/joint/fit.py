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
    with_singles,
)
from labrig.analysis.fitting.optimiser import Fit, FreshStart, Model
from labrig.analysis.fitting.parameters import Term, Values
from labrig.analysis.fitting.selection import Selection, select
from labrig.analysis.joint.bends import Bends
from labrig.analysis.joint.errors import Corrected, Errors
from labrig.analysis.joint.limiting import Limiting
from labrig.analysis.joint.series import VOLTAGE_LOSS_SIGMA_V, unseparated
from labrig.analysis.joint.settings import Settings
from labrig.analysis.joint.starts import fresh_starts, from_every_loss
from labrig.data.measurements import Array
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.solver import Point

_GUESS_SIGMA = 0.05
"""How closely the coupling follows its guess, beyond the error of that guess."""
_HELD_V = 0.001
_LEAST_EMITTED = 0.5
"""Of J0,rad. It leaves room for an error in that."""
_FAINTEST_REFERENCE_A_CM2 = 1e-3


class JointModel(Model):
    def __init__(self, start: Cell, errors: Errors, *, is_guess: bool = False) -> None:
        """If `start` is a guess, its voltages follow from the gaps, and are the prior."""
        data, count = errors.data, len(start.subcells)
        self.errors = errors
        self.circuit, values = CircuitParameters.near(
            start, np.maximum(data.photocurrents_A_cm2, _FAINTEST_REFERENCE_A_CM2).tolist()
        )
        self.start = {**values, **data.leaks}
        self._couplings = [self.circuit.coupling_term(i) for i in range(count - 1)]
        guessed = data.guessed_A_cm2.size
        voltages = self.circuit.voltages
        if is_guess:
            voltages = [replace(v, spread=VOLTAGE_LOSS_SIGMA_V / v.expected) for v in voltages]
        parts = [block.readings for block in data.blocks if block.series]
        self.unseparated = unseparated(parts) if is_guess else []
        """Left free, their shares of the voltage would follow the flaws of the elements' laws."""
        self.settings = Settings(data.blocks, errors.owners, errors.readings.photocurrents_A_cm2)
        self.parameters = [
            *voltages,
            *self.settings.parameters,
            *(term.parameters[0] for term in self._couplings[:guessed]),
            *errors.parameters,
        ]
        self._dark = np.array([block.dark for block in data.blocks])[errors.owners]
        self._may_leak = np.array([b.method == "coupling" for b in data.blocks])[errors.owners]
        self.bends = Bends(data.blocks, errors.owners)
        self.limiting = Limiting(errors)
        self.limits = 2 * count
        singles = guessed + sum(map(len, self.unseparated)) + self.limits
        self.blocks = readings.block_numbers([block.readings for block in data.blocks], singles)
        # With a noise of its own, a curve that shows a loss could be given up as noisy.
        if curves := [k for k, block in enumerate(data.blocks) if block.is_series_iv]:
            self.blocks[np.isin(self.blocks, curves)] = curves[0]

    @cached_property
    def terms(self) -> list[Term]:
        data, circuit = self.errors.data, self.circuit
        found = [term for i in range(len(circuit.voltages)) for term in circuit.diode_terms(i)]
        found += [*self._couplings[data.guessed_A_cm2.size :], circuit.resistance_term()]
        if any(not block.method and block.readings.j_A_cm2.any() for block in data.blocks):
            found += circuit.series_terms()
        shorts_A_cm2 = [block.figures.jsc_A_cm2 for block in data.blocks if block.figures]
        if delivered := [-b.readings.j_A_cm2.min() for b in data.blocks if b.is_series_iv]:
            shorts_A_cm2.append(max(*delivered, _FAINTEST_REFERENCE_A_CM2))
        if shorts_A_cm2:
            shares = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95)
            peaks_A_cm2 = [x * jsc for jsc in shorts_A_cm2 for x in shares]
            found += circuit.light_terms(peaks_A_cm2, is_series=bool(delivered))
        found += leaks.terms(self._dark.tolist(), len(circuit.voltages))
        return [*found, *self.settings.terms, *self.errors.causes, *self.bends.terms]

    def fresh_starts(self, fit: Fit) -> Iterator[FreshStart]:
        return fresh_starts(fit, self.errors.data.blocks, self.limiting, self.start)

    def corrected(self, values: Values) -> Corrected:
        now = self.errors.corrected(values)
        stated = now.readings.photocurrents_A_cm2
        lit = np.where(self._may_leak, leaks.absorbed(stated, values, self._dark), stated)
        lit = self.settings.applied(lit, values)
        return replace(now, readings=replace(now.readings, photocurrents_A_cm2=lit))

    def settle(self, values: Values, start: Point | None) -> Point:
        now = self.corrected(values)
        return readings.settle(self.circuit.cell(values, now.temperature_K), now.readings, start)

    def misses(self, values: Values, settled: Point) -> Array:
        now = self.corrected(values)
        cell = self.circuit.cell(values, now.temperature_K)
        misses_V = readings.misses_V(cell, now.readings, settled) + self.bends.total_V(values)
        guesses = zip(cell.subcells, now.guessed_A_cm2.T[..., None], strict=False)
        singles = [np.log(s.coupling * s.j01_A_cm2 / j0) / _GUESS_SIGMA for s, j0 in guesses]
        for group in self.unseparated:
            voltages = [self.circuit.voltages[i] for i in group]
            shifts_V = [values[each.name] - each.expected for each in voltages]
            singles += [(each - sum(shifts_V) / len(group)) / _HELD_V for each in shifts_V]
        for s, j0 in zip(cell.subcells, self.errors.data.j0_rad_A_cm2, strict=True):
            singles.append(below_floor((1 - s.coupling) * s.j01_A_cm2, _LEAST_EMITTED * j0))
        # No error may lift an EQE above 1.
        lit = zip(now.photocurrents_A_cm2.T[..., None], self.errors.data.most_A_cm2, strict=True)
        singles += [below_floor(most_A_cm2, j_A_cm2) for j_A_cm2, most_A_cm2 in lit]
        return with_singles(misses_V / now.readings.sigma_V, singles)


def search(model: JointModel) -> Selection:
    start = {**model.start, **model.limiting.starts({})[0]}
    if any(block.is_series_iv for block in model.errors.data.blocks):
        start = dict(from_every_loss(model, start, model.errors.data.blocks))
    return select(model, start)
