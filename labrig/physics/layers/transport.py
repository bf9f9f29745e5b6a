"""One junction in the depletion approximation, at low injection.

A carrier made at distance y from the depletion edge of a neutral region of width H is collected
with the probability

    (cosh((H - y)/L) + s sinh((H - y)/L)) / (cosh(H/L) + s sinh(H/L)),    s = SL/D.

Its integral over the absorbed light gives Lin's Eqs. 3 and 4, with reflected light included, and
its slope at y = 0 gives the saturation currents of Eqs. 7 and 8. Both are written here with
m = (1 - s)/(1 + s) and decaying exponentials, which hold for a base of any thickness.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

from scipy.constants import epsilon_0

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.physics.circuit.cell import Subcell
from labrig.physics.constants import Q_C, thermal_voltage_V
from labrig.physics.layers.device import Junction, Region
from labrig.physics.layers.optics import Absorption

Velocity = TypeVar("Velocity", float, Array)

_CM_PER_NM = 1e-7
# The depletion zone narrows with voltage, but a two-diode cell has constant saturation currents.
# They are taken at this dark current, which is about that of the maximum power point at one sun.
_REFERENCE_A_CM2 = 1e-3


@dataclass(frozen=True)
class Neutral:
    """The undepleted part of the emitter or the base. A velocity may be an array."""

    width_nm: float
    length_nm: float
    diffusion_velocity_cm_s: float
    """D/L."""
    minority_cm3: float

    def mirror(self, velocity_cm_s: Velocity) -> Velocity:
        """m: the far face returns carriers (1) or swallows them (-1)."""
        return 2 / (1 + velocity_cm_s / self.diffusion_velocity_cm_s) - 1

    @property
    def round_trip(self) -> float:
        return math.exp(-2 * self.width_nm / self.length_nm)

    def j01_A_cm2(self, velocity_cm_s: Velocity) -> Velocity:
        echo = self.mirror(velocity_cm_s) * self.round_trip
        return Q_C * self.minority_cm3 * self.diffusion_velocity_cm_s * (1 - echo) / (1 + echo)


@dataclass(frozen=True, eq=False)
class Collection:
    """A neutral region's share of the EQE, for any velocity at its far face."""

    neutral: Neutral
    direct: Array
    mirrored: Array

    def eqe(self, velocity_cm_s: Velocity) -> Array:
        """A column of velocities gives a row for each."""
        mirror = self.neutral.mirror(velocity_cm_s)
        return (self.direct + mirror * self.mirrored) / (1 + mirror * self.neutral.round_trip)


@dataclass(frozen=True, eq=False)
class Response:
    """A junction's EQE in its three parts, at short circuit."""

    emitter: Collection
    depleted: Array
    base: Collection

    def eqe(self, front_cm_s: float, back_cm_s: float) -> Array:
        return self.emitter.eqe(front_cm_s) + self.depleted + self.base.eqe(back_cm_s)


def response(junction: Junction, temperature_K: float, light: Absorption) -> Response:
    """`light` is absorbed in the emitter and the base together."""
    emitter, base = neutral_regions(junction, temperature_K, 0.0)
    upper_nm, back_nm = emitter.width_nm, light.thickness_nm
    lower_nm = back_nm - base.width_nm
    in_emitter, in_base = 1 / emitter.length_nm, 1 / base.length_nm
    across = upper_nm * in_emitter
    return Response(
        Collection(
            emitter,
            light.weighted(0.0, upper_nm, -in_emitter, -across),
            light.weighted(0.0, upper_nm, in_emitter, -across),
        ),
        light.weighted(upper_nm, lower_nm),
        Collection(
            base,
            light.weighted(lower_nm, back_nm, in_base),
            light.weighted(lower_nm, back_nm, -in_base, -2 * base.width_nm * in_base),
        ),
    )


def diodes(junction: Junction, temperature_K: float) -> Subcell:
    v_V = reference_voltage_V(junction, temperature_K)
    return Subcell(junction.name, junction.bandgap_eV, *_saturation(junction, temperature_K, v_V))


