"""The rig as the procedures use it: its routes, its optics and the cell, beside its lights.

Each `set` and `select` states a whole condition and sends only what differs. So a procedure can
describe every point in full, which is what lets it resume at any point.
"""

from collections.abc import Callable
from dataclasses import dataclass

from instruments import roles
from instruments.errors import InstrumentError, LimitError, MissingEquipment
from instruments.safety import make_safe, open_relays, sources_of
from instruments.spec import AMPLIFIER_OUT, Purpose, SampleSpec
from instruments.switching import SwitchedRig

PHOTODIODE_LIMIT_A = 0.1
_THROUGH_THE_MONOCHROMATOR = ("el", "reference", "eqe", "standard-lamp", "line-lamp")


@dataclass(frozen=True)
class Tuning:
    wavelength_nm: float
    grating: int
    filter: int


class Rig(SwitchedRig):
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
            elif self.spec.optics and self.spec.optics.dark_filter and "filter" not in self.absent:
                self._set_filter(self.spec.optics.dark_filter)

    def _set_shutter(self, is_open: bool) -> None:
        self.ensure("shutter", is_open, lambda: self.monochromator.set_shutter(is_open))

    def _set_filter(self, position: int) -> None:
        def move() -> None:
            wheel = self.spec.instruments.get("filter")
            if wheel and wheel.model == "manual":  # hands go into the beam
                for laser in filter(self.light_is_laser, self.spec.lights):
                    self._set_light(laser, None)
            self._role("filter" if wheel else "monochromator").set_filter(position)

        self.ensure("filter", position, move)

    def prepare_lockin(self) -> None:
        self.ensure("lockin", True, self.lockin.configure)
        if chopper := self.instruments.get("chopper"):
            self.ensure("chopper", True, lambda: chopper.spin(self.optics.chopper_Hz))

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

        self.choose_pixel(sample)
        self._connect_pixel()
        self._sign = -1 if sample.reversed else 1
        level = level and self._sign * level
        self.ensure("smu", (self.cell_nplc, sample.high_capacitance), configure)
        self.ensure("level", (source.__name__, level, limit), lambda: source(level, limit))
        self.ensure("output", "on", lambda: self._switch("smu", self.smu.on))

    def disconnect_cell(self) -> None:
        """Leave the cell truly open-circuited."""
        self._connect_pixel()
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
        """Switch every source off, then open the relays. Returns why, for each unconfirmed one."""
        sources = sources_of(self.spec, self.instruments)
        kept = {"stage"} if keep_stage else set()
        with self.clock.shielded():
            doubts = make_safe({name: s for name, s in sources.items() if name not in kept})
            if hasattr(self.instruments.get("switch"), "open_all") and "smu" not in self.absent:
                doubts |= open_relays(self.switch, self.instruments.get("smu"), doubts)
        self._state = {key: value for key, value in self._state.items() if key in kept}
        self.sources_on = frozenset(
            name for name in self.sources_on if name in kept or self._switch_of(name) in doubts
        )
        if not doubts:
            self._note_all_dark()
        return doubts

    def _switch_of(self, source: str) -> str:
        if light := self.spec.lights.get(source):
            return light.instrument or f"{source} shutter"
        return source if source in self.instruments else "smu"
