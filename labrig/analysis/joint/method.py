"""One coupled two-diode stack, fitted to all the data at hand."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labrig.analysis.el.curves import Circuit
from labrig.analysis.joint.data import Data, Voltages
from labrig.analysis.joint.fit import COUPLED, N2, SECOND, SHUNT, VOLTAGE, Fault, Fit, Unknowns
from labrig.analysis.results import Evaluation, MethodResult, SubcellEqe, SubcellResult
from labrig.analysis.trials import NOISE, Trial
from labrig.analysis.uncertainty import propagation
from labrig.analysis.uncertainty.propagation import Effects
from labrig.data.measurements import Array, IvCurve
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.constants import thermal_voltage_V

_DARK_A_CM2 = np.geomspace(1e-5, 1.0, 101)
_WORST_MISFIT_V = 0.015
_NOTABLE_MISFIT_V = 0.003


@dataclass(frozen=True, eq=False)
class Misfit:
    """How far one kind of reading lies from the circuit, once the fitted errors are allowed for."""

    block: Voltages
    miss_V: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class JointResult(MethodResult):
    photocurrents_A_cm2: tuple[float, ...]
    """The EQE's, corrected by the fit."""
    bounds: Mapping[str, tuple[float, float]]
    """By path, the 95 % range of each parameter that the data does not determine."""
    faults: Sequence[Fault] = ()
    readings: tuple[Misfit, ...] = ()


def analyze(results: Evaluation, trials: Sequence[Trial]) -> JointResult:
    """It starts from the best single method, so there must be one."""
    single = results.methods[str(results.headline)]
    data = Data(results, len(single.subcells))
    unknowns = Unknowns(single.cell, data.photocurrents_A_cm2)
    fit = Fit(unknowns, data, trials)
    try:
        fit.solve()
        covariance = fit.covariance()
    except (np.linalg.LinAlgError, OverflowError) as error:
        raise AnalysisError("No circuit could be fitted to all the data together.") from error
    misfits = tuple(map(Misfit, data.voltages, fit.misses()))
    misfit_V = [_misfit_V(misfits, i, j) for i, j in enumerate(unknowns.reference_A_cm2)]
    if max(misfit_V) > _WORST_MISFIT_V:
        name = single.subcells[int(np.argmax(misfit_V))].name
        raise AnalysisError(
            f"No two-diode circuit comes within {1e3 * max(misfit_V):.0f} mV of the readings of "
            f"{name}. The single methods follow the readings as they are."
        )
    bounds = _bounds(unknowns, fit.values, np.sqrt(np.diag(covariance)), data)
    for i in range(unknowns.count):
        for share in (SECOND, COUPLED, SHUNT):
            fit.drop(5 * i + share)
    fit.drop(unknowns.resistance)

    result = _result(results, unknowns, fit.values, data.temperature_K)
    effects = _effects(results, fit, covariance, misfit_V, result)
    effects += propagation.extrapolations(result, results)
    warnings = [
        f"The two-diode circuit of the joint fit misses the readings of {subcell.name} by "
        f"{1e3 * miss_V:.0f} mV near its photocurrent. Its uncertainty includes this."
        for subcell, miss_V in zip(result.subcells, misfit_V, strict=True)
        if miss_V > _NOTABLE_MISFIT_V
    ]
    warnings += [
        f"The joint fit misses the {each.block.name} by {1e3 * miss_V:.0f} mV, and gives it little "
        "weight. Check its units, and that it is of this cell."
        for each in misfits
        if each.block.subcell is None
        and (miss_V := float(np.median(np.abs(each.miss_V)))) > _WORST_MISFIT_V
    ]
    return replace(
        result,
        warnings=tuple(warnings),
        uncertainty=propagation.budgets(effects),
        bounds=bounds,
        faults=fit.faults,
        readings=misfits,
    )


def eqe_corrections(result: MethodResult, eqe: Sequence[SubcellEqe]) -> Array:
    """The factor by which a method has changed each photocurrent. Only the joint fit does."""
    measured_A_cm2 = np.maximum([each.photocurrent_A_cm2 for each in eqe], 1e-12)
    found = result.photocurrents_A_cm2 if isinstance(result, JointResult) else measured_A_cm2
    return found / measured_A_cm2


def _result(
    results: Evaluation, unknowns: Unknowns, values: Array, temperature_K: float
) -> JointResult:
    cell = unknowns.cell(values, temperature_K)
    subcells = tuple(each if each.j02_A_cm2 else replace(each, n2=2.0) for each in cell.subcells)
    cell = replace(cell, subcells=subcells)
    lit_A_cm2 = unknowns.photocurrents_A_cm2(values)[0]
    *light_curves, stack_curve = Circuit.of(cell).light_curves(lit_A_cm2)
    dark_V = stack.junction_voltages_V(cell, 0 * lit_A_cm2, _DARK_A_CM2)
    voc_V = stack.junction_voltages_V(cell, lit_A_cm2, 0.0).tolist()
    singles = [each for each in results.methods.values() if len(each.subcells) == unknowns.count]
    return JointResult(
        cell,
        tuple(
            SubcellResult(
                subcell.name,
                voc_V[i],
                IvCurve(dark_V[i], _DARK_A_CM2),
                light_curves[i],
                min(each.subcells[i].extrapolated_below_A_cm2 for each in singles),
            )
            for i, subcell in enumerate(cell.subcells)
        ),
        stack.figures(cell, lit_A_cm2, singles[-1].stack.incident_W_cm2),
        stack_curve,
        photocurrents_A_cm2=tuple(lit_A_cm2.tolist()),
        bounds={},
    )


