"""Dark and light I-V curves of the whole stack."""

import math
from functools import partial
from typing import ClassVar

from pymeasure.experiment import IntegerParameter

from procedures import checks, injection
from procedures.base import Flag, Row
from procedures.checks import DRIFT_V, drift_error
from procedures.contacts import contacts_s
from procedures.electrical import Electrical
from procedures.exposure import Exposure
from procedures.light_iv import LightIv as LightIv


class DarkIv(Electrical):
    """The voltage against forward current, in the dark."""

    NAME = "dark-iv"
    COLUMNS: ClassVar = {"set_current_A": "A", "voltage_V": "V", "current_A": "A"}
    AXES = ("voltage_V", "current_A")
    LOG_AXES = (False, True)

    min_mA_cm2 = injection.lowest_density(0.01)
    max_mA_cm2 = injection.highest_density()
    points = IntegerParameter("Points", minimum=2, maximum=1_000_000, default=50)
    max_drift = checks.max_drift(0.05)

    def _currents_A(self) -> list[float]:
        return injection.currents_A(
            self.rig, self.sample, self.min_mA_cm2, self.max_mA_cm2, self.points
        )

    def check(self) -> None:
        super().check()
        self._currents_A()

    def exposure(self) -> Exposure:
        return injection.exposure(self.rig, self.sample, self._currents_A())

    def estimate_s(self) -> float:
        sample, currents_A = self.sample, self._currents_A()
        return contacts_s(self.rig, sample) + sum(
            self.point_s * (1 + injection.expected_rest(sample, current_A))
            + injection.expected_settling_s(sample, current_A)
            for current_A in (*currents_A, currents_A[0])
        )

    def measure_all(self) -> None:
        allowed_V, highest_V, unsettled = self.max_drift * DRIFT_V, -math.inf, 0
        currents_A = self._currents_A()
        for current_A in currents_A:
            measure = partial(self._measure, current_A, currents_A[0])
            row = self.take_in_range(measure, set_current_A=current_A)
            if row["flags"]:
                unsettled += bool(int(row["flags"]) & Flag.UNSETTLED)
                continue
            if highest_V == -math.inf:
                self.repeat_later(row, measure, voltage_V=allowed_V)
            if row["voltage_V"] < highest_V - allowed_V:
                raise drift_error(
                    f"The voltage fell from {highest_V:.4g} to {row['voltage_V']:.4g} V while the "
                    "current rose."
                )
            highest_V = max(highest_V, row["voltage_V"])
        self.repeat_points()
        if unsettled:
            self.emit(
                "notice",
                f"{unsettled} points of dark-iv did not settle, and are flagged. Raise min_mA_cm2, "
                "or set high_capacitance = true in the sample file if the voltage oscillates.",
            )

    def diagnose(self) -> None:
        self._prepare(self._currents_A()[0])

    def _prepare(self, lowest_A: float) -> None:
        self.rig.select_purpose("iv")
        injection.verify_cell(self, lowest_A)

    def _measure(self, current_A: float, lowest_A: float) -> Row:
        self._prepare(lowest_A)
        return injection.inject(self.rig, self.sample, current_A, self._delay)

    def _delay(self) -> Row:
        self.rig.clock.wait(self.delay_s)
        return {}
