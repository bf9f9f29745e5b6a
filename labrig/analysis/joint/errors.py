"""The errors of the measurements, as parameters of the joint fit.

A trial shows how one error moves the readings, their photocurrents and the temperature. Each error
is a parameter with its stated uncertainty as its prior. A fault is a term: one or more errors that
are far larger than stated.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labrig.analysis.fitting.parameters import UNUSUAL, USUAL, HeavyTailed, Parameter, Term, Values
from labrig.analysis.fitting.readings import GLOW_V, Readings, block_numbers
from labrig.analysis.joint.data import Block, Data
from labrig.analysis.results import NOISE
from labrig.analysis.trials import Cause, Trial, Unit
from labrig.data.measurements import Array
from labrig.physics.circuit.elements import Number

_FAULT_ODDS = 2.0
"""A fault is less likely than a loss, and there are more of them to be admitted by chance."""
_BAND_SIGMA_V = 1e-4
"""What remains in telling one subcell's light from the rest."""
_FREE_SCALE_V = 0.2
_TYPICAL_DRIFT_V = 0.01
_TYPICAL_DROOP = 0.3
"""The share of the light that is lost at 1 A/cm²."""
_SAME_CURRENT = 0.1
"""In its logarithm."""


@dataclass(frozen=True, eq=False)
class Corrected:
    """The data once some errors are allowed for."""

    readings: Readings
    temperature_K: Number
    photocurrents_A_cm2: Array
    guessed_A_cm2: Array


class Errors:
    """Each parameter has a row, of what it adds to these.

    They are the readings' voltages; the logarithms of their currents and of their photocurrents;
    the temperature; and the logarithms of the analysis's photocurrents and of the guessed coupling.
    """

    def __init__(self, data: Data, trials: Sequence[Trial]) -> None:
        self.data = data
        self.readings = Readings.joined([block.readings for block in data.blocks])
        self.owners = block_numbers([block.readings for block in data.blocks])
        count, size = self.readings.photocurrents_A_cm2.shape
        self._ends = np.cumsum([size, size, count * size, 1, count])
        self._width = self._ends[-1] + data.guessed_A_cm2.size
        self.rows: dict[str, Array] = {}
        self.labels: dict[str, str] = {}
        self.causes: dict[Term, Cause] = {}

        faults: dict[Cause, dict[str, tuple[float, Array]]] = {}
        strains: dict[Cause, list[str]] = {}
        for trial in trials:
            if not (row := self._row(trial)).any():
                continue
            name, source = self._add("error", trial.label, row), trial.source
            for cause, part in source.causes.items() if source else ():
                assert source is not None
                _, others = faults.setdefault(cause, {}).get(part, (0.0, 0.0))
                faults[cause][part] = source.FAULT_SIZE, others + row / source.sigma
                # A cause with a unit is a wrong calibration. The others bend the curves.
                is_strained = cause.unit and cause.shows_strain
                strains.setdefault(cause, []).extend([name] if is_strained else [])
        for row in self._scales():
            self._add("error", NOISE, row)
        self.parameters = [Parameter(name) for name in self.rows]

        for cause, parts in faults.items():
            sized = (parts | self._droops(cause.key)).values()
            self._add_fault(cause, sized, strains=tuple(strains[cause]))
        for cause, block, row in self._drifts():
            self._add_fault(cause, [(_TYPICAL_DRIFT_V, row)], block=block)

    def corrected(self, values: Values) -> Corrected:
        names = [name for name in self.rows if name in values]
        amounts = np.array(np.broadcast_arrays(*(values[name] for name in names)))
        total = (amounts[..., 0].T if amounts.ndim > 1 else amounts) @ [self.rows[n] for n in names]
        v_V, log_j, log_lit, kelvin, log_own, log_guess = self.split(total)
        read, data = self.readings, self.data
        lit = np.exp(log_lit) * read.photocurrents_A_cm2
        return Corrected(
            replace(
                read,
                v_V=read.v_V + v_V,
                j_A_cm2=read.j_A_cm2 * np.exp(log_j),
                sigma_A_cm2=read.sigma_A_cm2 * np.exp(log_j),
                photocurrents_A_cm2=np.moveaxis(lit, -2, 0),
            ),
            data.temperature_K + (kelvin if total.ndim > 1 else float(kelvin[0])),
            data.photocurrents_A_cm2 * np.exp(log_own),
            data.guessed_A_cm2 * np.exp(log_guess),
        )

    def terminal_shift_V(self, fault: Term, values: Values) -> float:
        """The most by which it moves a whole I-V curve, or a stated Voc."""
        row = sum(values[each.name] * self.rows[each.name] for each in fault.parameters)
        change_V = self.split(np.asarray(row))[0]
        curves = (k for k, block in enumerate(self.data.blocks) if not block.method)
        return max((abs(float(np.median(change_V[self.owners == k]))) for k in curves), default=0.0)

    def split(self, rows: Array) -> list[Array]:
        """The parts of one row or of several."""
        parts = np.split(rows, self._ends, axis=-1)
        parts[2] = parts[2].reshape(*rows.shape[:-1], *self.readings.photocurrents_A_cm2.shape)
        return parts

    def _add_fault(self, cause: Cause, parts: Iterable[tuple[float, Array]], **more: Any) -> None:
        """Each part is its typical size and its row."""
        sizes = tuple(HeavyTailed(self._add("fault", cause.words, row), 0.0, x) for x, row in parts)
        odds = _FAULT_ODDS + (USUAL if cause.is_usual else UNUSUAL)
        self.causes[Term(sizes[0].name, sizes, odds, **more)] = cause

    def _add(self, kind: str, label: str, row: Array) -> str:
        name = f"{kind} {len(self.rows)}"
        self.rows[name], self.labels[name] = row, label
        return name

    def _of_voltages(self, change_V: Array) -> Array:
        return np.append(change_V, np.zeros(self._width - change_V.size))

    def _scales(self) -> Iterator[Array]:
        """The errors that no trial shows: each band's own, and the scales of relative EL and PL."""
        blocks = self.data.blocks
        for k, block in enumerate(blocks):
            if block.readings.is_glow[0]:
                sigma_V = _FREE_SCALE_V if block.subcell is None else _BAND_SIGMA_V
                yield self._of_voltages(sigma_V * (self.owners == k))
        is_relative = np.array([block.method == "relative-el" for block in blocks])
        if is_relative.any():
            yield self._of_voltages(_FREE_SCALE_V * is_relative[self.owners])

    def _droops(self, cause: str) -> dict[str, tuple[float, Array]]:
        """A large droop of the EL is not linear in the current. Heat dims subcells unequally."""
        read, rows = self.readings, {}
        droop_V = GLOW_V * read.j_A_cm2 * read.is_glow
        if cause == "high-current":
            rows["curvature"] = droop_V * read.j_A_cm2
        if cause == "heating":
            rows = {
                f"{i}": droop_V * (read.subcell == i) for i in np.unique(read.subcell[droop_V > 0])
            }
        return {name: (_TYPICAL_DROOP, self._of_voltages(row)) for name, row in rows.items()}

    def _drifts(self) -> Iterator[tuple[Cause, int, Array]]:
        """A sweep is taken to have run upwards in current, at an even pace."""
        for k, block in enumerate(self.data.blocks):
            if block.subcell is not None and block.method != "absolute-el":
                name, own = block.name.partition(", ")[2], self.owners == k
                words = f"a drift of the voltage of {name} during the EL sweep"
                pattern = "The EL departs ever more from the terminals' voltage"
                age = own * (np.cumsum(own) - 1) / max(own.sum() - 1, 1)
                cause = Cause("drift", pattern, words, name, unit=Unit.MILLIVOLT)
                yield cause, k, self._of_voltages(age)

    def _row(self, trial: Trial) -> Array:
        data, row = self.data, np.zeros(self._width)
        count = data.photocurrents_A_cm2.size
        if len(trial.evaluation.eqe) not in (0, count) and data.j0_rad_A_cm2.any():
            return row
        moved = Data(trial.evaluation, count, data)
        v_V, log_j, log_lit, kelvin, log_own, log_guess = self.split(row)
        by_name = {block.name: block.readings for block in moved.blocks}
        for k, block in enumerate(data.blocks):
            if block.name in by_name:
                own = self.owners == k
                changes = _changes(block, by_name[block.name], is_noise=trial.source is None)
                v_V[own], log_j[own], log_lit[:, own] = changes
        kelvin[:] = moved.temperature_K - data.temperature_K
        log_own[:] = _log_ratio(moved.photocurrents_A_cm2, data.photocurrents_A_cm2)
        if moved.guessed_A_cm2.size == log_guess.size:
            log_guess[:] = _log_ratio(moved.guessed_A_cm2, data.guessed_A_cm2)
        return trial.weight * row


