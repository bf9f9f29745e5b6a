"""What a fit leaves open: circuits that span its uncertainty, and limits on what it lacks."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from labrig.analysis.fitting.circuit import kind
from labrig.analysis.fitting.parameters import USUAL, Values
from labrig.analysis.fitting.selection import Selection
from labrig.analysis.results import NOISE, Latitude, Spread, Variant, numbers
from labrig.data.measurements import Array

Build = Callable[[Values], Variant]

UNSEEN = "elements too small to admit"
_STEP = 3e-4
"""In standard deviations. A longer straight step would leave a curved valley of good fits."""
_IDLE = 1e-7
"""A direction that changes no parameter of the circuit by this share is left out."""
_LEAST_PROBABILITY, _HINTED = 1e-3, 0.05
_LARGEST_UNSEEN = 1.0
"""Times its typical size, for an element of which the data say nothing."""
_TRACE = 0.015
"""Times its typical size."""
_UNSEEN_STEP = 0.01
_FIELDS = {"second": "j02_A_cm2", "shunt": "shunt_ohm_cm2", "coupled": "coupling"}


def latitude(selection: Selection, build: Build, errors: Mapping[str, str] = {}) -> Latitude:
    """`errors` gives the label of each parameter that is an error of the measurements."""
    return Latitude(
        (_posterior(selection, build, errors), _unseen(selection, build)),
        tuple(build(fit.values) for fit in selection.rivals),
        dict(_limits(selection, build)),
    )


def _logarithms(variant: Variant) -> Array:
    values = np.array([x for x in numbers(variant).values() if isinstance(x, float)])
    return np.log(np.clip(np.nan_to_num(values), 1e-300, 1e300))


def _posterior(selection: Selection, build: Build, errors: Mapping[str, str]) -> Spread:
    """The variance is split into the part of each error's prior, and that of the noise."""
    fit = selection.best
    root = fit.covariance_root

    def stepped(direction: Array) -> Variant:
        return build(fit.values_at(fit.scores + _STEP * root @ direction))

    # Most parameters are errors, which reach the circuit in only a few ways.
    plain = _logarithms(build(fit.values))
    slopes = [(_logarithms(stepped(each)) - plain) / _STEP for each in np.eye(len(root))]
    directions, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
    directions = directions.T[sizes > _IDLE][: _free_count(selection, errors, build)]

    names = [name for name in fit.values if name in errors]
    by_error = directions @ root.T[:, [name in errors for name in fit.values]]
    variances, axes = np.linalg.eigh(np.eye(len(directions)) - by_error @ by_error.T)
    weights = np.hstack([by_error, axes * np.sqrt(np.maximum(variances, 0))]) / _STEP
    labels = (*(errors[name] for name in names), *[NOISE] * len(variances))
    return Spread(tuple(map(stepped, directions)), weights, labels)


def _free_count(selection: Selection, errors: Mapping[str, str], build: Build) -> int:
    """The circuit's own parameters, its photocurrents and its temperature."""
    values = selection.best.values
    return len(values.keys() - errors.keys()) + len(build(values).photocurrents_A_cm2) + 1


def _unseen(selection: Selection, build: Build) -> Spread:
    """A term that is not admitted may still be there, at a size that the data allow."""
    variants, weights = [], []
    for forecast in selection.absent:
        sizes = np.minimum(np.hypot(forecast.sizes, forecast.sigmas), _LARGEST_UNSEEN)
        probability = forecast.probability
        if forecast.term.odds < USUAL:
            # Every real cell has a little of an ordinary element.
            probability = max(probability, min(_TRACE / sizes[0], 1.0) ** 2)
        # A fault of which the data give no hint is a blunder, and no error bar covers those.
        if probability > (_HINTED if forecast.term.is_fault else _LEAST_PROBABILITY):
            step = _UNSEEN_STEP * np.copysign(sizes, forecast.sizes)
            variants.append(build(forecast.values(selection.best, step)))
            weights.append(math.sqrt(probability) / _UNSEEN_STEP)
    return Spread(tuple(variants), np.diag(weights), (UNSEEN,) * len(weights))


def _limits(selection: Selection, build: Build) -> Iterator[tuple[str, tuple[float, float]]]:
    """The 95 % range of each parameter of the two-diode circuit whose element is not admitted."""
    for forecast in selection.absent:
        i, name = kind(forecast.term)
        if name != "resistance" and name not in _FIELDS:
            continue
        is_seen = math.isfinite(most := forecast.most)
        own = forecast.own(np.array([most if is_seen else 1e9]))
        cell = build(selection.best.values | dict(own)).cell
        if i is None:
            highest = cell.series_resistance_ohm_cm2 if is_seen else math.inf
            yield "cell.series_resistance_ohm_cm2", (0.0, highest)
            continue
        path, value = f"cell.subcells.{i}.{_FIELDS[name]}", getattr(cell.subcells[i], _FIELDS[name])
        yield path, (value * is_seen, math.inf) if name == "shunt" else (0.0, value)
