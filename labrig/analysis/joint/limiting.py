"""Where to begin a fit to light I-Vs: errors that put each subcell's photocurrent where it acts."""

import numpy as np

from labrig.analysis.fitting.parameters import Values
from labrig.analysis.joint.errors import Errors
from labrig.data.measurements import Array

_KNEE_SHARE = 0.96
"""Roughly Jmp over the limiting photocurrent."""
_CLEARANCE = 0.005
"""The other photocurrents begin at least this far above the limiting one."""
_PLAUSIBLE = 12.0
"""In chi-square: what it may cost to make another subcell the limiting one."""
_MOST_STARTS = 4
_FARTHEST = 0.5
"""In its logarithm: no loss makes a subcell limit whose photocurrent is further above Jsc."""


class Limiting:
    """Its arrays are by light and subcell, and hold logarithms of currents over photocurrents."""

    def __init__(self, errors: Errors) -> None:
        self._names = [each.name for each in errors.parameters]
        _, log_j, log_lit, *_ = errors.split(np.array([errors.rows[n] for n in self._names]))
        slopes, shorts, knees = [], [], []
        for k, block in enumerate(errors.data.blocks):
            if figures := block.figures:
                first, jsc_A_cm2 = np.argmax(errors.owners == k), figures.jsc_A_cm2
                lit_A_cm2 = np.maximum(block.readings.photocurrents_A_cm2[:, 0], 0.1 * jsc_A_cm2)
                slopes.append(log_lit[:, :, first].T - log_j[:, first])
                shorts.append(np.log(jsc_A_cm2 / lit_A_cm2))
                knees.append(np.log(min(jsc_A_cm2, figures.jmp_A_cm2 / _KNEE_SHARE) / lit_A_cm2))
        self._slopes, self._short, self._knee = map(np.array, (slopes, shorts, knees))

    def starts(self) -> list[Values]:
        """One for each plausible choice of the limiting subcells, the likeliest first."""
        if not self._knee.size:
            return [{}]
        usual = self._knee.argmax(axis=1).tolist()
        choices = [usual] + [
            [*usual[:k], i, *usual[k + 1 :]]
            for k, i in np.ndindex(self._knee.shape)
            if i != usual[k]
        ]
        found = (self._least(each, self._knee, self._knee) for each in choices)
        best, *others = sorted(found, key=lambda amounts: amounts @ amounts)
        kept = [each for each in others if each @ each < best @ best + _PLAUSIBLE]
        return [self._named(each) for each in (best, *kept)][:_MOST_STARTS]

    def placings(self, element: str, subcell: int | None) -> list[Values]:
        """Errors under which this element could shape the curves, or none if it could not."""
        usual = self._short.argmax(axis=1).tolist()
        at_short = self._least(usual, self._short, self._short)
        if subcell is None or element == "transport":
            return [{}, self._named(at_short)]
        above = (self._short.max(axis=1) - self._short[:, subcell]).min()
        if above > _FARTHEST:
            return []
        # It limits under the light that suits it least, and under any where it is the lowest.
        margins = self._short.max(axis=1) - self._short[:, subcell]
        own = [subcell if x <= above else i for x, i in zip(margins, usual, strict=True)]
        found = [self._least(own, self._short, self._short), at_short]
        if element == "breakdown":
            found[1] = self._least(own, self._knee, self._short)
        found = [x for x in found if x @ x < at_short @ at_short + 3 * _PLAUSIBLE]
        return [self._named(each) for each in found]

    def _least(self, limiting: list[int], own: Array, others: Array) -> Array:
        """The least errors that put the limiting subcells at `own`, and the rest above `others`."""
        is_held = np.arange(own.shape[1]) == np.array(limiting)[:, None]
        wanted = np.where(is_held, own, others + _CLEARANCE)
        for _ in range(own.shape[1]):
            amounts = np.linalg.lstsq(self._slopes[is_held], wanted[is_held])[0]
            is_held = is_held | (self._slopes @ amounts < wanted)
        return amounts

    def _named(self, amounts: Array) -> Values:
        return dict(zip(self._names, amounts.tolist(), strict=True))
