"""What the procedures share that step through many settings of matched light."""

from functools import cached_property
from typing import ClassVar

from calibration.spectra import Array
from procedures.base import Row
from procedures.lit import MATCHED, Lit
from procedures.matching import Setting

COLUMNS = {
    "suns": "",  # of each subcell: its photocurrent over that under the standard spectrum
    "photocurrents_A_cm2": "A/cm2",  # of each subcell, as aimed for
}
_DIMMEST = 0.05
"""A target is dimmed to no less than this share."""


class LightSeries(Lit):
    NEEDS_EQE: ClassVar = False
    ROUNDING: ClassVar = 0.15  # the rows state what was really set
    ADVICE: ClassVar[str]
    """What to change if the lights do not reach a target."""

    light = MATCHED
    flux_mA_cm2 = None
    """Neither of these two is a parameter here."""

    def targets(self) -> list[Array]:
        """Each setting's suns, in the order of measuring."""
        raise NotImplementedError

    @cached_property
    def settings(self) -> list[Setting]:
        return [self.matcher.setting(suns, self.ADVICE) for suns in self.targets()]

    def dimmed_to_reach(self, suns: Array) -> Array:
        """With the same balance. If dimming does not help it is unchanged, and will be refused."""
        dimmed = suns * self.matcher.farthest(lambda share: share * suns, _DIMMEST, 1.0)
        return dimmed if self.matcher.reaches(dimmed) else suns

    def drives_A(self) -> dict[str, float]:
        """Of the setting whose dimmest subcell has the most light."""
        return max(self.settings, key=lambda setting: setting.suns.min()).drives_A

    def lengths(self) -> dict[str, int]:
        return super().lengths() | dict.fromkeys(COLUMNS, len(self.sample.subcell))

    def columns_of(self, setting: Setting) -> Row:
        aimed_A_cm2 = setting.suns * self.matcher.standard_A_cm2
        return {"suns": setting.suns.tolist(), "photocurrents_A_cm2": aimed_A_cm2.tolist()}
