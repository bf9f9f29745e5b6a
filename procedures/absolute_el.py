"""The absolute EL power against injection, read at DC by calibrated photodiodes."""

from functools import partial
from typing import ClassVar

from pymeasure.experiment import IntegerParameter

from instruments.errors import MissingEquipment
from instruments.rig import PHOTODIODE_LIMIT_A
from procedures import injection
from procedures.base import RigProcedure, Row, smu_row

_DARKS = 4
_SETTLING_S = 0.01
_NPLC = 2.0
_POINT_S = 0.135


class AbsoluteEl(RigProcedure):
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
        self._currents_A()

    def routes(self) -> list[str]:
        return self.rig.spec.routes_for("photodiode")

    def estimate_s(self) -> float:
        rests = [injection.expected_rest(self.sample, current) for current in self._currents_A()]
        sweep_s = _POINT_S * (2 * _DARKS + len(rests) + sum(rests))
        return 0.3 + sum(self.rig.spec.routes[name].settle_s + sweep_s for name in self.routes())

    def execute(self) -> None:
        darks = [0.0] * _DARKS
        for route in self.routes():
            place = self.route_number(route)
            for current_A in (*darks, *self._currents_A(), *darks):
                measure = partial(self._measure, route, current_A)
                self.take_in_range(measure, route=place, set_current_A=current_A)

    def _measure(self, route: str, current_A: float) -> Row:
        self.rig.select_route(route)
        return injection.inject(self.rig, self.sample, current_A, self._read_photodiode)

    def _read_photodiode(self) -> Row:
        self.rig.clock.wait(_SETTLING_S)
        diode = smu_row(self.rig.read_photodiode(_NPLC))
        return {"photodiode_A": -diode["current_A"], "flags": diode["flags"]}
