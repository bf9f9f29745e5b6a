"""The most that steps apply to the cell, in the units and words that the operator sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from procedures.base import RigProcedure


@dataclass(frozen=True)
class Peaks:
    """The fields are the keys of `peak` in the JSON of a dry run."""

    current_A: float
    j_mA_cm2: float
    min_voltage_V: float
    max_voltage_V: float
    lights_mA_cm2: Mapping[str, float | None]
    """Each light's photon flux, as the current at an EQE of 1. None for a solar simulator."""

    @classmethod
    def of(cls, procedure: RigProcedure) -> Self:
        most = procedure.exposure()
        return cls(
            most.current_A,
            1e3 * most.current_A / procedure.sample.area_cm2,
            most.min_voltage_V,
            most.max_voltage_V,
            dict.fromkeys(procedure.lights_used())
            | {name: flux and 1e3 * flux for name, flux in most.lights.items()},
        )

    @classmethod
    def highest(cls, several: Sequence[Self]) -> Self:
        lights: dict[str, float | None] = {}
        for each in several:
            for name, flux in each.lights_mA_cm2.items():
                lights[name] = flux and max(flux, lights.get(name) or 0.0)
        return cls(
            max(each.current_A for each in several),
            max(each.j_mA_cm2 for each in several),
            min(each.min_voltage_V for each in several),
            max(each.max_voltage_V for each in several),
            lights,
        )

    @property
    def current(self) -> str:
        is_large = self.current_A >= 1
        return f"{self.current_A:.3g} A" if is_large else f"{_rounded(1e3 * self.current_A)} mA"

    @property
    def density(self) -> str:
        return f"{_rounded(self.j_mA_cm2)} mA/cm²"

    @property
    def voltage(self) -> str:
        return f"{self.min_voltage_V:.3g} to {self.max_voltage_V:.3g} V"

    @property
    def light(self) -> str:
        lights = (
            name if flux is None else f"{name} at {_rounded(flux)} mA/cm²"
            for name, flux in self.lights_mA_cm2.items()
        )
        return ", ".join(lights) or "none"

    def __str__(self) -> str:
        return f"Up to {self.current} ({self.density}), {self.voltage}. Light: {self.light}."


def _rounded(value: float) -> str:
    """Three significant digits, without an exponent for the thousands of a concentrator cell."""
    return f"{float(f'{value:.3g}'):g}"
