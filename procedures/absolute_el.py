"""The absolute EL power against injection, read at DC by calibrated photodiodes."""

from functools import partial
from typing import ClassVar

import numpy as np
from pymeasure.experiment import IntegerParameter

from instruments.errors import MissingEquipment
from instruments.rig import PHOTODIODE_LIMIT_A
from procedures import checks, injection
from procedures.base import Row, smu_row
from procedures.contacts import contacts_s

_DARKS = 4
_SETTLING_S = 0.01
_NPLC = 2.0
_POINT_S = 0.135


class AbsoluteEl(injection.Injecting):
    """Each photodiode's current against the injected one, between two sets of dark readings."""

    NAME = "absolute-el"
    PURPOSES = ("photodiode",)
    COLUMNS: ClassVar = {
        "route": "",  # its place in the rig file, from 0
        "set_current_A": "A",
        "current_A": "A",
        "voltage_V": "V",
        "photodiode_A": "A",  # positive when lit
    }
    AXES = ("current_A", "photodiode_A")
    LOG_AXES = (True, True)
    SERIES = ("route",)

    min_mA_cm2 = injection.lowest_density(0.5)
    max_mA_cm2 = injection.highest_density()
    currents = IntegerParameter("Currents", minimum=2, maximum=1000, default=16)
    max_drift = checks.max_drift(0.1)

    def _currents_A(self) -> list[float]:
        return injection.currents_A(
            self.rig, self.sample, self.min_mA_cm2, self.max_mA_cm2, self.currents
        )

    def check(self) -> None:
        super().check()
        for name in self.routes():
            route = self.rig.spec.routes[name]
            lacking = [key for key in ("radius_mm", "distance_mm") if getattr(route, key) is None]
            if lacking and route.sphere_efficiency is None:
                raise MissingEquipment(
                    f"The geometry of [routes.{name}] is missing from the rig file. State its "
                    f"{' and '.join(lacking)}, or an integrating sphere's sphere_efficiency.",
                    need=f"the geometry of [routes.{name}]",
                )
        self.rig.meter.check(PHOTODIODE_LIMIT_A, 0.0)

    def routes(self) -> list[str]:
        return self.rig.spec.routes_for("photodiode")

    def estimate_s(self) -> float:
        sample, currents_A = self.sample, self._currents_A()
        sweep_s = self.waits_s(len(currents_A) + 1) + sum(
            _POINT_S * (1 + injection.expected_rest(sample, current_A))
            + injection.expected_settling_s(sample, current_A)
            + self.rest_s
            for current_A in (*currents_A, currents_A[0], *[0.0] * 2 * _DARKS)
        )
        routes_s = sum(self.rig.spec.routes[name].settle_s + sweep_s for name in self.routes())
        return 0.3 + contacts_s(self.rig, sample) + routes_s

    def measure_all(self) -> None:
        for route in self.routes():
            darks = self._sweep(route, [0.0] * _DARKS)
            first = self._sweep(route, self._currents_A())[0]
            darks += self._sweep(route, [0.0] * _DARKS)
            dark_A = np.array([row["photodiode_A"] for row in darks])
            light_A = abs(first["photodiode_A"] - dark_A.mean())
            self.repeat_later(
                first,
                partial(self._measure, route, first["set_current_A"]),
                photodiode_A=self.max_drift * light_A + 3 * np.ptp(dark_A),
                voltage_V=self.max_drift * checks.DRIFT_V,
            )
            self.repeat_points()

    def _sweep(self, route: str, currents_A: list[float]) -> list[Row]:
        place = self.route_number(route)
        return [
            self.take_in_range(partial(self._measure, route, a), route=place, set_current_A=a)
            for a in currents_A
        ]

    def diagnose(self) -> None:
        injection.verify_cell(self, self._currents_A()[0])

    def _measure(self, route: str, current_A: float) -> Row:
        self.rig.select_route(route)
        self.diagnose()
        return self.inject(current_A, self._read_photodiode)

    def _read_photodiode(self) -> Row:
        self.rig.clock.wait(_SETTLING_S)
        diode = smu_row(self.rig.read_photodiode(_NPLC))
        return {"photodiode_A": -diode["current_A"], "flags": diode["flags"]}
