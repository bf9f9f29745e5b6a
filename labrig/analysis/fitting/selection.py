"""The one rule that admits an element or a fault: it must make the model more probable.

A term pays its prior odds, and pays again for every parameter that the data have to tune. So "the
cell has this loss" and "this calibration is wrong" are weighed on one scale. The search adds,
removes and exchanges terms for as long as that helps. A linear forecast says which are worth a fit.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis.fitting.optimiser import Fit, Model, Noise, evaluate, follow, solve
from labrig.analysis.fitting.parameters import ORDINARY, Term, Values
from labrig.data.measurements import Array

RIVAL = 6.0
"""A model within these odds of the best, 20 to 1, explains the data about as well."""
_PROBE = 1e-5
_WIDEST = 3.0
"""The forecast's prior on a size. It is generous, since the fit has the last word."""
_UNSEEN = 1e-3
_PROMISING = 2.0
"""A term whose forecast falls short by less than this is fitted all the same."""
_PLAIN = 30.0
"""An ordinary element that gains this much is admitted without trying the others first."""
_CANDIDATES = 4
_MOST_FITS = 70
_POOR = 3.0
"""Times the stated noise."""
_SURELY_THERE = 0.2
"""The relative uncertainty of a size below which removing the element is not even tried."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a term would do to a fit that lacks it, to first order in its sizes."""

    term: Term
    shape: int
    sizes: Array
    sigmas: Array
    scores: Array
    """How the fit's own scores would move per unit of each size: shape (score, size)."""
    gain: float
    """In odds."""

    @property
    def probability(self) -> float:
        """That the term is there, although it is not admitted."""
        return 1 / (1 + math.exp(min(max(-self.gain / 2, 0.0), 50.0)))

    @property
    def most(self) -> float:
        """The 95 % limit that the data alone put on its first size."""
        size, sigma = float(self.sizes[0]), float(self.sigmas[0])
        seen = 1 - (sigma / _WIDEST) ** 2
        return size / seen + 2 * sigma / math.sqrt(seen) if seen > _UNSEEN else math.inf

    def values(self, fit: Fit, sizes: Array) -> Values:
        return fit.values_at(fit.scores + self.scores @ sizes) | dict(self.own(sizes))

    def own(self, sizes: Array) -> Values:
        if self.term.shapes:
            return self.term.shapes[self.shape](max(float(sizes[0]), _PROBE))
        return {p.name: p.spread * x for p, x in zip(self.term.parameters, sizes, strict=True)}


@dataclass(frozen=True, eq=False)
class Selection:
    best: Fit
    rivals: tuple[Fit, ...]
    """Other explanations that are about as good, the best first."""
    absent: tuple[Forecast, ...]
    """Of each term that is not admitted."""

    def followed(self, model: Model) -> "Selection":
        """For slightly different readings."""
        return Selection(follow(self.best, model), self.rivals, self.absent)


def is_demanded(gain: float, odds: float) -> bool:
    """The rule, for a term whose gain in twice the logarithm of the evidence is known."""
    return gain > odds


def select(model: Model, start: Values) -> Selection:
    """It begins with the terms whose sizes are in `start`."""
    terms = [term for term in model.terms if term.parameters[0].name in start]
    return _Search(solve(model, terms, start)).run()


def among(selections: Sequence[Selection]) -> Selection:
    """The best of searches that began in different places, with the others as its rivals."""
    first, *others = sorted(selections, key=lambda each: each.best.odds)
    fits = [*first.rivals, *(fit for each in others for fit in (each.best, *each.rivals))]
    rivals = sorted((f for f in fits if f.odds < first.best.odds + RIVAL), key=lambda f: f.odds)
    return Selection(first.best, tuple(rivals), first.absent)


def forecasts(fit: Fit) -> list[Forecast]:
    """One for each term that the fit lacks, in its most promising shape, the best first."""
    found = []
    for term in fit.model.terms:
        if not fit.has(term.name) and (term.needs is None or fit.has(term.needs)):
            shapes = (_forecast(fit, term, k) for k in range(len(term.shapes) or 1))
            found.append(max(shapes, key=lambda each: each.gain))
    return sorted(found, key=lambda each: -each.gain)


