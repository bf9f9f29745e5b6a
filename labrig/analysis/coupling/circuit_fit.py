"""One fit of the coupled circuit to every coupling, PL and open-circuit reading.

The paper's steps take each reading at an ideal operating point. Here each is predicted at the
point where it was taken, so shunts, the dark subcell's reverse current, light coupled from further
up, a second diode of any ideality, and light that leaks into the next subcell are all allowed for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array, CouplingSeries, PlSeries, SteadyVoc
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.constants import thermal_voltage_V

# What a reading's own noise does not show: the error of its photocurrents, and of the model.
_CURRENT_FLOOR = 0.003
_PL_FLOOR = 0.01
_VOLTAGE_FLOOR_V = 1.5e-4
_BIAS_SIGMA_V = 0.005
"""Vd of Eq. 15, once the circuit tells the dark subcell's voltage."""

# A subcell's unknowns, chosen to be nearly independent of each other. The first four are taken
# where the diodes pass the reference current, and the shares are of that current.
_VOLTAGE, _SECOND_SHARE, _COUPLED_SHARE, _SHUNT_SHARE, _N2, _DOWN, _UP = range(7)
_LOWEST = np.array([0.5, 0.0, 0.0, 0.0, 1.3, 0.0, 0.0])
_HIGHEST = np.array([200.0, 0.999, 1.0, 20.0, 5.0, 0.5, 0.5])
_N2_SIGMA = 0.5
_LEAK_SIGMA = 0.05
_STEP = 1e-7


@dataclass(frozen=True, eq=False)
class Evidence:
    """Every reading as an operating point: the voltages, then the currents, then the PL."""

    photocurrents_A_cm2: Array
    """Shape (subcell, point)."""
    delivered_A_cm2: Array
    v_V: Array
    dark: NDArray[np.int64]
    """The subcell that limits the current; -1 at open circuit."""
    sigma: Array
    pl: tuple[tuple[int, slice, Array], ...]
    """The subcell, the points, and the logarithm of the signal."""


@dataclass(frozen=True, eq=False)
class Fit:
    cell: Cell
    leaks: Array
    """Per subcell, the share of its light that passes on to the next one down, and the share of
    that one's light that it absorbs."""
    coupling_sigmas: tuple[float, ...]
    scatter: float
    """The rms of the residuals, in standard deviations."""


def evidence(
    voltages: Sequence[tuple[SteadyVoc, float]],
    series: Sequence[CouplingSeries],
    pl: Sequence[PlSeries],
) -> Evidence:
    """Each voltage comes with its standard deviation."""
    lit = np.array([each.photocurrents_A_cm2 for each, _ in voltages]).T
    sigma_V = np.hypot([sigma for _, sigma in voltages], _VOLTAGE_FLOOR_V)
    parts: list[tuple] = [(lit, 0.0, [each.voc_V for each, _ in voltages], -1, sigma_V)]
    for one in series:
        shunted = _BIAS_SIGMA_V / one.shunt_ohm_cm2
        sigma = np.hypot(np.hypot(one.sigma_A_cm2, shunted), _CURRENT_FLOOR * one.external_A_cm2)
        parts.append(
            (one.photocurrents_A_cm2, one.external_A_cm2, one.v_V, one.exciting + 1, sigma)
        )
    signals = []
    for glow in pl:
        first = sum(part[0].shape[1] for part in parts)
        alone = np.outer(np.arange(len(lit)) == glow.subcell, glow.photocurrent_A_cm2)
        noise = 0.0 if glow.sigma is None else glow.sigma / glow.signal
        parts.append((alone, 0.0, 0.0, -1, np.hypot(noise, _PL_FLOOR)))
        signals.append((glow.subcell, slice(first, first + glow.signal.size), np.log(glow.signal)))
    delivered, v_V, dark, sigma = (
        np.concatenate([np.broadcast_to(part[i], part[0].shape[1]) for part in parts])
        for i in range(1, 5)
    )
    lit = np.hstack([part[0] for part in parts])
    return Evidence(lit, delivered, v_V, dark, sigma, tuple(signals))


