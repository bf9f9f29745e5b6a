"""The stack's circuit, per cm², in plain floats. Forward current is positive.

Luminescence couples downwards only, so at a known current the junctions are solved one by one
from the top. Every root is bracketed, so no solution can fail.

This is the stack whose light and dark currents simply add. `lossy.py` extends it to the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import exp, expm1, inf, log, log1p

from sim_instruments.cell import BOLTZMANN_EV_K, Cell
from sim_instruments.effects import PowerBreakdown

_LEAK_S_CM2 = 1e-12
"""Far below what any meter sees. It gives a blocking junction a definite voltage."""
_BREAKDOWN_A_CM2 = 1e-3
_NEWTON_STEPS = 30
_ALL_STEPS = 250


@dataclass(frozen=True, slots=True)
class Junction:
    thermal_V: float
    j01: float
    j02: float
    second_V: float
    """n2 kT/q."""
    shunt_S: float
    coupling: float
    capacitance_F: float
    knee_A: float
    knee_V: float
    """Breakdown passes knee_A (exp(x) - 1 - x), where x = -V / knee_V."""
    further: tuple[tuple[float, float], ...] = ()
    """Each further diode's saturation current, and its n kT/q."""
    breakdown: PowerBreakdown | None = None

    def passes(self, v: float) -> tuple[float, float]:
        """The dark current at this voltage, and its slope."""
        first, second = expm1(v / self.thermal_V), expm1(v / self.second_V) if self.j02 else 0.0
        j = self.j01 * first + self.j02 * second + self.shunt_S * v
        slope = (
            self.j01 * (first + 1) / self.thermal_V
            + self.j02 * (second + 1) / self.second_V
            + self.shunt_S
        )
        for j0, scale_V in self.further:
            grown = expm1(v / scale_V)
            j, slope = j + j0 * grown, slope + j0 * (grown + 1) / scale_V
        if v < 0:
            if self.breakdown:
                broken, broken_S = self.breakdown.passes(-v)
                j, slope = j - broken, slope + broken_S
            x = -v / self.knee_V
            grown = expm1(min(x, 200.0))
            return j - self.knee_A * (grown - x), slope + self.knee_A * grown / self.knee_V
        return j, slope

    def voltage(self, j: float) -> tuple[float, float]:
        """The voltage at which it passes `j` in the dark, and the slope there."""
        if j >= 0:
            # No branch carries more than all of it, and from above Newton cannot overshoot.
            low, high = 0.0, min(self.thermal_V * log1p(j / self.j01), j / self.shunt_S)
            if self.j02:
                high = min(high, self.second_V * log1p(j / self.j02))
            for j0, scale_V in self.further:
                high = min(high, scale_V * log1p(j / j0))
            v = high
        else:
            low, high = max(j / self.shunt_S, -self.knee_V * (2 + log1p(-j / self.knee_A))), 0.0
            beyond = max(-j - self.j01 - self.j02, 0.0)
            v = max(-beyond / self.shunt_S, -self.knee_V * log1p(beyond / self.knee_A))
            if self.breakdown:
                low = max(low, -self.breakdown.reverse_voltage(-j))
                v = max(v, low)
        for _ in range(_ALL_STEPS):
            passed, slope = self.passes(v)
            change = (j - passed) / slope
            if abs(change) < 1e-8 or high - low < 1e-12:
                return min(max(v + change, low), high), slope
            low, high = (v, high) if change > 0 else (low, v)
            v = v + change if low < v + change < high else (low + high) / 2
        return v, slope

    def coupled(self, v: float) -> float:
        """The photocurrent that its luminescence makes in the next subcell down."""
        return self.coupling * self.j01 * expm1(v / self.thermal_V)

    def coupled_slope(self, v: float) -> float:
        return self.coupling * self.j01 * exp(v / self.thermal_V) / self.thermal_V


@dataclass(frozen=True, slots=True)
class Point:
    j: float
    junction_V: list[float]
    """Across each subcell's diodes."""
    contact_V: list[float]
    """Across each whole subcell."""
    slope_S: list[float]
    generated: list[float]
    """Each subcell's photocurrent at short circuit, with the light that is coupled into it."""
    terminal_V: float
    at_limit: bool = False


