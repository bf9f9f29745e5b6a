"""The one physical model behind all the simulated instruments.

Between two changes everything is constant, so the model is brought up to date only when an
instrument changes or reads something.
"""

from bisect import insort
from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from dataclasses import dataclass, field
from math import expm1
from random import Random
from typing import Any

from sim_instruments.cell import Cell
from sim_instruments.interference import Lamp
from sim_instruments.lockin_filter import OutputFilter
from sim_instruments.moment import Moment
from sim_instruments.ports import Drive, Time
from sim_instruments.specimen import Lit, Specimen
from sim_instruments.substrate import Pixel, Substrate
from sim_instruments.wiring import Deviations, Flaws, Narrowband, Wiring

_STAGE_TIME_CONSTANT_S = 6.0
_AC_COUPLING_S = 1.0
_REVERSE_BIAS_V = -0.05


@dataclass
class Settings:
    """What the instruments and the operator have set."""

    chopper_Hz: float
    drive: Drive | None = None
    meter: Drive | None = None
    aux_V: dict[int, float] = field(default_factory=dict)
    drives_A: dict[str, tuple[float, bool]] = field(default_factory=dict)
    """Of each light, and whether it waits for the gate."""
    wavelength_nm: float = 500.0
    grating: int = 1
    filter: int = 1
    port: str = "axial"
    shutter_is_open: bool = True
    route_by_hand: str | None = None
    stage_target_K: float | None = None
    relays: frozenset[int] = frozenset()


@dataclass
class Stress:
    """The worst that the cell and its amplifier have met. For tests."""

    lowest_V: float = 0.0
    reverse_A: float = 0.0
    """Forced through the cell at a negative voltage."""
    forward_A: float = 0.0
    amplifier_A: float = 0.0
    switched_A: float = 0.0
    """Through a relay just before it opened, or just after it closed."""
    switched_live: int = 0
    """How often a relay moved while the source-measure unit was driving."""
    reverse_bias_s: dict[str, float] = field(default_factory=dict)
    """The longest unbroken time that each subcell spent in reverse bias, by its name."""


