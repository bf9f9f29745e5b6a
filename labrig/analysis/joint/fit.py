"""Least squares for the circuit and, with it, for every error of calibration.

A trial shows how one error moves the readings, so each error enters linearly, as one column, with
its stated uncertainty as its prior. If the data asks for far more of one error than that prior
allows, it is a fault: the prior is widened, so that the fault is measured and does not spread.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import lsq_linear

from labrig.analysis.joint.data import Data, Voltages
from labrig.analysis.trials import NOISE, Cause, Trial
from labrig.data.measurements import Array
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.constants import thermal_voltage_V

# A subcell's unknowns. They are nearly independent, as J01 and J02 are not: the diodes' voltage at
# the reference current, the shares of that current which are then in the second diode, coupled
# down and in the shunt, and n2.
VOLTAGE, SECOND, COUPLED, SHUNT, N2 = range(5)
_LOWEST = (1e-3, 0.0, 0.0, 0.0, 1.3)
_HIGHEST = (6.0, 0.9999, 1.0, 100.0, 5.0)
_EXPECTED = (1.0, 0.3, 0.0, 0.0, 2.0)
_SPREAD = (10.0, 1.0, 1.0, 10.0, 0.5)
_RESISTANCE_SPREAD_OHM_CM2 = 2.0
_BAND_SIGMA_V = 1e-4
"""What remains in telling one subcell's light from the rest."""

# In twice the logarithm of the odds.
_CONVINCING = 7.0
_UNUSUAL = 3.0
_RIVAL = 4.0
_MOST_FAULTS = 4


@dataclass(frozen=True)
class Fault:
    source: Cause
    error: float
    """Of the readings, in the unit of the source's sigma."""
    rivals: tuple[Cause, ...]
    """What would explain the data as well."""


class Unknowns:
    """One vector: five for each subcell, the series resistance, and ln of each photocurrent."""

    def __init__(self, start: Cell, photocurrents_A_cm2: Array) -> None:
        self.blank, self.count = start, len(start.subcells)
        self.reference_A_cm2 = np.maximum(photocurrents_A_cm2[0], 1e-3)
        self.resistance = 5 * self.count
        rows = [self._row(i) for i in range(self.count)]
        log_lit = np.log(photocurrents_A_cm2).ravel()

        def vector(subcell: Sequence[float], resistance: float, lit: Array | float) -> Array:
            return np.hstack([np.tile(subcell, self.count), resistance, lit + 0 * log_lit])

        self.lowest, self.highest = (
            vector(_LOWEST, 0, log_lit - 3),
            vector(_HIGHEST, 1e4, log_lit + 3),
        )
        self.expected = vector(_EXPECTED, 0, log_lit)
        self.spread = vector(_SPREAD, _RESISTANCE_SPREAD_OHM_CM2, 10.0)
        # Nothing lies below the last subcell.
        self.spread[self.resistance - 5 + COUPLED] = 1e-9
        start_values = np.hstack([*rows, start.series_resistance_ohm_cm2, log_lit])
        self.start = np.clip(start_values, self.lowest, self.highest)

    def _row(self, i: int) -> list[float]:
        subcell, reference = self.blank.subcells[i], self.reference_A_cm2[i]
        diodes = replace(self.blank, subcells=(replace(subcell, shunt_ohm_cm2=math.inf),))
        v_V = float(stack.junction_voltages_V(diodes, [reference], 0.0)[0])
        first = subcell.j01_A_cm2 * math.expm1(v_V / thermal_voltage_V(diodes.temperature_K))
        shunted = v_V / subcell.shunt_ohm_cm2
        return [
            v_V,
            1 - first / reference,
            subcell.coupling * first / reference,
            shunted / reference,
            subcell.n2,
        ]

    def cell(self, values: Array, temperature_K: float) -> Cell:
        kT_V, subcells = thermal_voltage_V(temperature_K), []
        rows = values[: self.resistance].reshape(-1, 5).tolist()
        for blank, reference, row in zip(
            self.blank.subcells, self.reference_A_cm2.tolist(), rows, strict=True
        ):
            v_V, second, coupled, shunt, n2 = row
            subcells.append(
                replace(
                    blank,
                    j01_A_cm2=(1 - second) * reference / math.expm1(v_V / kT_V),
                    j02_A_cm2=second * reference / math.expm1(v_V / kT_V / n2),
                    n2=n2,
                    shunt_ohm_cm2=v_V / (shunt * reference) if shunt else math.inf,
                    coupling=min(coupled / (1 - second), 1.0),
                )
            )
        resistance = float(values[self.resistance])
        return Cell(
            self.blank.name, self.blank.area_cm2, temperature_K, tuple(subcells), resistance
        )

    def photocurrents_A_cm2(self, values: Array) -> Array:
        return np.exp(values[self.resistance + 1 :]).reshape(-1, self.count)

    def steps(self, values: Array) -> Array:
        """For derivatives: small, and never beyond a bound."""
        steps = 1e-6 * np.maximum(np.abs(values), 0.01)
        return np.where(values + steps > self.highest, -steps, steps)