def _misfit_V(misfits: Sequence[Misfit], subcell: int, j_A_cm2: float) -> float:
    """What the circuit misses of a subcell's readings near this current, beyond their noise."""
    excesses = []
    for misfit in misfits:
        block = misfit.block
        if block.subcell == subcell:
            distance = np.abs(block.axis - math.log(j_A_cm2))
            near = distance <= distance.min() + 1.5
            excesses.append(np.percentile(misfit.miss_V[near] ** 2 - block.sigma[near] ** 2, 68))
    return math.sqrt(max(min(excesses, default=0.0), 0.0))


def _effects(
    results: Evaluation, fit: Fit, covariance: Array, misfit_V: Sequence[float], result: JointResult
) -> Effects:
    """The posterior's variance, split into the part of each error's prior and that of the noise."""
    unknowns, values, temperature_K = fit.unknowns, fit.values, fit.data.temperature_K
    plain = propagation.numbers(result)

    def slopes(values: Array, temperature_K: float, step: float) -> propagation.Numbers:
        moved = propagation.numbers(_result(results, unknowns, values, temperature_K))
        return propagation.changes(plain, moved, 1 / step)

    # The photocurrents of the light I-Vs are in no result.
    count = unknowns.resistance + 1 + unknowns.count
    steps = np.minimum(0.3 * np.sqrt(np.diag(covariance))[:count], 0.01)
    steps = np.where(values[:count] + steps > unknowns.highest[:count], -steps, steps)
    gradients = [
        slopes(values + step * (np.arange(values.size) == k), temperature_K, step)
        for k, step in enumerate(steps)
    ]
    gradients.append(slopes(values, temperature_K + 0.01, 0.01))
    per_error_K = [
        trial.evaluation.measurements.temperature_K - temperature_K for trial in fit.trials
    ] @ fit.loadings
    to_results = np.eye(count + 1, len(covariance))
    to_results[-1] = np.append(np.zeros(len(covariance) - per_error_K.size), per_error_K)

    by_error = to_results @ covariance[:, values.size :]
    variances, axes = np.linalg.eigh(to_results @ covariance @ to_results.T - by_error @ by_error.T)
    by_misfit = np.eye(count + 1)[:, VOLTAGE : unknowns.resistance : 5] * misfit_V
    directions = np.hstack([by_error, axes * np.sqrt(np.maximum(variances, 0)), by_misfit])
    labels = fit.error_labels + [NOISE] * len(variances) + ["misfit of the circuit"] * len(misfit_V)
    moved = {
        path: directions.T @ np.array([each.get(path, 0 * value) for each in gradients])
        for path, value in plain.items()
        if np.all(np.isfinite(value))
    }
    return [
        (label, {path: rows[k] for path, rows in moved.items()}) for k, label in enumerate(labels)
    ]


def _bounds(
    unknowns: Unknowns, values: Array, sigmas: Array, data: Data
) -> dict[str, tuple[float, float]]:
    found = {
        f"cell.subcells.{i}.{name}": (float(low), float(high))
        for i in range(unknowns.count)
        for name, low, high in _subcell_bounds(unknowns, values, sigmas, data, i)
    }
    resistance, sigma = values[unknowns.resistance], sigmas[unknowns.resistance]
    if resistance < 2 * sigma:
        is_seen = sigma < 0.7 * unknowns.spread[unknowns.resistance]
        highest = float(resistance + 2 * sigma) if is_seen else math.inf
        found["cell.series_resistance_ohm_cm2"] = (0.0, highest)
    return found


def _subcell_bounds(
    unknowns: Unknowns, values: Array, sigmas: Array, data: Data, i: int
) -> Iterator[tuple[str, float, float]]:
    """A share that is within two standard deviations of nothing is not determined."""
    value, sigma = values[5 * i : 5 * i + 5], sigmas[5 * i : 5 * i + 5]
    most, reference = value + 2 * sigma, unknowns.reference_A_cm2[i]
    x, first = value[VOLTAGE] / thermal_voltage_V(data.temperature_K), 1 - value[SECOND]
    has_first = first > 2 * sigma[SECOND]
    if not has_first:
        highest = min(first + 2 * sigma[SECOND], 1) * reference / math.expm1(x)
        yield "j01_A_cm2", min(data.j0_rad_A_cm2[i], first * reference / math.expm1(x)), highest
    if value[SECOND] < 2 * sigma[SECOND]:
        yield "j02_A_cm2", 0.0, min(most[SECOND], 1) * reference / math.expm1(x / value[N2])
    if value[SECOND] < 2 * sigma[SECOND] or sigma[N2] > 0.6 * unknowns.spread[N2]:
        yield "n2", max(value[N2] - 2 * sigma[N2], 1.0), most[N2]
    if value[SHUNT] < 2 * sigma[SHUNT]:
        yield "shunt_ohm_cm2", value[VOLTAGE] / (most[SHUNT] * reference), math.inf
    if i < unknowns.count - 1 and (value[COUPLED] < 2 * sigma[COUPLED] or not has_first):
        least = max(value[COUPLED] - 2 * sigma[COUPLED], 0) / min(first + 2 * sigma[SECOND], 1)
        yield "coupling", least, min(most[COUPLED] / first, 1.0) if has_first else 1.0
