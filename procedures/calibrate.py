"""The measurements behind `labrig calibrate`. A lamp or a photodiode takes the cell's place."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import groupby, pairwise
from typing import ClassVar

import numpy as np
from pymeasure.experiment import Parameter

from instruments.errors import LimitError, MissingEquipment
from instruments.rig import PHOTODIODE_LIMIT_A
from instruments.spec import RigSpec
from procedures import scan
from procedures.base import RigProcedure, Row, smu_row
from procedures.calibration_bands import Band, bands
from procedures.exposure import Exposure

MERCURY_ARGON_NM = (
    "334.148, 404.656, 435.833, 546.074, 696.543, 763.511, 912.297, 965.779, "
    "1013.975, 1128.74, 1529.58, 1813.04, 1970.09"
)
"""The lamp's lines that have no close neighbour, in air."""

_LARGEST_OFFSET_NM = 4.0
_TIME_CONSTANT_S = 0.03
_POINT_S = scan.STEP_S + scan.EXCHANGES_S + 14 * _TIME_CONSTANT_S
_DARK_READINGS = 4
_JOIN_READINGS = 4
_DRIVES = 25


class _LampScan(scan.ScanProcedure):
    NEEDS = ("lockin", "monochromator")
    AXES = ("wavelength_nm", "r_V")

    def plan(self) -> list[tuple[str, float, Row]]:
        """Each point's route, wavelength and further settings."""
        raise NotImplementedError

    def exposure(self) -> Exposure:
        return Exposure()

    def routes(self) -> list[str]:
        return scan.without_repeats(route for route, _, _ in self.plan())

    def estimate_s(self) -> float:
        wavelengths_nm = [nm for _, nm, _ in self.plan()]
        return len(wavelengths_nm) * _POINT_S + scan.travel_s(self.rig.spec, wavelengths_nm)

    def measure_all(self) -> None:
        for route, wavelength_nm, setting in self.plan():
            measure = partial(self._measure, route, wavelength_nm, bool(setting.get("dark")))
            self.take_reading(measure, **self.place(route, wavelength_nm), **setting)

    def _measure(self, route: str, wavelength_nm: float, dark: bool) -> Row:
        tuning = self.go(route, wavelength_nm, dark)
        return tuning | self.reader.read(self.reader.time_constant_s(_TIME_CONSTANT_S))


class WavelengthCalibration(_LampScan):
    """Scan across each line of a line lamp."""

    NAME = "calibrate-wavelength"
    COLUMNS = {"line_nm": "nm"} | scan.COLUMNS
    SERIES = ("line_nm",)
    PURPOSES = ("line-lamp",)

    lines_nm = Parameter("The lamp's isolated lines, with commas between", default=MERCURY_ARGON_NM)

    def check(self) -> None:
        super().check()
        if not self.plan():
            raise LimitError(
                f"None of the lines ({self.lines_nm} nm) is within reach of the rig file's "
                "[optics] and the detectors of its line-lamp routes. Name other lines."
            )

    def _lines_nm(self) -> list[float]:
        try:
            lines_nm = sorted({float(line) for line in self.lines_nm.split(",")})
        except ValueError:
            lines_nm = [math.nan]
        if not all(0 < line < math.inf for line in lines_nm):
            raise LimitError(f"Give the lines in nm, as in 546.074,696.543, not '{self.lines_nm}'.")
        return lines_nm

    def plan(self) -> list[tuple[str, float, Row]]:
        optics = self.rig.optics
        points: list[tuple[str, float, Row]] = []
        for line_nm in self._lines_nm():
            route = self.rig.spec.route_at("line-lamp", line_nm)
            if not (route and optics.from_nm <= line_nm <= optics.to_nm):
                continue
            step_nm = optics.grating_for(line_nm).bandwidth_nm / 4
            reach = 6 + math.ceil(_LARGEST_OFFSET_NM / step_nm)
            scan_nm = [round(line_nm + n * step_nm, 3) for n in range(-reach, reach + 1)]
            # A change of grating or filter in the middle of a line would move its centre.
            if optics.from_nm <= scan_nm[0] and scan_nm[-1] <= optics.to_nm:
                parts = [(optics.grating_for(nm), optics.filter_for(nm)) for nm in scan_nm]
                if parts[0] == parts[-1]:
                    points += [(route, nm, {"line_nm": line_nm}) for nm in scan_nm]
        return points


