"""An I-V curve from the luminescence under a laser spot."""

from functools import cached_property

from pymeasure.experiment import FloatParameter, IntegerParameter, Parameter

from instruments.errors import LimitError, MissingEquipment
from instruments.spec import RigSpec
from procedures.bias import bias_lights
from procedures.pl import Luminescence

_EL_REFERENCE_A_CM2 = 0.01
"""Bright enough to see, and low enough to spread evenly from the grid."""


class PlIv(Luminescence):
    """Luminescence against the power of a laser spot, with no current drawn.

    One EL reading through the same optics ties the signal to a voltage.
    """

    NAME = "pl-iv"

    light = Parameter(
        "Light", default="", description="One with a spot_area_cm2; empty means the first of them"
    )
    max_flux_mA_cm2 = FloatParameter(
        "Highest flux",
        units="mA/cm²",
        minimum=0.01,
        maximum=1e5,
        default=120,
        description="Averaged over the cell; less where the light or the sample needs it",
    )
    levels = IntegerParameter(
        "Levels", minimum=3, maximum=16, default=11, description="Each has half the last one's flux"
    )

    @classmethod
    def missing(cls, rig: RigSpec) -> list[str]:
        return super().missing(rig) + ([] if _spots(rig) else ["a light with a spot_area_cm2"])

    @cached_property
    def _spot(self) -> str:
        spots = _spots(self.rig.spec)
        if (name := self.light or spots[0]) not in spots:
            raise MissingEquipment(
                f"light of pl-iv must be one of {', '.join(spots)}, not {name!r}."
            )
        if (self.rig.spec.lights[name].spot_area_cm2 or 0) >= self.sample.area_cm2:
            raise LimitError(
                f"The spot_area_cm2 of light '{name}' must be below the area of sample "
                f"'{self.sample.name}', {self.sample.area_cm2:g} cm²."
            )
        self.rig.check_light(name)
        return name

    @property
    def glowing(self) -> int:
        wavelength_nm = self.rig.spec.lights[self._spot].wavelength_nm or 0.0
        for index, subcell in enumerate(self.sample.subcell):
            if wavelength_nm < subcell.gap_nm:
                return index
        raise MissingEquipment(f"No subcell absorbs light '{self._spot}', at {wavelength_nm:g} nm.")

    @cached_property
    def lights(self) -> list[str]:
        flooding = bias_lights(self.rig, self.sample)
        return [self._spot if i == self.glowing else light for i, light in enumerate(flooding)]

    def measure_all(self) -> None:
        self.take_series(min(_EL_REFERENCE_A_CM2 * self.sample.area_cm2, self.limit_A))


def _spots(rig: RigSpec) -> list[str]:
    return [name for name, one in rig.lights.items() if one.spot_area_cm2 and one.wavelength_nm]
