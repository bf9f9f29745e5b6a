"""What the cell really is, at its file's temperature. For tests, and for designing a rig."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sim_instruments.absorbers import Absorbers
from sim_instruments.cell import Cell
from sim_instruments.circuit import Point
from sim_instruments.light import SOLAR_NAMES, Array, Sunlight, solar_table, step, sunlight
from sim_instruments.lossy import stack_of

Illumination = str | Sunlight | Sequence[float]
"""A reference spectrum or "blue-poor" by name, any other spectrum, or photocurrents in A/cm²."""

_NO_LIMIT_A_CM2 = 1e3
_OUT_OF_REACH_V = 1000.0
_SEARCH_POINTS = (201, 21, 21, 21, 21)
"""Of each ever finer grid of currents. The first is dense, as the power may have two peaks."""


@dataclass(frozen=True)
class Figures:
    voc_V: float
    jsc_A_cm2: float
    pmax_W_cm2: float

    @property
    def ff(self) -> float:
        return self.pmax_W_cm2 / (self.voc_V * self.jsc_A_cm2)


def blue_poor_table() -> tuple[Array, Array]:
    """AM0 with less blue and a little more red, in nm and W/m²/nm."""
    wavelength_nm, _, irradiance = solar_table("am0")
    return wavelength_nm, irradiance * (0.55 + 0.55 * step((wavelength_nm - 620) / 60))


class Truth:
    """Subcells are listed top first, and forward current is positive."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self._absorbers = Absorbers(cell)
        self._stack = stack_of(cell, cell.temperature_K)

    def pseudo(self, series_resistance: bool = True) -> "Truth":
        """The cell of the pseudo-J-V, which has only the losses that luminescence shows."""
        subcells = []
        for subcell in self.cell.subcell:
            details = subcell.bench.model_copy(update={"breakdown_V": _OUT_OF_REACH_V})
            lossless = dict.fromkeys(("transport", "collection", "breakdown"))
            subcells.append(subcell.model_copy(update=lossless | {"bench": details}))
        changes = {"subcell": subcells, "barrier": None, "tunnel_junction": None}
        resistance = {} if series_resistance else {"series_resistance_ohm_cm2": 0.0}
        return Truth(self.cell.model_copy(update=changes | resistance))

    def eqe(self, wavelength_nm: ArrayLike) -> Array:
        """Shape (subcell, wavelength)."""
        return self._absorbers.eqe(np.array(wavelength_nm, float, ndmin=1), self.cell.temperature_K)

    def j0_rad_A_cm2(self) -> Array:
        return np.array(self._absorbers.radiative_A_cm2(self.cell.temperature_K))

    def photocurrents_A_cm2(self, light: Illumination = "am0") -> Array:
        if isinstance(light, str):
            tables = {"blue-poor": blue_poor_table}
            light = (
                sunlight(light) if light in SOLAR_NAMES else Sunlight.from_table(*tables[light]())
            )
        if isinstance(light, Sunlight):
            return np.array(self._absorbers.photocurrents_A_cm2(light, self.cell.temperature_K))
        return np.array(light, float)

    def voc_V(self, light: Illumination = "am0") -> Array:
        """Each subcell's voltage with the stack at open circuit."""
        photocurrents = self.photocurrents_A_cm2(light).tolist()
        return np.array(self._stack.at_current(photocurrents, 0.0).contact_V)

    def figures(self, light: Illumination = "am0") -> Figures:
        photocurrents = self.photocurrents_A_cm2(light).tolist()

        def voltage_V(delivered: float) -> float:
            return self._stack.at_current(photocurrents, -delivered).terminal_V

        jsc = -float(self.current_A_cm2(0.0, photocurrents)[0])
        low, high = 0.0, jsc
        for count in _SEARCH_POINTS:
            currents = np.linspace(low, high, count).tolist()
            powers = [j * voltage_V(j) for j in currents]
            best = int(np.argmax(powers))
            low, high = currents[max(best - 1, 0)], currents[min(best + 1, count - 1)]
        return Figures(voltage_V(0.0), jsc, powers[best])

    def _in_the_dark(self, j_A_cm2: ArrayLike) -> list[Point]:
        dark = [0.0] * len(self.cell.subcell)
        return [self._stack.at_current(dark, j) for j in np.array(j_A_cm2, float, ndmin=1).tolist()]

    def dark_voltages_V(self, j_A_cm2: ArrayLike) -> Array:
        """Shape (subcell, current), with coupling acting as it does in an EL measurement."""
        return np.array([point.contact_V for point in self._in_the_dark(j_A_cm2)]).T

    def dark_iv_V(self, j_A_cm2: ArrayLike) -> Array:
        """The whole stack's voltage at each injected current."""
        return np.array([point.terminal_V for point in self._in_the_dark(j_A_cm2)])

    def current_A_cm2(self, voltage_V: ArrayLike, light: Illumination = "am0") -> Array:
        """The stack's I-V."""
        photocurrents = self.photocurrents_A_cm2(light).tolist()
        voltages = np.array(voltage_V, float, ndmin=1).tolist()
        points = (self._stack.at_voltage(photocurrents, v, _NO_LIMIT_A_CM2) for v in voltages)
        return np.array([point.j for point in points])

    def emission_A_cm2_nm(self, wavelength_nm: ArrayLike, j_A_cm2: float) -> Array:
        """Each subcell's EL into the hemisphere, as photon flux times the elementary charge."""
        at_nm = np.array(wavelength_nm, float, ndmin=1)
        excitation = np.array([self._stack.excitations(self._in_the_dark(j_A_cm2)[0])]).T
        return excitation * self._absorbers.glow_A_cm2_nm(at_nm, self.cell.temperature_K)
