"""The least errors that put each subcell's photocurrent where a light I-V needs it."""

import numpy as np

from labrig.analysis.fitting.parameters import Term, Values
from labrig.analysis.joint.errors import Errors
from labrig.data.measurements import Array

_KNEE_SHARE = 0.96
"""Roughly Jmp over the limiting photocurrent."""
_CLEARANCE = 0.005
"""The other photocurrents begin at least this far above the limiting one."""
_PLAUSIBLE = 12.0
"""In chi-square: what it may cost to make another subcell the limiting one."""
_GROSS = 25.0
"""In chi-square: errors that cost more than this point to a fault."""
_FREE = 30.0
"""Times a fault's typical size, so that it is preferred to every ordinary error."""
_MOST_STARTS = 4
_FARTHEST = 0.5
"""In its logarithm: no loss makes a subcell limit whose photocurrent is further above Jsc."""


class Limiting:
    """Its arrays are by light and subcell, and hold logarithms of currents over photocurrents."""

    def __init__(self, errors: Errors) -> None:
        self._names = [each.name for each in errors.parameters]
        _, log_j, log_lit, *_ = errors.split(np.array([*errors.rows.values()]))
        slopes, shorts, knees = [], [], []
        for k, block in enumerate(errors.data.blocks):
            if figures := block.figures:
                first, jsc_A_cm2 = np.argmax(errors.owners == k), figures.jsc_A_cm2
                lit_A_cm2 = np.maximum(block.readings.photocurrents_A_cm2[:, 0], 1e-4 * jsc_A_cm2)
                slopes.append(log_lit[:, :, first].T - log_j[:, first])
                shorts.append(np.log(jsc_A_cm2 / lit_A_cm2))
                knees.append(np.log(min(jsc_A_cm2, figures.jmp_A_cm2 / _KNEE_SHARE) / lit_A_cm2))
        self._short, self._knee = np.array(shorts), np.array(knees)
        by_name = list(np.moveaxis(np.array(slopes), -1, 0)) if slopes else []
        self._slopes: dict[str, Array] = dict(zip(errors.rows, by_name, strict=False))

    def starts(self, values: Values) -> list[Values]:
        """One for each plausible choice of the limiting subcells, the likeliest first.

        Any fault among the `values` is allowed for.
        """
        if not self._knee.size:
            return [{}]
        best, *others = self._choices(self._knee - self._of_faults(values), self._ordinary)
        kept = [each for each in others if each @ each < best @ best + _PLAUSIBLE]
        return [self._named(each) for each in (best, *kept)][:_MOST_STARTS]

    def with_fault(self, fault: Term) -> Values:
        """The errors and this fault's sizes, if they do what ordinary errors cannot."""
        if not self._knee.size:
            return {}
        plain = self._choices(self._knee, self._ordinary)[0]
        if plain @ plain < _GROSS:
            return {}
        own = [_FREE * each.spread * self._slopes[each.name] for each in fault.parameters]
        slopes = np.concatenate([self._ordinary, np.stack(own, axis=-1)], axis=-1)
        errors, sizes = np.split(self._choices(self._knee, slopes)[0], [len(self._names)])
        if errors @ errors > _GROSS:
            return {}
        pairs = zip(fault.parameters, sizes.tolist(), strict=True)
        return {**self._named(errors), **{each.name: _FREE * each.spread * x for each, x in pairs}}

    def placings(self, element: str, subcell: int | None, values: Values) -> list[Values]:
        """Errors under which this element could shape the curves, or none if it could not."""
        if not self._knee.size:
            return []
        short, knee = (each - self._of_faults(values) for each in (self._short, self._knee))
        usual = short.argmax(axis=1).tolist()
        at_short = _least(self._ordinary, usual, short, short)
        if subcell is None or element == "transport":
            return [{}, self._named(at_short)]
        margins = short.max(axis=1) - short[:, subcell]
        if margins.min() > _FARTHEST:
            return []
        # It limits under the light that suits it least, and under any where it is the lowest.
        own = [subcell if x <= margins.min() else i for x, i in zip(margins, usual, strict=True)]
        found = [
            _least(self._ordinary, own, short, short),
            _least(self._ordinary, own, knee, short) if element == "breakdown" else at_short,
        ]
        return [self._named(x) for x in found if x @ x < at_short @ at_short + 3 * _PLAUSIBLE]

    @property
    def _ordinary(self) -> Array:
        return np.stack([self._slopes[name] for name in self._names], axis=-1)

    def _of_faults(self, values: Values) -> Array | float:
        faults = (self._slopes.keys() & values.keys()) - set(self._names)
        return sum((values[name] * self._slopes[name] for name in sorted(faults)), 0.0)

    def _choices(self, wanted: Array, slopes: Array) -> list[Array]:
        """With the lowest subcells limiting, or another under one light. The least first."""
        usual = wanted.argmax(axis=1).tolist()
        choices = [usual] + [
            [*usual[:k], i, *usual[k + 1 :]] for k, i in np.ndindex(wanted.shape) if i != usual[k]
        ]
        found = (_least(slopes, each, wanted, wanted) for each in choices)
        return sorted(found, key=lambda amounts: amounts @ amounts)

    def _named(self, amounts: Array) -> Values:
        return dict(zip(self._names, amounts.tolist(), strict=True))


def _least(slopes: Array, limiting: list[int], own: Array, others: Array) -> Array:
    """The least errors that put the limiting subcells at `own`, and the rest above `others`."""
    is_held = np.arange(own.shape[1]) == np.array(limiting)[:, None]
    wanted = np.where(is_held, own, others + _CLEARANCE)
    for _ in range(own.shape[1]):
        amounts = np.linalg.lstsq(slopes[is_held], wanted[is_held])[0]
        is_held = is_held | (slopes @ amounts < wanted)
    return amounts
