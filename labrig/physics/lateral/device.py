"""What a lateral file describes: a rectangular mesa, its front grid, two spots and the junctions.

x runs across the fingers and y along them. Everything is symmetric about the line x = 0, which
lies midway between two fingers.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from labrig.data.measurements import Array
from labrig.physics.constants import Q_C, thermal_voltage_V


@dataclass(frozen=True)
class DopedLayer:
    thickness_nm: float
    doping_cm3: float
    mobility_cm2_Vs: float
    """Of the majority carriers."""

    @property
    def sheet_S(self) -> float:
        return Q_C * self.thickness_nm * 1e-7 * self.mobility_cm2_Vs * self.doping_cm3


@dataclass(frozen=True)
class Junction:
    name: str
    j01_A_cm2: float
    j02_A_cm2: float
    sheet_above_ohm_sq: float
    sheet_below_ohm_sq: float | None = None
    """None: only the next junction's upper sheet conducts, or the substrate is ideal."""
    layers_above: tuple[DopedLayer, ...] = ()

    @property
    def nominal_ohm_sq(self) -> float | None:
        """The layers above the junction, in parallel."""
        return 1 / sum(each.sheet_S for each in self.layers_above) if self.layers_above else None

    def voltage_V(self, j_A_cm2: Array, temperature_K: float) -> Array:
        """The true curve: the two diodes make a quadratic in exp(V / 2kT) - 1."""
        linear = 2 * self.j01_A_cm2 + self.j02_A_cm2
        excess = 2 * j_A_cm2 / (linear + np.sqrt(linear**2 + 4 * self.j01_A_cm2 * j_A_cm2))
        return 2 * thermal_voltage_V(temperature_K) * np.log1p(excess)


@dataclass(frozen=True)
class Mesa:
    width_um: float
    length_um: float
    unit_width_um: float
    unit_length_um: float

    @property
    def area_cm2(self) -> float:
        return self.width_um * self.length_um * 1e-8

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of the half that is solved. The units are stretched to fit."""
        return (
            round(self.length_um / self.unit_length_um),
            round(self.width_um / 2 / self.unit_width_um),
        )

    def refined(self) -> "Mesa":
        return replace(
            self, unit_width_um=self.unit_width_um / 2, unit_length_um=self.unit_length_um / 2
        )


@dataclass(frozen=True)
class Metal:
    finger_pitch_um: float
    finger_width_um: float
    height_um: float
    bus_bars: int
    bus_width_um: float
    resistivity_ohm_cm: float
    contact_ohm_cm2: float
    back_contact_ohm_cm2: float


@dataclass(frozen=True)
class Device:
    name: str
    temperature_K: float
    mesa: Mesa
    metal: Metal
    laser_diameter_um: float
    collection_diameter_um: float
    junctions: tuple[Junction, ...]
    """Top first."""
    currents_A: tuple[float, ...]
    """Ascending."""

    @property
    def laser_area_cm2(self) -> float:
        return math.pi / 4 * self.laser_diameter_um**2 * 1e-8
