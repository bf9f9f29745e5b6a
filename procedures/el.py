"""Electroluminescence: one spectrum, and a sweep of the injection for every subcell."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import ClassVar

from pymeasure.experiment import BooleanParameter, FloatParameter, IntegerParameter

from procedures import checks, injection, lockin, scan
from procedures.base import Row
from procedures.contacts import contacts_s
from procedures.lockin import Background
from procedures.peaks import Peak, find_peaks
from procedures.scan import ScanProcedure, Segment, shifted_nm

_COOL_MA_CM2 = 100.0
"""Low enough to leave the cell at the stage's temperature, and still bright."""
_EXCHANGES_S = 0.055
"""With the lock-in and the source-measure unit at each point, for the time estimates."""
_SHAPE_POINTS = 24
_SHAPE_UNCERTAINTY = 0.01
_LOST = 4.0
"""The signal-to-noise ratio below which a peak is not followed further down."""
_GAP_DOUBT_EV = 0.1
"""How far a subcell's peak may lie from the gap in the sample file."""


class _El(ScanProcedure, injection.Injecting):
    PURPOSES = ("el",)
    COLUMNS: ClassVar = {"set_current_A": "A", "current_A": "A", "voltage_V": "V"} | scan.COLUMNS
    AXES = ("wavelength_nm", "r_V")
    LOG_AXES = (False, True)
    SERIES = ("set_current_A",)

    from_nm = FloatParameter(
        "From", units="nm", minimum=0, maximum=5000, default=0, description="0 follows the sample"
    )
    to_nm = FloatParameter(
        "To", units="nm", minimum=0, maximum=5000, default=0, description="0 follows the sample"
    )
    max_drift = checks.max_drift(0.1)

    def _currents_A(self) -> list[float]:
        """Descending."""
        raise NotImplementedError

    def check(self) -> None:
        super().check()
        self._grid()

    def diagnose(self) -> None:
        injection.verify_cell(self, self._lowest_A)

    @cached_property
    def _lowest_A(self) -> float:
        return self._currents_A()[-1]

    def _grid(self) -> list[Segment]:
        subcells = self.sample.subcell
        usual_nm = shifted_nm(subcells[0].gap_nm, 0.35), shifted_nm(subcells[-1].gap_nm, -0.12)
        return self.grid(self.from_nm, self.to_nm, usual_nm)

    def routes(self) -> list[str]:
        return scan.without_repeats(segment.route for segment in self._grid())

    def final_nm(self) -> float:
        last_nm = self._grid()[-1].wavelengths_nm
        return min(max(self.sample.subcell[-1].gap_nm, last_nm[0]), last_nm[-1])

    def _point(
        self, route: str, wavelength_nm: float, current_A: float, read: Callable[[], Row]
    ) -> Row:
        measure = partial(self._measure, route, wavelength_nm, current_A, read)
        return self.take_reading(
            measure, set_current_A=current_A, **self.place(route, wavelength_nm)
        )

    def _measure(
        self, route: str, wavelength_nm: float, current_A: float, read: Callable[[], Row]
    ) -> Row:
        tuning = self.go(route, wavelength_nm)
        self.diagnose()
        return tuning | self.inject(current_A, lambda: self.watch_cell(read)[0])

    def _confirm_brightest(self, route: str, rows: Sequence[Row], background: Background) -> None:
        first = max(rows, key=background.signal_V)
        read = partial(self.reader.read, first["time_constant_s"])
        place = route, first["set_wavelength_nm"], first["set_current_A"]
        measure = partial(self._measure, *place, read)
        self.repeat_signal_later(first, measure, background, self.max_drift)
        self.repeat_points()

    def _scan(
        self, route: str, wavelengths_nm: Sequence[float], current_A: float, tau_s: float
    ) -> list[Row]:
        read = partial(self.reader.read, tau_s)
        return [self._point(route, nm, current_A, read) for nm in wavelengths_nm]

    def _background(self, segment: Segment, tau_s: float | None = None) -> Background:
        read = partial(self.reader.read, tau_s)
        return self.background(
            partial(self._point, segment.route, segment.wavelengths_nm[0], 0, read)
        )

    def _point_s(self, current_A: float, tau_s: float) -> float:
        """At a wavelength already reached."""
        lit_s = lockin.SETTLING * tau_s + _EXCHANGES_S
        lit_s += injection.expected_settling_s(self.sample, current_A)
        return lit_s * (1 + injection.expected_rest(self.sample, current_A)) + self.rest_s

    def _scan_s(self, current_A: float, tau_s: float) -> float:
        wavelengths_nm = [nm for segment in self._grid() for nm in segment.wavelengths_nm]
        return len(wavelengths_nm) * (scan.STEP_S + self._point_s(current_A, tau_s))

    def _passing_s(self) -> float:
        return sum(scan.travel_s(self.rig.spec, part.wavelengths_nm) for part in self._grid())

    def _overhead_s(self, tau_s: float) -> float:
        grid = self._grid()
        wavelengths_nm = [nm for segment in grid for nm in segment.wavelengths_nm]
        darks_s = (1 + lockin.BACKGROUND_READINGS) * self._point_s(0, tau_s)
        return (
            contacts_s(self.rig, self.sample)
            + self.approach_s(wavelengths_nm[0])
            + scan.travel_s(self.rig.spec, wavelengths_nm)
            + len(grid) * (scan.ROUTE_S + darks_s + self.waits_s(1))
        )