class ThroughputCalibration(_LampScan):
    """Scan a standard lamp with each detector, grating and filter that luminescence passes."""

    NAME = "calibrate-throughput"
    COLUMNS = {"dark": "", "join": ""} | scan.COLUMNS
    SERIES = ("route", "dark", "join")
    PURPOSES = ("standard-lamp", "el")

    @classmethod
    def missing(cls, rig: RigSpec) -> list[str]:
        lacking = {band.detector for band in bands(rig)} - _lamp_routes(rig).keys()
        return super().missing(rig) or [
            f'a route with purpose = "standard-lamp" and detector = "{name}"'
            for name in sorted(lacking)
        ]

    def plan(self) -> list[tuple[str, float, Row]]:
        """Where two detectors overlap, both read one wavelength, one straight after the other."""
        routes = _lamp_routes(self.rig.spec)
        scans = sorted(
            (
                sorted({nm for band in group for nm in self._grid_nm(band)}),
                routes[detector],
            )
            for detector, group in groupby(bands(self.rig.spec), lambda band: band.detector)
        )
        joins: list[float | None] = [None]
        for (before_nm, _), (after_nm, _) in pairwise(scans):
            shared_nm = [nm for nm in before_nm if after_nm[0] <= nm <= after_nm[-1]]
            joins.append(shared_nm[len(shared_nm) // 2] if shared_nm else None)
        darks = _DARK_READINGS if self.rig.can_block_beam else 0
        points: list[tuple[str, float, Row]] = []
        for (grid_nm, route), (first_nm, last_nm) in zip(
            scans, pairwise([*joins, None]), strict=True
        ):
            joined, scanned = {"dark": 0, "join": 1}, {"dark": 0, "join": 0}
            points += [(route, first_nm, joined)] * _JOIN_READINGS if first_nm else []
            points += [(route, grid_nm[0], {"dark": 1, "join": 0})] * darks
            points += [(route, nm, scanned) for nm in grid_nm]
            points += [(route, last_nm, joined)] * _JOIN_READINGS if last_nm else []
        return points

    def _grid_nm(self, band: Band) -> list[float]:
        optics = self.rig.optics
        parts = optics.grating_for(band.from_nm).number, optics.filter_for(band.from_nm).position
        first_nm = band.from_nm + (0.0 if parts == (band.grating, band.filter) else 0.1)
        count = math.ceil((band.to_nm - first_nm) / optics.grating_for(band.to_nm).bandwidth_nm / 2)
        return np.linspace(first_nm, band.to_nm, max(count, 1) + 1).round(3).tolist()


def _lamp_routes(rig: RigSpec) -> dict[str | None, str]:
    return {rig.routes[name].detector: name for name in reversed(rig.routes_for("standard-lamp"))}


class SourceCalibration(RigProcedure):
    """Read a photodiode in the cell's place against each narrowband source's drive."""

    NAME = "calibrate-source"
    PURPOSES = ("source",)
    COLUMNS: ClassVar = {
        "light": "",
        "route": "",
        "drive_A": "A",
        "voltage_V": "V",
        "current_A": "A",
    }
    AXES = ("drive_A", "current_A")
    SERIES = ("light",)

    light = Parameter("One light; empty for all", default="")

    def _lights(self) -> Iterator[tuple[str, str]]:
        """Each light, and the route of the photodiode that sees it."""
        spec = self.rig.spec
        narrowband = {n: nm for n, light in spec.lights.items() if (nm := light.wavelength_nm)}
        if not narrowband or (self.light and self.light not in narrowband):
            known = ", ".join(narrowband) or "none"
            raise LimitError(f"Name a narrowband light. The rig file has these: {known}.")
        for name in [self.light] if self.light else narrowband:
            route = spec.route_at("source", narrowband[name])
            if not (route and spec.routes[route].radius_mm):
                raise MissingEquipment(
                    f"Light '{name}' needs a route with purpose = \"source\", a radius_mm, and a "
                    f"detector that covers {narrowband[name]:g} nm."
                )
            yield name, route

    def check(self) -> None:
        super().check()
        self.rig.meter.check(PHOTODIODE_LIMIT_A, 0.0)
        for name, _ in self._lights():
            self.rig.check_light(name)

    def exposure(self) -> Exposure:
        return Exposure(lights={name: self.rig.max_flux_A_cm2(name) for name in self.lights_used()})

    def lights_used(self) -> list[str]:
        return [light for light, _ in self._lights()]

    def routes(self) -> list[str]:
        return scan.without_repeats(route for _, route in self._lights())

    def estimate_s(self) -> float:
        return sum(4 + 0.5 * _DRIVES for _ in self._lights())

    def measure_all(self) -> None:
        spec = self.rig.spec
        for name, route in self._lights():
            light = spec.lights[name]
            # Dense near the threshold, where the curve bends and a small error is a large share.
            shares = np.linspace(0, 1, _DRIVES) ** 2
            drives_A = np.interp(shares, [0, 1], [light.threshold_A, light.max_drive_A])
            drives_A = np.minimum(drives_A.round(4), light.max_drive_A)
            for drive_A in sorted({0.0, *(self.rig.nearest_drive_A(name, d) for d in drives_A)}):
                self.take_in_range(
                    partial(self._measure, route, name, float(drive_A)),
                    light=list(spec.lights).index(name),
                    route=self.route_number(route),
                    drive_A=drive_A,
                )

    def _measure(self, route: str, light: str, drive_A: float) -> Row:
        self.rig.select_route(route)
        self.rig.set_lights({light: drive_A})
        self.rig.clock.wait(0.2)
        return smu_row(self.rig.read_photodiode(nplc=5))
