"""The current that each subcell's luminescence drives through the dark subcell below it."""

from typing import ClassVar

from procedures import photocurrents
from procedures.photocurrents import SLOPE_STEP_V, Kind, LightProcedure


class Coupling(LightProcedure):
    """The coupled current of each adjacent pair, against the upper one's photocurrent."""

    NAME = "coupling"
    COLUMNS: ClassVar = photocurrents.COLUMNS
    AXES = ("flux_A_cm2", "current_A")

    def _pairs(self) -> range:
        return range(len(self.sample.subcell) - 1)

    def estimate_s(self) -> float:
        if not self._pairs():
            return 0.5
        measured = sum(self.photocurrents_s(k, self._count(k)) for k in range(len(self.lights)))
        series = sum(3 * self.point_s + 2 * self.change_s(slice(k + 1)) for k in self._pairs())
        # A light that is off for one pair is needed again for the next.
        once_s = self.roll_call_s + self.start_s(slice(1, -1)) + measured + self.levels * series
        return 0.5 + self.start_s() + self.start_s(slice(-1, None)) + 2 * once_s

    def _count(self, subcell: int) -> int:
        """The bottom subcell excites nothing, and is only lit so that it conducts."""
        return self.levels if subcell in self._pairs() else 2

    def measure_all(self) -> None:
        if not self._pairs():
            return
        for k in range(len(self.lights)):
            self.measure_photocurrents(k, self.ladder(k)[: self._count(k)])
        # Every Voc is read first, while the lasers are on. A lit subcell's own Voc is known
        # roughly, whereas a dark one's may be anything between that and 0.
        points = [
            (k, fluxes, self.others_V(k + 1, fluxes))
            for k in self._pairs()
            for fluxes in self._series(k)
        ]
        for k, fluxes, voltage_V in points:
            fluxes[k + 1] = 0.0
            self.point(Kind.COUPLING, k, fluxes, voltage_V)
            self.point(Kind.COUPLING, k, fluxes, voltage_V - SLOPE_STEP_V)
        self.confirm_points()

    def _series(self, k: int) -> list[list[float]]:
        """The subcells above get the exciting one's photocurrent, of which at most 2/3 flows."""
        series = []
        for flux_A_cm2 in self.ladder(k):
            photocurrent_A_cm2 = flux_A_cm2 * self.measured[k].per_flux
            if photocurrent_A_cm2 < 1.4 * self.most_above_A_cm2(k):
                series.append(self.fluxes_A_cm2(k, flux_A_cm2, photocurrent_A_cm2))
        return series
