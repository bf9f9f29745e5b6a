"""A cell's circuit with any of its losses taken out."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, TypeVar

from labrig.data.measurements import Figures
from labrig.physics.circuit import elements, stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.elements import FLOATS, Departure, Diode, SubcellElement
from labrig.physics.circuit.solver import Circuit
from labrig.physics.constants import thermal_voltage_V


class Loss(StrEnum):
    """In the order in which they are switched on."""

    CURRENT = "current"
    MISMATCH = "mismatch"
    RADIATIVE = "radiative"
    NON_RADIATIVE = "non-radiative"
    IDEALITY = "ideality"
    COUPLING = "coupling"
    SHUNT = "shunt"
    TRANSPORT = "transport"
    SERIES = "series-resistance"
    FILL_FACTOR = "fill-factor"
    """All from the ideality on, where a light I-V gives only their sum."""
    UNEXPLAINED = "unexplained"


Switch = tuple[Loss, int | None]
"""A loss in one subcell, or with None in all of them."""
Part = TypeVar("Part", bound=Cell | Subcell | SubcellElement)

_PART_OF = {
    Diode: Loss.IDEALITY,
    Departure: Loss.IDEALITY,
    elements.Breakdown: Loss.SHUNT,
    elements.Collection: Loss.TRANSPORT,
    elements.Transport: Loss.TRANSPORT,
}


@dataclass(frozen=True)
class Limit:
    """What a subcell would have without its optical and its non-radiative losses."""

    photocurrent_A_cm2: float
    j0_step_A_cm2: float
    """Of a step at its gap."""
    j0_rad_A_cm2: float


@dataclass(frozen=True, eq=False)
class Switchboard:
    cell: Cell
    lit_A_cm2: Sequence[float]
    limits: Sequence[Limit] = ()
    """Without them, no loss of current or of voltage can be taken out."""
    fill_factor: float = 1.0
    """The measured FF over the circuit's."""
    _solved: dict[tuple[Cell, tuple[float, ...]], Figures] = field(default_factory=dict, init=False)
    _built: dict[tuple[int, frozenset[Loss]], Subcell] = field(default_factory=dict, init=False)

    @cached_property
    def j0_A_cm2(self) -> list[float]:
        """Of the ideal diode that has the Voc of each subcell's own diodes."""
        kT_V, found = thermal_voltage_V(self.cell.temperature_K), []
        for subcell, lit_A_cm2 in zip(self.cell.subcells, self.lit_A_cm2, strict=True):
            diodes = tuple(e for e in subcell.elements if _PART_OF[type(e)] is Loss.IDEALITY)
            bare = replace(subcell, shunt_ohm_cm2=math.inf, elements=diodes)
            (voc_V,) = stack.subcell_vocs_V(self._alone(bare), [lit_A_cm2])
            found.append(lit_A_cm2 / math.expm1(voc_V / kT_V))
        return found

    @cached_property
    def _stack(self) -> Cell:
        return _plain(self.cell)

    def power_W_cm2(self, without: Collection[Switch] = ()) -> float:
        cell, lit_A_cm2 = self._cell(without), self._lit_A_cm2(without)
        power_W_cm2 = self.figures(cell, lit_A_cm2).pmax_W_cm2
        if (Loss.MISMATCH, None) in without:
            # Each subcell works at its own maximum, and the stack's series elements cost the same.
            bare = replace(cell, series_resistance_ohm_cm2=0.0, elements=())
            power_W_cm2 -= self.figures(bare, lit_A_cm2).pmax_W_cm2
            for subcell, own_A_cm2 in zip(cell.subcells, lit_A_cm2, strict=True):
                power_W_cm2 += self.figures(self._alone(subcell), [own_A_cm2]).pmax_W_cm2
        return power_W_cm2 * (1.0 if (Loss.FILL_FACTOR, None) in without else self.fill_factor)

    def cost_W_cm2(self, switch: Switch) -> float:
        """The gain to first order, at the current of maximum power. It is ten times cheaper."""
        if (cell := self._cell([switch])) == self.cell:
            return 0.0
        best = self.figures(self.cell, self.lit_A_cm2)
        _, v_V, _ = Circuit(cell, self.lit_A_cm2, FLOATS).at_current(-best.jmp_A_cm2)
        return float(v_V - best.vmp_V) * best.jmp_A_cm2

    def figures(self, cell: Cell, lit_A_cm2: Sequence[float]) -> Figures:
        """A loss that the cell does not have changes no circuit, and costs no solution."""
        if (found := self._solved.get(key := (cell, tuple(lit_A_cm2)))) is None:
            found = self._solved[key] = stack.figures(cell, lit_A_cm2)
        return found

    def _alone(self, subcell: Subcell) -> Cell:
        return Cell("", 1.0, self._stack.temperature_K, (subcell,))

    def _lit_A_cm2(self, without: Collection[Switch]) -> list[float]:
        """Below a subcell that absorbs its whole band, none can have more than its own band."""
        found, is_shaded = list(self.lit_A_cm2), False
        for i, limit in enumerate(self.limits):
            if Loss.CURRENT in _removed(without, i):
                found[i], is_shaded = limit.photocurrent_A_cm2, True
            elif is_shaded:
                found[i] = min(found[i], limit.photocurrent_A_cm2)
        return found

    def _cell(self, without: Collection[Switch]) -> Cell:
        keys = [(i, _removed(without, i)) for i in range(len(self.cell.subcells))]
        for key in keys:
            if key not in self._built:
                self._built[key] = self._subcell(*key)
        subcells = tuple(self._built[key] for key in keys)
        if (Loss.SERIES, None) in without:
            return replace(
                self._stack, subcells=subcells, series_resistance_ohm_cm2=0.0, elements=()
            )
        return replace(self._stack, subcells=subcells)

    def _subcell(self, i: int, removed: frozenset[Loss]) -> Subcell:
        subcell = self.cell.subcells[i]
        kept = tuple(each for each in subcell.elements if _PART_OF[type(each)] not in removed)
        subcell = replace(
            subcell,
            elements=tuple(map(_plain, kept)),
            shunt_ohm_cm2=math.inf if Loss.SHUNT in removed else subcell.shunt_ohm_cm2,
            coupling=0.0 if Loss.COUPLING in removed else subcell.coupling,
        )
        if Loss.IDEALITY in removed:
            # The subcell emits as much as before at a given voltage.
            coupling = min(subcell.coupling * subcell.j01_A_cm2 / self.j0_A_cm2[i], 1.0)
            subcell = replace(subcell, j01_A_cm2=self.j0_A_cm2[i], j02_A_cm2=0.0, coupling=coupling)
        factor = 1.0
        if Loss.RADIATIVE in removed:
            factor *= self.limits[i].j0_rad_A_cm2 / self.limits[i].j0_step_A_cm2
        if Loss.NON_RADIATIVE in removed:
            factor *= self.j0_A_cm2[i] / self.limits[i].j0_rad_A_cm2
        return _plain(subcell if factor == 1 else _raised(subcell, factor, self.cell.temperature_K))


