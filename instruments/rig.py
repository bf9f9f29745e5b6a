"""The connected rig: its roles, its routes, its lights, and the state that they were put in.

Each `set` and `select` states a whole condition and sends only what differs. So a procedure can
describe every point in full, which is what lets it resume at any point.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from instruments import roles
from instruments.clock import Clock
from instruments.errors import InstrumentError, LimitError, MissingEquipment
from instruments.safety import SHUTTER_OPEN_V, is_laser, make_safe, sources_of
from instruments.spec import AMPLIFIER_OUT, OpticsSpec, Purpose, RigSpec, SampleSpec

FluxTable = tuple[tuple[float, ...], tuple[float, ...]]
"""A light's drive in A, and the flux that it gives in A/cm², both ascending."""

PHOTODIODE_LIMIT_A = 0.1
_SHUTTER_TRAVEL_S = 0.25
_USUAL_PARKING_NM = 500.0
_USUAL_MAINS_HZ = 50
_THROUGH_THE_MONOCHROMATOR = ("el", "reference", "eqe", "standard-lamp", "line-lamp")


@dataclass(frozen=True)
class Tuning:
    wavelength_nm: float
    grating: int
    filter: int


@dataclass(frozen=True)
class LightTimes:
    """Typical, for the time estimates."""

    start_s: float
    change_s: float
    check_s: float


