"""The most that a step can apply to the cell, known before anything is switched on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from instruments.rig import Rig
from instruments.spec import SampleSpec
from procedures.contacts import polarity_light


@dataclass(frozen=True)
class Exposure:
    current_A: float = 0.0
    """In either direction. Where the step sets the voltage, this is its current limit."""
    min_voltage_V: float = 0.0
    max_voltage_V: float = 0.0
    """Where the step sets the current, this is its voltage limit."""
    lights: Mapping[str, float | None] = field(default_factory=dict)
    """Each light's highest flux in A/cm², or None for a solar simulator."""


def polarity_fluxes(rig: Rig, sample: SampleSpec) -> dict[str, float | None]:
    return fluxes_of(rig, polarity_light(rig, sample))


def fluxes_of(rig: Rig, drives_A: Mapping[str, float]) -> dict[str, float | None]:
    return {
        light: None if rig.spec.lights[light].spectrum else rig.flux_A_cm2(light, drive_A)
        for light, drive_A in drives_A.items()
    }