def _plain(part: Part) -> Part:
    """With Python's floats in place of NumPy's, on which the solver is twice as fast."""
    numbers: dict[str, Any] = {k: float(x) for k, x in vars(part).items() if isinstance(x, float)}
    return replace(part, **numbers)


def _removed(without: Collection[Switch], i: int) -> frozenset[Loss]:
    return frozenset(loss for loss, where in without if where in (i, None))


def _raised(subcell: Subcell, factor: float, temperature_K: float) -> Subcell:
    """With its curve moved by kT/q ln(factor) along the voltage, so that its shape stays."""
    step_V = thermal_voltage_V(temperature_K) * math.log(factor)

    def moved(each: SubcellElement) -> SubcellElement:
        match each:
            case Diode():
                return replace(each, j0_A_cm2=each.j0_A_cm2 / factor ** (1 / each.ideality))
            case elements.Collection():
                return replace(each, built_in_V=each.built_in_V + step_V)
            case elements.Transport():
                return replace(each, at_V=each.at_V + step_V)
            case Departure():
                return _moved_departure(each, step_V)
        return each

    return replace(
        subcell,
        j01_A_cm2=subcell.j01_A_cm2 / factor,
        j02_A_cm2=subcell.j02_A_cm2 / factor ** (1 / subcell.n2),
        elements=tuple(map(moved, subcell.elements)),
    )


def _moved_departure(table: Departure, step_V: float) -> Departure:
    """It still starts at 0 V, so a point that a step down would take past that is dropped."""
    moved = ((v_V + step_V, shift_V) for v_V, shift_V in zip(table.v_V, table.shift_V, strict=True))
    kept = [each for each in list(moved)[1:] if min(each[0], sum(each)) > 0]
    return Departure(*zip((0.0, 0.0), *kept, strict=True)) if kept else table