class ElSpectrum(_El):
    """The emission spectrum at one current, across all detectors."""

    NAME = "el-spectrum"

    j_mA_cm2 = FloatParameter(
        "Current density", units="mA/cm²", minimum=1e-6, maximum=1e5, default=50
    )
    time_constant_s = FloatParameter(
        "Time constant",
        units="s",
        minimum=1e-3,
        maximum=30,
        default=0.03,
        description="The lock-in uses its next longer one",
    )

    def _currents_A(self) -> list[float]:
        return [injection.highest_current_A(self.rig, self.sample, self.j_mA_cm2)]

    def _tau_s(self) -> float:
        return max(self.reader.time_constant_s(self.time_constant_s), self.reader.shortest_s)

    def estimate_s(self) -> float:
        return self._overhead_s(self._tau_s()) + self._scan_s(self._lowest_A, self._tau_s())

    def measure_all(self) -> None:
        for segment in self._grid():
            background = self._background(segment, self._tau_s())
            rows = self._scan(segment.route, segment.wavelengths_nm, self._lowest_A, self._tau_s())
            self._confirm_brightest(segment.route, rows, background)


class ElSweep(_El):
    """Every subcell's emission against the injected current.

    Each detector's range is scanned in full at the highest current. Then, adaptively, each peak's
    shape is taken again at a cool current, and its top is followed down through the others. Each
    peak ends with a return to the highest current, which shows whether its subcell has drifted.
    """

    NAME = "el-sweep"

    min_mA_cm2 = injection.lowest_density(0.5)
    max_mA_cm2 = injection.highest_density()
    currents = IntegerParameter("Currents", minimum=2, maximum=1000, default=16)
    uncertainty = FloatParameter(
        "Target uncertainty",
        minimum=1e-4,
        maximum=0.5,
        default=0.005,
        description="Of each peak's height; 0.01 is 0.26 mV",
    )
    longest_time_constant_s = lockin.longest_time_constant()
    adaptive = BooleanParameter(
        "Adaptive", default=True, description="Off, the whole spectrum is scanned at every current"
    )

    def _currents_A(self) -> list[float]:
        limits = self.min_mA_cm2, self.max_mA_cm2
        return injection.currents_A(self.rig, self.sample, *limits, self.currents)[::-1]

    def estimate_s(self) -> float:
        currents_A, tau_s = self._currents_A(), self.reader.shortest_s
        survey_s = self._overhead_s(tau_s) + self._scan_s(currents_A[0], tau_s)
        if not self.adaptive:
            scans_s = sum(self._scan_s(current_A, tau_s) for current_A in currents_A[1:])
            waits_s = 0.0 if self.rest_s else len(self._grid()) * self.waits_s(len(currents_A))
            return survey_s + scans_s + waits_s + (len(currents_A) - 1) * self._passing_s()
        shape_s = _SHAPE_POINTS * (scan.STEP_S + self._point_s(0, tau_s))
        follow_s = sum(
            self._point_s(current_A, tau_s) for current_A in (*currents_A, currents_A[0])
        )
        follow_s += 0.0 if self.rest_s else self.waits_s(len(currents_A) + 2)
        # A typical peak needs the longest time constant at half the currents, and for its darks.
        faint_s = (len(currents_A) / 2 + 3) * 10 * self.longest_time_constant_s
        return survey_s + len(self.sample.subcell) * (shape_s + follow_s + faint_s)

    def measure_all(self) -> None:
        for segment in self._grid():
            background = self._background(segment)
            signals_V, peaks = self._survey(segment, background)
            if self.adaptive:
                for peak in sorted(peaks, key=lambda peak: -peak.top):
                    self._take_shape(segment, background, peak, signals_V[peak.top])
                    self._follow(segment.route, segment.wavelengths_nm[peak.top], background)
            else:
                self._scan_every_current(segment, background, signals_V, peaks)

    def _survey(self, segment: Segment, background: Background) -> tuple[list[float], list[Peak]]:
        """Scan it all; and again, slowly, where a subcell should emit and nothing showed."""
        grid_nm, current_A = segment.wavelengths_nm, self._currents_A()[0]
        rows = self._scan(segment.route, grid_nm, current_A, self.reader.shortest_s)
        signals_V = [background.signal_V(row) for row in rows]
        found = find_peaks(signals_V, background.sigma_V(self.reader.shortest_s))
        peaks = [peak for peak in found if not self._is_flank(segment, peak)]
        for subcell in self.sample.subcell:
            low_nm, high_nm = (shifted_nm(subcell.gap_nm, s * _GAP_DOUBT_EV) for s in (1, -1))
            near = [index for index, nm in enumerate(grid_nm) if low_nm <= nm <= high_nm]
            if grid_nm[0] <= subcell.gap_nm <= grid_nm[-1] and all(
                p.top not in near for p in peaks
            ):
                near = list(_thinned(near))
                tau_s = self._longest_s()
                rows = self._scan(segment.route, [grid_nm[i] for i in near], current_A, tau_s)
                slow_V = [background.signal_V(row) for row in rows]
                for peak in find_peaks(slow_V, background.sigma_V(tau_s))[:1]:
                    signals_V[near[peak.top]] = slow_V[peak.top]
                    peaks.append(
                        Peak(near[peak.top], range(near[peak.body[0]], near[peak.body[-1]] + 1))
                    )
        return signals_V, peaks

    def _is_flank(self, segment: Segment, peak: Peak) -> bool:
        """A maximum at the segment's end, far from any gap in it, belongs to a peak beyond."""
        grid_nm = segment.wavelengths_nm
        top_nm = grid_nm[peak.top]
        low_nm = max(shifted_nm(top_nm, _GAP_DOUBT_EV), grid_nm[0] - 10)
        high_nm = min(shifted_nm(top_nm, -_GAP_DOUBT_EV), grid_nm[-1] + 10)
        is_at_end = not 2 <= peak.top < len(grid_nm) - 2
        return is_at_end and not any(low_nm <= s.gap_nm <= high_nm for s in self.sample.subcell)

    def _longest_s(self) -> float:
        longest_s = self.reader.time_constant_s(math.inf, self.longest_time_constant_s)
        return max(longest_s, self.reader.shortest_s)

    def _take_shape(
        self, segment: Segment, background: Background, peak: Peak, top_V: float
    ) -> None:
        """The peak's shape where the cell is cool; beside the survey's, it shows any heating."""
        currents_A = self._currents_A()
        cool_A = min(_COOL_MA_CM2 * 1e-3 * self.sample.area_cm2, currents_A[0] / 3)
        current_A = next((a for a in currents_A if a <= cool_A), currents_A[-1])
        floor_V = _SHAPE_UNCERTAINTY * top_V * current_A / currents_A[0]
        read = partial(self.reader.read_to, background, 0.0, self._longest_s() / 3, floor_V)
        for index in reversed(_thinned(peak.body)):
            self._point(segment.route, segment.wavelengths_nm[index], current_A, read)

    def _follow(self, route: str, wavelength_nm: float, background: Background) -> None:
        """One wavelength at every current, until the peak sinks into the noise."""
        read = partial(self.reader.read_to, background, self.uncertainty, self._longest_s())
        rows = []
        for current_A in self._currents_A():
            rows.append(self._point(route, wavelength_nm, current_A, read))
            if background.signal_to_noise(rows[-1]) < _LOST:
                break
        self._take_darks(route, wavelength_nm, background, rows[-1]["time_constant_s"])
        self._return_to_first(route, wavelength_nm, background)
        self._confirm_brightest(route, rows, background)

    def _return_to_first(self, route: str, wavelength_nm: float, background: Background) -> None:
        current_A, stored = self._currents_A()[0], self.upcoming
        # A run that release 1.0 began has gone on without this point.
        if stored is None or math.isclose(stored["set_current_A"], current_A, rel_tol=1e-6):
            read = partial(self.reader.read_to, background, self.uncertainty, self._longest_s())
            self._point(route, wavelength_nm, current_A, read)

    def _take_darks(self, route: str, nm: float, background: Background, tau_s: float) -> None:
        """The background here, known better than the faintest point that will rest on it."""
        read = partial(self.reader.read_to, background, 0.0, tau_s)
        for _ in range(3):
            self._point(route, nm, 0.0, read)

    def _scan_every_current(
        self, segment: Segment, background: Background, signals_V: list[float], peaks: list[Peak]
    ) -> None:
        """Uniform scans, to and fro, each at the shortest time constant that is accurate enough."""
        currents_A, grid_nm = self._currents_A(), segment.wavelengths_nm
        # A scan has many points on a peak, each worth the square of its share of the top.
        worth = [sum((signals_V[i] / signals_V[p.top]) ** 2 for i in p.body) for p in peaks]
        taken: list[Row] = []
        for count, current_A in enumerate(currents_A[1:]):
            needed_s = [self.reader.shortest_s]
            for peak, points in zip(peaks, worth, strict=True):
                top_V = signals_V[peak.top] * current_A / currents_A[count]
                if top_V > _LOST * background.sigma_V(self._longest_s()):
                    alone_s = (background.noise_V_sqrt_s / (self.uncertainty * top_V)) ** 2
                    needed_s.append(min(alone_s, self._longest_s()) / points)
            tau_s = self.reader.time_constant_s(math.inf, max(needed_s))  # rounded down
            direction = 1 if count % 2 else -1
            rows = self._scan(segment.route, grid_nm[::direction], current_A, tau_s)[::direction]
            signals_V, taken = [background.signal_V(row) for row in rows], taken or rows
        self._take_darks(segment.route, grid_nm[0], background, self._longest_s())
        for peak in peaks:
            self._return_to_first(segment.route, grid_nm[peak.top], background)
        self._confirm_brightest(segment.route, taken, background)


def _thinned(indices: Sequence[int]) -> Sequence[int]:
    return indices[:: math.ceil(len(indices) / _SHAPE_POINTS) or 1]
