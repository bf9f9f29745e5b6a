"""One subcell's photoluminescence at open circuit, against its photocurrent."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar

from pymeasure.experiment import Parameter

from instruments.errors import LimitError, MissingEquipment
from procedures import lockin, photocurrents, scan
from procedures.base import Row
from procedures.photocurrents import Kind, LightProcedure
from procedures.scan import ScanProcedure, shifted_nm

_SEARCH_EV = (0.06, 0.04, 0.02, 0.0, -0.02, -0.04)
"""Where the peak is looked for, from the gap in the sample file."""
_UNCERTAINTY = 0.01
_LOST = 8.0
"""The signal-to-noise ratio below which a dimmer light is not worth trying."""


class Luminescence(LightProcedure, ScanProcedure):
    PURPOSES = ("el",)
    NEEDS = ScanProcedure.NEEDS
    COLUMNS: ClassVar = photocurrents.COLUMNS | scan.COLUMNS
    AXES = ("flux_A_cm2", "r_V")
    LOG_AXES = (True, True)

    longest_time_constant_s = lockin.longest_time_constant()

    @property
    def glowing(self) -> int:
        """The subcell."""
        raise NotImplementedError

    @cached_property
    def _route(self) -> str:
        subcell = self.sample.subcell[self.glowing]
        route = self.rig.spec.route_at("el", subcell.gap_nm)
        if route is None or not self.rig.optics.from_nm <= subcell.gap_nm <= self.rig.optics.to_nm:
            raise MissingEquipment(
                f"{self.NAME} cannot see subcell '{subcell.name}', at {subcell.gap_nm:.0f} nm: the "
                "rig file's [optics] and the detectors of its el routes do not cover it."
            )
        return route

    def _search_nm(self) -> list[float]:
        optics, gap_nm = self.rig.optics, self.sample.subcell[self.glowing].gap_nm
        detector = self.rig.spec.detectors[str(self.rig.spec.routes[self._route].detector)]
        return [
            nm
            for nm in (shifted_nm(gap_nm, by_eV) if by_eV else gap_nm for by_eV in _SEARCH_EV)
            if max(optics.from_nm, detector.from_nm) <= nm <= min(optics.to_nm, detector.to_nm)
            and optics.grating_for(nm) == optics.grating_for(gap_nm)
        ]

    def check(self) -> None:
        super().check()
        self._search_nm()

    def routes(self) -> list[str]:
        return [*super().routes(), self._route]

    def estimate_s(self) -> float:
        k, search_nm = self.glowing, self._search_nm()
        measured_s = sum(self.photocurrents_s(i, 1) for i in range(k))
        measured_s += self.photocurrents_s(k, self.levels)
        reading_s = lockin.SETTLING * self.reader.shortest_s + scan.EXCHANGES_S + 0.03
        readings = 1 + lockin.BACKGROUND_READINGS + len(search_nm) + self.levels
        moving_s = self.approach_s(search_nm[0]) + 1.5 * scan.travel_s(self.rig.spec, search_nm)
        moving_s += scan.ROUTE_S + len(search_nm) * scan.STEP_S
        # Its light goes off for the background.
        lights_s = self.start_s() + self.times[k].start_s + self.levels * self.times[k].change_s
        faint_s = 0.8 * self.levels * 10 * self.longest_time_constant_s
        return lights_s + measured_s + moving_s + readings * reading_s + faint_s

    def final_nm(self) -> float:
        return self.sample.subcell[self.glowing].gap_nm

    def take_series(self) -> tuple[float, Callable[[], Row]]:
        """Returns the peak's wavelength, and how to read it."""
        k, ladder, search_nm = self.glowing, self.ladder(self.glowing), self._search_nm()
        for above in range(k):
            self.measure_photocurrents(above, self.ladder(above)[:1])
        self.measure_photocurrents(k, ladder)

        quick = self.reader.read
        background = self.background(partial(self.glow, Kind.BACKGROUND, search_nm[0], quick))
        found = [self.glow(Kind.PEAK_SEARCH, nm, quick, ladder[0]) for nm in search_nm]
        peak_nm = max(found, key=background.signal_V)["set_wavelength_nm"]
        read = partial(self.reader.read_to, background, _UNCERTAINTY, self.longest_time_constant_s)
        for flux_A_cm2 in ladder:
            if background.signal_to_noise(self.glow(Kind.PL, peak_nm, read, flux_A_cm2)) < _LOST:
                break
        return peak_nm, read

    def glow(
        self,
        kind: Kind,
        wavelength_nm: float,
        read: Callable[[], Row],
        flux_A_cm2: float = 0.0,
        current_A: float = 0.0,
    ) -> Row:
        """The luminescence with this subcell alone lit, or with a current injected."""
        fluxes = [flux_A_cm2 * (i == self.glowing) for i in range(len(self.lights))]

        def measure() -> Row:
            # First, so that the last point's voltage is not left on the cell while motors run.
            self.rig.set_current(self.sample, current_A)
            tuning = self.go(self._route, wavelength_nm)
            self.rig.set_lights(self.drives_A(fluxes))
            self.rig.set_current(self.sample, current_A)  # a prompt switches everything off
            row, cell = read(), self.read_cell()
            return tuning | row | cell | {"flags": row["flags"] | cell["flags"]}

        setting = self.setting(kind, self.glowing, fluxes) | self.place(self._route, wavelength_nm)
        return self.take_reading(measure, **setting)


class Pl(Luminescence):
    """Open-circuit PL against photocurrent, for a subcell that has none below it to couple into."""

    NAME = "pl"

    subcell = Parameter("Subcell", default="", description="Its name; empty means the bottom one")

    @property
    def glowing(self) -> int:
        names = [subcell.name for subcell in self.sample.subcell]
        if self.subcell and self.subcell not in names:
            raise LimitError(
                f"subcell of pl must be one of {', '.join(names)}, not {self.subcell!r}."
            )
        return names.index(self.subcell or names[-1])

    def execute(self) -> None:
        self.take_series()
