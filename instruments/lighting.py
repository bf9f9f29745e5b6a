"""The rig's lights: their fluxes, their limits, and switching them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from instruments import roles
from instruments.connected import ConnectedRig, FluxTable
from instruments.errors import InstrumentError, LimitError, MissingEquipment
from instruments.safety import SHUTTER_OPEN_V, is_laser

_SHUTTER_TRAVEL_S = 0.25


@dataclass(frozen=True)
class LightTimes:
    """Typical, for the time estimates."""

    start_s: float
    change_s: float
    check_s: float


class LitRig(ConnectedRig):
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
        drive_A = min(drive_A, self.spec.lights[light].max_drive_A)
        return self.nearest_drive_A(light, drive_A) if flux_A_cm2 else 0.0

    def nearest_drive_A(self, light: str, drive_A: float) -> float:
        """The drive that the light would really get: an LED simulator's steps are coarse."""
        spec, leds = self.spec.lights[light], self._leds(light)
        if not (leds and spec.channel):
            return drive_A
        nearest = leds.nearest_share(spec.channel, drive_A)
        return nearest if nearest <= spec.max_drive_A else drive_A

    def _leds(self, light: str) -> roles.LedSimulator | None:
        driver = self.instruments.get(self.driver_of(light))
        # A test against the protocol would take a hundred times longer, at every point.
        return driver if hasattr(driver, "shine_channels") else None

    def light_is_laser(self, light: str) -> bool:
        spec = self.spec.lights[light]
        name = spec.instrument
        return is_laser(self.spec, name, self.instruments.get(name)) if name else spec.laser

    def light_is_manual(self, light: str) -> bool:
        return self.spec.instruments[self.driver_of(light)].model == "manual"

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
        if leds := self._leds(light):
            self._check_leds(leds, light, drive_A)
        elif spec.channel:
            raise LimitError(
                f"Light '{light}' has a channel, but '{spec.instrument}' is not an LED simulator. "
                "Remove the channel in the rig file, and give the light a driver of its own."
            )
        elif hasattr(driver, "close_channels"):
            raise LimitError(f"[lights.{light}] needs a driver of its own, not the switch.")
        elif spec.instrument:
            driver.check(drive_A)

    def _check_leds(self, leds: roles.LedSimulator, light: str, drive_A: float) -> None:
        spec = self.spec.lights[light]
        if spec.channel:
            leds.check_channel(spec.channel, drive_A)
        elif spec.spectrum and not spec.laser and spec.max_drive_A == 1:
            leds.check_whole(len(self.spec.lights_of(self.driver_of(light))) > 1)
        else:
            raise LimitError(
                f"Light '{light}' belongs to the LED simulator '{spec.instrument}', so it is not "
                "a laser. It needs either a channel, or a spectrum and no max_drive_A."
            )

    def set_lights(self, drives_A: Mapping[str, float], pulse_s: float | None = None) -> None:
        """Light these, or arm them for pulses of `pulse_s`, and switch all others off."""
        wanted = {name: (drive_A, pulse_s) for name, drive_A in drives_A.items() if drive_A}
        for name, (drive_A, _) in wanted.items():
            self.check_light(name, drive_A)
        by_leds: dict[str, dict[str, float]] = {}
        for name in filter(self._leds, self.spec.lights):
            lit = by_leds.setdefault(self.driver_of(name), {})
            if name in wanted:
                lit[name] = drives_A[name]
        for instrument, lit in by_leds.items():
            self._check_mixture(instrument, lit, pulse_s)
        others = [name for name in self.spec.lights if self.driver_of(name) not in by_leds]
        for is_wanted in (False, True):  # what goes off does so first
            for instrument, lit in by_leds.items():
                if bool(lit) == is_wanted:
                    self._set_leds(instrument, lit)
            for name in others:
                if (name in wanted) == is_wanted:
                    self._set_light(name, wanted.get(name))

    def _check_mixture(
        self, instrument: str, lit: Mapping[str, float], pulse_s: float | None
    ) -> None:
        if lit and pulse_s is not None:
            raise LimitError(f"The LED simulator '{instrument}' cannot be pulsed.")
        if len(lit) > 1 and not all(self.spec.lights[name].channel for name in lit):
            raise LimitError(
                f"'{instrument}' gives either its whole spectrum or single channels, so "
                f"{', '.join(lit)} cannot shine together."
            )

    def _set_leds(self, instrument: str, lit: dict[str, float]) -> None:
        leds: roles.LedSimulator = self.instruments[instrument]
        specs = self.spec.lights_of(instrument)

        def apply() -> None:
            was_dark = self.sources_on.isdisjoint(specs)
            self.sources_on |= set(lit)
            if shares := {n: share for name, share in lit.items() if (n := specs[name].channel)}:
                leds.shine_channels(shares)
            elif lit:
                leds.shine_whole()
            else:
                self._off(instrument, leds)
            self.sources_on -= specs.keys() - lit.keys()
            if lit and was_dark:
                self.clock.wait(max(self.extra_delays_s.get(name, 0.0) for name in lit))

        self.ensure(f"leds {instrument}", lit, apply)

    def _note_all_dark(self) -> None:
        for name in self.spec.lights:
            if self._leds(name):
                self._state[f"leds {self.driver_of(name)}"] = ({}, None)
            else:
                self._state[f"light {name}"] = (None, None)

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
            elif spec.spectrum and self.light_is_manual(name):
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

    def raise_if_tripped(self) -> None:
        lit = sorted(self.sources_on & self.spec.lights.keys())
        for instrument in dict.fromkeys(self.spec.lights[name].instrument for name in lit):
            if instrument:
                self.instruments[instrument].raise_if_tripped()

    def arm_gate(self, width_s: float) -> None:
        self.ensure("gate", width_s, lambda: self._switch("gate", lambda: self.gate.arm(width_s)))
