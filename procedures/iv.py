"""Dark and light I-V curves of the whole stack."""

from functools import partial
from typing import ClassVar

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter, Parameter

from instruments.errors import InstrumentError, LimitError
from procedures import injection
from procedures.base import RigProcedure, Row
from procedures.bias import bias_lights, most_current_A

_SETTLING_S = 0.02
_POINT_S = 0.065
NARROWBAND = "narrowband"


class DarkIv(RigProcedure):
    """The voltage against forward current, in the dark."""

    NAME = "dark-iv"
    COLUMNS: ClassVar = {"set_current_A": "A", "voltage_V": "V", "current_A": "A"}
    AXES = ("voltage_V", "current_A")
    LOG_AXES = (False, True)

    min_mA_cm2 = injection.lowest_density(0.01)
    max_mA_cm2 = injection.highest_density()
    points = IntegerParameter("Points", minimum=2, maximum=1_000_000, default=50)

    def _currents_A(self) -> list[float]:
        return injection.currents_A(
            self.rig, self.sample, self.min_mA_cm2, self.max_mA_cm2, self.points
        )

    def check(self) -> None:
        super().check()
        self._currents_A()

    def estimate_s(self) -> float:
        rests = [injection.expected_rest(self.sample, current) for current in self._currents_A()]
        return 0.2 + _POINT_S * (len(rests) + sum(rests))

    def execute(self) -> None:
        for current_A in self._currents_A():
            self.take_in_range(partial(self._measure, current_A), set_current_A=current_A)

    def _measure(self, current_A: float) -> Row:
        self.rig.select_purpose("iv")
        return injection.inject(self.rig, self.sample, current_A, self._settle)

    def _settle(self) -> Row:
        self.rig.clock.wait(_SETTLING_S)
        return {}


class LightIv(RigProcedure):
    """The current from short circuit to just beyond open circuit, under a stated light."""

    NAME = "light-iv"
    COLUMNS: ClassVar = {
        "set_voltage_V": "V",
        "set_current_A": "A",
        "voltage_V": "V",
        "current_A": "A",
        "drives_A": "A",  # of each of the rig's lights
    }
    AXES = ("voltage_V", "current_A")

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
    points = IntegerParameter("Points", minimum=10, maximum=1_000_000, default=80)

    def _drives_A(self) -> dict[str, float]:
        lights = self.rig.spec.lights
        simulators = [name for name, light in lights.items() if light.spectrum]
        name = self.light or next(iter(simulators), NARROWBAND)
        if name in simulators:
            return {name: lights[name].max_drive_A}
        if name != NARROWBAND:
            choices = ", ".join([*simulators, NARROWBAND])
            raise LimitError(f"light of light-iv must be one of {choices}, not {name!r}.")
        sources = bias_lights(self.rig, self.sample)
        return {light: self.rig.drive_A(light, self.flux_mA_cm2 / 1e3) for light in sources}

    def check(self) -> None:
        super().check()
        most_current_A(self.rig, self.sample)
        for light, drive_A in self._drives_A().items():
            self.rig.check_light(light, drive_A)

    def lights_used(self) -> list[str]:
        return list(self._drives_A())

    def lengths(self) -> dict[str, int]:
        return {"drives_A": len(self.rig.spec.lights)}

    def estimate_s(self) -> float:
        lights = [self.rig.light_times(light) for light in self._drives_A()]
        point_s = _POINT_S + sum(light.check_s for light in lights)
        return 0.2 + sum(light.start_s for light in lights) + point_s * self.points

    def execute(self) -> None:
        rig, sample, drives_A = self.rig, self.sample, self._drives_A()
        limit_A = most_current_A(rig, sample)
        all_drives_A = [drives_A.get(light, 0.0) for light in rig.spec.lights]

        def measure(voltage_V: float | None, current_A: float = 0.0) -> Row:
            rig.select_purpose("iv")
            rig.set_lights(drives_A)
            if voltage_V is None:
                rig.set_current(sample, current_A)
            else:
                rig.set_voltage(sample, voltage_V, limit_A)
            rig.clock.wait(_SETTLING_S)
            return self.read_cell() | {"drives_A": all_drives_A}

        voc_V = self.take_in_range(partial(measure, None), set_current_A=0.0)["voltage_V"]
        if not voc_V > 0.01:
            raise InstrumentError(
                f"The lit cell gives {voc_V:.3g} V at open circuit. "
                "Check the light, the contacts and the polarity."
            )
        # Closer together towards open circuit, where the knee is.
        shares = 1 - np.linspace(1, 0, self.points - 3, endpoint=False) ** 2
        rows = [self.take_in_range(partial(measure, v), set_voltage_V=v) for v in shares * voc_V]
        for share in (0.1, 0.3):
            current_A = share * abs(rows[0]["current_A"])
            self.take_in_range(partial(measure, None, current_A), set_current_A=current_A)