class Rig:
    def __init__(
        self,
        spec: RigSpec,
        instruments: Mapping[str, Any],
        clock: Clock,
        ask: roles.Ask,
        flux_tables: Mapping[str, FluxTable] | None = None,
    ) -> None:
        self.spec = spec
        self.instruments = instruments
        self.clock = clock
        self.ask = ask
        self._flux_tables = flux_tables or {}
        self._state: dict[str, Any] = {}
        self._route_by_hand: str | None = None
        self._may_have_amplifier = spec.has_amplifier_by_hand
        self._sign = 1
        self.cell_nplc = 1.0
        self.absent: dict[str, str] = {}
        """Why each instrument that is left out of `instruments` did not answer."""
        self.extra_delays_s: dict[str, float] = {}
        """By how much each light was seen to come on later than its driver says."""
        self.parked_nm = _USUAL_PARKING_NM
        """Where the monochromator is thought to be, for the time estimates."""
        self.sources_on: frozenset[str] = frozenset()
        """The lights, "smu", "meter", "gate" and "stage" that may be on. Any thread may read it."""

    def _role(self, name: str) -> Any:
        if name in self.absent:
            raise MissingEquipment(self.absent[name])
        if name not in self.instruments:
            raise MissingEquipment(f"The rig file has no [instruments.{name}].")
        return self.instruments[name]

    @property
    def smu(self) -> roles.SourceMeter:
        return self._role("smu")

    @property
    def meter(self) -> roles.SourceMeter:
        """Reads the photodiodes: an instrument of its own, or the smu's second channel."""
        spare = None if "meter" in self.instruments else self.smu.second_channel
        return spare or self._role("meter")

    @property
    def lockin(self) -> roles.LockIn:
        return self._role("lockin")

    @property
    def monochromator(self) -> roles.Monochromator:
        return self._role("monochromator")

    @property
    def scope(self) -> roles.Oscilloscope:
        return self._role("scope")

    @property
    def gate(self) -> roles.Gate:
        return self._role("gate")

    @property
    def stage(self) -> roles.Stage:
        return self._role("stage")

    @property
    def optics(self) -> OpticsSpec:
        if self.spec.optics is None:
            raise MissingEquipment("The rig file has no [optics] table.")
        return self.spec.optics

    @property
    def mains_Hz(self) -> float:
        return self.spec.mains_Hz or self._smu_mains_Hz or _USUAL_MAINS_HZ

    @property
    def _smu_mains_Hz(self) -> float | None:
        return getattr(self.instruments.get("smu"), "mains_Hz", None)

    def _cycles(self, meter: roles.SourceMeter, nplc: float) -> float:
        """Whole cycles of the real mains, though the instrument may be set to the other kind."""
        return nplc * (getattr(meter, "mains_Hz", None) or self.mains_Hz) / self.mains_Hz

    def ensure(self, key: str, value: Any, apply: Callable[[], Any]) -> Any:
        """Call `apply` unless `key` is known to be at `value`. Returns what it last returned."""
        known = self._state.get(key)
        if known is None or known[0] != value:
            self._state.pop(key, None)  # unknown, if `apply` fails half-way
            known = self._state[key] = (value, apply())
        return known[1]

    def _switch(self, name: str, on: Callable[[], None]) -> None:
        self.sources_on |= {name}
        on()

    # Routes and optics

    def select_route(self, name: str) -> None:
        self.ensure("route", name, lambda: self._reach(name))

    def select_purpose(self, purpose: Purpose) -> None:
        """Select the first route of this purpose. A rig that needs no change for it has none."""
        if names := self.spec.routes_for(purpose):
            self.select_route(names[0])
            return
        if self._may_have_amplifier:
            self.darken()
            self.ask(roles.Prompt(AMPLIFIER_OUT))
            self._may_have_amplifier, self._route_by_hand = False, None
        self.block_beam()

    def _reach(self, name: str) -> None:
        route, prompt = self.spec.routes[name], self.spec.prompt_for(name)
        if prompt and name != self._route_by_hand:
            self.darken()  # hands go into the rig
            self._route_by_hand = None
            self._may_have_amplifier |= route.purpose == "eqe"
            self.ask(roles.Prompt(prompt, "route", name))
            self._may_have_amplifier &= AMPLIFIER_OUT not in prompt
            self._route_by_hand = name
        with self.clock.counting("moving"):
            for output, voltage_V in route.aux_V.items():
                self.lockin.set_aux(int(output), voltage_V)
                if abs(self.lockin.aux_V(int(output)) - voltage_V) > 0.01:
                    raise InstrumentError(
                        f"The lock-in's auxiliary output {output} did not go to {voltage_V:g} V."
                    )
            if (port := route.exit_port) and "monochromator" not in self.absent:
                self.ensure("port", port, lambda: self.monochromator.set_port(port))
            if route.purpose not in _THROUGH_THE_MONOCHROMATOR:
                self.block_beam()
            self.clock.wait(route.settle_s)

    def tune(self, wavelength_nm: float, dark: bool = False) -> Tuning:
        """Pass this wavelength, through the grating and the order-sorting filter that belong to it.

        For a `dark` reading the beam is blocked.
        """
        optics, monochromator = self.optics, self.monochromator
        if not optics.from_nm <= wavelength_nm <= optics.to_nm:
            raise LimitError(
                f"{wavelength_nm:g} nm is outside the rig's optics, "
                f"{optics.from_nm:g} to {optics.to_nm:g} nm."
            )
        grating = optics.grating_for(wavelength_nm).number
        position = optics.filter_for(wavelength_nm).position
        if dark and not self.can_block_beam:
            raise MissingEquipment("The monochromator has no shutter, and [optics] no dark_filter.")
        if dark and not monochromator.has_shutter:
            position = optics.dark_filter or position
        with self.clock.counting("moving"):
            self.ensure("grating", grating, lambda: monochromator.set_grating(grating))
            self._set_filter(position)
            reported_nm = self.ensure(
                "wavelength", (grating, wavelength_nm), lambda: monochromator.go_to(wavelength_nm)
            )
            if monochromator.has_shutter:
                self._set_shutter(not dark)
        self.parked_nm = wavelength_nm
        return Tuning(reported_nm, grating, position)

    @property
    def can_block_beam(self) -> bool:
        return self.monochromator.has_shutter or self.optics.dark_filter is not None

    def block_beam(self) -> None:
        """Keep the lamp's light from leaving the monochromator, where the rig has a way to."""
        if "monochromator" not in self.instruments:
            return
        with self.clock.counting("moving"):
            if self.monochromator.has_shutter:
                self._set_shutter(False)
            elif self.spec.optics and self.spec.optics.dark_filter:
                self._set_filter(self.spec.optics.dark_filter)

    def _set_shutter(self, is_open: bool) -> None:
        self.ensure("shutter", is_open, lambda: self.monochromator.set_shutter(is_open))

    def _set_filter(self, position: int) -> None:
        def move() -> None:
            wheel = self.spec.instruments.get("filter")
            if wheel and wheel.model == "manual":  # hands go into the beam
                for laser in filter(self.light_is_laser, self.spec.lights):
                    self._set_light(laser, None)
            self.instruments.get("filter", self.monochromator).set_filter(position)

        self.ensure("filter", position, move)

    def prepare_lockin(self) -> None:
        self.ensure("lockin", True, self.lockin.configure)
        if chopper := self.instruments.get("chopper"):
            self.ensure("chopper", True, lambda: chopper.spin(self.optics.chopper_Hz))

    # Lights

    def _flux_table(self, light: str) -> FluxTable:
        spec = self.spec.lights[light]
        nominal = (spec.threshold_A, spec.max_drive_A), (0.0, (spec.max_flux_mA_cm2 or 0) / 1e3)
        return self._flux_tables.get(light, nominal)

    def max_flux_A_cm2(self, light: str) -> float:
        return self.flux_A_cm2(light, self.spec.lights[light].max_drive_A)

    def flux_A_cm2(self, light: str, drive_A: float) -> float:
        return float(np.interp(drive_A, *self._flux_table(light)))

    def drive_A(self, light: str, flux_A_cm2: float) -> float:
        """The drive that gives this photon flux, stated as the current at an EQE of 1."""
        most = self.max_flux_A_cm2(light)
        if not 0 <= flux_A_cm2 <= most * (1 + 1e-9):
            raise LimitError(
                f"Light '{light}' gives 0 to {most * 1e3:.4g} mA/cm², "
                f"but {flux_A_cm2 * 1e3:.4g} mA/cm² was asked for."
            )
        drives, fluxes = self._flux_table(light)
        drive_A = float(np.interp(flux_A_cm2, fluxes, drives))
        return min(drive_A, self.spec.lights[light].max_drive_A) if flux_A_cm2 else 0.0

    def light_is_laser(self, light: str) -> bool:
        spec = self.spec.lights[light]
        name = spec.instrument
        return is_laser(self.spec, name, self.instruments.get(name)) if name else spec.laser

    def driver_of(self, light: str) -> str:
        return self.spec.lights[light].instrument or "lockin"

    def light_times(self, light: str) -> LightTimes:
        """From what the driver states, which a user's own need not."""
        driver = self.instruments.get(self.spec.lights[light].instrument or "")
        if driver is None:
            return LightTimes(_SHUTTER_TRAVEL_S, _SHUTTER_TRAVEL_S, 0.0)
        delay_s, settle_s, exchange_s = (
            getattr(driver, name, 0.0) for name in ("switch_on_s", "settle_s", "exchange_s")
        )
        return LightTimes(delay_s + 10 * exchange_s, settle_s + 3 * exchange_s, exchange_s / 2)

    def check_light(self, light: str, drive_A: float | None = None) -> None:
        """Refuse a light, at this drive or its highest, that may not be used. Sends nothing."""
        if light not in self.spec.lights:
            known = ", ".join(self.spec.lights) or "none"
            raise MissingEquipment(f"The rig file has no light '{light}'. Its lights: {known}.")
        spec = self.spec.lights[light]
        drive_A = spec.max_drive_A if drive_A is None else drive_A
        if self.light_is_laser(light) and not self.spec.allow_lasers:
            raise MissingEquipment(
                f"Light '{light}' is a laser. Once its enclosure and interlock are in place, "
                "set allow_lasers = true in the rig file."
            )
        if not 0 <= drive_A <= spec.max_drive_A:
            raise LimitError(
                f"{drive_A:g} A is outside the max_drive_A = {spec.max_drive_A:g} of '{light}'."
            )
        driver = self._role(self.driver_of(light))
        if spec.instrument:
            driver.check(drive_A)

    def set_lights(self, drives_A: Mapping[str, float], pulse_s: float | None = None) -> None:
        """Light these, or arm them for pulses of `pulse_s`, and switch all others off."""
        wanted = {name: (drive_A, pulse_s) for name, drive_A in drives_A.items() if drive_A}
        for name, (drive_A, _) in wanted.items():
            self.check_light(name, drive_A)
        for name in sorted(self.spec.lights, key=lambda name: name in wanted):
            self._set_light(name, wanted.get(name))

    def _set_light(self, name: str, wanted: tuple[float, float | None] | None) -> None:
        spec = self.spec.lights[name]
        if self.driver_of(name) in self.absent:
            return
        before = self._state.get(f"light {name}", (None,))[0]

        def apply() -> None:
            if wanted:
                self.sources_on |= {name}
            if spec.aux_output:
                self.lockin.set_aux(spec.aux_output, SHUTTER_OPEN_V if wanted else 0.0)
                if (self.lockin.aux_V(spec.aux_output) > SHUTTER_OPEN_V / 2) != bool(wanted):
                    raise InstrumentError(f"The shutter of light '{name}' did not move.")
                self.clock.wait(_SHUTTER_TRAVEL_S, "moving")
            elif wanted is None:
                self._off(name, self.instruments[str(spec.instrument)])
            elif spec.spectrum and self.spec.instruments[str(spec.instrument)].model == "manual":
                self.instruments[str(spec.instrument)].switch_on(wanted[0])
            elif wanted[1] is None:
                self.instruments[str(spec.instrument)].shine(wanted[0])
            else:
                self.instruments[str(spec.instrument)].arm(*wanted)
            if not wanted:
                self.sources_on -= {name}
            elif before is None or before[1] != wanted[1]:
                self.clock.wait(self.extra_delays_s.get(name, 0.0))

        self.ensure(f"light {name}", wanted, apply)

    def _off(self, name: str, source: roles.Source) -> None:
        source.off()
        if source.is_on():
            raise InstrumentError(f"'{name}' did not switch off.")
        self.sources_on -= {name}

    def raise_if_tripped(self) -> None:
        for name in sorted(self.sources_on & self.spec.lights.keys()):
            if instrument := self.spec.lights[name].instrument:
                self.instruments[instrument].raise_if_tripped()

    def arm_gate(self, width_s: float) -> None:
        self.ensure("gate", width_s, lambda: self._switch("gate", lambda: self.gate.arm(width_s)))

    # The cell

    def check_cell(self, sample: SampleSpec, current_A: float = 0, voltage_V: float = 0) -> None:
        """Refuse what the sample or the source-measure unit cannot take. Sends nothing."""
        if not abs(current_A) <= sample.max_current_A * (1 + 1e-9):
            raise LimitError(
                f"{current_A:g} A is beyond the max_current_A = {sample.max_current_A:g} "
                f"of sample '{sample.name}'. Ask for less, or raise the limit in the sample file."
            )
        if not sample.min_voltage_V <= voltage_V <= sample.max_voltage_V:
            raise LimitError(
                f"{voltage_V:g} V is outside the {sample.min_voltage_V:g} to "
                f"{sample.max_voltage_V:g} V of sample '{sample.name}'. Stay inside, or widen "
                "min_voltage_V and max_voltage_V in the sample file."
            )
        self.smu.check(abs(current_A), abs(voltage_V))
        if sample.high_capacitance and not isinstance(self.smu, roles.HighCapacitanceMode):
            raise LimitError(
                f"Sample '{sample.name}' has high_capacitance = true, but the source-measure unit "
                "has no such mode. Remove that key from the sample file."
            )

    def set_current(
        self, sample: SampleSpec, current_A: float, limit_V: float | None = None
    ) -> None:
        limit_V = limit_V or sample.max_voltage_V
        self.check_cell(sample, current_A, limit_V)
        self._source(sample, self.smu.source_current, current_A, limit_V)

    def set_voltage(self, sample: SampleSpec, voltage_V: float, limit_A: float) -> None:
        self.check_cell(sample, limit_A, voltage_V)
        self._source(sample, self.smu.source_voltage, voltage_V, limit_A)

    def _source(
        self, sample: SampleSpec, source: Callable[[float, float], None], level: float, limit: float
    ) -> None:
        def configure() -> None:
            self.smu.configure(self.spec.four_wire, self._cycles(self.smu, self.cell_nplc))
            if sample.high_capacitance and isinstance(self.smu, roles.HighCapacitanceMode):
                self.smu.set_high_capacitance(True)

        self._sign = -1 if sample.reversed else 1
        level = level and self._sign * level
        self.ensure("smu", (self.cell_nplc, sample.high_capacitance), configure)
        self.ensure("level", (source.__name__, level, limit), lambda: source(level, limit))
        self.ensure("output", "on", lambda: self._switch("smu", self.smu.on))

    def disconnect_cell(self) -> None:
        """Leave the cell truly open-circuited."""
        self.ensure("output", "open", self.smu.disconnect)
        self.sources_on -= {"smu"}

    def read_cell(self) -> roles.SmuReading:
        """With the cell's own sign, also where it is wired in reverse."""
        with self.clock.counting("integrating"):
            raw = self.smu.read()
        sign = self._sign
        return roles.SmuReading(sign * raw.voltage_V, sign * raw.current_A, raw.in_compliance)

    def read_photodiode(self, nplc: float) -> roles.SmuReading:
        """At short circuit."""

        def prepare() -> None:
            self.meter.configure(False, self._cycles(self.meter, nplc))
            self.meter.source_voltage(0.0, PHOTODIODE_LIMIT_A)
            self._switch("meter", self.meter.on)

        self.ensure("meter", nplc, prepare)
        with self.clock.counting("integrating"):
            return self.meter.read()

    def hold_temperature(self, temperature_K: float) -> None:
        def hold() -> None:
            with self.clock.counting("settling"):
                self._switch("stage", lambda: self.stage.hold(temperature_K))

        self.ensure("stage", temperature_K, hold)

    # Switching off

    def darken(self, keep_stage: bool = True) -> None:
        """Switch off all but the stage, as between steps. Raises if one is not confirmed."""
        if doubts := self.make_safe(keep_stage):
            names = "; ".join(f"{name} ({why})" for name, why in doubts.items())
            raise InstrumentError(f"Could not confirm that these are off: {names}")

    def make_safe(self, keep_stage: bool = False) -> dict[str, str]:
        """Switch every source off. Returns why, for each that could not be confirmed."""
        sources = sources_of(self.spec, self.instruments)
        kept = {"stage"} if keep_stage else set()
        with self.clock.shielded():
            doubts = make_safe({name: s for name, s in sources.items() if name not in kept})
        self._state = {key: value for key, value in self._state.items() if key in kept}
        self.sources_on = frozenset(
            name for name in self.sources_on if name in kept or self._switch_of(name) in doubts
        )
        if not doubts:
            self._state |= {f"light {name}": (None, None) for name in self.spec.lights}
        return doubts

    def _switch_of(self, source: str) -> str:
        if light := self.spec.lights.get(source):
            return light.instrument or f"{source} shutter"
        return source if source in self.instruments else "smu"
