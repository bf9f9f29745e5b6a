"""How far the data leave each loss open, as a power."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from labrig.analysis.power_losses.circuits import Loss, Switch, Switchboard
from labrig.analysis.results import Evaluation, MethodResult, Uncertainty
from labrig.physics.circuit.cell import Cell

_SIGMAS = 2.0
_TRACE_W_CM2 = 1e-7
_NOMINAL_GAP_V, _NOMINAL_GAP_SHARE = 0.04, 0.05
"""How far a nominal gap may be off, and the share of a band's photocurrent that this moves."""
_UNKNOWN_SHARE_V = 0.1
"""How far a subcell's Voc may be from what an equal loss in every subcell gives it."""
_NEAR_MAXIMUM_POWER = 0.1
"""Of its photocurrent. At maximum power, a limiting subcell loses about half of this."""
_LOWEST_SHUNT_OHM_CM2, _HIGHEST_SERIES_OHM_CM2 = 10.0, 100.0
"""These stand in for a bound that is open."""


@dataclass(frozen=True, eq=False)
class Openness:
    results: Evaluation
    uncertainty: Mapping[str, Uncertainty]
    """Of the EQE's numbers and the voltage losses."""
    board: Switchboard
    unexplained_W_cm2: float

    def of(self, switch: Switch, gain_W_cm2: float) -> float:
        """The span by which the gain may be off, at about 95 %. Infinite if nothing shows it."""
        loss, i = switch
        if loss in (Loss.CURRENT, Loss.MISMATCH):
            span_W_cm2 = min(self._current_share * self.board.power_W_cm2(), abs(gain_W_cm2))
            return max(span_W_cm2, self._of_surplus_W_cm2 if loss is Loss.MISMATCH else 0.0)
        if loss is Loss.FILL_FACTOR:
            # A shunt or coupling that lifts Jsc above the EQE's lowers the FF, at no cost in power.
            return abs(self.unexplained_W_cm2)
        if loss in (Loss.RADIATIVE, Loss.NON_RADIATIVE):
            best = self.board.figures(self.board.cell, self.board.lit_A_cm2)
            return best.jmp_A_cm2 * self._voltage_V(loss, i)
        if (result := self.results.best) is None:
            return 0.0
        if self._is_unseen(result, loss, i):
            return math.inf
        own = self.board.cost_W_cm2(switch)
        # The first order understates a gain that moves the point of maximum power.
        factor = gain_W_cm2 / own if gain_W_cm2 > own > _TRACE_W_CM2 else 1.0
        rivals = (factor * abs(each.cost_W_cm2(switch) - own) for each in self._rivals)
        return max((self._bounded_W_cm2(result, loss, i), *rivals))

    @cached_property
    def _rivals(self) -> list[Switchboard]:
        """The other circuits that fit the data about as well."""
        rivals = self.results.best.latitude.rivals if self.results.best else ()
        return [Switchboard(each.cell, each.photocurrents_A_cm2) for each in rivals]

    @cached_property
    def _current_share(self) -> float:
        if not self.results.eqe and self.board.limits:
            return _NOMINAL_GAP_SHARE
        best, shares = self.results.best, []
        for i, lit_A_cm2 in enumerate(self.board.lit_A_cm2):
            known = best.uncertainty.get(f"photocurrents_A_cm2.{i}") if best else None
            known = known or self.uncertainty.get(f"eqe.{i}.photocurrent_A_cm2")
            shares.append(float(known.sigma) / lit_A_cm2 if known else 0.0)
        return _SIGMAS * max(shares)

    @cached_property
    def _of_surplus_W_cm2(self) -> float:
        """A subcell's surplus current is worth its own voltage, which two terminals do not show."""
        best, lit_A_cm2, span_W_cm2 = self.results.best, self.board.lit_A_cm2, 0.0
        for i, own_A_cm2 in enumerate(lit_A_cm2):
            if best is None or best.cell is not self.board.cell:
                span_V = _UNKNOWN_SHARE_V
            else:
                known = best.uncertainty.get(f"subcells.{i}.voc_V")
                span_V = _SIGMAS * float(known.sigma) if known else 0.0
            span_W_cm2 += (own_A_cm2 - min(lit_A_cm2)) * span_V
        return span_W_cm2

    def _voltage_V(self, loss: Loss, i: int | None) -> float:
        if not self.results.eqe:
            return _NOMINAL_GAP_V * math.sqrt(len(self.board.lit_A_cm2) if i is None else 1)
        place = "stack" if i is None else f"subcells.{i}"
        name = "radiative_loss_V" if loss is Loss.RADIATIVE else "non_radiative_loss_V"
        known = self.uncertainty.get(f"voltage_losses.{place}.{name}")
        return _SIGMAS * float(known.sigma) if known else 0.0

    def _is_unseen(self, result: MethodResult, loss: Loss, i: int | None) -> bool:
        if loss in (Loss.TRANSPORT, Loss.SERIES):
            return result.pseudo
        # A light I-V shows the shape of the stack's curve, but not whose it is.
        if not result.pseudo and (i is None or len(result.subcells) == 1):
            return False
        pairs = list(zip(result.subcells, self.board.lit_A_cm2, strict=True))
        return any(
            subcell.extrapolated_below_A_cm2 > _NEAR_MAXIMUM_POWER * lit_A_cm2
            for subcell, lit_A_cm2 in (pairs if i is None else [pairs[i]])
        )

    def _bounded_W_cm2(self, result: MethodResult, loss: Loss, i: int | None) -> float:
        """The power between the two bounds of a resistance that has no value."""
        cell = self.board.cell
        if loss is Loss.SERIES and (span := result.bounds.get("cell.series_resistance_ohm_cm2")):
            ohms = (min(each, _HIGHEST_SERIES_OHM_CM2) for each in span)
            return self._between(*(replace(cell, series_resistance_ohm_cm2=x) for x in ohms))
        if loss is not Loss.SHUNT:
            return 0.0
        if i is None:
            return sum(self._bounded_W_cm2(result, loss, k) for k in range(len(cell.subcells)))
        span = result.bounds.get(f"cell.subcells.{i}.shunt_ohm_cm2")
        return self._between(*(_with_shunt(cell, i, each) for each in span)) if span else 0.0

    def _between(self, *cells: Cell) -> float:
        one, other = (self.board.figures(each, self.board.lit_A_cm2).pmax_W_cm2 for each in cells)
        return abs(one - other)


def _with_shunt(cell: Cell, i: int, ohm_cm2: float) -> Cell:
    subcell = replace(cell.subcells[i], shunt_ohm_cm2=max(ohm_cm2, _LOWEST_SHUNT_OHM_CM2))
    return replace(cell, subcells=(*cell.subcells[:i], subcell, *cell.subcells[i + 1 :]))
