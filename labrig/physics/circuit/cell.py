"""The equivalent circuit of a stack: what a cell file holds."""

import math
from dataclasses import dataclass

import numpy as np

from labrig.physics.circuit.elements import (
    Branch,
    Collection,
    Diode,
    Resistor,
    Series,
    Shunt,
    StackElement,
    SubcellElement,
)


def _is_there(value: float, absent: float = 0.0) -> bool:
    """A fit gives arrays only to the elements that it has admitted."""
    return isinstance(value, np.ndarray) or value != absent


@dataclass(frozen=True)
class Subcell:
    name: str
    bandgap_eV: float
    j01_A_cm2: float
    j02_A_cm2: float = 0.0
    n2: float = 2.0
    shunt_ohm_cm2: float = math.inf
    coupling: float = 0.0
    """The share of the first diode's current that the next subcell down collects."""
    elements: tuple[SubcellElement, ...] = ()
    """What it has beyond two diodes and a shunt."""

    @property
    def branches(self) -> list[Branch]:
        """Everything in parallel, starting with the first diode."""
        found: list[Branch] = [Diode(self.j01_A_cm2, 1.0)]
        if _is_there(self.j02_A_cm2):
            found.append(Diode(self.j02_A_cm2, self.n2))
        if _is_there(self.shunt_ohm_cm2, math.inf):
            found.append(Shunt(1 / self.shunt_ohm_cm2))
        return found + [each for each in self.elements if isinstance(each, Branch)]

    @property
    def series(self) -> list[Series]:
        return [each for each in self.elements if isinstance(each, Series)]

    @property
    def collection(self) -> Collection | None:
        return next((each for each in self.elements if isinstance(each, Collection)), None)


@dataclass(frozen=True)
class Cell:
    name: str
    area_cm2: float
    temperature_K: float
    subcells: tuple[Subcell, ...]
    """Top first."""
    series_resistance_ohm_cm2: float = 0.0
    elements: tuple[StackElement, ...] = ()
    """What is in series with the stack beyond that resistance."""
    pseudo: bool = False
    """Whether it was fitted without a light I-V, and so gives a pseudo-J-V."""

    @property
    def series(self) -> list[Series]:
        if _is_there(self.series_resistance_ohm_cm2):
            return [Resistor(self.series_resistance_ohm_cm2), *self.elements]
        return list(self.elements)

    @property
    def is_two_diode(self) -> bool:
        return not (self.elements or any(subcell.elements for subcell in self.subcells))