class World:
    def __init__(self, cell: Cell, wiring: Wiring, flaws: Flaws, seed: int, time: Time) -> None:
        self.wiring, self.flaws, self.time = wiring, flaws, time
        self.substrate: Substrate | None = None
        self._planted = flaws
        """`flaws` has an open contact too, while no pixel is connected."""
        self.deviations = Deviations.of(wiring, flaws, seed)
        self.random = Random(seed)
        self.settings = Settings(wiring.chopper_Hz)
        self.filter = OutputFilter(self.random)
        self.lamp = Lamp(Random(f"lamp {seed}"))
        self.stress = Stress()
        self.blocked_V = 0.0
        """Across the lock-in's coupling capacitor."""
        self._pending: list[tuple[float, str, Callable[[], None]]] = []
        self._now_s = time.now_s()
        self.mount(cell)

    def mount(self, cell: Cell) -> None:
        """The room is at the cell file's temperature."""
        if self.substrate:
            self.substrate, self.flaws = None, self._planted
        if self.settings.stage_target_K is None:
            self.stage_K = cell.temperature_K
        self._take(Specimen(cell, self.wiring.lights, self.flaws))

    def _take(self, specimen: Specimen) -> None:
        self.specimen = specimen
        self._reversed_s = {subcell.name: 0.0 for subcell in specimen.cell.subcell}
        self.stress.reverse_bias_s = self._reversed_s | self.stress.reverse_bias_s
        self._moment = Moment(self)

    def mount_pixels(self, pixels: Mapping[str, Pixel]) -> None:
        """`specimen` is then the one that is connected, or that last was."""
        self.mount(next(iter(pixels.values())).cell)
        self.substrate = Substrate(pixels, self.wiring, self.flaws)
        self._idle_since = self._now_s, deepcopy(self.settings)
        self._take(next(iter(self.substrate.specimens.values())))
        self._connect()

    def move_relays(self, closed: frozenset[int]) -> None:
        before_A, drive = self._moment.current_A, self.settings.drive
        self._rest_idle_pixels()
        self.settings.relays = closed
        self._connect()
        stress = self.stress
        stress.switched_A = max(stress.switched_A, abs(before_A), abs(self._moment.current_A))
        stress.switched_live += bool(drive and drive.level)

    def _connect(self) -> None:
        self.flaws = self._planted
        if self.substrate:
            if (connected := self.substrate.connected(self.settings.relays)) is None:
                self.flaws = self._planted.model_copy(update={"open_contact": True})
            self._take(connected or self.specimen)

    def _rest_idle_pixels(self) -> None:
        """They lie in the same light at open circuit, and catch up only when that changes."""
        if not self.substrate:
            return
        since_s, settings = self._idle_since
        self._idle_since = self._now_s, deepcopy(self.settings)
        settings.drive = None
        for specimen in self.substrate.specimens.values():
            if specimen is not self.specimen and self._now_s > since_s:
                idle = copy(self)
                idle.specimen, idle.settings = specimen, settings
                idle._moment = Moment(idle)
                idle._age_specimen(self._now_s - since_s)

    def change(self, apply: Callable[[], None], at_s: float = 0.0, replacing: str = "") -> None:
        """Make a change now or at `at_s`, in place of any pending one with the same label."""
        self.now()
        if replacing:
            self._pending = [change for change in self._pending if change[1] != replacing]
        insort(self._pending, (at_s, replacing, apply), key=lambda change: change[0])
        self.now()

    def develop(self, at_s: float, **flaws: Any) -> None:
        """From `at_s` on the bench has these flaws of its lights, leads, chopper or amplifier."""

        def plant() -> None:
            self._planted = (self._planted if self.substrate else self.flaws).model_copy(
                update=flaws
            )
            self._connect()

        self.change(plant, at_s)

    @property
    def chopper_Hz(self) -> float:
        return self.settings.chopper_Hz * self.flaws.chopper

    def now(self) -> Moment:
        now_s = self.time.now_s()
        while self._pending and self._pending[0][0] <= now_s:
            at_s, _, apply = self._pending.pop(0)
            self._run_until(at_s)
            lit = self._moment.lit if self.substrate else None
            apply()
            self._moment = Moment(self)
            if self.substrate and self._moment.lit != lit:
                self._rest_idle_pixels()
        self._run_until(now_s)
        return self._moment

    def _run_until(self, time_s: float) -> None:
        seconds = time_s - self._now_s
        if seconds <= 0:
            return
        self._now_s = time_s
        target_K = self.settings.stage_target_K or self.specimen.cell.temperature_K
        self.stage_K -= (target_K - self.stage_K) * expm1(-seconds / _STAGE_TIME_CONSTANT_S)
        moment = self._age_specimen(seconds)
        self._note_stress(moment, seconds)
        self.lamp.age(seconds, self.flaws.lamp_drift_per_h)
        signal = moment.lockin
        self.blocked_V -= (signal.dc_V - self.blocked_V) * expm1(-seconds / _AC_COUPLING_S)
        lamp_V = signal.from_lamp_V and signal.from_lamp_V * self.lamp.brightness(self.flaws.noise)
        self.filter.feed(lamp_V + signal.other_V, signal.noise_V_rtHz, seconds)

    def _age_specimen(self, seconds: float) -> Moment:
        specimen, moment = self.specimen, self._moment
        if specimen.warm(seconds, moment.heat_W_cm2, self.stage_K):
            moment = self._moment = Moment(self)
        if specimen.move_ions(seconds, moment):
            moment = self._moment = Moment(self)
        specimen.store_charge(seconds, moment.point, moment.drive, moment.lit)
        return moment

    def _note_stress(self, moment: Moment, seconds: float) -> None:
        stress, current_A, voltage_V = self.stress, moment.current_A, moment.voltage_V
        stress.lowest_V = min(stress.lowest_V, voltage_V)
        stress.forward_A = max(stress.forward_A, current_A)
        if voltage_V < 0:
            stress.reverse_A = max(stress.reverse_A, -current_A)
        if moment.route.purpose == "eqe":
            stress.amplifier_A = max(stress.amplifier_A, abs(current_A))
        for name, v in zip(self._reversed_s, moment.point.contact_V, strict=True):
            if v < _REVERSE_BIAS_V:
                self._reversed_s[name] = so_far_s = self._reversed_s[name] + seconds
                stress.reverse_bias_s[name] = max(stress.reverse_bias_s[name], so_far_s)
            else:
                self._reversed_s[name] = 0.0

    def lit(self, gated: bool) -> Lit:
        """The lights that are on, or those that a pulse would light."""
        lit = {}
        for name, light in self.wiring.lights.items():
            drive_A, waits = self.settings.drives_A.get(name, (0.0, False))
            if name in self.flaws.stuck_lights:
                drive_A, waits = getattr(light, "max_drive_A", 1.0), False
            if isinstance(light, Narrowband):
                amount = light.flux_A_cm2(drive_A)
            else:
                shutter_V = self.settings.aux_V.get(light.aux_output or 0, 0.0)
                amount = float(drive_A > 0 or shutter_V > 2.5)
            if amount and waits == gated and name not in self.flaws.dark_lights:
                lit[name] = amount * self.deviations.brightness[name]
        return lit
