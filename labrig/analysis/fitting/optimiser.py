"""Least squares with priors, for readings whose stated noise may be too small.

A block of readings that scatters more than it states has its noise widened, and a reading beyond
three of those standard deviations is given the tail of a Cauchy distribution. Both have their
price in the likelihood, so a model cannot win by declaring its data to be noise.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from labrig.analysis.fitting.parameters import Parameter, Term, Values
from labrig.data.measurements import Array

_TAIL = 3.0
_FEWEST_TO_WIDEN = 4
_TRUST = 2
"""The stated noise counts as much as this many readings that lie on the model."""
_UNEXPLAINED = 0.3
"""A term that must explain a block pays this share of the misfit that it leaves there."""
_STEP = 1e-7
_SETTLED = 0.1
"""In chi-square."""
_MOST_ROUNDS = 10
_MOST_EVALUATIONS = 15
_PATIENCE = 5
"""Rounds as good as the last one."""
_HOPELESS = 1e9
"""In standard deviations: the miss of a circuit that cannot be evaluated."""


class FreshStart(NamedTuple):
    name: str
    """One that ends far behind the best fit is not tried again, whatever its other terms."""
    terms: Sequence[Term]
    starts: Sequence[Values]
    """The fit begins from the best of these."""


class Model(ABC):
    parameters: Sequence[Parameter]
    """Those that it always has."""
    blocks: NDArray[np.int64]
    """For each reading, the number of the block whose noise it shares."""
    limits = 0
    """So many of the last misses are one-sided limits. They bind a fit, but make it no surer."""

    @property
    @abstractmethod
    def terms(self) -> Sequence[Term]:
        """Those that it may have."""

    def fresh_starts(self, fit: "Fit") -> Iterator[FreshStart]:
        """Places to which no small step leads from this fit."""
        return iter(())

    def settle(self, values: Values, start: Any) -> Any:
        """Whatever must be found by iteration, from that for other values or from None."""
        return None

    @abstractmethod
    def misses(self, values: Values, settled: Any) -> Array:
        """The model less the readings, in their stated standard deviations.

        `settled` is for values that differ very little from these. Values of shape (trial, 1)
        give misses of shape (trial, reading).
        """


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise that some misses imply."""

    scales: Array
    """Per block: how many times its stated noise it has."""
    weights: Array
    """Per reading, in place of 1."""
    cost: float
    """Minus twice the logarithm of the likelihood."""

    @classmethod
    def of(cls, misses: Array, blocks: NDArray[np.int64]) -> "Noise":
        counts, squares = np.bincount(blocks), misses**2
        most = np.where(counts >= _FEWEST_TO_WIDEN, np.inf, 1.0)
        variances = (np.bincount(blocks, np.abs(misses)) / np.maximum(counts, 1)) ** 2
        for _ in range(8):
            limits = _TAIL**2 * np.maximum(np.minimum(variances, most), 1)
            sums = np.bincount(blocks, np.minimum(squares, limits[blocks]))
            variances = sums / (counts + _TRUST)
        variances = np.maximum(np.minimum(variances, most), 1)
        pulls = squares / variances[blocks]
        beyond = np.maximum(pulls / _TAIL**2, 1)
        widening = (counts + _TRUST) @ np.log(variances)
        cost = np.sum(pulls / beyond + _TAIL**2 * np.log(beyond)) + widening
        weights = (variances[blocks] * beyond) ** -0.5
        return cls(np.sqrt(variances), weights, float(cost))


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    terms: tuple[Term, ...]
    parameters: tuple[Parameter, ...]
    scores: Array
    settled: Any
    misses: Array
    slopes: Array
    """Of the misses by the scores: shape (reading, parameter)."""
    noise: Noise

    @cached_property
    def values(self) -> dict[str, float]:
        return self.values_at(self.scores)

    def values_at(self, scores: Array) -> dict[str, float]:
        return _values(self.parameters, scores)

    def is_at(self, other: "Fit") -> bool:
        """Whether both have the same terms, and scores that differ by less than 1."""
        if set(self.terms) != set(other.terms):
            return False
        scores = dict(zip(other.values, other.scores, strict=True))
        return bool(np.linalg.norm([scores[name] for name in self.values] - self.scores) < 1)

    def has(self, name: str) -> bool:
        return any(term.name == name for term in self.terms)

    @cached_property
    def weighted_slopes(self) -> Array:
        return self.slopes * self.noise.weights[:, None]

    @cached_property
    def _curvature(self) -> tuple[Array, Array]:
        """Its eigenvalues, which the priors keep above 1, and its eigenvectors."""
        squares, axes = np.linalg.eigh(self.weighted_slopes.T @ self.weighted_slopes)
        return 1 + np.maximum(squares, 0), axes

    @cached_property
    def covariance_root(self) -> Array:
        """Each column is an independent change of the scores by one standard deviation."""
        squares, axes = self._curvature
        return axes / np.sqrt(squares)

    @cached_property
    def covariance(self) -> Array:
        return self.covariance_root @ self.covariance_root.T

    @cached_property
    def cost(self) -> float:
        return self.noise.cost + float(self.scores @ self.scores)

    @cached_property
    def odds(self) -> float:
        """Against these terms: minus twice the logarithm of their posterior probability.

        It is Laplace's approximation, and has a constant that is the same for all terms.
        """
        tuning = float(np.log(self._curvature[0]).sum())
        widening = 2 * np.bincount(self.model.blocks) * np.log(self.noise.scales)
        left = sum(widening[term.block] for term in self.terms if term.block is not None)
        return self.cost + tuning + _UNEXPLAINED * left + sum(term.odds for term in self.terms)

    def sigma_score(self, name: str) -> float:
        """0 for a parameter that the data fix, and 1 for one that they leave to its prior."""
        k = list(self.values).index(name)
        return float(np.sqrt(self.covariance[k, k]))