def reference_voltage_V(junction: Junction, temperature_K: float) -> float:
    """Where the saturation currents are taken."""
    thermal_V = thermal_voltage_V(temperature_K)
    # Nearer to flat bands there is no depletion zone left to approximate.
    highest_V = built_in_V(junction, temperature_K) - 3 * thermal_V
    v_V = 0.0
    for _ in range(4):
        j01, j02 = _saturation(junction, temperature_K, v_V)
        total = _REFERENCE_A_CM2 + j01 + j02
        root = 2 * total / (j02 + math.sqrt(j02**2 + 4 * j01 * total))
        v_V = min(2 * thermal_V * math.log(root), highest_V)
    return v_V


def intrinsic_cm3(junction: Junction, temperature_K: float) -> float:
    states_cm3 = math.sqrt(junction.conduction_states_cm3 * junction.valence_states_cm3)
    boltzmann = math.exp(-junction.bandgap_eV / (2 * thermal_voltage_V(temperature_K)))
    return states_cm3 * (temperature_K / 300) ** 1.5 * boltzmann


def built_in_V(junction: Junction, temperature_K: float) -> float:
    doping_cm3 = math.sqrt(junction.emitter.doping_cm3 * junction.base.doping_cm3)
    ratio = doping_cm3 / intrinsic_cm3(junction, temperature_K)
    return 2 * thermal_voltage_V(temperature_K) * math.log(ratio)


def neutral_regions(
    junction: Junction, temperature_K: float, v_V: float
) -> tuple[Neutral, Neutral]:
    """The emitter's and the base's."""
    thermal_V = thermal_voltage_V(temperature_K)
    charge_cm2 = _depleted_charge_cm2(junction, temperature_K, v_V)
    ni_cm3 = intrinsic_cm3(junction, temperature_K)

    def neutral(region: Region, name: str) -> Neutral:
        depleted_nm = charge_cm2 / region.doping_cm3 / _CM_PER_NM
        if depleted_nm >= region.thickness_nm:
            raise InputError(
                f"The depletion zone of {junction.name} reaches {depleted_nm:.4g} nm into its "
                f"{name}, which is {region.thickness_nm:g} nm thick. The model needs a neutral "
                "region: raise the thickness or the doping."
            )
        diffusivity_cm2_s = region.mobility_cm2_Vs * thermal_V
        length_cm = math.sqrt(diffusivity_cm2_s * region.lifetime_ns * 1e-9)
        return Neutral(
            region.thickness_nm - depleted_nm,
            length_cm / _CM_PER_NM,
            diffusivity_cm2_s / length_cm,
            ni_cm3**2 / region.doping_cm3,
        )

    return neutral(junction.emitter, "emitter"), neutral(junction.base, "base")


def _depleted_charge_cm2(junction: Junction, temperature_K: float, v_V: float) -> float:
    """Ionised dopants per area on either side, from Lin's Eqs. 10 to 13."""
    thermal_V = thermal_voltage_V(temperature_K)
    barrier_V = built_in_V(junction, temperature_K) - v_V
    if barrier_V < 2.5 * thermal_V:
        raise InputError(
            f"{junction.name} is nearly intrinsic at {temperature_K:g} K, so it has no junction. "
            "Check its doping, gap and densities of states."
        )
    reduced_cm3 = 1 / (1 / junction.emitter.doping_cm3 + 1 / junction.base.doping_cm3)
    permittivity_F_cm = junction.permittivity * epsilon_0 / 100
    return math.sqrt(2 * permittivity_F_cm * reduced_cm3 * (barrier_V - 2 * thermal_V) / Q_C)


def _saturation(junction: Junction, temperature_K: float, v_V: float) -> tuple[float, float]:
    """J01 and J02. The second is Sah, Noyce and Shockley's, for a mid-gap trap in forward bias."""
    emitter, base = neutral_regions(junction, temperature_K, v_V)
    j01_A_cm2 = emitter.j01_A_cm2(junction.emitter.velocity_cm_s)
    j01_A_cm2 += base.j01_A_cm2(junction.base.velocity_cm_s)
    whole_nm = junction.emitter.thickness_nm + junction.base.thickness_nm
    depleted_cm = (whole_nm - emitter.width_nm - base.width_nm) * _CM_PER_NM
    barrier_V = built_in_V(junction, temperature_K) - v_V
    active_cm = depleted_cm * math.pi * thermal_voltage_V(temperature_K) / barrier_V
    rate_cm3_s = intrinsic_cm3(junction, temperature_K) / (2e-9 * junction.depletion_lifetime_ns)
    return j01_A_cm2, Q_C * rate_cm3_s * active_cm
