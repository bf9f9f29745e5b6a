"""Dark and light I-V curves of the whole stack."""

import math
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from pymeasure.experiment import IntegerParameter

from procedures import checks, injection
from procedures.base import Flag, Row
from procedures.bias import KT_V, most_current_A
from procedures.checks import DRIFT_V, CheckError, drift_error
from procedures.contacts import contacts_s
from procedures.electrical import Electrical
from procedures.exposure import Exposure
from procedures.lit import Lit
from procedures.roll_call import roll_call_on_iv_route, roll_call_s

_REPEATS = 5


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


class LightIv(Lit):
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

    points = IntegerParameter("Points", minimum=10, maximum=1_000_000, default=80)
    max_drift = checks.max_drift(0.03)

    def estimate_s(self) -> float:
        lights = [self.rig.light_times(light) for light in self.drives_A()]
        point_s = self.point_s + sum(light.check_s for light in lights)
        start_s = sum(light.start_s for light in lights) + 2 * roll_call_s(
            self.rig, self.lights_used()
        )
        return 0.2 + start_s + point_s * (self.points + 3 + _REPEATS)

    def measure_all(self) -> None:
        self.scan(self.drives_A())

    def scan(self, drives_A: dict[str, float]) -> None:
        """One whole curve under these lights, with its checks."""
        rig, sample = self.rig, self.sample
        limit_A, allowed_V = most_current_A(rig, sample), self.max_drift * DRIFT_V
        all_drives_A = [drives_A.get(light, 0.0) for light in rig.spec.lights]

        def measure(voltage_V: float | None, current_A: float = 0.0) -> Row:
            self.prepare(drives_A)
            if voltage_V is None:
                rig.set_current(sample, current_A)
            else:
                rig.set_voltage(sample, voltage_V, limit_A)
            rig.clock.wait(self.delay_s)
            return self.read_cell() | {"drives_A": all_drives_A}

        voc = self.take_in_range(partial(measure, None), set_current_A=0.0)
        if not voc["voltage_V"] > 0.01:
            raise CheckError(
                f"The lit cell gives {voc['voltage_V']:.3g} V at open circuit. "
                "Check the light, the contacts and the polarity."
            )
        self.repeat_later(voc, partial(measure, None), voltage_V=allowed_V)
        # Closer together towards open circuit, where the knee is.
        voltages_V = voc["voltage_V"] * (1 - np.linspace(1, 0, self.points - 3, False) ** 2)
        rows = [self.take_in_range(partial(measure, v), set_voltage_V=v) for v in voltages_V]
        isc_A = abs(rows[0]["current_A"])
        allowed_A = self.max_drift * isc_A
        # What the allowed drift of the voltage does to the current of the stack's diodes.
        growth = math.expm1(min(allowed_V / (KT_V * len(sample.subcell)), 50.0))
        for row in (rows[0], *_from_maximum_power(rows)):
            again = partial(measure, row["set_voltage_V"])
            diodes_A = abs(row["current_A"] - rows[0]["current_A"])
            self.repeat_later(row, again, current_A=allowed_A + growth * diodes_A)
        for current_A in (0.1 * isc_A, 0.3 * isc_A):
            measure_it = partial(measure, None, current_A)
            rows.append(self.take_in_range(measure_it, set_current_A=current_A))
        # Tighter, since the cell has had no time to drift.
        self.repeat_later(rows[-1], measure_it, voltage_V=allowed_V / 3)
        # By voltage, since a cell that has warmed passes open circuit before the sweep ends.
        _require_rising(sorted(rows, key=lambda row: row["voltage_V"]), "current_A", allowed_A)
        _require_rising(rows, "voltage_V", allowed_V)
        self.repeat_points(before=partial(roll_call_on_iv_route, rig, sample, drives_A))


def _from_maximum_power(rows: Sequence[Row]) -> Sequence[Row]:
    """A few points. A light that is out from one of them to the end leaves a curve that rises."""
    beyond = rows[int(np.argmin([row["voltage_V"] * row["current_A"] for row in rows])) :]
    return beyond[:: math.ceil(len(beyond) / _REPEATS)]


def _require_rising(rows: Sequence[Row], column: str, allowed: float) -> None:
    values = np.array([row[column] for row in rows])
    falls = np.fmax.accumulate(values) - values
    if (falls > allowed).any():
        worst = int(np.nanargmax(falls))
        raise drift_error(
            f"The curve falls back by {falls[worst]:.3g} {column[-1]} at "
            f"{rows[worst]['voltage_V']:.4g} V, as it does when the light or a contact flickers."
        )
