"""Electrical measurements under a light that the user chooses."""

from pymeasure.experiment import FloatParameter, Parameter

from instruments.errors import MissingEquipment
from procedures.bias import bias_lights, most_current_A
from procedures.electrical import Electrical
from procedures.exposure import Exposure, fluxes_of
from procedures.roll_call import verify_lights

NARROWBAND = "narrowband"


class Lit(Electrical):
    light = Parameter(
        "Light",
        default="",
        description=f"A solar simulator of the rig file, or '{NARROWBAND}' for one source per "
        "subcell. Empty means the first simulator, or those sources if there is none",
    )
    flux_mA_cm2 = FloatParameter(
        "Flux of each narrowband source",
        units="mA/cm²",
        minimum=1e-3,
        maximum=1e5,
        default=15,
        description="As the photocurrent at an EQE of 1",
    )

    def drives_A(self) -> dict[str, float]:
        lights = self.rig.spec.lights
        simulators = [name for name, light in lights.items() if light.spectrum]
        name = self.light or next(iter(simulators), NARROWBAND)
        if name in simulators:
            return {name: lights[name].max_drive_A}
        if name != NARROWBAND:
            choices = ", ".join([*simulators, NARROWBAND])
            raise MissingEquipment(f"light of {self.NAME} must be one of {choices}, not {name!r}.")
        sources = bias_lights(self.rig, self.sample)
        return {light: self.rig.drive_A(light, self.flux_mA_cm2 / 1e3) for light in sources}

    def check(self) -> None:
        super().check()
        most_current_A(self.rig, self.sample)
        for light, drive_A in self.drives_A().items():
            self.rig.check_light(light, drive_A)

    def lights_used(self) -> list[str]:
        return list(self.drives_A())

    def lengths(self) -> dict[str, int]:
        return {"drives_A": len(self.rig.spec.lights)}

    def exposure(self) -> Exposure:
        rig, sample = self.rig, self.sample
        lights = fluxes_of(rig, self.drives_A())
        return Exposure(most_current_A(rig, sample), 0.0, sample.max_voltage_V, lights)

    def diagnose(self) -> None:
        self.prepare(self.drives_A())

    def prepare(self, drives_A: dict[str, float]) -> None:
        self.rig.select_purpose("iv")
        verify_lights(self.rig, self.sample, drives_A)
        self.rig.set_lights(drives_A)
