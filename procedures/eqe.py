"""Light-biased EQE of each subcell, against a reference detector (Meusel et al., 2003)."""

import enum
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import ClassVar

from pymeasure.experiment import BooleanParameter, FloatParameter

from instruments.errors import LimitError, MissingEquipment
from procedures import lockin, scan
from procedures.base import Row
from procedures.bias import bias_lights, most_current_A, shine
from procedures.limiting import Bias, find_bias
from procedures.lockin import Background
from procedures.scan import ScanProcedure, Segment, shifted_nm

_STRIDE_IN_BAND, _STRIDE_OUTSIDE = 6, 24
_STEEP = 0.15
"""Neighbours that differ by more than this share get a point between them."""
_REFERENCE = -1


class Kind(enum.IntEnum):
    """What a point is. Stored in run files: never renumber."""

    BIAS_SEARCH = 0
    DARK = 1
    SIGNAL = 2


class Eqe(ScanProcedure):
    """Each subcell's external quantum efficiency, under the bias that makes it limit.

    Every subcell is scanned over the whole range, because its false response in the others' bands
    tells the analysis how much it lost in its own.
    """

    NAME = "eqe"
    PURPOSES = ("reference", "eqe")
    COLUMNS: ClassVar = {
        "subcell": "",  # from 0, top first; -1 is the reference detector
        "kind": "",
        "fluxes_A_cm2": "A/cm^2",  # of each subcell's bias light
        "set_voltage_V": "V",
        "voltage_V": "V",
        "current_A": "A",
    } | scan.COLUMNS
    AXES = ("wavelength_nm", "r_V")
    SERIES = ("subcell", "kind")

    from_nm = FloatParameter(
        "From", units="nm", minimum=0, maximum=5000, default=0, description="0 follows the rig"
    )
    to_nm = FloatParameter(
        "To", units="nm", minimum=0, maximum=5000, default=0, description="0 follows the sample"
    )
    bias_mA_cm2 = FloatParameter(
        "Bias light",
        units="mA/cm²",
        minimum=0,
        maximum=1e4,
        default=0,
        description="The highest flux used; 0 means 30, or what the lights and limits allow",
    )
    uncertainty = FloatParameter(
        "Target uncertainty",
        minimum=1e-4,
        maximum=0.1,
        default=0.005,
        description="Of each point, relative",
    )
    longest_time_constant_s = lockin.longest_time_constant()
    adaptive = BooleanParameter(
        "Adaptive", default=True, description="Off, every point of the grid is measured"
    )

    def _grid(self) -> list[Segment]:
        usual_nm = 0.0, shifted_nm(self.sample.subcell[-1].gap_nm, -0.1)
        return self.grid(self.from_nm, self.to_nm, usual_nm)

    def _lights(self) -> list[str]:
        return bias_lights(self.rig, self.sample) if len(self.sample.subcell) > 1 else []

    def _full_flux_A_cm2(self) -> float:
        most = [most_current_A(self.rig, self.sample) / self.sample.area_cm2]
        most += map(self.rig.max_flux_A_cm2, self._lights())
        if self.bias_mA_cm2 / 1e3 > min(most):
            raise LimitError(
                f"bias_mA_cm2 = {self.bias_mA_cm2:g} is more than the lights and the current "
                f"limit allow, {min(most) * 1e3:.4g} mA/cm²."
            )
        return self.bias_mA_cm2 / 1e3 or min(0.03, *most)

    def check(self) -> None:
        super().check()
        self._grid()
        self._full_flux_A_cm2()
        if not self.rig.can_block_beam:
            raise MissingEquipment(
                "eqe takes dark readings, and the monochromator has no shutter. Block a position "
                "of the filter wheel, and name it as dark_filter in [optics]."
            )

    def _cell_route(self) -> str:
        return self.rig.spec.routes_for("eqe")[0]

    def routes(self) -> list[str]:
        references = [segment.route for segment in self._grid()]
        direction = _direction(len(self.sample.subcell))
        return [self._cell_route(), *scan.without_repeats(references[::direction])]

    def lights_used(self) -> list[str]:
        return self._lights()

    def lengths(self) -> dict[str, int]:
        return {"fluxes_A_cm2": len(self.sample.subcell)}

    def estimate_s(self) -> float:
        grid_nm = [nm for segment in self._grid() for nm in segment.wavelengths_nm]
        count = len(self.sample.subcell)
        read_s = lockin.SETTLING * self.reader.shortest_s + scan.EXCHANGES_S
        points = (count + 1.0) * len(grid_nm)
        if self.adaptive:
            coarse = [self._coarse(grid_nm, subcell) for subcell in range(count)]
            edges = 2 * count - 1
            points = sum(map(len, coarse)) + len(set().union(*coarse)) + 30 * edges + 25 * count
        pass_s = scan.travel_s(self.rig.spec, grid_nm) + (1 + lockin.BACKGROUND_READINGS) * read_s
        faint_s = 18 * count * 10 * self.longest_time_constant_s if self.adaptive else 0.0
        # Each pass begins and ends in the dark.
        pass_s += 0.0 if self.rig.monochromator.has_shutter else 2 * scan.FILTER_S
        start_s = self.approach_s(grid_nm[0]) + sum(
            self.rig.light_times(light).start_s for light in self._lights()
        )
        return start_s + faint_s + (count + 1) * pass_s + points * (scan.STEP_S + read_s)

    def final_nm(self) -> float:
        grid, direction = self._grid(), _direction(len(self.sample.subcell))
        return grid[::direction][-1].wavelengths_nm[::direction][-1]

    def execute(self) -> None:
        grid, count = self._grid(), len(self.sample.subcell)
        used_nm: set[float] = set()
        for subcell in range(count):
            bias = Bias((0.0,), 0.0)
            if count > 1:
                probe = partial(self._bias_point, subcell)
                bias = find_bias(probe, self.sample, subcell, self._full_flux_A_cm2())
            used_nm |= self._scan_subcell(subcell, bias, grid)
        # Last, so that it is read only where it is needed, and the cables are moved least.
        direction = _direction(count)
        for route, group in groupby(grid[::direction], key=lambda segment: segment.route):
            every_nm = [nm for segment in group for nm in segment.wavelengths_nm[::direction]]
            if needed_nm := [nm for nm in every_nm if nm in used_nm]:
                self._scan_reference(route, needed_nm)

    # The rig's state for one point

    def _apply(self, bias: Bias) -> Row:
        rig, sample, lights = self.rig, self.sample, self._lights()
        shine(rig, lights, bias.fluxes_A_cm2 if lights else ())
        if bias.voltage_V is None:
            rig.set_current(sample, 0.0)
        else:
            rig.set_voltage(sample, bias.voltage_V, most_current_A(rig, sample))
        return {"fluxes_A_cm2": bias.fluxes_A_cm2}

    def _bias_point(self, subcell: int, bias: Bias) -> Row:
        def measure() -> Row:
            self.rig.select_route(self._cell_route())
            self.rig.block_beam()
            state = self._apply(bias)
            self.rig.clock.wait(0.05)
            return state | self.read_cell()

        voltage = {} if bias.voltage_V is None else {"set_voltage_V": bias.voltage_V}
        return self.take_in_range(measure, subcell=subcell, kind=Kind.BIAS_SEARCH, **voltage)

    def _point(
        self,
        subcell: int,
        bias: Bias | None,
        route: str,
        kind: Kind,
        read: Callable[[], Row],
        wavelength_nm: float,
    ) -> Row:
        def measure() -> Row:
            if bias is None:
                self.rig.set_lights({})  # a detector at the cell's place must not see the bias
            tuning = self.go(route, wavelength_nm, dark=kind == Kind.DARK)
            if bias is None:
                return tuning | read()
            state = self._apply(bias) | {"set_voltage_V": bias.voltage_V}
            cell, signal = self.read_cell(), read()
            return tuning | state | cell | signal | {"flags": cell["flags"] | signal["flags"]}

        place = self.place(route, wavelength_nm)
        return self.take_reading(measure, subcell=subcell, kind=kind, **place)

    # Scans

    def _scan_subcell(self, subcell: int, bias: Bias, grid: list[Segment]) -> set[float]:
        """Returns the wavelengths that it measured."""
        point = partial(self._point, subcell, bias, self._cell_route())
        every_nm = [nm for segment in grid for nm in segment.wavelengths_nm][:: _direction(subcell)]
        background = self.background(partial(point, Kind.DARK, self.reader.read, every_nm[0]))
        rows: dict[float, Row] = {}

        def take(wavelength_nm: float) -> None:
            read = self._reading(background, self._is_at_edge(subcell, wavelength_nm))
            rows[wavelength_nm] = point(Kind.SIGNAL, read, wavelength_nm)

        def refine(between_nm: Sequence[float]) -> None:
            if len(between_nm) > 2 and _is_steep(
                background, rows[between_nm[0]], rows[between_nm[-1]]
            ):
                middle = len(between_nm) // 2
                take(between_nm[middle])
                refine(between_nm[: middle + 1])
                refine(between_nm[middle:])

        coarse_nm = self._coarse(every_nm, subcell) if self.adaptive else set(every_nm)
        stops = [index for index, nm in enumerate(every_nm) if nm in coarse_nm]
        take(every_nm[0])
        for start, stop in pairwise(stops):
            take(every_nm[stop])
            refine(every_nm[start : stop + 1])
        self._take_darks(point, background, rows.values())
        return set(rows)

    def _scan_reference(self, route: str, wavelengths_nm: Sequence[float]) -> None:
        point = partial(self._point, _REFERENCE, None, route)
        background = self.background(partial(point, Kind.DARK, self.reader.read, wavelengths_nm[0]))
        read = self._reading(background, True)
        self._take_darks(point, background, [point(Kind.SIGNAL, read, nm) for nm in wavelengths_nm])

    def _reading(self, background: Background, matters: bool) -> Callable[[], Row]:
        if not (self.adaptive and matters):
            return self.reader.read
        longest_s = self.longest_time_constant_s
        return partial(self.reader.read_to, background, self.uncertainty, longest_s)

    def _take_darks(
        self, point: Callable[..., Row], background: Background, rows: Iterable[Row]
    ) -> None:
        """The background again, known better than the faintest point that will rest on it."""
        rows = list(rows)
        longest_s = max(row["time_constant_s"] for row in rows)
        for _ in range(4):
            read = partial(self.reader.read_to, background, 0.0, longest_s)
            point(Kind.DARK, read, rows[-1]["set_wavelength_nm"])

    def _is_at_edge(self, subcell: int, wavelength_nm: float) -> bool:
        """Where the subcell emits, and so where its EQE sets its voltage."""
        gap_nm = self.sample.subcell[subcell].gap_nm
        return shifted_nm(gap_nm, 0.1) < wavelength_nm < shifted_nm(gap_nm, -0.06)

    def _coarse(self, grid_nm: Sequence[float], subcell: int) -> set[float]:
        """The points that are always measured. All subcells pick from the same few."""
        low_nm, high_nm = self.sample.band_nm(subcell)
        band_nm = low_nm and shifted_nm(low_nm, 0.2), shifted_nm(high_nm, -0.1)
        ascending, optics = sorted(grid_nm), self.rig.optics
        coarse = {ascending[0], ascending[-1]}
        for index, nm in enumerate(ascending):
            in_band = band_nm[0] <= nm <= band_nm[1]
            if index % (_STRIDE_IN_BAND if in_band else _STRIDE_OUTSIDE) == 0:
                coarse.add(nm)
        # Both sides of each change of grating or filter, so that refining never goes back over one.
        for a, b in pairwise(ascending):
            if (optics.grating_for(a), optics.filter_for(a)) != (
                optics.grating_for(b),
                optics.filter_for(b),
            ):
                coarse |= {a, b}
        return coarse


def _direction(pass_number: int) -> int:
    """To and fro, so that the grating is never turned just to go back."""
    return -1 if pass_number % 2 else 1


def _is_steep(background: Background, one: Row, other: Row) -> bool:
    low_V, high_V = sorted(map(background.signal_V, (one, other)))
    noise_V = max(background.sigma_V(row["time_constant_s"]) for row in (one, other))
    return high_V - low_V > _STEEP * high_V + 4 * noise_V
