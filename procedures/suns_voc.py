"""The open-circuit voltage against the light: all of it, or one subcell's with the others held."""

from functools import partial
from typing import ClassVar

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter, Parameter

from calibration.spectra import Array
from instruments.errors import LimitError
from procedures import checks, series, soak
from procedures.base import Flag, Row
from procedures.checks import DRIFT_V, drift_error
from procedures.exposure import Exposure
from procedures.matching import Setting
from procedures.roll_call import roll_call_s

_LOWEST_SUNS = 0.01
"""The maximum power point has the recombination of 0.03 to 0.05 suns at open circuit."""


class SunsVoc(series.LightSeries):
    """The steady open-circuit voltage against all the light, or against one subcell's."""

    NAME = "suns-voc"
    COLUMNS: ClassVar = series.COLUMNS | {
        "level_suns": "",  # of the light that is varied
        "voltage_V": "V",
        "current_A": "A",
        "drives_A": "A",  # of each of the rig's lights
        "waited_s": "s",
    }
    AXES = ("level_suns", "voltage_V")
    LOG_AXES = (True, False)
    ROUNDING = 0.35  # between a light's first two steps
    ADVICE = "Narrow min_suns and max_suns, bring others nearer to them, or add a light."

    subcell = Parameter(
        "Subcell",
        default="",
        description="The name of the one whose light is varied while that of the others is held. "
        "Empty means all the light",
    )
    others = FloatParameter(
        "Light of the other subcells",
        minimum=0,
        maximum=1e4,
        default=1,
        description="As a share of one sun, or of as much as the lights reach; 0 leaves them dark",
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
    settle_s = soak.settle_time(600)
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

    @property
    def only_lit(self) -> int | None:
        return None if self.others else int(self._varied.argmax())

    def check(self) -> None:
        if self.others != 1 and not self.subcell:
            raise LimitError(f"others of {self.NAME} needs the name of a subcell, in subcell.")
        if 0 < self.settle_s <= soak.WINDOW_S:
            raise LimitError(
                f"settle_s = {self.settle_s:g} of {self.NAME} is too short to show that a voltage "
                f"is steady. Give more than {soak.WINDOW_S:g} s, or 0 not to wait."
            )
        super().check()

    def targets(self) -> list[Array]:
        full = float(self.dimmed_to_reach(self.matcher.one_sun)[0])

        def suns_at(level: float) -> Array:
            return np.where(self._varied, level, self.others * full)

        highest = self.max_suns or full
        start = min(highest, full)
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
        check_s = roll_call_s(self.rig, list(self.drives_A()))
        point_s = soak.expected_s(self.settle_s) + self.point_s + check_s
        point_s += 2 * sum(each.change_s for each in lights)
        return sum(each.start_s for each in lights) + check_s + (self.points + 2) * point_s

    def measure_all(self) -> None:
        allowed_V = self.max_drift * DRIFT_V
        steady: list[tuple[Row, partial[Row]]] = []
        for setting in self.settings:
            measure = partial(self._measure, setting)
            level = float(setting.suns[self._varied > 0].mean())
            row = self.take_in_range(measure, level_suns=level, **self.columns_of(setting))
            if row["flags"]:
                continue
            # After a light has failed for a while, the voltage rises again.
            if steady and row["voltage_V"] > (brighter_V := steady[-1][0]["voltage_V"]) + allowed_V:
                raise drift_error(
                    f"The voltage rose from {brighter_V:.4g} to {row['voltage_V']:.4g} V while the "
                    "light fell."
                )
            steady.append((row, measure))
        for row, measure in (*steady[1:][-1:], *steady[:1]):
            self.repeat_later(row, measure, voltage_V=allowed_V)
        self.repeat_points()
        if unsteady := len(self.settings) - len(steady):
            self.emit(
                "notice",
                f"{unsteady} points of {self.NAME} were not steady after settle_s = "
                f"{self.settle_s:g} s, and are flagged. Raise settle_s.",
            )

    def _measure(self, setting: Setting) -> Row:
        """The lights are checked before the point is stored, so an unfinished run can be used."""
        rig, clock = self.rig, self.rig.clock
        self.verify_lights(self.drives_A())
        rig.set_lights(setting.drives_A)
        rig.set_current(self.sample, 0.0)
        start_s = clock.now_s()
        clock.wait(self.delay_s)
        is_steady = not self.settle_s or soak.until_steady(
            rig, self.settle_s, is_voltage_held=False
        )
        row = self.read_cell() | {
            "drives_A": self.drives_row(setting.drives_A),
            "waited_s": clock.now_s() - start_s,
        }
        if row["flags"]:
            return row
        self.roll_call(self.drives_A())
        return row | {"flags": 0 if is_steady else Flag.UNSETTLED}
