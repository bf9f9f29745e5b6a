"""I-V curves from blue-rich to red-rich light, so that each subcell limits in turn.

For a tandem this is the series of Meusel et al. (2002): the photocurrents are those of the standard
spectrum times 1 + z and 1 − z. In a taller stack one subcell has 1 − z, and all others 1 + z.
"""

from typing import ClassVar

import numpy as np
from pymeasure.experiment import FloatParameter, IntegerParameter

from calibration.spectra import Array
from instruments.errors import LimitError
from procedures import series
from procedures.light_iv import LightIv

_LEAST_Z = 0.1
"""For a subcell that limits clearly under the standard spectrum already."""


class Spectrometric(series.LightSeries, LightIv):
    """I-V curves from blue-rich to red-rich light, in which each subcell limits in turn."""

    NAME = "spectrometric"
    COLUMNS: ClassVar = {"curve": ""} | series.COLUMNS | LightIv.COLUMNS  # curves count from 1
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
        return super().estimate_s() - self.scan_s(self.drives_A()) + scans_s

    def measure_all(self) -> None:
        for curve, setting in enumerate(self.settings, 1):
            self.scan(setting.drives_A, curve=curve, **self.columns_of(setting))
