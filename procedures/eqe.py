"""Light-biased EQE of each subcell, against a reference detector (Meusel et al., 2003)."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby, pairwise
from typing import ClassVar

from pymeasure.experiment import BooleanParameter, FloatParameter

from instruments.errors import InstrumentError, MissingEquipment
from procedures import lamp, lockin, scan, soak
from procedures.base import Flag, Row, all_flags
from procedures.biased import BiasedProcedure
from procedures.biased import Kind as Kind
from procedures.checks import CheckError
from procedures.limiting import Bias
from procedures.lockin import Background
from procedures.roll_call import roll_call_s
from procedures.scan import Segment, shifted_nm

_STRIDE_IN_BAND, _STRIDE_OUTSIDE = 6, 24
_STEEP = 0.15
"""Neighbours that differ by more than this share get a point between them."""
_REFERENCE = -1
_SEARCH_S = 4.0
"""Typical of one subcell's bias search, with its repeat and the AC coupling's recovery."""


class Eqe(BiasedProcedure):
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
        "monitor_V": "V",
        "light": "",  # of a subcell that is skipped: its place in the rig file, from 0
    } | scan.COLUMNS
    AXES = ("wavelength_nm", "r_V")
    SERIES = ("subcell", "kind")

    from_nm = FloatParameter(
        "From", units="nm", minimum=0, maximum=5000, default=0, description="0 follows the rig"
    )
    to_nm = FloatParameter(
        "To", units="nm", minimum=0, maximum=5000, default=0, description="0 follows the sample"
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

    def check(self) -> None:
        super().check()
        self._grid()
        lamp.check_monitor(self.rig)
        if not self.rig.can_block_beam:
            raise MissingEquipment(
                "eqe takes dark readings, and the monochromator has no shutter. Block a position "
                "of the filter wheel, and name it as dark_filter in [optics]."
            )

    def routes(self) -> list[str]:
        references = [segment.route for segment in self._grid()]
        direction = _direction(len(self.sample.subcell))
        return [self.cell_route, *scan.without_repeats(references[::direction]), self.cell_route]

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
        lights_s = sum(self.rig.light_times(light).start_s for light in self.lights)
        bias_s = 2 * lights_s + 2 * roll_call_s(self.rig, self.lights) + count * _SEARCH_S
        bias_s += (2 * count + 1) * soak.expected_s(self.settle_s)
        lamp_nm = self.final_nm()
        end_nm = grid_nm[:: _direction(count)][-1]
        lamp_s = 2 * lockin.SETTLING * lamp.TIME_CONSTANT_S + self.approach_s(lamp_nm)
        lamp_s += scan.travel_s(self.rig.spec, [end_nm, lamp_nm, grid_nm[0]])
        return bias_s + lamp_s + faint_s + (count + 1) * pass_s + points * (scan.STEP_S + read_s)

    def final_nm(self) -> float:
        subcells = range(len(self.sample.subcell))
        usable_nm = (lamp.check_nm(self.rig.optics, self.sample, subcell) for subcell in subcells)
        return next(filter(None, usable_nm), self._grid()[0].wavelengths_nm[0])

    def measure_all(self) -> None:
        grid, count = self._grid(), len(self.sample.subcell)
        used_nm: set[float] = set()
        skipped: list[str] = []
        check_lamp = None
        for subcell in range(count):
            if isinstance(bias := self.bias_for(subcell), str):
                skipped.append(bias)
                self.emit(
                    "notice",
                    f"{bias} Its EQE is skipped. Once the cause is fixed, measure eqe again.",
                )
                continue
            point = partial(self._point, subcell, bias, self.cell_route)
            every_nm = [nm for part in grid for nm in part.wavelengths_nm][:: _direction(subcell)]
            first = None if check_lamp else self._first_lamp_point(subcell, point)
            background = self.background(partial(point, Kind.DARK, self.reader.read, every_nm[0]))
            if first:
                lamp.require_signal(first, background)
                check_lamp = partial(self._check_lamp, point, first, background)
            used_nm |= self._scan_subcell(subcell, point, background, every_nm)
        if len(skipped) == count:
            raise InstrumentError(" ".join(skipped))
        self.confirm_lights()
        # Last, so that it is read only where it is needed, and the cables are moved least.
        direction = _direction(count)
        for route, group in groupby(grid[::direction], key=lambda segment: segment.route):
            every_nm = [nm for segment in group for nm in segment.wavelengths_nm[::direction]]
            if needed_nm := [nm for nm in every_nm if nm in used_nm]:
                self._scan_reference(route, needed_nm)
        if check_lamp:
            check_lamp()

    def _first_lamp_point(self, subcell: int, point: Callable[..., Row]) -> Row | None:
        nm = lamp.check_nm(self.rig.optics, self.sample, subcell)
        return None if nm is None else self._lamp_point(point, nm)

    def _lamp_point(self, point: Callable[..., Row], wavelength_nm: float) -> Row:
        tau_s = max(self.reader.time_constant_s(lamp.TIME_CONSTANT_S), self.reader.shortest_s)
        return point(Kind.LAMP, partial(self.reader.read, tau_s), wavelength_nm)

    def _check_lamp(self, point: Callable[..., Row], first: Row, background: Background) -> None:
        last = self._lamp_point(point, first["set_wavelength_nm"])
        try:
            lamp.require_steady(first, last, background, self.max_drift)
        except CheckError as error:
            raise self.or_slow(error) from None

    # One point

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
            rig = self.rig
            if bias:
                self.apply(bias)
            elif "smu" in rig.sources_on:
                # A dark cell must not stay at the bias voltage, nor a detector see the bias light.
                rig.set_current(self.sample, 0.0)
                rig.set_lights({})
            coupled_s = self.coupled_at_s(bias)
            tuning = self.go(route, wavelength_nm, dark=kind == Kind.DARK)
            state = self.apply(bias) if bias else {}  # again, as a prompt switches lights off
            steady = self.settled(bias)
            rig.clock.wait(coupled_s - rig.clock.now_s())
            return tuning | state | lamp.monitored(rig, partial(self._read, steady, read))

        place = self.place(route, wavelength_nm)
        return self.take_reading(measure, subcell=subcell, kind=kind, **place)

    def _read(self, bias: Bias | None, read: Callable[[], Row]) -> Row:
        if bias is None:
            return read()
        signal, cells = self.watch_cell(read)
        cells.append(self.read_cell())
        moved = [cell for cell in cells if self.has_moved(bias, signal, cell)]
        flags = all_flags(signal, *cells) | Flag.BIAS * bool(moved)
        return (moved or cells)[-1] | signal | {"flags": flags}

    # Scans

    def _scan_subcell(
        self,
        subcell: int,
        point: Callable[..., Row],
        background: Background,
        every_nm: Sequence[float],
    ) -> set[float]:
        """Returns the wavelengths that it measured."""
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
