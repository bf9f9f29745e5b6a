"""An uncertainty for every number, found by analysing the data again with each error in it.

No method has error formulas of its own. To these trials are added what each fit leaves open, the
kink at current matching, and the curves' extrapolation.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from labrig.analysis import voltage_losses
from labrig.analysis.eqe import edge
from labrig.analysis.fitting.circuit import N2_RANGE
from labrig.analysis.prediction import predicted
from labrig.analysis.results import (
    NOISE,
    Evaluation,
    MethodResult,
    Numbers,
    SubcellEqe,
    Uncertainty,
    Variant,
    numbers,
)
from labrig.analysis.trials import Trial
from labrig.analysis.uncertainty import budget, drift, hysteresis, kinks, noise
from labrig.analysis.uncertainty.effects import Effects, differences
from labrig.analysis.uncertainty.extrapolation import extrapolations
from labrig.data.measurements import Array, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.elements import Diode

NOISE_DRAWS = 8
_STUDENT = 1.18
"""Student's t over the normal quantile, at 95 %, for so few draws."""
RIVALS = "other causes that fit as well"
_WIDEST_SHARE = 0.4
"""A positive parameter that is less sure than this is given as a range, since ± would mislead."""
_WIDEST_SHUNT_SHARE = 0.2
"""What is measured is its reciprocal, and a faint shunt is admitted mostly where noise helps."""
_WIDEST_N2_SIGMA = 0.3
_RANGES = {"coupling": (0.0, 1.0), "field_share": (0.0, 1.0), "ideality": (1.0, 2 * N2_RANGE[1])}
_EDGE_SHARE = 0.025
"""Of its width: how far smoothing and a coarse grid move the steepest point of an edge."""

Moves = tuple[Sequence[Numbers], Array, Sequence[str]]
"""Other values of the numbers, the weights that make errors of their differences, and labels."""


def trials(evaluation: Evaluation, evaluate: Callable[[Measurements], Evaluation]) -> list[Trial]:
    """An error that makes a method refuse is tried in the other direction."""

    def attempt(measurements: Measurements) -> Evaluation | None:
        try:
            return evaluate(measurements)
        except AnalysisError:
            return None

    found, m = [], evaluation.measurements
    for source in budget.of(evaluation):
        for sign in (1.0, -1.0):
            changed = attempt(source.moved(m, sign * source.sigma))
            if changed is not None and evaluation.methods.keys() <= changed.methods.keys():
                break
        if changed is not None:
            found.append(Trial(source, changed, sign))
    draws = (attempt(noise.with_noise(m, seed)) for seed in range(NOISE_DRAWS))
    weight = _STUDENT / math.sqrt(NOISE_DRAWS)
    return found + [Trial(None, each, weight) for each in draws if each is not None]


def eqe_uncertainty(evaluation: Evaluation, tried: Sequence[Trial]) -> dict[str, Uncertainty]:
    """Of the EQE's numbers and the voltage losses. A bound has none."""

    def of(each: Evaluation) -> Numbers:
        return numbers(each.eqe, "eqe") | numbers(voltage_losses.of(each), "voltage_losses")

    def with_subcell(i: int, subcell: SubcellEqe) -> Numbers:
        return of(replace(evaluation, eqe=(*evaluation.eqe[:i], subcell, *evaluation.eqe[i + 1 :])))

    plain = of(evaluation)
    moved, weights, labels = by_trials(tried, of)
    effects = _weighted(differences(plain, moved), weights, labels)
    edges, unseen, bounds = [], [], set()
    for i, each in enumerate(evaluation.eqe):
        if each.tail is None:
            bounds.add(f"eqe.{i}.bandgap_eV")
        else:
            gap_eV = each.bandgap_eV + _EDGE_SHARE * edge.width_eV(each.curve)
            edges.append(with_subcell(i, replace(each, bandgap_eV=gap_eV)))
            whole_A_cm2 = each.photocurrent_A_cm2 + each.unseen_A_cm2
            unseen.append(with_subcell(i, replace(each, photocurrent_A_cm2=whole_A_cm2)))
        if each.is_photocurrent_bound:
            bounds.add(f"eqe.{i}.photocurrent_A_cm2")
    labels = ["shape of the edge"] * len(edges) + ["photocurrent beyond the data"] * len(unseen)
    more = Effects(tuple(labels), differences(plain, edges + unseen))
    budgets = Effects.joined([effects, more]).budgets()
    return {path: each for path, each in budgets.items() if path not in bounds}


