"""The equivalent circuit of a stack: what a cell file holds."""

import math
from dataclasses import dataclass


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


@dataclass(frozen=True)
class Cell:
    name: str
    area_cm2: float
    temperature_K: float
    subcells: tuple[Subcell, ...]
    """Top first."""
    series_resistance_ohm_cm2: float = 0.0
