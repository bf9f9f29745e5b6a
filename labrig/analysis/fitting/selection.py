"""The one rule that admits an element or a fault: it must make the model more probable.

A term pays its prior odds, and pays again for every parameter that the data have to tune. So "the
cell has this loss" and "this calibration is wrong" are weighed on one scale. The search adds,
removes and exchanges terms for as long as that helps. A linear forecast says which are worth a fit.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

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
_POOR = 3.0
"""Times the stated noise."""
_CLOSER = 1.0
"""In chi-square. A model that has more terms is a rival only if it fits this much better."""
_BETTER = 0.5
_CANDIDATES = 4
_MOST_FITS = 70
_MOST_FAULTS = 3
_STRAINED = 1.0
"""In standard deviations."""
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
            return self.term.shapes[self.shape](max(float(sizes[0]), _PROBE**2))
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


def forecasts(fit: Fit) -> list[Forecast]:
    """One for each term that the fit lacks, in its most promising shape, the best first."""
    found = []
    for term in fit.model.terms:
        if not fit.has(term.name) and _is_possible(fit, term):
            shapes = (_forecast(fit, term, k) for k in range(len(term.shapes) or 1))
            found.append(max(shapes, key=lambda each: each.gain))
    return sorted(found, key=lambda each: -each.gain)


def dispensable(fit: Fit, terms: Sequence[Term]) -> list[Term]:
    """Those that the fit can lose, one after another, while the rest take over to first order."""

    def change(term: Term) -> Array:
        own = {each.name for each in term.parameters}
        values = {name: value for name, value in fit.values.items() if name not in own}
        with np.errstate(all="ignore"):
            settled = fit.model.settle(values, fit.settled)
        return evaluate(fit.model, values, settled) - fit.misses

    def cost(lost: Sequence[Term]) -> float:
        is_kept = [not any(each in term.parameters for term in lost) for each in fit.parameters]
        misses = fit.noise.weights * (fit.misses + sum(changes[term] for term in lost))
        slopes, scores = fit.weighted_slopes[:, is_kept], fit.scores[is_kept]
        curvature = slopes.T @ slopes + np.eye(scores.size)
        step = -np.linalg.solve(curvature, slopes.T @ misses + scores)
        squares = np.sum((misses + slopes @ step) ** 2) + np.sum((scores + step) ** 2)
        return float(squares) - sum(term.odds for term in lost)

    changes, lost = {term: change(term) for term in terms}, list[Term]()
    while left := [term for term in terms if term not in lost]:
        cheapest = min(left, key=lambda term: cost([*lost, term]))
        if cost([*lost, cheapest]) > cost(lost):
            break
        lost.append(cheapest)
    return lost


def _is_possible(fit: Fit, term: Term) -> bool:
    if term.is_fault and sum(each.is_fault for each in fit.terms) >= _MOST_FAULTS:
        return False
    if term.strains and math.hypot(*(fit.values[name] for name in term.strains)) < _STRAINED:
        return False
    return term.needs is None or fit.has(term.needs)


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
    """Each move tries models near the best one. After a move that helps, it begins again."""

    def __init__(self, first: Fit) -> None:
        self._fits = {frozenset(first.terms): first}
        self._elsewhere: list[Fit] = []
        """From fresh starts. One may be as good as the best, with the same terms."""
        self._forecasts: dict[Fit, list[Forecast]] = {}
        self._begun: set[Hashable] = set()
        self._tried: set[tuple[Fit, Term]] = set()

    @property
    def _best(self) -> Fit:
        return min(self._fits.values(), key=lambda fit: fit.odds)

    def run(self) -> Selection:
        moves = (
            self._add_plain,
            self._begin_afresh,
            self._remove_doubtful,
            self._add,
            self._concede,
            self._exchange,
        )
        while True:
            best = self._best
            for move in moves:
                move(best)
                if self._best.odds < best.odds - _BETTER:
                    break
            else:
                break
        kept = [best := self._best]
        findings = {term for term in best.terms if term.has_rivals}
        for fit in sorted([*self._fits.values(), *self._elsewhere], key=lambda fit: fit.odds):
            is_mode = fit in self._elsewhere and set(fit.terms) == set(best.terms)
            is_other = is_mode or fit.cost < best.cost - _CLOSER or not findings <= set(fit.terms)
            if fit.odds < best.odds + RIVAL and is_other and not any(map(fit.is_at, kept)):
                kept.append(fit)
        return Selection(best, tuple(kept[1:]), tuple(self._forecast(best)))

    def _forecast(self, fit: Fit) -> list[Forecast]:
        if fit not in self._forecasts:
            self._forecasts[fit] = forecasts(fit)
        return self._forecasts[fit]

    def _fit(self, terms: Sequence[Term], start: Values, near: Fit, bar: float = math.inf) -> Fit:
        found, key = solve(near.model, terms, start, near.settled, bar), frozenset(terms)
        if key not in self._fits or found.odds < self._fits[key].odds:
            self._fits[key] = found
        return found

    def _toggled(self, fit: Fit, term: Term, start: Values, bar: float = math.inf) -> Fit | None:
        """The best fit so far that has the term if this one lacks it, and the other way round."""
        if term in fit.terms:
            terms = [each for each in fit.terms if each is not term and each.needs != term.name]
        else:
            terms = [*fit.terms, term]
        if (fit, term) not in self._tried and len(self._tried) < _MOST_FITS:
            self._tried.add((fit, term))
            self._fit(terms, start, fit, bar)
        return self._fits.get(frozenset(terms))

    @property
    def _bar(self) -> float:
        """The cost that a fit must come near to be of any interest."""
        return self._best.cost + _PLAIN

    def _try(self, fit: Fit, forecast: Forecast) -> None:
        start = fit.values | dict(forecast.own(forecast.sizes))
        self._toggled(fit, forecast.term, start, self._bar)

    def _explanations(self, fit: Fit) -> list[Forecast]:
        return [each for each in self._forecast(fit) if not each.term.is_last_resort]

    def _concede(self, fit: Fit) -> None:
        first = next((each for each in self._forecast(fit) if each.term.is_last_resort), None)
        if first and first.gain > 0:
            self._try(fit, first)

    def _add_plain(self, fit: Fit) -> None:
        first = self._explanations(fit)[:_CANDIDATES]
        for forecast in [f for f in first if f.gain > _PLAIN and not f.term.has_rivals][:1]:
            self._try(fit, forecast)

    def _add(self, fit: Fit, least_gain: float = -_PROMISING, but: Term | None = None) -> None:
        promising = [
            f for f in self._explanations(fit) if f.gain > least_gain and f.term is not but
        ]
        if but is None and fit.noise.scales.max() > _POOR:
            # So far from the readings, a linear forecast can miss a large element altogether.
            promising += [
                f for f in self._forecast(fit) if f.term.odds <= ORDINARY and f.sizes[0] > 0
            ]
        for forecast in promising[:_CANDIDATES]:
            self._try(fit, forecast)

    def _begin_afresh(self, fit: Fit) -> None:
        ended = {}
        for name, terms, starts in fit.model.fresh_starts(fit):
            if not {name, (name, frozenset(terms))} & self._begun:
                self._begun.add((name, frozenset(terms)))
                start = starts[0] if len(starts) == 1 else min(starts, key=partial(_cost, fit))
                ended[name] = self._fit(terms, start, fit, self._bar)
        self._elsewhere += ended.values()
        if (best := self._best).noise.scales.max() < _POOR:
            self._begun |= {name for name, end in ended.items() if end.odds > best.odds + _PLAIN}

    def _remove_doubtful(self, fit: Fit) -> None:
        for term in fit.terms:
            size = term.parameters[0]
            if not term.shapes or fit.sigma_score(size.name) * size.spread > _SURELY_THERE:
                self._toggled(fit, term, fit.values)

    def _exchange(self, fit: Fit) -> None:
        for term in fit.terms:
            if term.has_rivals and (without := self._toggled(fit, term, fit.values)):
                # A forecast falls short for a large term, so half of the gain is promise enough.
                gain = without.odds - fit.odds
                self._add(without, min(gain / 2, gain - RIVAL - ORDINARY), but=term)
                self._concede(without)


def _cost(near: Fit, values: Values) -> float:
    with np.errstate(all="ignore"):
        settled = near.model.settle(values, near.settled)
    return Noise.of(evaluate(near.model, values, settled), near.model.blocks).cost
