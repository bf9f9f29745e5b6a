"""One subcell's photoluminescence at open circuit, against its photocurrent."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar

from pymeasure.experiment import Parameter

from instruments.errors import LimitError, MissingEquipment
from procedures import lockin, photocurrents, scan
from procedures.base import Row, all_flags
from procedures.contacts import verify_contacts
from procedures.lockin import Background
from procedures.photocurrents import Kind, LightProcedure
from procedures.roll_call import roll_call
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
        readings = 1 + lockin.BACKGROUND_READINGS + len(search_nm)
        moving_s = self.approach_s(search_nm[0]) + 1.5 * scan.travel_s(self.rig.spec, search_nm)
        moving_s += scan.ROUTE_S + len(search_nm) * scan.STEP_S
        # Its light goes off for the background.
        lights_s = self.start_s() + self.times[k].start_s + self.levels * self.times[k].change_s
        faint_s = 0.8 * self.levels * 10 * self.longest_time_constant_s
        repeated_s = self.roll_call_s + measured_s + self.levels * reading_s + faint_s
        return lights_s + moving_s + readings * reading_s + 2 * repeated_s

    def final_nm(self) -> float:
        return self.sample.subcell[self.glowing].gap_nm

    def take_series(self, reference_A: float = 0.0) -> None:
        """The PL at each flux, and then the EL at `reference_A`, if that is given."""
        k, ladder, search_nm = self.glowing, self.ladder(self.glowing), self._search_nm()
        for above in range(k):
            self.measure_photocurrents(above, self.ladder(above)[:1])
        self.measure_photocurrents(k, ladder)
        self.confirm_points()

        quick = self.reader.read
        background = self.background(partial(self._glow, Kind.BACKGROUND, search_nm[0], quick))
        found = [self._glow(Kind.PEAK_SEARCH, nm, quick, ladder[0]) for nm in search_nm]
        peak_nm = max(found, key=background.signal_V)["set_wavelength_nm"]
        read = partial(self.reader.read_to, background, _UNCERTAINTY, self.longest_time_constant_s)
        for flux_A_cm2 in ladder:
            row = self._glow(Kind.PL, peak_nm, read, flux_A_cm2, background=background)
            if background.signal_to_noise(row) < _LOST:
                break
        self.repeat_points(before=self._call_light)
        if reference_A:
            self._glow(Kind.EL_REFERENCE, peak_nm, read, 0.0, reference_A, background)
            self.repeat_points()

    def _call_light(self) -> None:
        self.rig.select_route(self._route)
        drives_A = self.drives_A(self._alone(self.ladder(self.glowing)[0]))
        roll_call(self.rig, self.sample, {light: a for light, a in drives_A.items() if a})

    def _alone(self, flux_A_cm2: float) -> list[float]:
        return [flux_A_cm2 * (i == self.glowing) for i in range(len(self.lights))]

    def _glow(
        self,
        kind: Kind,
        wavelength_nm: float,
        read: Callable[[], Row],
        flux_A_cm2: float = 0.0,
        current_A: float = 0.0,
        background: Background | None = None,
    ) -> Row:
        """The luminescence with this subcell alone lit, or with a current injected.

        Given the `background`, the point is to be repeated.
        """
        fluxes = self._alone(flux_A_cm2)

        def measure() -> Row:
            # First, so that the last point's voltage is not left on the cell while motors run.
            self.rig.set_current(self.sample, 0.0)
            tuning = self.go(self._route, wavelength_nm)
            if current_A:
                verify_contacts(self.rig, self.sample)
            self.rig.set_lights(self.drives_A(fluxes))
            self.rig.set_current(self.sample, current_A)
            row, cell = read(), self.read_cell()
            return tuning | row | cell | {"flags": all_flags(row, cell)}

        setting = self.setting(kind, self.glowing, fluxes) | self.place(self._route, wavelength_nm)
        row = self.take_reading(measure, **setting)
        if background:
            self.repeat_signal_later(row, measure, background, self.max_drift)
        return row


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

    def measure_all(self) -> None:
        self.take_series()
