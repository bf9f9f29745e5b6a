"""The cell on the stage: its temperature, its stored charge, its ions and where it is working."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import expm1
from typing import TYPE_CHECKING

from sim_instruments import ions, lateral, transient
from sim_instruments.absorbers import Absorbers
from sim_instruments.cell import HC_EV_NM, Cell
from sim_instruments.circuit import Point, Stack
from sim_instruments.lossy import stack_of
from sim_instruments.ports import Drive
from sim_instruments.wiring import Flaws, Narrowband, Simulator

if TYPE_CHECKING:
    from sim_instruments.moment import Moment

Lit = Mapping[str, float]
"""The flux of each narrowband source in A/cm², and the suns of each open solar simulator."""

_PROBE_OHM = 1e6
_NOTICED_K = 0.01
"""Worth 20 µV a subcell."""


class Specimen:
    def __init__(
        self, cell: Cell, lights: Mapping[str, Narrowband | Simulator], flaws: Flaws
    ) -> None:
        shunts = flaws.shunt_ohm_cm2
        subcells = [
            s.model_copy(update={"shunt_ohm_cm2": shunts.get(s.name, s.shunt_ohm_cm2)})
            for s in cell.subcell
        ]
        self.cell = cell.model_copy(update={"subcell": subcells})
        self.absorbers = Absorbers(self.cell)
        self.temperature_K = cell.temperature_K
        self._ion_times_s = cell.ion_times_s
        self._screened_V = self._solved_V = dict.fromkeys(self._ion_times_s, 0.0)
        self.stack = stack_of(self.cell, self.temperature_K, self._screened_V)
        self._lights, self._flaws = lights, flaws
        self._warming_K = 0.0
        self._stored_V = [0.0] * len(subcells)
        self._responses: dict[tuple[str, float], list[float]] = {}
        self._last_j = 0.0

    def _response(self, name: str) -> list[float]:
        """Each subcell's photocurrent per unit of this light, where the light falls."""
        rounded_K = round((self.temperature_K - self.cell.temperature_K) * 4) / 4
        if (name, rounded_K) not in self._responses:
            light, kelvin = self._lights[name], self.cell.temperature_K + rounded_K
            self._responses[name, rounded_K] = (
                self.absorbers.photocurrents_A_cm2(light.light, kelvin)
                if isinstance(light, Simulator)
                else self.absorbers.narrowband_response(light.lines, kelvin)
            )
        return self._responses[name, rounded_K]

    def _lit_share(self, name: str) -> float:
        light = self._lights[name]
        spot_cm2 = light.spot_area_cm2 if isinstance(light, Narrowband) else None
        return min(spot_cm2 / self.cell.area_cm2, 1.0) if spot_cm2 else 1.0

    def photocurrents_A_cm2(self, lit: Lit) -> list[float]:
        totals = [0.0] * len(self.cell.subcell)
        for name, amount in lit.items():
            mean = amount * self._lit_share(name)
            totals = [t + mean * r for t, r in zip(totals, self._response(name), strict=True)]
        return totals

    def absorbed_W_cm2(self, lit: Lit) -> float:
        total = 0.0
        for name, amount in lit.items():
            light = self._lights[name]
            if isinstance(light, Simulator):
                total += amount * float(light.light.power_W_cm2.sum())
            else:
                total += amount * self._lit_share(name) * HC_EV_NM / light.wavelength_nm
        return total

    def wired(self, stack: Stack, drive: Drive) -> Stack:
        """As the source-measure unit sees it."""
        if drive.four_wire:
            return stack
        return stack.behind(self._flaws.lead_resistance_ohm * self.cell.area_cm2)

    def work(self, photocurrents: Sequence[float], drive: Drive | None) -> Point:
        point = self._solve(self.stack, photocurrents, drive, self._last_j)
        self._last_j = point.j
        return point

    def _solve(
        self, stack: Stack, photocurrents: Sequence[float], drive: Drive | None, guess: float
    ) -> Point:
        if drive is None:
            return stack.at_current(photocurrents, 0.0)
        stack, area_cm2 = self.wired(stack, drive), self.cell.area_cm2
        if drive.mode == "voltage":
            return stack.at_voltage(photocurrents, drive.level, abs(drive.limit) / area_cm2, guess)
        point = stack.at_current(photocurrents, drive.level / area_cm2)
        if abs(point.terminal_V) <= abs(drive.limit):
            return point
        held_V = abs(drive.limit) if point.terminal_V > 0 else -abs(drive.limit)
        most = abs(point.j) + sum(map(abs, photocurrents)) + 1.0
        return replace(stack.at_voltage(photocurrents, held_V, most, guess), at_limit=True)

    def viewed(self, point: Point, lit: Lit) -> Point:
        """The junctions where the monochromator looks: between two fingers, and in any spot."""
        if point.j > 0:
            e_fold_V = sum(junction.thermal_V for junction in self.stack.junctions)
            share = lateral.midway_share(self.cell.bench, point.j, e_fold_V)
            point = self.stack.at_current(self.photocurrents_A_cm2(lit), point.j * share)
        for name, flux in lit.items():
            if (share := self._lit_share(name)) < 1:
                parts = zip(
                    self.stack.junctions, point.junction_V, self._response(name), strict=True
                )
                voltages = [
                    lateral.spot_voltage_V(self.cell.bench, junction, v, flux * response, share)
                    if response > 1e-3
                    else v
                    for junction, v, response in parts
                ]
                point = replace(point, junction_V=voltages)
        return point

    def warm(self, seconds: float, heat_W_cm2: float, stage_K: float) -> bool:
        """Returns whether the temperature has changed enough to matter."""
        flaws = self._flaws
        ahead_K = flaws.thermal_resistance_K_cm2_W * heat_W_cm2 - self._warming_K
        self._warming_K -= ahead_K * expm1(-seconds / flaws.thermal_time_constant_s)
        if abs(stage_K + self._warming_K - self.temperature_K) < _NOTICED_K:
            return False
        self.temperature_K = stage_K + self._warming_K
        self.stack = stack_of(self.cell, self.temperature_K, self._solved_V)
        return True

    def move_ions(self, seconds: float, moment: "Moment") -> bool:
        """Returns whether they have moved enough to matter."""
        if not self._screened_V:
            return False

        def solve(screened_V: dict[int, float]) -> list[float]:
            stack = self.stack.screening(screened_V)
            point = self._solve(stack, moment.photocurrents_A_cm2, moment.drive, self._last_j)
            self._last_j = point.j
            return point.junction_V

        junction_V = moment.point.junction_V
        self._screened_V = ions.moved(
            self._ion_times_s, self._screened_V, junction_V, solve, seconds
        )
        if not ions.matters(self._screened_V, self._solved_V, junction_V):
            return False
        self._solved_V = self._screened_V
        self.stack = self.stack.screening(self._screened_V)
        return True

    def lag_V(self, point: Point, drive: Drive | None) -> float:
        """How far the capacitance keeps the voltage from its steady value, at a set current."""
        is_held = drive is not None and drive.mode == "voltage"
        return 0.0 if is_held else sum(self._stored_V) - sum(point.contact_V)

    @property
    def capacitance_F(self) -> float:
        return self.cell.area_cm2 / sum(1 / each.capacitance_F for each in self.stack.junctions)

    def store_charge(self, seconds: float, point: Point, drive: Drive | None, lit: Lit) -> None:
        if drive and drive.mode == "current" and (lit or drive.level):
            j = drive.level / self.cell.area_cm2
            states = self.stack.junctions, self._stored_V, point.contact_V, point.generated
            self._stored_V = [
                transient.charged_V(junction, v, steady_V, j + generated, seconds)
                for junction, v, steady_V, generated in zip(*states, strict=True)
            ]
        elif lit or (drive and drive.level):
            self._stored_V = point.contact_V
        elif any(self._stored_V):
            junctions = self.stack.junctions
            pairs = zip(junctions, self._stored_V, strict=True)
            left_V = [transient.drained_V(junction, v, seconds) for junction, v in pairs]
            if drive and drive.mode == "voltage":
                # A short takes the same charge from every junction, until their sum is zero.
                charge = sum(left_V) / sum(1 / junction.capacitance_F for junction in junctions)
                left_V = [
                    v - charge / j.capacitance_F for j, v in zip(junctions, left_V, strict=True)
                ]
            self._stored_V = [v if abs(v) > 1e-9 else 0.0 for v in left_V]

    def flash(
        self, steady: Lit, pulsed: Lit, drive: Drive | None, width_s: float
    ) -> transient.Record:
        def load(stack: Stack, sources: Sequence[float], guess: float) -> Point:
            if drive and (drive.mode == "voltage" or drive.level):
                return self._solve(stack, sources, drive, guess)
            return stack.behind(_PROBE_OHM * self.cell.area_cm2).at_voltage(sources, 0, 1, guess)

        currents = self.photocurrents_A_cm2(steady), self.photocurrents_A_cm2(pulsed)
        record = transient.pulse(self.stack, load, self._stored_V, *currents, width_s)
        self._stored_V = record.left_V
        return record