def solve(
    model: Model, terms: Sequence[Term], start: Values, settled: Any = None, bar: float = math.inf
) -> Fit:
    """A parameter that `start` lacks begins at its expected value.

    It gives up early if its cost is falling too slowly to reach `bar`.
    """
    parameters = (*model.parameters, *(each for term in terms for each in term.parameters))
    scores = np.array([p.score(start[p.name]) if p.name in start else 0.0 for p in parameters])
    descent = _Descent(model, parameters, settled)
    noise = Noise.of(descent.misses(scores), model.blocks)
    for _ in range(_MOST_ROUNDS):
        cost_before = noise.cost + scores @ scores
        found = least_squares(
            descent.residuals,
            scores,
            descent.jacobian,
            method="lm",
            x_scale=1.0,
            ftol=0.3 * _SETTLED / (model.blocks.size + scores @ scores),
            max_nfev=_MOST_EVALUATIONS,
            args=(noise.weights,),
        )
        scores, before = found.x, noise
        noise = Noise.of(descent.misses(scores), model.blocks)
        # New weights that differ little would move the solution by little.
        changed = (noise.weights / before.weights - 1) * noise.weights * descent.misses(scores)
        cost = noise.cost + scores @ scores
        is_hopeless = cost - bar > _PATIENCE * (cost_before - cost)
        if is_hopeless or (found.success and changed @ changed < _SETTLED):
            break
    slopes = descent.slopes(scores)
    slopes[len(slopes) - model.limits :] = 0.0
    misses = descent.misses(scores)
    return Fit(model, tuple(terms), parameters, scores, descent.settled, misses, slopes, noise)


def follow(fit: Fit, model: Model) -> Fit:
    """The fit to slightly different readings, to first order and with the same terms."""
    if model.blocks.size != fit.misses.size:
        return solve(model, fit.terms, fit.values)
    settled = model.settle(fit.values, fit.settled)
    misses = evaluate(model, fit.values, settled)
    pull = fit.weighted_slopes.T @ ((misses - fit.misses) * fit.noise.weights)
    step = -fit.covariance @ pull
    misses = misses + fit.slopes @ step
    return replace(fit, model=model, scores=fit.scores + step, settled=settled, misses=misses)


def evaluate(model: Model, values: Values, settled: Any) -> Array:
    with np.errstate(all="ignore"):
        misses = model.misses(values, settled)
        return np.where(np.abs(misses) < _HOPELESS, misses, _HOPELESS)


def _values(parameters: Sequence[Parameter], scores: Array) -> dict[str, float]:
    return {p.name: float(p.value(z)) for p, z in zip(parameters, scores.tolist(), strict=True)}


class _Descent:
    """The functions that SciPy calls. Each operating point starts from the last sound one."""

    def __init__(self, model: Model, parameters: Sequence[Parameter], settled: Any) -> None:
        self._model, self._parameters = model, parameters
        self.settled = self._start = settled
        self._misses: tuple[bytes, Array] = b"?", np.empty(0)
        self._slopes: tuple[bytes, Array] = b"?", np.empty(0)

    def misses(self, scores: Array) -> Array:
        if self._misses[0] != scores.tobytes():
            values = _values(self._parameters, scores)
            with np.errstate(all="ignore"):
                self.settled = self._model.settle(values, self._start)
            self._misses = scores.tobytes(), evaluate(self._model, values, self.settled)
        return self._misses[1]

    def slopes(self, scores: Array) -> Array:
        if self._slopes[0] != scores.tobytes():
            self.misses(scores)
            self._start = self.settled
            trials = scores[:, None] + _STEP * np.eye(scores.size, scores.size + 1, 1)
            pairs = zip(self._parameters, trials[..., None], strict=True)
            rows = evaluate(self._model, {p.name: p.value(z) for p, z in pairs}, self.settled)
            self._slopes = scores.tobytes(), ((rows[1:] - rows[0]) / _STEP).T
        return self._slopes[1]

    def residuals(self, scores: Array, weights: Array) -> Array:
        return np.concatenate([weights * self.misses(scores), scores])

    def jacobian(self, scores: Array, weights: Array) -> Array:
        return np.vstack([weights[:, None] * self.slopes(scores), np.eye(scores.size)])