def with_method_losses(
    known: Mapping[str, Uncertainty], result: MethodResult
) -> dict[str, Uncertainty]:
    """For the voltage losses that take their Voc from this method, as if it erred on its own."""
    found = dict(known)
    for place in ("stack", *(f"subcells.{i}" for i in range(len(result.subcells)))):
        path, voc = f"voltage_losses.{place}", result.uncertainty.get(f"{place}.voc_V")
        if voc and (limit := known.get(f"{path}.voc_rad_V")):
            found.setdefault(f"{path}.voc_V", voc)
            both = Uncertainty({"radiative Voc": limit.sigma, "Voc": voc.sigma})
            found.setdefault(f"{path}.non_radiative_loss_V", both)
    return found


def method_effects(name: str, results: Evaluation, tried: Sequence[Trial]) -> Effects:
    """It begins with the trials' effects, in their order. The joint fit has none to be given."""
    result = results.methods[name]
    plain, latitude = numbers(result), result.latitude

    def of(variant: Variant) -> Numbers:
        # The trials give a single method's curves their bands.
        found = scalars(variant, result.stack.incident_W_cm2) if tried else _all(variant, result)
        return _by_kind(found, variant.cell, result.cell)

    moves = [by_trials(tried, lambda each: numbers(each.methods.get(name)))]
    moves += [([*map(of, s.variants)], s.weights, s.labels) for s in latitude.spreads]
    variant = Variant(result.cell, result.photocurrents_A_cm2)
    effects = across_kinks(variant, result.stack.incident_W_cm2, plain, moves)
    # Two standard uncertainties span every rival.
    spans = differences(plain, [*map(of, latitude.rivals)]) if latitude.rivals else {}
    more = [
        (RIVALS, {path: np.abs(rows).max(axis=0) / 2 for path, rows in spans.items()}),
        *latitude.misses,
        *extrapolations(result, results),
        *drift.effects(result, results.measurements),
        *hysteresis.effects(result, results.measurements, results.options.spectrum),
    ]
    return Effects.joined([_noise_once(effects, len(tried)), Effects.listed(more)])


def with_uncertainty(result: MethodResult, effects: Effects) -> MethodResult:
    plain = numbers(result)
    uncertainty = {path: each for path, each in effects.budgets().items() if path in plain}
    bounds = dict(_bounds(plain, uncertainty)) | dict(result.latitude.limits)
    for path in [each for each in bounds if each.endswith(".j02_A_cm2") and not plain[each]]:
        bounds[path.removesuffix("j02_A_cm2") + "n2"] = N2_RANGE
    return replace(result, uncertainty=uncertainty, bounds=bounds)


def of_partial(results: Evaluation, tried: Sequence[Trial]) -> dict[str, MethodResult]:
    """Each result that lacks the bottom subcell, with its uncertainties."""

    def promoted(each: Evaluation) -> Evaluation:
        return replace(each, methods=each.partial)

    moved = [replace(trial, evaluation=promoted(trial.evaluation)) for trial in tried]
    return {
        name: with_uncertainty(result, method_effects(name, promoted(results), moved))
        for name, result in results.partial.items()
    }


def by_trials(tried: Sequence[Trial], of: Callable[[Evaluation], Numbers]) -> Moves:
    weights = np.diag([trial.weight for trial in tried]).reshape(len(tried), len(tried))
    return [of(trial.evaluation) for trial in tried], weights, [trial.label for trial in tried]


def scalars(variant: Variant, incident_W_cm2: float | None) -> Numbers:
    """A method's numbers, without its curves."""
    cell, lit_A_cm2 = variant.cell, variant.photocurrents_A_cm2
    vocs_V = stack.subcell_vocs_V(cell, lit_A_cm2)
    return (
        numbers(variant)
        | numbers(stack.figures(cell, lit_A_cm2, incident_W_cm2), "stack")
        | {f"subcells.{i}.voc_V": voc_V for i, voc_V in enumerate(vocs_V)}
    )