@dataclass(frozen=True)
class Stack:
    junctions: tuple[Junction, ...]
    series_ohm: float

    @staticmethod
    def of(cell: Cell, temperature_K: float) -> "Stack":
        """The cell's diodes, shunts, breakdown and resistance. `lossy.stack_of` adds the rest."""
        thermal_V = BOLTZMANN_EV_K * temperature_K
        gaps_eV = [subcell.bandgap_eV for subcell in cell.subcell]
        junctions = []
        for subcell, gap_eV in zip(cell.subcell, gaps_eV, strict=True):
            details = subcell.bench
            warm_gap_eV = gap_eV + details.gap_shift_eV_K * (temperature_K - cell.temperature_K)
            # The square of the intrinsic carrier density, against that at the file's temperature.
            log_gain = (
                3 * log(temperature_K / cell.temperature_K)
                + gap_eV / (BOLTZMANN_EV_K * cell.temperature_K)
                - warm_gap_eV / thermal_V
            )
            spare_V, sharpness = (2.0, 8) if gap_eV < 0.8 else (6.0, 40)
            breakdown_V = details.breakdown_V or sum(gaps_eV) + spare_V
            junctions.append(
                Junction(
                    thermal_V,
                    subcell.j01_A_cm2 * exp(log_gain),
                    subcell.j02_A_cm2 * exp(log_gain / subcell.n2),
                    subcell.n2 * thermal_V,
                    1 / subcell.shunt_ohm_cm2 + _LEAK_S_CM2,
                    subcell.coupling,
                    details.capacitance_F_cm2,
                    _BREAKDOWN_A_CM2 * exp(-sharpness),
                    breakdown_V / sharpness,
                    tuple(
                        (each.j0_A_cm2 * exp(log_gain / each.ideality), each.ideality * thermal_V)
                        for each in subcell.diode
                        if each.j0_A_cm2
                    ),
                    PowerBreakdown.of(subcell.breakdown) if subcell.breakdown else None,
                )
            )
        return Stack(tuple(junctions), cell.series_resistance_ohm_cm2)

    def behind(self, resistance_ohm: float) -> "Stack":
        return replace(self, series_ohm=self.series_ohm + resistance_ohm)

    def screening(self, screened_V: Mapping[int, float]) -> "Stack":
        """With each slow subcell's ions in this state. The plain stack has none."""
        return self

    def charging(
        self, photocurrents: Sequence[float], from_V: Sequence[float], seconds: float
    ) -> tuple["Stack", Sequence[float]]:
        """The stack and the sources whose steady solution is one step of backward Euler.

        In such a step a capacitor is a conductance beside a current source.
        """
        junctions, sources = [], []
        for junction, photocurrent, v in zip(self.junctions, photocurrents, from_V, strict=True):
            conductance = junction.capacitance_F / seconds
            junctions.append(replace(junction, shunt_S=junction.shunt_S + conductance))
            sources.append(photocurrent + conductance * v)
        return Stack(tuple(junctions), self.series_ohm), sources

    def cell_V(self, point: Point) -> float:
        """The voltage across this stack alone, at a point that was found with leads before it."""
        return sum(point.contact_V) + point.j * self.series_ohm

    def excitations(self, point: Point) -> list[float]:
        """exp(qV/kT) - 1 of each subcell, by which its glow is multiplied."""
        thermal_V = self.junctions[0].thermal_V
        return [expm1(v / thermal_V) for v in point.junction_V]

    def at_current(self, photocurrents: Sequence[float], j: float) -> Point:
        voltages, slopes, generated, coupled = [], [], [], 0.0
        for junction, photocurrent in zip(self.junctions, photocurrents, strict=True):
            v, slope = junction.voltage(j + photocurrent + coupled)
            generated.append(photocurrent + coupled)
            coupled = junction.coupled(v)
            voltages.append(v)
            slopes.append(slope)
        return Point(j, voltages, voltages, slopes, generated, sum(voltages) + j * self.series_ohm)

    def at_voltage(
        self, photocurrents: Sequence[float], voltage_V: float, limit: float, guess: float = 0.0
    ) -> Point:
        """As a voltage source does it, whose current stays within ±limit."""
        low, high, j = -inf, inf, min(max(guess, -limit), limit)
        for count in range(_ALL_STEPS):
            point = self.at_current(photocurrents, j)
            short_V = voltage_V - point.terminal_V
            if abs(j) == limit and short_V * j > 0:
                return replace(point, at_limit=True)
            low, high = (j, high) if short_V > 0 else (low, j)
            wanted = self._next_current(point, short_V)
            if abs(short_V) < 1e-8 or abs(wanted - j) <= 4e-16 * abs(j):
                break
            if count > _NEWTON_STEPS or not low < wanted < high:
                wanted = (max(low, -2 * limit) + min(high, 2 * limit)) / 2
                if wanted in (low, high):
                    break
            j = min(max(wanted, -limit), limit)
        self._take_up(point, short_V)
        return replace(point, terminal_V=voltage_V)

    def _take_up(self, point: Point, short_V: float) -> None:
        """The last digit of the current is worth microvolts across a blocking junction."""
        index = point.slope_S.index(min(point.slope_S))
        point.contact_V[index] = point.junction_V[index] = point.junction_V[index] + short_V

    def _next_current(self, point: Point, short_V: float) -> float:
        """A Newton step in the voltage of the junction that resists most: that is near linear."""
        resistance = sum(self._transfer_ohm(point, 0.0)).real + self.series_ohm
        slope = min(point.slope_S)
        change_V = short_V / resistance / slope
        if self.series_ohm * slope > 1 or abs(change_V) < 1e-6:
            return point.j + short_V / resistance
        index = point.slope_S.index(slope)
        junction, v = self.junctions[index], point.junction_V[index]
        wanted_V = min(v + change_V, 300 * junction.thermal_V)
        return point.j + junction.passes(wanted_V)[0] - junction.passes(v)[0]

    def _transfer_ohm(self, point: Point, angular_Hz: float) -> list[complex]:
        """How the open stack's voltage answers a small photocurrent in each subcell."""
        transfers, below = [], 0j
        for index in reversed(range(len(self.junctions))):
            junction = self.junctions[index]
            admittance = complex(point.slope_S[index], angular_Hz * junction.capacitance_F)
            below = (1 + junction.coupled_slope(point.junction_V[index]) * below) / admittance
            transfers.append(below)
        return transfers[::-1]

    def shares(self, point: Point, angular_Hz: float) -> list[complex]:
        """The share of each subcell's small photocurrent that reaches a voltage source."""
        transfers = self._transfer_ohm(point, angular_Hz)
        whole = sum(transfers) + self.series_ohm
        return [transfer / whole for transfer in transfers]