def refine(start: Cell, readings: Evidence) -> Fit:
    """Whatever the readings do not show to be there is set to zero, and the rest fitted again."""
    model = _Model(start, readings)
    unknowns = model.unknowns_of(start)
    free = np.ones(unknowns.shape, bool)
    # Leaks show only in the current of a dark subcell.
    free[:, _DOWN] = np.isin(np.arange(len(free)), readings.dark - 1)
    free[:, _UP] = np.isin(np.arange(len(free)), readings.dark)
    free[-1, [_COUPLED_SHARE, _DOWN, _UP]] = False
    unknowns[~free] = 0.0
    unknowns, sigmas, scatter = _least_squares(model, unknowns, free)
    # A leak goes first: it can hardly be told from the coupling of an ideal diode.
    for columns in ([_DOWN, _UP], [_SECOND_SHARE, _COUPLED_SHARE, _SHUNT_SHARE]):
        absent = free & (unknowns < 3 * sigmas) & np.isin(np.arange(_LOWEST.size), columns)
        # A second diode that is large, if uncertain, is better kept.
        absent[:, _SECOND_SHARE] &= unknowns[:, _SECOND_SHARE] < 0.02
        bounds = sigmas
        if absent.any():
            free &= ~absent
            unknowns, sigmas, scatter = _least_squares(model, np.where(absent, 0, unknowns), free)
    sigmas = np.where(free, sigmas, bounds)
    first_share = 1 - unknowns[:, _SECOND_SHARE]
    coupling = unknowns[:, _COUPLED_SHARE] / first_share
    spread = np.hypot(sigmas[:, _COUPLED_SHARE], coupling * sigmas[:, _SECOND_SHARE]) / first_share
    return Fit(
        model.cell_of(unknowns),
        unknowns[:, _DOWN:],
        tuple(spread.tolist()),
        scatter,
    )


def residuals(cell: Cell, leaks: Array, readings: Evidence) -> Array:
    """How far any circuit misses each reading, in standard deviations."""
    kT_V = thermal_voltage_V(cell.temperature_K)
    rows = [
        (each.j01_A_cm2, each.j02_A_cm2, each.n2, kT_V / each.shunt_ohm_cm2, each.coupling, *leak)
        for each, leak in zip(cell.subcells, leaks, strict=True)
    ]
    return _misfits(cell, np.array(rows).T[..., None, None], readings)[0]


def coupled_A_cm2(fit: Fit, series: CouplingSeries) -> tuple[Array, Array]:
    """The points of Eq. 12: all that the exciting subcell generates, and the coupled current.

    Both are freed of what the shunts, the dark subcell's diodes and leaked light contribute.
    """
    k, cell = series.exciting, fit.cell
    kT_V = thermal_voltage_V(cell.temperature_K)
    is_dark = np.arange(len(cell.subcells))[:, None] == k + 1
    down, up = fit.leaks.T[..., None]
    lit = _absorbed(series.photocurrents_A_cm2, down, up, is_dark)
    x = _lit_voltages(cell, lit, series.external_A_cm2, is_dark)
    x[k + 1] = np.nan_to_num(series.v_V / kT_V - x.sum(axis=0))
    dark = cell.subcells[k + 1]
    lost = dark.j01_A_cm2 * np.expm1(x[k + 1]) + dark.j02_A_cm2 * np.expm1(x[k + 1] / dark.n2)
    lost += x[k + 1] * kT_V / dark.shunt_ohm_cm2
    coupled = series.external_A_cm2 + lost - lit[k + 1]
    generated = lit[k] - x[k] * kT_V / cell.subcells[k].shunt_ohm_cm2
    if k:
        above = cell.subcells[k - 1]
        generated += above.coupling * above.j01_A_cm2 * np.expm1(x[k - 1])
    return generated + coupled - series.external_A_cm2, coupled


