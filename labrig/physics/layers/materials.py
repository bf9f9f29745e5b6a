"""Complex refractive indices: measured tables, and absorption laws that replace their k."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.physics.constants import HC_EV_NM

ComplexArray = NDArray[np.complex128]

BUILT_IN = ("Al80Ga20As", "GaAs", "GaInP", "Ge", "MgF2", "ZnS")
_TRANSPARENT_K = 1e-3


@dataclass(frozen=True)
class Edge:
    """Adds per_um · sqrt(E - edge_eV) · E^energy_power to α above the edge, with E in eV."""

    edge_eV: float
    per_um: float
    energy_power: float = 0.0


@dataclass(frozen=True, eq=False)
class Material:
    name: str
    wavelength_nm: Array
    n: Array
    k: Array
    absorption: tuple[Edge, ...] = ()
    """If there is one, it replaces the table's k."""

    def index(self, wavelength_nm: Array) -> ComplexArray:
        """n + ik. A table that ends transparent keeps its last n, with k = 0, from there on."""
        first_nm, last_nm = self.wavelength_nm[[0, -1]]
        ends_opaque = self.k[-1] > _TRANSPARENT_K
        if wavelength_nm.min() < first_nm or (ends_opaque and wavelength_nm.max() > last_nm):
            raise InputError(
                f"n and k of {self.name} cover {first_nm:g} to {last_nm:g} nm, but the model needs "
                f"{wavelength_nm.min():g} to {wavelength_nm.max():g} nm. Extend the table, or "
                "narrow wavelength_range_nm."
            )
        if self.absorption:
            k = self._alpha_per_um(HC_EV_NM / wavelength_nm) * wavelength_nm / (4e3 * np.pi)
        else:
            k = np.interp(wavelength_nm, self.wavelength_nm, self.k, right=0.0)
        return np.interp(wavelength_nm, self.wavelength_nm, self.n) + 1j * k

    def _alpha_per_um(self, energy_eV: Array) -> Array:
        alpha = np.zeros_like(energy_eV)
        for edge in self.absorption:
            excess_eV = np.maximum(energy_eV - edge.edge_eV, 0)
            alpha += edge.per_um * np.sqrt(excess_eV) * energy_eV**edge.energy_power
        return alpha


@cache
def built_in(name: str) -> Material:
    """One of `BUILT_IN`. `data/README.md` credits the tables."""
    text = (files(__package__) / "data" / f"{name}.csv").read_text(encoding="ascii")
    wavelength_nm, n, k = np.loadtxt(text.splitlines(), delimiter=",", skiprows=1).T
    return Material(name, wavelength_nm, n, k)
