"""A smooth misfit of one kind of reading, which no element of the circuit explains.

No real loss follows its formula exactly. Counted as independent noise, what is left would seem
strong evidence for any fault that happens to lessen it. So a block may take a few cosines along
its readings, as a last resort. They are in no result, but they widen its error bars.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.fitting.parameters import USUAL, HeavyTailed, Term, Values
from labrig.analysis.joint.data import Block
from labrig.data.measurements import Array
from labrig.physics.circuit.elements import Number

_OF_EL_V, _OF_TERMINALS_V = 5e-4, 1e-3
"""Typical of the first cosine."""
_MOST_COSINES = 8
_READINGS_PER_COSINE = 4


class Bends:
    def __init__(self, blocks: Sequence[Block], owners: NDArray[np.int64]) -> None:
        self.terms: list[Term] = []
        self.shapes: dict[str, Array] = {}
        for k, block in enumerate(blocks):
            own, size = owners == k, block.readings.v_V.size
            count = min(size // _READINGS_PER_COSINE, _MOST_COSINES)
            if block.method == "coupling" or block.series or count < 2:
                continue
            typical_V = _OF_EL_V if block.method else _OF_TERMINALS_V
            sizes = [
                HeavyTailed(f"bend {k} {n}", spread=typical_V / n**0.5) for n in range(1, count + 1)
            ]
            along = np.pi * (np.cumsum(own) - 0.5) / size
            self.shapes |= {each.name: own * np.cos(n * along) for n, each in enumerate(sizes, 1)}
            self.terms.append(
                Term(sizes[0].name, tuple(sizes), USUAL, has_rivals=False, is_last_resort=True)
            )

    def total_V(self, values: Values) -> Number:
        return sum(values[name] * shape for name, shape in self.shapes.items() if name in values)