def _absorbed(
    photocurrents_A_cm2: Array, down: Array, up: Array, is_dark: NDArray[np.bool_]
) -> Array:
    """A photocurrent is measured with the subcell above matched to it, so it holds the leak."""
    upper, lower = photocurrents_A_cm2[:-1], photocurrents_A_cm2[1:]
    absorbed = photocurrents_A_cm2 + 0.0 * down
    absorbed[1:] += down[:-1] * (upper - lower)
    # A subcell that a pulse leaves dark has had no time to charge.
    absorbed[:-1] += up[:-1] * lower * (is_dark[:-1] | (upper > 0))
    return absorbed


def _lit_voltages(cell: Cell, lit: Array, delivered: Array, is_dark: NDArray[np.bool_]) -> Array:
    """In units of kT/q, and 0 for a subcell that limits the current."""
    v_V = stack.junction_voltages_V(cell, np.where(is_dark, -1.0, lit), -delivered)
    return np.where(is_dark, 0.0, np.maximum(v_V, -1.0)) / thermal_voltage_V(cell.temperature_K)


def _misfits(cell: Cell, trials: Array, readings: Evidence) -> Array:
    """Shape (trial, point), for circuits that are all close to the first, which is `cell`.

    `trials` is (J01, J02, n2, conductance per kT/q, coupling, both leaks) by subcell by trial by 1.
    """
    j01, j02, n2, conductance, coupling, down, up = trials
    kT_V = thermal_voltage_V(cell.temperature_K)
    is_dark = np.arange(len(j01))[:, None] == readings.dark
    lit = _absorbed(readings.photocurrents_A_cm2[:, None], down, up, is_dark[:, None])

    def recombination(k: int, x: Array) -> Array:
        return j01[k] * np.expm1(x) + j02[k] * np.expm1(x / n2[k]) + conductance[k] * x

    voltages, surpluses = [], []
    coupled: Array | float = 0.0
    for k, x in enumerate(_lit_voltages(cell, lit[:, 0], readings.delivered_A_cm2, is_dark)):
        surplus = lit[k] + coupled - readings.delivered_A_cm2
        # One Newton step from the first trial's solution gives the others'.
        slope = j01[k] * np.exp(x) + j02[k] / n2[k] * np.exp(x / n2[k]) + conductance[k]
        step = np.clip((surplus - recombination(k, x)) / slope, -1.0, 1.0)
        voltages.append(np.where(is_dark[k], 0.0, x + step))
        surpluses.append(surplus)
        coupled = np.minimum(coupling[k], 1.0) * j01[k] * np.expm1(voltages[k])

    left = readings.v_V / kT_V - np.sum(voltages, axis=0)
    misfit = -left * kT_V
    for k, dark in enumerate(is_dark):
        if dark.any():
            x = np.minimum(np.nan_to_num(left[:, dark]), -np.log(j01[k]))
            misfit[:, dark] = surpluses[k][:, dark] - recombination(k, x)
    for k, points, log_signal in readings.pl:
        ratio = np.log(np.expm1(np.maximum(voltages[k][:, points], 1e-9))) - log_signal
        weights = readings.sigma[points] ** -2
        misfit[:, points] = ratio - (ratio @ weights / weights.sum())[:, None]
    return misfit / readings.sigma


