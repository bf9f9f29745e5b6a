"""Fresh starts of the joint fit, for explanations to which no descent leads."""

from collections.abc import Iterator, Sequence

import numpy as np

from labrig.analysis.fitting.circuit import kind, look_alikes
from labrig.analysis.fitting.optimiser import Fit, FreshStart, Model, solve
from labrig.analysis.fitting.parameters import Term, Values
from labrig.analysis.fitting.selection import dispensable
from labrig.analysis.joint.data import Block
from labrig.analysis.joint.limiting import Limiting

_SHAPING = ("collection", "breakdown", "transport", "tunnel")
"""The elements that shape a light I-V. Each acts only where its subcell limits, or abruptly."""
_POOR, _FAR = 1.5, 6.0
"""Times the stated noise."""
_USUAL_LOSSES = ("shunt", "auger", "collection", "breakdown", "transport")
_SMALL = 0.3
"""Times a loss's typical size."""
_SIZES = (0.1, 0.3, 1.0, 3.0, 10.0)


def fresh_starts(
    fit: Fit, blocks: Sequence[Block], limiting: Limiting, first: Values
) -> Iterator[FreshStart]:
    """`first` is the circuit of the single method."""
    scales = list(zip(fit.noise.scales, blocks, strict=False))
    of_light = max((scale for scale, block in scales if block.scan), default=1.0)
    of_terminals = max((scale for scale, block in scales if not block.method), default=1.0)
    yield from _gross_faults(fit, limiting, first)
    if any(block.is_series_iv for block in blocks):
        # Each subcell limits in turn, so only a large loss can escape the linear forecast.
        yield from _further_losses(fit) if _misses_series(fit, blocks) else ()
        return
    others = [term for term in fit.terms if kind(term)[1] not in _SHAPING]
    kept = {
        each.name for each in (*fit.model.parameters, *(p for t in others for p in t.parameters))
    }
    base = {name: value for name, value in fit.values.items() if name in kept}
    if of_light > _POOR or len(others) < len(fit.terms) or fit.has("barrier"):
        yield from _losses(fit.model.terms, others, base, limiting)
    if of_terminals > _POOR and not fit.has("barrier"):
        yield from _barriers(fit, others, base)
    if not any(block.method == "coupling" for block in blocks):
        yield from look_alikes(fit)
    if len(choices := limiting.starts(fit.values)) > 1 and of_light <= _POOR:
        # A light I-V does not say which subcell limits.
        for k, errors in enumerate(choices):
            yield FreshStart(f"limiting {k}", fit.terms, [{**fit.values, **errors}])


def from_every_loss(model: Model, start: Values, blocks: Sequence[Block]) -> Values:
    """The fit with all usual losses at once, less those that it can do without.

    Added one by one, a large loss would be bent to stand in for the others.
    """
    plain = solve(model, [t for t in model.terms if t.parameters[0].name in start], start)
    if not _misses_series(plain, blocks):
        return plain.values
    losses = [t for t in model.terms if kind(t)[1] in _USUAL_LOSSES and t not in plain.terms]
    small = {k: x for t in losses for k, x in t.shapes[len(t.shapes) // 2](_SMALL).items()}
    full = solve(model, [*plain.terms, *losses], {**start, **small})
    needless = dispensable(full, losses)
    fit = solve(model, [t for t in full.terms if t not in needless], full.values, full.settled)
    return min(plain, fit, key=lambda each: each.odds).values


def _misses_series(fit: Fit, blocks: Sequence[Block]) -> bool:
    """A steep breakdown shows in so few points that they would pass for outliers."""
    curves = [k for k, block in enumerate(blocks) if block.is_series_iv]
    misses = np.abs(fit.misses[np.isin(fit.model.blocks, curves)])
    return bool(np.count_nonzero(misses > _FAR) > 1)


def _gross_faults(fit: Fit, limiting: Limiting, first: Values) -> Iterator[FreshStart]:
    """Each fault that alone would bring the photocurrents to the measured ones."""
    terms = [term for term in fit.model.terms if term.parameters[0].name in first]
    for fault in (term for term in fit.model.terms if term.strains):
        if errors := limiting.with_fault(fault):
            yield FreshStart(fault.name, [*terms, fault], [{**first, **errors}])


def _losses(
    terms: Sequence[Term], others: Sequence[Term], base: Values, limiting: Limiting
) -> Iterator[FreshStart]:
    """Each element that could shape the light I-V, in the place of any that does."""
    for term in terms:
        i, name = kind(term)
        is_tried = name in _SHAPING or (name == "shunt" and term not in others)
        if is_tried and (placings := limiting.placings(name, i, base)):
            yield _sized(term, others, [{**base, **each} for each in placings])


def _further_losses(fit: Fit) -> Iterator[FreshStart]:
    for term in fit.model.terms:
        if kind(term)[1] in (*_SHAPING, "barrier") and term not in fit.terms:
            yield _sized(term, fit.terms, [fit.values])


def _barriers(fit: Fit, others: Sequence[Term], base: Values) -> Iterator[FreshStart]:
    """Beside the elements that shape the light I-V, and in their place."""
    for barrier in (term for term in fit.model.terms if term.name == "barrier"):
        for name, terms, values in (("barrier", others, base), ("also", fit.terms, fit.values)):
            # The resistance may have taken the barrier's place.
            lower = {key: value for key, value in values.items() if key != "resistance"}
            if name == "barrier" or len(terms) > len(others):
                yield _sized(barrier, terms, [values, lower])._replace(name=name)


def _sized(term: Term, others: Sequence[Term], bases: Sequence[Values]) -> FreshStart:
    sizes = (1.0,) if term.name == "tunnel" else _SIZES
    shapes = [shape(size) for shape in term.shapes for size in sizes]
    return FreshStart(term.name, [*others, term], [{**x, **y} for x in bases for y in shapes])