def _changes(block: Block, after: Readings, *, is_noise: bool) -> tuple[Number, Number, Number]:
    """Of the voltages, and of the logarithms of the currents and the photocurrents."""
    before = block.readings
    if after.v_V.size == before.v_V.size:
        change_V = after.v_V - before.v_V
    elif block.subcell is None:
        return 0.0, 0.0, 0.0
    else:
        # A faint band was seen at other currents this time.
        log_j = np.log(before.j_A_cm2)
        distance = np.abs(log_j[:, None] - np.log(after.j_A_cm2))
        after, is_same = after.taken(distance.argmin(axis=1)), distance.min(axis=1) < _SAME_CURRENT
        if not is_same.any():
            return 0.0, 0.0, 0.0
        change_V = np.interp(log_j, log_j[is_same], (after.v_V - before.v_V)[is_same])
        factor = np.median((after.j_A_cm2 / before.j_A_cm2)[is_same])
        after = replace(after, j_A_cm2=factor * before.j_A_cm2)
    log_lit = _log_ratio(after.photocurrents_A_cm2, before.photocurrents_A_cm2)
    if not is_noise:
        return change_V, _log_ratio(after.j_A_cm2, before.j_A_cm2), log_lit
    # Each reading's own noise is in its sigma. This is what the EQE's noise adds to a whole band.
    shared_V = np.average(change_V, weights=before.sigma_V**-2)
    return shared_V * (block.subcell is not None), 0.0, log_lit


def _log_ratio(after: Array, before: Array) -> Array:
    return np.log(np.divide(after, before, out=np.ones_like(before), where=after * before > 0))