class _Model:
    def __init__(self, blank: Cell, readings: Evidence) -> None:
        self.blank, self.readings = blank, readings
        self.kT_V = thermal_voltage_V(blank.temperature_K)
        self.reference_A_cm2 = readings.photocurrents_A_cm2.max(axis=1)

    def unknowns_of(self, cell: Cell) -> Array:
        rows = []
        for subcell, reference in zip(cell.subcells, self.reference_A_cm2, strict=True):
            alone = replace(cell, subcells=(subcell,))
            x = float(stack.terminal_voltage_V(alone, [reference], 0.0)) / self.kT_V
            first = subcell.j01_A_cm2 * math.expm1(x) / reference
            rows.append([x, min(1 - first, 0.9), subcell.coupling * first, 0.0, 2.0, 0.0, 0.0])
        return np.clip(rows, _LOWEST, _HIGHEST)

    def _circuit(self, unknowns: Array, reference: Array) -> tuple[Array, ...]:
        """J01, J02, n2, the conductance per kT/q, and the coupling."""
        x, second, coupled, shunt, n2 = unknowns[:_DOWN]
        j01, j02 = (1 - second) * reference / np.expm1(x), second * reference / np.expm1(x / n2)
        return j01, j02, n2, shunt * reference / x, coupled / (1 - second)

    def cell_of(self, unknowns: Array) -> Cell:
        columns = np.array(self._circuit(unknowns.T, self.reference_A_cm2)).T.tolist()
        subcells = tuple(
            replace(
                subcell,
                j01_A_cm2=j01,
                j02_A_cm2=j02,
                n2=n2,
                shunt_ohm_cm2=self.kT_V / conductance if conductance else math.inf,
                coupling=min(coupling, 1.0),
            )
            for subcell, (j01, j02, n2, conductance, coupling) in zip(
                self.blank.subcells, columns, strict=True
            )
        )
        return replace(self.blank, subcells=subcells)

    def residuals(self, batch: Array) -> Array:
        """With the priors, for unknowns of shape (trial, subcell, unknown)."""
        unknowns = batch.T[..., None]
        circuit = self._circuit(unknowns, self.reference_A_cm2[:, None, None])
        priors = [
            (unknowns[_N2] - 2) / _N2_SIGMA,
            *unknowns[_DOWN:] / _LEAK_SIGMA,
            100 * np.maximum(circuit[-1] - 1, 0.0),
        ]
        trials = np.array([*circuit, *unknowns[_DOWN:]])
        misfits = _misfits(self.cell_of(batch[0]), trials, self.readings)
        return np.hstack([misfits, np.concatenate(priors)[..., 0].T])


def _least_squares(
    model: _Model, unknowns: Array, free: NDArray[np.bool_]
) -> tuple[Array, Array, float]:
    """Levenberg-Marquardt that rests on its bounds, where SciPy's solver only creeps to them.

    Returns the unknowns, their standard deviations and the scatter.
    """
    steps = np.zeros((free.sum() + 1, *free.shape))
    steps[1:, free] = _STEP * np.eye(free.sum())
    lowest, highest = (np.broadcast_to(bound, free.shape)[free] for bound in (_LOWEST, _HIGHEST))

    def linearised(at: Array) -> tuple[Array, Array]:
        rows = model.residuals(at + steps)
        return rows[0], (rows[1:] - rows[0]) / _STEP

    residuals, jacobian = linearised(unknowns)
    damping = 1e-6
    for _ in range(200):
        values, gradient, curvature = unknowns[free], jacobian @ residuals, jacobian @ jacobian.T
        curvature += np.diag(damping * np.diag(curvature) + 1e-6)
        step, moving = np.zeros(values.size), np.ones(values.size, bool)
        while moving.any():
            pull = gradient + curvature[:, ~moving] @ step[~moving]
            step[moving] = np.linalg.solve(curvature[np.ix_(moving, moving)], -pull[moving])
            bounded = np.clip(step, lowest - values, highest - values)
            if (bounded == step).all():
                break
            step, moving = bounded, moving & (bounded == step)
        trial = unknowns.copy()
        trial[free] = np.clip(values + step, lowest, highest)
        trial_residuals, trial_jacobian = linearised(trial)
        gain = residuals @ residuals - trial_residuals @ trial_residuals
        if gain > 0:
            unknowns, residuals, jacobian = trial, trial_residuals, trial_jacobian
        if (abs(gain) < 1e-3 and damping < 1e-3) or damping > 1e6:
            break
        damping = damping / 10 if gain > 0 else max(10 * damping, 1e-6)
    spare = max(model.readings.v_V.size - free.sum(), 1)
    scatter = math.sqrt(residuals @ residuals / spare)
    covariance = np.linalg.inv(jacobian @ jacobian.T + 1e-6 * np.eye(free.sum()))
    sigmas = np.zeros(free.shape)
    sigmas[free] = np.sqrt(np.abs(np.diag(covariance))) * max(scatter, 1.0)
    return unknowns, sigmas, scatter