def across_kinks(
    variant: Variant, incident_W_cm2: float | None, plain: Numbers, moves: Sequence[Moves]
) -> Effects:
    changes = differences(plain, [each for moved, _, _ in moves for each in moved])
    weights = block_diag(*(weights for _, weights, _ in moves))
    count = len(variant.photocurrents_A_cm2)
    steps_A_cm2 = np.transpose([changes[f"photocurrents_A_cm2.{i}"] for i in range(count)])
    added, left = kinks.corrections(variant, incident_W_cm2, steps_A_cm2, weights)
    changes |= {path: changes[path] + more for path, more in added.items() if path in changes}
    labels = [label for _, _, each in moves for label in each]
    return Effects.joined(
        [_weighted(changes, weights, labels), Effects.listed([(kinks.LABEL, left)])]
    )


def _weighted(changes: Mapping[str, Array], weights: Array, labels: Sequence[str]) -> Effects:
    return Effects(tuple(labels), {path: weights.T @ rows for path, rows in changes.items()})


def _all(variant: Variant, like: MethodResult) -> Numbers:
    injected_A_cm2 = like.subcells[0].dark_curve.j_A_cm2
    lowest_A_cm2 = [each.extrapolated_below_A_cm2 for each in like.subcells]
    whole_V = [each.whole.iv.v_V for each in like.subcells if each.whole]
    incident_W_cm2 = like.stack.incident_W_cm2
    return numbers(predicted(variant, incident_W_cm2, injected_A_cm2, lowest_A_cm2, whole_V))


def _by_kind(found: Numbers, cell: Cell, like: Cell) -> Numbers:
    """With each element's numbers at the path where `like` has that kind of element, if it has.

    A variant with one element more would otherwise be compared with the wrong ones.
    """

    def paths(of: Cell) -> dict[object, str]:
        owners = {f"cell.subcells.{i}": each.elements for i, each in enumerate(of.subcells)}
        return {
            (
                owner,
                each.KEY,
                isinstance(each, Diode) and each.ideality < 1,
            ): f"{owner}.elements.{k}"
            for owner, elements in {**owners, "cell": of.elements}.items()
            for k, each in enumerate(elements)
        }

    own, wanted = paths(cell), paths(like)
    if own == wanted:
        return found
    renamed = {path: wanted.get(kind, "") for kind, path in own.items()}
    parts = ((path.rpartition("."), value) for path, value in found.items())
    return {renamed.get(head, head) + dot + name: x for (head, dot, name), x in parts}


def _noise_once(effects: Effects, trials: int) -> Effects:
    """The draws of the noise and a fit's own covariance both estimate it. The larger counts."""
    is_noise = np.array(effects.labels) == NOISE
    is_drawn = np.arange(is_noise.size) < trials
    changes = dict(effects.changes)
    for path, rows in changes.items():
        if rows.ndim == 1:
            drawn, fitted = (rows[is_noise & each] for each in (is_drawn, ~is_drawn))
            is_smaller = is_drawn if drawn @ drawn < fitted @ fitted else ~is_drawn
            changes[path] = np.where(is_noise & is_smaller, 0.0, rows)
    return replace(effects, changes=changes)


def _bounds(
    plain: Numbers, uncertainty: Mapping[str, Uncertainty]
) -> Iterator[tuple[str, tuple[float, float]]]:
    """The 95 % range of each parameter that is in the circuit, but that the data barely fix."""
    for path, known in uncertainty.items():
        value, name = plain[path], path.rpartition(".")[2]
        if not path.startswith("cell.") or name in ("bandgap_eV", "area_cm2") or not value:
            continue
        sigma = float(known.sigma)
        share = sigma / value
        if name == "n2":
            low, high = N2_RANGE
            if sigma > _WIDEST_N2_SIGMA or not low + 2 * sigma < value < high - 2 * sigma:
                yield path, (max(value - 2 * sigma, low), min(value + 2 * sigma, high))
        elif share > (_WIDEST_SHUNT_SHARE if name == "shunt_ohm_cm2" else _WIDEST_SHARE):
            low, high = max(1 - 2 * share, 0.0), (1 + share) ** 2
            if name in ("j0_A_cm2", "j02_A_cm2"):
                low, high = math.exp(-2 * min(share, 50)), math.exp(2 * min(share, 50))
            elif name == "shunt_ohm_cm2":
                low, high = 1 / high, 1 / low if low else math.inf
            least, most = _RANGES.get(name, (0.0, math.inf))
            yield path, (max(value * low, least), min(value * high, most))
