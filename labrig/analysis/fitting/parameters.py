"""Named parameters with their priors, and the terms that a model may or may not have.

The optimiser works on scores: a parameter's distance from its expected value, in standard
deviations of its prior. Every score is valid, so no fit can come to rest on a bound.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from labrig.physics.circuit.elements import Number

Values = Mapping[str, Number]
"""By name. A term is in the model if its parameters are here."""

# The prior odds against a term, as twice their logarithm. Kass and Raftery (1995) call a
# difference of 2 positive evidence, one of 6 strong, and one of 10 very strong.
ORDINARY = 3.0
USUAL = 7.0
UNUSUAL = 10.0
_MOST_EXPONENT = 30.0


def _bounded(exponent: Number) -> Number:
    return np.minimum(np.maximum(exponent, -_MOST_EXPONENT), _MOST_EXPONENT)


@dataclass(frozen=True)
class Parameter:
    """With a normal prior."""

    name: str
    expected: float = 0.0
    spread: float = 1.0

    def value(self, score: Number) -> Number:
        return self.expected + self.spread * score

    def score(self, value: float) -> float:
        return (value - self.expected) / self.spread


class Positive(Parameter):
    """With a log-normal prior: `spread` is that of the logarithm."""

    def value(self, score: Number) -> Number:
        return self.expected * np.exp(_bounded(self.spread * score))

    def score(self, value: float) -> float:
        return math.log(max(value / self.expected, 1e-12)) / self.spread


class HeavyTailed(Parameter):
    """Usually about `spread` in size, but at times ten times that, as with a wrong unit."""

    def value(self, score: Number) -> Number:
        return 2 * self.spread * np.sinh(np.minimum(np.maximum(score, -8.0), 8.0) / 2)

    def score(self, value: float) -> float:
        return 2 * math.asinh(value / self.spread / 2)


@dataclass(frozen=True)
class Between(Parameter):
    """With a logit-normal prior: `spread` is that of ln((value - low) / (high - value))."""

    low: float = 0.0
    high: float = 1.0

    def value(self, score: Number) -> Number:
        odds = self._odds(self.expected) * np.exp(_bounded(self.spread * score))
        return self.low + (self.high - self.low) * odds / (1 + odds)

    def score(self, value: float) -> float:
        return math.log(self._odds(value) / self._odds(self.expected)) / self.spread

    def _odds(self, value: float) -> float:
        share = min(max((value - self.low) / (self.high - self.low), 1e-9), 0.999)
        return share / (1 - share)


@dataclass(frozen=True, eq=False)
class Term:
    """A circuit element or a fault, which is in the model only if the data demand it."""

    name: str
    parameters: tuple[Parameter, ...]
    """The first is its size."""
    odds: float
    shapes: tuple[Callable[[float], Values], ...] = ()
    """Ways to switch an element on: each gives its values for a size, where 1 is typical.

    A fault has none, since its parameters may be 0 and have either sign.
    """
    has_rivals: bool = True
    """Whether other causes are sought for what it explains."""
    needs: str | None = None
    """The name of a term without which it means nothing."""
    strains: tuple[str, ...] = ()
    """For a wrong calibration: the ordinary errors that it would first push beyond their priors.

    Without that sign it is not tried, or it could be bent to make up for a flaw of the circuit.
    """
    block: int | None = None
    """The readings that it must explain. Any change of shape would lessen their misfit a little."""
    is_last_resort: bool = False
    """Whether it explains nothing, and is tried only once no other term helps."""

    @property
    def is_fault(self) -> bool:
        return not (self.shapes or self.is_last_resort)
