"""What the procedures that scan the monochromator share: its grid, and a route's background."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import ClassVar

from instruments.errors import InstrumentError, LimitError, MissingEquipment
from instruments.spec import HC_EV_NM, Purpose, RigSpec
from procedures import lockin
from procedures.base import Flag, RigProcedure, Row, all_flags
from procedures.checks import CheckError
from procedures.lockin import Background, LockInReader

COLUMNS = {
    "route": "",  # its place in the rig file, from 0
    "set_wavelength_nm": "nm",
    "wavelength_nm": "nm",
    "grating": "",
    "filter": "",
} | lockin.COLUMNS

# Typical of a motorised quarter-metre monochromator, for the time estimates alone.
STEP_S, SLEW_NM_S, GRATING_S, FILTER_S, ROUTE_S, EXCHANGES_S = 0.17, 175.0, 8.0, 1.5, 0.5, 0.03

_WAITS_TO_RETAKE_S = (1.0, 5.0)


@dataclass(frozen=True)
class Segment:
    """A stretch of the grid with one detector and one grating."""

    route: str
    wavelengths_nm: tuple[float, ...]


def segments(rig: RigSpec, purpose: Purpose, from_nm: float, to_nm: float) -> list[Segment]:
    """The grid on which no line can hide: one point per bandwidth. Unserved parts are left out."""
    assert rig.optics
    points, start_nm = [], 0.0
    for grating in rig.optics.gratings:
        step_nm = grating.bandwidth_nm
        end_nm = min(grating.up_to_nm, rig.optics.to_nm, to_nm)
        first = math.ceil(max(start_nm, rig.optics.from_nm, from_nm) / step_nm)
        for wavelength_nm in (
            round(n * step_nm, 3) for n in range(first, int(end_nm / step_nm) + 1)
        ):
            route = rig.route_at(purpose, wavelength_nm)
            if route and start_nm < wavelength_nm <= end_nm:
                points.append((route, grating.number, wavelength_nm))
        start_nm = grating.up_to_nm
    return [
        Segment(route, tuple(point[2] for point in group))
        for (route, _), group in groupby(points, key=lambda point: point[:2])
    ]


def travel_s(rig: RigSpec, wavelengths_nm: Sequence[float]) -> float:
    """The time to pass these wavelengths in order, without the time to start and stop at each."""
    optics = rig.optics
    assert optics
    return sum(
        abs(b - a) / SLEW_NM_S
        + GRATING_S * (optics.grating_for(a) != optics.grating_for(b))
        + FILTER_S * (optics.filter_for(a) != optics.filter_for(b))
        for a, b in pairwise(wavelengths_nm)
    )


def shifted_nm(wavelength_nm: float, by_eV: float) -> float:
    return HC_EV_NM / (HC_EV_NM / wavelength_nm + by_eV)


def without_repeats(routes: Iterable[str]) -> list[str]:
    return [route for route, _ in groupby(routes)]


class ScanProcedure(RigProcedure):
    NEEDS: ClassVar[tuple[str, ...]] = ("smu", "lockin", "monochromator")

    @classmethod
    def missing(cls, rig: RigSpec) -> list[str]:
        return super().missing(rig) + ([] if rig.optics else ["[optics]"])

    @cached_property
    def reader(self) -> LockInReader:
        return LockInReader(self.rig)

    def warnings(self) -> list[str]:
        return super().warnings() + self.reader.warnings()

    def grid(self, from_nm: float, to_nm: float, usual_nm: tuple[float, float]) -> list[Segment]:
        """Between the limits that the user gave; for 0, as much of the usual as the rig serves."""
        spec, purpose = self.rig.spec, self.PURPOSES[0]
        low_nm, high_nm = from_nm or usual_nm[0], to_nm or usual_nm[1]
        needed = {f"{name} = {nm:g}": nm for name, nm in (("from_nm", from_nm), ("to_nm", to_nm))}
        needed |= {
            f"the gap of subcell '{subcell.name}', at {subcell.gap_nm:.0f} nm": subcell.gap_nm
            for subcell in self.sample.subcell
            if low_nm < subcell.gap_nm < high_nm
        }
        for what, nm in needed.items():
            in_range = self.rig.optics.from_nm <= nm <= self.rig.optics.to_nm
            if nm and not (in_range and spec.route_at(purpose, nm)):
                raise (LimitError if nm in (from_nm, to_nm) else MissingEquipment)(
                    f"{self.NAME} cannot reach {what}: the rig file's [optics] and the detectors "
                    f"of its {purpose} routes do not cover it. Choose from_nm and to_nm inside."
                )
        if not (grid := segments(spec, purpose, low_nm, high_nm)):
            raise LimitError(f"{self.NAME} has no point from {low_nm:g} to {high_nm:g} nm.")
        return grid

    def place(self, route: str, wavelength_nm: float) -> Row:
        """The settings that say where a point is."""
        return {"route": self.route_number(route), "set_wavelength_nm": wavelength_nm}

    def approach_s(self, wavelength_nm: float) -> float:
        """From wherever the step before has left the monochromator."""
        optics = self.rig.optics
        parked_nm = min(max(self.parked_nm, optics.from_nm), optics.to_nm)
        return travel_s(self.rig.spec, [parked_nm, wavelength_nm])

    def go(self, route: str, wavelength_nm: float, dark: bool = False) -> Row:
        self.rig.select_route(route)
        return vars(self.rig.tune(wavelength_nm, dark)).copy()

    def background(self, take_dark: Callable[[], Row]) -> Background:
        """From a few dark points. The first, which still holds what came before, is left out."""
        rows = [take_dark() for _ in range(1 + lockin.BACKGROUND_READINGS)][1:]
        return Background.of(rows)

    def watch_cell(self, read: Callable[[], Row]) -> tuple[Row, list[Row]]:
        """`read`, with the flags of the cell's readings during it; and those readings."""
        cells: list[Row] = []
        self.reader.meanwhile = lambda: cells.append(self.read_cell())
        try:
            row = read()
        finally:
            self.reader.meanwhile = None
        return row | {"flags": all_flags(row, *cells)}, cells

    def repeat_signal_later(
        self, first: Row, measure: Callable[[], Row], background: Background, max_drift: float
    ) -> None:
        noise_V = background.sigma_V(first["time_constant_s"])
        self.repeat_later(first, measure, r_V=max_drift * first["r_V"] + 6 * noise_V)

    def take_reading(self, measure: Callable[[], Row], **setting: object) -> Row:
        """A point that the lock-in vouches for. A flagged one is stored, and taken again."""
        waits_s = iter(_WAITS_TO_RETAKE_S)
        while (row := self.take_in_range(measure, **setting))["flags"]:
            if self.is_live(row):
                if (wait_s := next(waits_s, None)) is None:
                    self.find_cause()
                    raise self.failure(row)
                self.rig.clock.wait(wait_s)
        return row

    def failure(self, row: Row) -> InstrumentError:
        flags, where = Flag(int(row["flags"])), f"at {row['set_wavelength_nm']:g} nm"
        if Flag.UNLOCKED in flags:
            return InstrumentError(
                f"The lock-in has lost its reference {where}. Check the chopper and its cable."
            )
        if Flag.CHOPPER in flags:
            return InstrumentError(
                f"The chopper runs at {row['chopper_Hz']:.4g} Hz, but chopper_Hz in [optics] is "
                f"{self.rig.optics.chopper_Hz:g}. Set the chopper, or correct the rig file."
            )
        if Flag.MONITOR in flags:
            return InstrumentError(
                f"The lamp's monitor photodiode reads {row['monitor_V']:.3g} V {where}, and must "
                "read a steady 0.05 to 10 V. Check the lamp, and monitor_input in [optics]."
            )
        if Flag.BIAS in flags:
            return CheckError(
                f"The cell's bias current has changed to {row['current_A']:.4g} A {where}. Check "
                "that the bias lights and the contacts are steady."
            )
        if Flag.UNSETTLED in flags:
            return InstrumentError(
                f"The cell's voltage does not settle at {row['current_A']:.3g} A. Raise the "
                "current, or set high_capacitance = true in the sample file."
            )
        return InstrumentError(
            f"The lock-in is overloaded {where}. Lower the amplifier's gain, and its gain_V_A."
        )
