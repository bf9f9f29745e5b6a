"""Light that is meant for one subcell and is absorbed in its neighbour."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.fitting.circuit import key
from labrig.analysis.fitting.parameters import ORDINARY, USUAL, Between, Term, Values
from labrig.data.measurements import Array

DOWN, UP = "down", "up"
"""The share of a subcell's light that passes it, and that of the next one's which it takes."""
_MOST = 0.5


def terms(dark: Sequence[int], count: int) -> Iterator[Term]:
    """Leaks show only in the current of a dark subcell. These are the ones that were dark."""
    for i in sorted(set(dark) - {-1}):
        # This one can hardly be told from the coupling of an ideal diode, which is the likelier.
        yield _term(key(i - 1, DOWN), 0.01, USUAL)
        if i < count - 1:
            yield _term(key(i, UP), 0.001, ORDINARY)


def _term(name: str, typical: float, odds: float) -> Term:
    share = Between(name, typical, 3.0, 0.0, _MOST)
    return Term(name, (share,), odds, (lambda size: {name: size * typical},))


def absorbed(stated_A_cm2: Array, values: Values, dark: NDArray[np.int64]) -> Array:
    """A photocurrent is measured with the subcell above matched to it, so it holds the leak."""
    found = list(stated_A_cm2)
    for i, (upper, lower) in enumerate(pairwise(stated_A_cm2)):
        if key(i, DOWN) in values:
            found[i + 1] = found[i + 1] + values[key(i, DOWN)] * (upper - lower)
        if key(i, UP) in values:
            # A subcell that a pulse leaves dark has had no time to charge.
            found[i] = found[i] + values[key(i, UP)] * lower * ((dark == i) | (upper > 0))
    return np.array(np.broadcast_arrays(*found))
