"""The circuit and the errors of the measurements, fitted together to every reading."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from labrig.analysis.fitting import readings
from labrig.analysis.fitting.circuit import CircuitParameters, below_floor, with_singles
from labrig.analysis.fitting.optimiser import Model
from labrig.analysis.fitting.parameters import Term, Values
from labrig.analysis.fitting.selection import Selection, among, select
from labrig.analysis.joint.errors import Errors
from labrig.data.measurements import Array
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.solver import Point

_GUESS_SIGMA = 0.05
"""How closely the coupling follows its guess, beyond the error of that guess."""
_LEAST_EMITTED = 0.5
"""Of J0,rad. It leaves room for an error in that."""
_FAINTEST_REFERENCE_A_CM2 = 1e-3
_KNEE_SHARE = 0.96
"""Roughly Jmp over the limiting photocurrent."""
_CLEARANCE = 0.005
"""At the start of a fit, the other photocurrents are at least this far above the limiting one."""
_PLAUSIBLE = 12.0
"""In chi-square: what it may cost to make another subcell the limiting one."""
_MOST_STARTS = 4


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
        return [*found, *self.errors.causes]

    def settle(self, values: Values, start: Point | None) -> Point:
        now = self.errors.corrected(values)
        return readings.settle(self.circuit.cell(values, now.temperature_K), now.readings, start)

    def misses(self, values: Values, settled: Point) -> Array:
        now = self.errors.corrected(values)
        cell = self.circuit.cell(values, now.temperature_K)
        misses = readings.misses_V(cell, now.readings, settled) / now.readings.sigma_V
        guesses = zip(cell.subcells, now.guessed_A_cm2.T[..., None], strict=False)
        singles = [np.log(s.coupling * s.j01_A_cm2 / j0) / _GUESS_SIGMA for s, j0 in guesses]
        for s, j0 in zip(cell.subcells, self.errors.data.j0_rad_A_cm2, strict=True):
            singles.append(below_floor((1 - s.coupling) * s.j01_A_cm2, _LEAST_EMITTED * j0))
        return with_singles(misses, singles)


def search(model: JointModel) -> Selection:
    """A light I-V does not say which subcell limits, and no descent leads from one to another."""
    return among([select(model, {**model.start, **start}) for start in _starts(model.errors)])


def _starts(errors: Errors) -> Iterator[Values]:
    """The least errors that make a subcell limit as measured, for each choice that is plausible."""
    names = [each.name for each in errors.parameters]
    _, log_j, log_lit, *_ = errors.split(np.array([errors.rows[name] for name in names]))
    slopes, gaps = [], []
    for k, block in enumerate(errors.data.blocks):
        if block.figures:
            first = np.argmax(errors.owners == k)
            limit_A_cm2 = min(block.figures.jsc_A_cm2, block.figures.jmp_A_cm2 / _KNEE_SHARE)
            lit_A_cm2 = np.maximum(block.readings.photocurrents_A_cm2[:, 0], 0.1 * limit_A_cm2)
            slopes.append(log_lit[:, :, first].T - log_j[:, first])
            gaps.append(np.log(limit_A_cm2 / lit_A_cm2))
    if not gaps:
        yield {}
        return
    slope, gap = np.array(slopes), np.array(gaps)

    def least(limiting: list[int]) -> Array:
        is_limiting = np.arange(gap.shape[1]) == np.array(limiting)[:, None]
        wanted, is_held = gap + _CLEARANCE * ~is_limiting, is_limiting
        for _ in range(gap.shape[1]):
            amounts = np.linalg.lstsq(slope[is_held], wanted[is_held])[0]
            is_held = is_held | (slope @ amounts < wanted)
        return amounts

    usual = gap.argmax(axis=1).tolist()
    choices = [usual] + [
        [*usual[:k], i, *usual[k + 1 :]] for k, i in np.ndindex(gap.shape) if i != usual[k]
    ]
    found = sorted(map(least, choices), key=lambda amounts: amounts @ amounts)
    for amounts in found[:_MOST_STARTS]:
        if amounts @ amounts < found[0] @ found[0] + _PLAUSIBLE:
            yield dict(zip(names, amounts.tolist(), strict=True))
