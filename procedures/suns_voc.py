"""The open-circuit voltage against the light: all of it, or one subcell's with the others held."""

import math
from functools import partial
from itertools import pairwise
from typing import ClassVar

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter, Parameter

from calibration.spectra import Array
from instruments.errors import LimitError
from procedures import checks, series
from procedures.base import Flag, Row
from procedures.checks import DRIFT_V, drift_error
from procedures.exposure import Exposure
from procedures.matching import Setting
from procedures.roll_call import roll_call_s

_LOWEST_SUNS = 0.01
"""The maximum power point has the recombination of 0.03 to 0.05 suns at open circuit."""
_FIRST_WINDOW_S, _LONGEST_WINDOW_S, _READINGS = 2.0, 30.0, 24
_SIGMAS = 2.0
_USUAL_WAIT_S = 14.0
"""What a fast cell takes to show that it is steady, through the noise of a usual meter."""


class SunsVoc(series.LightSeries):
    """The steady open-circuit voltage against all the light, or against one subcell's."""

    NAME = "suns-voc"
    COLUMNS: ClassVar = series.COLUMNS | {
        "level_suns": "",  # of the light that is varied
        "voltage_V": "V",
        "current_A": "A",
        "drives_A": "A",  # of each of the rig's lights
        "waited_s": "s",
        "drift_V_s": "V/s",  # at the end of that wait
    }
    AXES = ("level_suns", "voltage_V")
    LOG_AXES = (True, False)
    ROUNDING = 0.35  # between a light's first two steps
    ADVICE = "Narrow min_suns and max_suns, or add a light."

    subcell = Parameter(
        "Subcell",
        default="",
        description="The name of the one whose light is varied while the others have one sun. "
        "Empty means all the light",
    )
    min_suns = FloatParameter(
        "Lowest intensity",
        units="suns",
        minimum=0,
        maximum=1e4,
        default=0,
        description=f"0 means {_LOWEST_SUNS}, or as low as the lights reach",
    )
    max_suns = FloatParameter(
        "Highest intensity",
        units="suns",
        minimum=0,
        maximum=1e4,
        default=0,
        description="0 means 1, or as high as the lights reach",
    )
    points = IntegerParameter("Points", minimum=3, maximum=1000, default=13)
    steady_mV_min = FloatParameter(
        "Steady below",
        units="mV/min",
        minimum=1e-3,
        maximum=1e4,
        default=0.5,
        description="A voltage that changes more slowly counts as steady",
    )
    max_wait_s = FloatParameter(
        "Longest wait",
        units="s",
        minimum=_FIRST_WINDOW_S,
        maximum=1e5,
        default=600,
        description="For each point. One that is not steady by then is flagged",
    )
    max_drift = checks.max_drift(0.03)

    @property
    def _varied(self) -> Array:
        """1 for each subcell whose light is varied, and else 0."""
        names = [subcell.name for subcell in self.sample.subcell]
        if self.subcell and self.subcell not in names:
            raise LimitError(
                f"subcell of {self.NAME} must be one of {', '.join(names)}, not {self.subcell!r}."
            )
        return np.array([self.subcell in ("", name) for name in names], float)

    def targets(self) -> list[Array]:
        held = self.dimmed_to_reach(self.matcher.one_sun)

        def suns_at(level: float) -> Array:
            return np.where(self._varied, level, held)

        highest = self.max_suns or float(held[0])
        start = min(highest, float(held[0]))
        lowest = self.min_suns or self.matcher.farthest(suns_at, start, min(_LOWEST_SUNS, start))
        if not lowest < highest and self.matcher.reaches(suns_at(highest)):
            raise LimitError(
                f"{self.NAME} would go from {highest:.3g} suns down to {lowest:.3g}. Set min_suns "
                "below max_suns, and check that the lights can be dimmed that far."
            )
        return [suns_at(level) for level in np.geomspace(highest, lowest, self.points)]

    def announcement(self) -> str:
        first, last = (self.matcher.describe(self.settings[k]) for k in (0, -1))
        return f"{self.matched_to}\n  The first point {first}\n  The last {last}"

    def exposure(self) -> Exposure:
        return Exposure(0.0, 0.0, self.sample.max_voltage_V, super().exposure().lights)

    def estimate_s(self) -> float:
        lights = [self.rig.light_times(light) for light in self.drives_A()]
        start_s = sum(each.start_s for each in lights) + 2 * roll_call_s(
            self.rig, self.lights_used()
        )
        point_s = min(_USUAL_WAIT_S, self.max_wait_s) + sum(each.change_s for each in lights)
        return start_s + (self.points + 2) * point_s

    def measure_all(self) -> None:
        allowed_V, steady = self.max_drift * DRIFT_V, []
        for setting in self.settings:
            measure = partial(self._measure, setting)
            level = float(setting.suns[self._varied > 0].mean())
            row = self.take_in_range(measure, level_suns=level, **self.columns_of(setting))
            if not row["flags"]:
                steady.append((row, measure))
        # A light that fails for a while between these two makes the voltage rise again.
        for row, measure in (*steady[1:][-1:], *steady[:1]):
            self.repeat_later(row, measure, voltage_V=allowed_V)
        for brighter, dimmer in pairwise(row["voltage_V"] for row, _ in steady):
            if dimmer > brighter + allowed_V:
                raise drift_error(
                    f"The voltage rose from {brighter:.4g} to {dimmer:.4g} V while the light fell."
                )
        self.repeat_points(before=partial(self.roll_call, self.drives_A()))
        if unsteady := len(self.settings) - len(steady):
            self.emit(
                "notice",
                f"{unsteady} points of {self.NAME} were not steady after {self.max_wait_s:g} s, "
                "and are flagged. Raise max_wait_s or steady_mV_min.",
            )

    def _measure(self, setting: Setting) -> Row:
        rig, clock = self.rig, self.rig.clock
        self.verify_lights(self.drives_A())
        rig.set_lights(setting.drives_A)
        rig.set_current(self.sample, 0.0)
        start_s, window_s = clock.now_s(), _FIRST_WINDOW_S
        clock.wait(self.delay_s)
        while True:
            row, drift_V_s, sigma_V_s = self._watch(window_s)
            waited_s = clock.now_s() - start_s
            is_steady = abs(drift_V_s) + _SIGMAS * sigma_V_s < self.steady_mV_min / 6e4
            if is_steady or row["flags"] or waited_s >= self.max_wait_s:
                break
            # A longer window tells a slow drift from noise.
            left_s = max(self.max_wait_s - waited_s, _FIRST_WINDOW_S)
            window_s = min(2 * window_s, _LONGEST_WINDOW_S, left_s)
        return row | {
            "flags": row["flags"] or (0 if is_steady else Flag.UNSETTLED),
            "drives_A": [setting.drives_A.get(light, 0.0) for light in rig.spec.lights],
            "waited_s": waited_s,
            "drift_V_s": drift_V_s,
        }

    def _watch(self, window_s: float) -> tuple[Row, float, float]:
        """The last reading, and the slope of the voltage with its standard uncertainty."""
        clock, readings = self.rig.clock, []
        for _ in range(_READINGS):
            clock.wait(max(window_s / _READINGS - self.point_s + self.delay_s, 0.0))
            row = self.read_cell()
            if row["flags"]:
                return row, math.nan, math.nan
            readings.append((clock.now_s(), row["voltage_V"]))
        time_s, voltage_V = (np.array(readings) - readings[0]).T
        (slope, _), covariance = np.polyfit(time_s, voltage_V, 1, cov=True)
        return row, float(slope), math.sqrt(covariance[0, 0])