def _forecast(fit: Fit, term: Term, shape: int) -> Forecast:
    if term.shapes:
        probes = [term.shapes[shape](_PROBE)]
    else:
        nil = {p.name: 0.0 for p in term.parameters}
        probes = [nil | {p.name: _PROBE * p.spread} for p in term.parameters]
    moved = [evaluate(fit.model, fit.values | dict(each), fit.settled) for each in probes]
    columns = (np.array(moved) - fit.misses).T / _PROBE
    weighted = columns * fit.noise.weights[:, None]
    scores = -fit.covariance @ (fit.weighted_slopes.T @ weighted)
    left = weighted + fit.weighted_slopes @ scores
    seen = left.T @ left + scores.T @ scores
    covariance = np.linalg.inv(seen + np.eye(len(probes)) / _WIDEST**2)
    sizes = -covariance @ (left.T @ (fit.noise.weights * fit.misses) + scores.T @ fit.scores)
    if term.shapes:
        sizes = np.maximum(sizes, 0)
    step = scores @ sizes
    noise = Noise.of(fit.misses + columns @ sizes + fit.slopes @ step, fit.model.blocks)
    cost = noise.cost + np.sum((fit.scores + step) ** 2) + np.sum(np.arcsinh(sizes) ** 2)
    tuning = np.linalg.slogdet(np.eye(len(probes)) + seen)[1]
    gain = fit.cost - cost - tuning - term.odds
    return Forecast(term, shape, sizes, np.sqrt(np.diag(covariance)), scores, float(gain))


class _Search:
    def __init__(self, first: Fit) -> None:
        self._fits = {frozenset(first.terms): first}
        self._forecasts: dict[Fit, list[Forecast]] = {}
        self._tried: set[tuple[Fit, Term]] = set()

    @property
    def _best(self) -> Fit:
        return min(self._fits.values(), key=lambda fit: fit.odds)

    def run(self) -> Selection:
        while True:
            best = self._best
            for move in (self._remove_doubtful, self._add, self._exchange):
                move(best)
                if self._best.odds < best.odds - 0.5:
                    break
            else:
                break
        best = self._best
        findings = {term for term in best.terms if term.has_rivals}
        rivals = (
            fit
            for fit in sorted(self._fits.values(), key=lambda fit: fit.odds)
            if fit.odds < best.odds + RIVAL and not findings <= set(fit.terms)
        )
        return Selection(best, tuple(rivals), tuple(self._forecast(best)))

    def _forecast(self, fit: Fit) -> list[Forecast]:
        if fit not in self._forecasts:
            self._forecasts[fit] = forecasts(fit)
        return self._forecasts[fit]

    def _toggled(self, fit: Fit, term: Term, start: Values) -> Fit | None:
        """The best fit so far that has the term if this one lacks it, and the other way round."""
        if term in fit.terms:
            terms = [each for each in fit.terms if each is not term and each.needs != term.name]
        else:
            terms = [*fit.terms, term]
        key = frozenset(terms)
        if (fit, term) not in self._tried and len(self._tried) < _MOST_FITS:
            self._tried.add((fit, term))
            found = solve(fit.model, terms, start, fit.settled)
            if key not in self._fits or found.odds < self._fits[key].odds:
                self._fits[key] = found
        return self._fits.get(key)

    def _add(self, fit: Fit, least_gain: float = -_PROMISING, but: Term | None = None) -> None:
        promising = [f for f in self._forecast(fit) if f.gain > least_gain and f.term is not but]
        for forecast in promising[:_CANDIDATES]:
            term = forecast.term
            found = self._toggled(fit, term, fit.values | dict(forecast.own(forecast.sizes)))
            if found and not (but or term.has_rivals) and found.odds < fit.odds - _PLAIN:
                return
        if but is None and fit.noise.scales.max() > _POOR:
            for term in fit.model.terms:
                if term.is_abrupt and term not in fit.terms:
                    self._toggled(fit, term, min(_typical(fit, term), key=lambda s: s[0])[1])

    def _remove_doubtful(self, fit: Fit) -> None:
        for term in fit.terms:
            size = term.parameters[0]
            spread = size.spread if term.shapes else 1.0
            if fit.sigma_score(size.name) * spread > _SURELY_THERE:
                self._toggled(fit, term, fit.values)

    def _exchange(self, fit: Fit) -> None:
        for term in fit.terms:
            if term.has_rivals and (without := self._toggled(fit, term, fit.values)):
                # A forecast falls short for a large term, so half of the gain is promise enough.
                gain = without.odds - fit.odds
                self._add(without, min(gain / 2, gain - RIVAL - ORDINARY), but=term)


def _typical(fit: Fit, term: Term) -> Iterator[tuple[float, Values]]:
    """The cost and the values for each shape of the term, at its typical size."""
    for shape in term.shapes:
        values = fit.values | dict(shape(1.0))
        with np.errstate(all="ignore"):
            settled = fit.model.settle(values, fit.settled)
        yield Noise.of(evaluate(fit.model, values, settled), fit.model.blocks).cost, values
