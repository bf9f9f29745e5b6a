"""I-V curves from blue-rich to red-rich light, so that each subcell limits in turn.

For a tandem this is the series of Meusel et al. (2002): the photocurrents are those of the standard
spectrum times 1 + z and 1 − z. In a taller stack one subcell has 1 − z, and all others 1 + z.
"""

from functools import partial
from typing import ClassVar

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter

from calibration.spectra import Array
from instruments.errors import LimitError
from procedures import reverse_bias, series
from procedures.base import Row
from procedures.light_iv import LightIv
from procedures.matching import Setting

_LEAST_Z = 0.1
"""For a subcell that limits clearly under the standard spectrum already."""


class Spectrometric(series.LightSeries, LightIv):
    """I-V curves from blue-rich to red-rich light, in which each subcell limits in turn."""

    NAME = "spectrometric"
    # Curves count from 1. Only a point that was held after its curve has a "held_s".
    COLUMNS: ClassVar = {"curve": ""} | series.COLUMNS | LightIv.COLUMNS | {"held_s": "s"}
    SERIES = ("curve", *LightIv.SERIES)
    ADVICE = "Lower suns or raise ratio, or add a light."

    suns = FloatParameter(
        "Intensity",
        units="suns",
        minimum=0,
        maximum=1e4,
        default=0,
        description="0 means one sun, or less for a curve at which the lights do not reach that",
    )
    ratio = FloatParameter(
        "Deepest mismatch",
        minimum=0.05,
        maximum=0.99,
        default=0.6,
        description="The limiting subcell's photocurrent over the next lowest, at each end",
    )
    steps = IntegerParameter(
        "Steps",
        minimum=1,
        maximum=100,
        default=2,
        description="Curves for each subcell, from the standard spectrum to the deepest mismatch",
    )
    dimmed = FloatParameter(
        "Second intensity",
        minimum=0,
        maximum=0.9,
        default=0.3,
        description="As a share of the first. The middle and the ends are repeated; 0 for none",
    )
    hold_s = FloatParameter(
        "Hold",
        units="s",
        minimum=0,
        maximum=1e5,
        default=30,
        description="At the maximum power of each subcell's deepest curve, to show whether the "
        "scans are steady; 0 for none",
    )

    def check(self) -> None:
        if len(self.sample.subcell) < 2:
            raise LimitError(f"{self.NAME} needs two or more subcells. Use light-iv or suns-voc.")
        super().check()

    def targets(self) -> list[Array]:
        top, *lower = (self._towards_limiting(i) for i in range(len(self.sample.subcell)))
        standard = self._scaled(self.matcher.one_sun)
        bright = [suns for steps in lower[::-1] for suns in steps[::-1]] + [standard, *top]
        ends = [*(steps[-1] for steps in lower[::-1]), standard, top[-1]]
        return bright + [self.dimmed * suns for suns in ends if self.dimmed]

    def _towards_limiting(self, subcell: int) -> list[Array]:
        standard_A_cm2 = self.matcher.standard_A_cm2
        own, aim = standard_A_cm2[subcell], self.ratio * np.delete(standard_A_cm2, subcell).min()
        deepest = max((own - aim) / (own + aim), _LEAST_Z)
        signs = np.where(np.arange(len(standard_A_cm2)) == subcell, -1, 1)
        zs = np.linspace(0, deepest, self.steps + 1)[1:]
        return [self._scaled(1 + z * signs) for z in zs]

    def _scaled(self, balance: Array) -> Array:
        return self.suns * balance if self.suns else self.dimmed_to_reach(balance)

    def announcement(self) -> str:
        numbered = enumerate(self.settings, 1)
        lines = (f"  Curve {n} {self.matcher.describe(setting)}" for n, setting in numbered)
        return "\n".join([self.matched_to, *lines])

    def estimate_s(self) -> float:
        scans_s = sum(self.scan_s(setting.drives_A) for setting in self.settings)
        holds_s = len(self._held_curves) * self.hold_s
        return super().estimate_s() - self.scan_s(self.drives_A()) + scans_s + holds_s

    def measure_all(self) -> None:
        for curve, setting in enumerate(self.settings, 1):
            columns = {"curve": curve, **self.columns_of(setting)}
            rows = self.scan(setting.drives_A, **columns)
            # A subcell with a limit on reverse bias is not held where it might be reversed.
            safe_V = max(reverse_bias.safe_V(self.sample), 0.0)
            safe = [row for row in rows if row["set_voltage_V"] > safe_V and row["current_A"] < 0]
            if safe and curve in self._held_curves:
                held_V = min(safe, key=lambda r: r["voltage_V"] * r["current_A"])["set_voltage_V"]
                hold = partial(self._hold, setting, held_V)
                self.take_in_range(hold, set_voltage_V=held_V, held_s=self.hold_s, **columns)

    @property
    def _held_curves(self) -> set[int]:
        """The deepest bright one of each subcell, in the order of `targets`."""
        count = len(self.sample.subcell)
        deepest = {1 + k * self.steps for k in (*range(count - 1), count)}
        return deepest if self.hold_s else set()

    def _hold(self, setting: Setting, voltage_V: float) -> Row:
        """Ions that are slow beside a scan look the same in both directions, but show here."""
        self.prepare(setting.drives_A)
        self.rig.set_voltage(self.sample, voltage_V, self._limit_A)
        self.rig.clock.wait(self.hold_s)
        row = self.read_cell()
        self.roll_call(setting.drives_A)
        return row | {"drives_A": self.drives_row(setting.drives_A)}