class Fit:
    """After `solve`, `values` are the unknowns and `errors` are in units of their priors."""

    def __init__(self, unknowns: Unknowns, data: Data, trials: Sequence[Trial]) -> None:
        self.unknowns, self.data, self.trials = unknowns, data, trials
        self._moved = [Data(trial.evaluation, unknowns.count) for trial in trials]
        self._ends = np.cumsum([block.sigma.size for block in data.blocks])[:-1]
        self._own_labels, self._own_columns = self._band_errors()
        self.values = unknowns.start
        self.loadings = np.eye(len(trials))
        """Each trial's part in each error: itself, and then the faults."""
        self.labels = [trial.label for trial in trials]
        self.errors = np.zeros(len(self._own_labels) + len(trials))
        self.sigma = np.concatenate([block.sigma for block in data.blocks])
        self.faults: list[Fault] = []

    def solve(self) -> None:
        suspects = _suspects(self.trials)
        found: list[tuple[Cause, Array, tuple[Cause, ...]]] = []
        for _ in range(2):
            self._trial_columns = self._columns_of_trials()
            self._descend()
            self._reweigh()
        while True:
            for _ in range(2):
                self._descend()
                self._reweigh()
            self._descend()
            weighed = {source: self._weighed(source, each) for source, each in suspects.items()}
            odds = {source: each for source, (each, _) in weighed.items()}
            best = max(odds, key=odds.__getitem__, default=None)
            if best is None or odds[best] < _CONVINCING or len(found) == _MOST_FAULTS:
                break
            loading = weighed[best][1] * suspects.pop(best)
            rivals = tuple(each for each in suspects if odds[each] > odds[best] - _RIVAL)
            found.append((best, loading, rivals))
            self.loadings = np.hstack([self.loadings, loading])
            self.labels += [best.words] * loading.shape[1]
            self.errors = np.append(self.errors, np.zeros(loading.shape[1]))
        self.faults = [
            Fault(source, self._error(loading), rivals) for source, loading, rivals in found
        ]

    @property
    def error_labels(self) -> list[str]:
        return self._own_labels + self.labels

    def covariance(self) -> Array:
        """Of the unknowns and then the errors."""
        scale = np.linalg.norm(self._jacobian, axis=0)
        scaled = self._jacobian / scale
        return np.linalg.inv(scaled.T @ scaled) / np.outer(scale, scale)

    def misses(self) -> list[Array]:
        """Per block, what is left once the errors are allowed for."""
        left = np.concatenate(self._misses(self.data, self.values)) + self._columns @ self.errors
        return np.split(left, self._ends)

    def drop(self, index: int) -> None:
        """Set an unknown to 0 if the readings would not notice."""
        if np.linalg.norm(self._jacobian[:, index]) * self.values[index] < 1.5:
            self.values = np.where(np.arange(self.values.size) == index, 0.0, self.values)

    @property
    def _columns(self) -> Array:
        return np.hstack([self._own_columns, self._trial_columns @ self.loadings])

    def _misses(self, data: Data, values: Array) -> list[Array]:
        cell = self.unknowns.cell(values, data.temperature_K)
        return data.misses(cell, self.unknowns.photocurrents_A_cm2(values))

    def _band_errors(self) -> tuple[list[str], Array]:
        """The errors that no trial shows: each band's own, and the relative EL's free scale."""
        blocks = self.data.blocks
        owner = np.repeat(np.arange(len(blocks)), [block.sigma.size for block in blocks])
        methods = np.array([b.method if isinstance(b, Voltages) else "" for b in blocks])
        columns = [_BAND_SIGMA_V * (owner == k) for k in np.flatnonzero(methods != "")]
        columns.append(0.2 * (methods[owner] == "relative-el"))
        return [NOISE] * len(columns), np.column_stack(columns)

    def _columns_of_trials(self) -> Array:
        plain = self._misses(self.data, self.values)
        columns = np.zeros((self.sigma.size, len(self.trials)))
        for trial, data, column in zip(self.trials, self._moved, columns.T, strict=True):
            if data.photocurrents_A_cm2.shape != self.data.photocurrents_A_cm2.shape:
                continue
            pairs = zip(data.blocks, self._misses(data, self.values), strict=True)
            moved = {block.name: (block.axis, misses) for block, misses in pairs}
            parts = np.split(column, self._ends)
            for block, before, part in zip(self.data.blocks, plain, parts, strict=True):
                axis, after = moved.get(block.name, (block.axis, before))
                if not (after.size and before.size):
                    continue
                change = (
                    after if after.size == before.size else np.interp(block.axis, axis, after)
                ) - before
                if trial.source is not None:
                    part[:] = trial.weight * change
                elif isinstance(block, Voltages):
                    # Each reading's own noise is in its sigma. This is what the EQE's adds to all.
                    part[:] = trial.weight * np.average(change, weights=block.sigma**-2)
        return columns

    def _residuals(self, values: Array, errors: Array, columns: Array) -> Array:
        unknowns = self.unknowns
        misses = np.concatenate(self._misses(self.data, values)) + columns @ errors
        # The first diode holds the light that is emitted and coupled, whatever else the data says.
        rows = values[: unknowns.resistance].reshape(-1, 5).T
        excitation = np.expm1(rows[VOLTAGE] / thermal_voltage_V(self.data.temperature_K))
        shining = (
            0.5 * self.data.j0_rad_A_cm2 * excitation / unknowns.reference_A_cm2 + rows[COUPLED]
        )
        impossible = 30 * np.log(np.maximum(shining / (1 - rows[SECOND]), 1))
        priors = (values - unknowns.expected) / unknowns.spread
        return np.concatenate([misses / self.sigma, impossible, priors, errors])

    def _descend(self) -> None:
        """Levenberg-Marquardt, with each step a bounded linear problem."""
        unknowns, columns, size = self.unknowns, self._columns, self.values.size
        unbounded = np.full(self.errors.size, np.inf)
        residuals, damping = self._residuals(self.values, self.errors, columns), 1e-9
        for _ in range(40):
            jacobian = np.zeros((residuals.size, size + self.errors.size))
            for k, step in enumerate(unknowns.steps(self.values)):
                stepped = self.values + step * (np.arange(size) == k)
                jacobian[:, k] = (self._residuals(stepped, self.errors, columns) - residuals) / step
            jacobian[: self.sigma.size, size:] = columns / self.sigma[:, None]
            jacobian[-self.errors.size :, size:] = np.eye(self.errors.size)
            self._jacobian, self._left = jacobian, residuals
            scale = np.linalg.norm(jacobian, axis=0)
            low = np.append(unknowns.lowest - self.values, -unbounded) * scale
            high = np.append(unknowns.highest - self.values, unbounded) * scale
            normal, pull = (
                (jacobian / scale).T @ (jacobian / scale),
                -(residuals @ jacobian) / scale,
            )
            while damping < 1e3:
                root = np.linalg.cholesky(normal + damping * np.eye(scale.size))
                bounded = lsq_linear(root.T, np.linalg.solve(root, pull), (low, high), "bvls")
                step = bounded.x / scale
                if residuals @ residuals - np.sum((residuals + jacobian @ step) ** 2) < 0.05:
                    return
                values = np.clip(self.values + step[:size], unknowns.lowest, unknowns.highest)
                tried = self._residuals(values, self.errors + step[size:], columns)
                if tried @ tried < residuals @ residuals:
                    self.values, self.errors, residuals = values, self.errors + step[size:], tried
                    damping = max(damping / 10, 1e-12)
                    break
                damping *= 30
            else:
                return

    def _reweigh(self) -> None:
        """Widen the sigma of a block that scatters more than it states, and of a wild reading."""
        sigmas = []
        for block, misses in zip(self.data.blocks, self.misses(), strict=True):
            sigma = block.sigma
            if misses.size >= 4 and block.name not in ("photocurrents", "guessed coupling"):
                pulls = np.abs(misses / sigma)
                scatter = max(float(np.percentile(pulls, 68)), 1.0)
                sigma = sigma * scatter * np.maximum(pulls / (3 * scatter), 1) ** 2
            elif block.name == "maximum power":
                sigma = np.maximum(sigma, np.abs(misses) / 2)
            sigmas.append(sigma)
        self.sigma = np.concatenate(sigmas)

    def _weighed(self, source: Cause, loading: Array) -> tuple[float, float]:
        """The odds of this fault, and its scale: as a wrong unit or file does, it may be gross."""
        odds, scale = max((self._odds(loading), 1.0), (self._odds(6 * loading) - _UNUSUAL, 6.0))
        return odds - _UNUSUAL * (not source.is_usual), scale

    def _odds(self, loading: Array) -> float:
        """Twice the logarithm of the Bayes factor for this fault, in the linear approximation."""
        extra = np.zeros((self._left.size, loading.shape[1]))
        extra[: self.sigma.size] = self._trial_columns @ loading / self.sigma[:, None]
        extra -= self._jacobian @ (self.covariance() @ (self._jacobian.T @ extra))
        precision, pull = np.eye(loading.shape[1]) + extra.T @ extra, extra.T @ self._left
        odds = pull @ np.linalg.solve(precision, pull) - np.linalg.slogdet(precision)[1]
        return float(odds)

    def _error(self, loading: Array) -> float:
        """The largest among the calibrations that the fault touches."""
        in_sigmas = self.loadings @ self.errors[len(self._own_labels) :]
        errors = [
            -in_sigmas[k] * trial.source.sigma
            for k, trial in enumerate(self.trials)
            if trial.source and loading[k].any()
        ]
        return float(max(errors, key=abs))


def _suspects(trials: Sequence[Trial]) -> dict[Cause, Array]:
    """Each possible fault, as columns of loadings on the trials."""
    groups: dict[Cause, dict[str, Array]] = {}
    for k, trial in enumerate(trials):
        if (source := trial.source) is None:
            continue
        for cause, part in source.causes.items():
            column = groups.setdefault(cause, {}).setdefault(part, np.zeros(len(trials)))
            column[k] = source.FAULT_SIZE / source.sigma
    return {cause: np.column_stack(list(group.values())) for cause, group in groups.items()}
