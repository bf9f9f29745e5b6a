"""How far each light of a series was from its setting, as parameters of the joint fit.

What all the lights share is an error like any other. These are each curve's own error, and the
stray light in a subcell that was meant to be dark.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.fitting.circuit import key
from labrig.analysis.fitting.parameters import USUAL, HeavyTailed, Positive, Term, Values
from labrig.analysis.joint import series
from labrig.analysis.joint.data import Block
from labrig.data.measurements import Array

STRAY = "stray"
_TYPICAL_ERROR = 0.002
_TYPICAL_STRAY = 0.001
"""Of the highest photocurrent."""
_MAY_LIMIT = 1.1
"""Times the least photocurrent. An error of a higher one moves the curve by microvolts."""


class Settings:
    def __init__(self, blocks: Sequence[Block], owners: NDArray[np.int64], lit: Array) -> None:
        """`lit` holds the photocurrents of all the blocks' readings."""
        self.parameters, shapes = [], []
        for k, block in enumerate(blocks):
            own = block.readings.photocurrents_A_cm2[:, 0]
            for i in np.flatnonzero(own < _MAY_LIMIT * own.min()) if block.is_series_iv else ():
                self.parameters.append(HeavyTailed(f"setting {k} {i}", spread=_TYPICAL_ERROR))
                shapes.append(np.outer(np.arange(len(lit)) == i, owners == k))
        self._shapes = np.array(shapes, float)
        is_set = np.array([block.series is not None for block in blocks])[owners]
        stray = is_set * series.starved(lit) * lit.max(axis=0)
        self._stray = {key(i, STRAY): (i, row) for i, row in enumerate(stray) if row.any()}
        self.terms = [_stray_term(name) for name in self._stray]

    def error(self, block: int, values: Values) -> float:
        """The largest of this block's, as a share."""
        own = (x for name, x in values.items() if name.startswith(f"setting {block} "))
        return float(np.expm1(max(own, key=abs, default=0.0)))

    def applied(self, lit: Array, values: Values) -> Array:
        if self.parameters:
            amounts = np.array([values[each.name] for each in self.parameters])
            if amounts.ndim > 1:
                shares = np.moveaxis(np.tensordot(amounts[..., 0].T, self._shapes, 1), 0, 1)
            else:
                shares = np.tensordot(amounts, self._shapes, 1)
            lit = lit * np.exp(shares)
        rows = list(lit)
        for name in self._stray.keys() & values.keys():
            i, brightest = self._stray[name]
            rows[i] = rows[i] + values[name] * brightest
        return np.array(np.broadcast_arrays(*rows))


def _stray_term(name: str) -> Term:
    size = Positive(name, _TYPICAL_STRAY, 2.0)
    return Term(name, (size,), USUAL, (lambda x: {name: x * _TYPICAL_STRAY},))
