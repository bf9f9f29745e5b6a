"""The bench at one moment: what the cell, the lock-in and the photodiodes see."""

from cmath import rect
from functools import cached_property
from math import hypot, pi, radians, sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sim_instruments import leads, optics
from sim_instruments.absorbers import BAND_NM, BAND_STEP_EV, BAND_WIDTHS_NM
from sim_instruments.cell import HC_EV_NM
from sim_instruments.circuit import Point
from sim_instruments.light import Array
from sim_instruments.ports import Drive
from sim_instruments.specimen import Lit
from sim_instruments.wiring import Narrowband, Route

if TYPE_CHECKING:
    from sim_instruments.world import World

_SOURCE_NOISE_PER_RTHZ = 6e-4
"""0.1 % at 30 ms and 24 dB per octave."""
_CELL_AMPLIFIER_NOISE_A_RTHZ = 4e-10
_LOCKIN_NOISE_V_RTHZ = 5e-9
_FLICKER_CORNER_HZ = 20.0
"""Below it, an amplifier's 1/f noise exceeds its white noise."""
_ELEMENTARY_CHARGE_C = 1.602176634e-19
_LAG = rect(1, radians(-12))
"""Between the chopper's reference and the light."""
_PICKUP_A = {"eqe": rect(6e-10, 0.6), "reference": rect(2e-10, 0.6)}
_LUMINESCENCE_PICKUP_A = rect(1.5e-12, 0.6)
_CHOPPED = ("el", "reference", "eqe", "standard-lamp", "line-lamp")


class LockInSignal(NamedTuple):
    from_lamp_V: complex
    """At the lamp's first brightness."""
    other_V: complex
    noise_V_rtHz: float
    floor_V_rtHz: float
    """The noise without any signal."""
    dc_V: float = 0.0


class Moment:
    """Everything that follows from the present settings and temperature, worked out on demand."""

    def __init__(self, world: "World") -> None:
        self._world = world
        self._settings, self._specimen = world.settings, world.specimen

    @cached_property
    def route(self) -> Route:
        """Of those whose conditions are all met, the one that has the most."""
        settings = self._settings
        reached = [
            route
            for name, route in self._world.wiring.routes.items()
            if route.exit_port in (None, settings.port)
            and (not route.by_hand or name == settings.route_by_hand)
            and all(abs(settings.aux_V.get(n, 0.0) - v) < 0.1 for n, v in route.aux_V.items())
        ]
        return max(
            reached,
            key=lambda route: (len(route.aux_V) + bool(route.exit_port), route.by_hand),
            default=Route("none"),
        )

    @cached_property
    def lit(self) -> Lit:
        return self._world.lit(gated=False)

    @cached_property
    def drive(self) -> Drive | None:
        return leads.at_the_cell(self._settings.drive, self._world.flaws)

    @cached_property
    def photocurrents_A_cm2(self) -> list[float]:
        photocurrents = self._specimen.photocurrents_A_cm2(self.lit)
        if self.route.purpose == "eqe":
            # The chopper lets the beam through half of the time.
            mean = self._probe_A / (2 * self._specimen.cell.area_cm2)
            photocurrents = (mean + photocurrents).tolist()
        return photocurrents

    @cached_property
    def point(self) -> Point:
        return self._specimen.work(self.photocurrents_A_cm2, self.drive)

    @property
    def current_A(self) -> float:
        return self.point.j * self._specimen.cell.area_cm2

    @property
    def voltage_V(self) -> float:
        return self.point.terminal_V + self._specimen.lag_V(self.point, self.drive)

    @cached_property
    def heat_W_cm2(self) -> float:
        point = self.point
        terminal_V = self._specimen.stack.cell_V(point)
        return point.j * terminal_V + self._specimen.absorbed_W_cm2(self.lit)

    # Through the monochromator

    @cached_property
    def _passband(self) -> optics.Passband | None:
        settings, world = self._settings, self._world
        is_blocked = not settings.shutter_is_open or settings.filter == world.wiring.opaque_filter
        if is_blocked or settings.grating not in world.wiring.gratings:
            return None
        centre_nm = settings.wavelength_nm + world.deviations.wavelength_nm[settings.grating]
        if centre_nm < 250:
            return None
        return optics.passband(world.wiring, settings.grating, settings.filter, centre_nm)

    @cached_property
    def _probe_A(self) -> Array:
        """Each subcell's photocurrent from the monochromator's beam, while the chopper is open."""
        if self._passband is None:
            return np.zeros(len(self._specimen.cell.subcell))
        wavelength_nm, passed_nm = self._passband.continuum
        eqe = self._specimen.absorbers.eqe(wavelength_nm, self._specimen.temperature_K)
        return eqe @ (optics.probe_lamp_A_nm(wavelength_nm) * passed_nm) * self._world.flaws.lamp

    @cached_property
    def _material(self) -> optics.Material:
        return optics.material_for(self._world.wiring.detectors[self.route.detector].to_nm)

    @cached_property
    def lockin(self) -> LockInSignal:
        """What arrives at the lock-in's input."""
        route, flaws, chopper_Hz = self.route, self._world.flaws, self._world.chopper_Hz
        own_V = _LOCKIN_NOISE_V_RTHZ * flaws.noise
        if route.purpose not in _CHOPPED or not chopper_Hz:
            return LockInSignal(0j, 0j, own_V, own_V)
        pickup_A = _PICKUP_A.get(route.purpose, _LUMINESCENCE_PICKUP_A * flaws.detector_noise)
        dc_V = 0.0
        if route.purpose == "eqe":
            gain_V_A = (route.gain_V_A or 0.0) * flaws.amplifier_gain
            dc_V = min(max(gain_V_A * self.current_A, -route.max_output_V), route.max_output_V)
            peak_A = 0j if abs(dc_V) == route.max_output_V else self._cell_signal_A()
            shot_A = sqrt(2 * _ELEMENTARY_CHARGE_C * abs(self.current_A))
            noise_A = hypot(_CELL_AMPLIFIER_NOISE_A_RTHZ, shot_A)
        else:
            gain_V_A = self._world.wiring.detectors[route.detector].gain_V_A or 0.0
            peak_A = self._detected_A(self._passband) if self._passband else 0.0
            noise_A = self._material.noise_A_rtHz * flaws.detector_noise
        signal_V, pickup_V = optics.CHOPPED_RMS * _LAG * peak_A * gain_V_A, pickup_A * gain_V_A
        floor_V = noise_A * gain_V_A * flaws.noise * sqrt(1 + _FLICKER_CORNER_HZ / chopper_Hz)
        if route.purpose == "eqe":  # a detector's preamplifier lifts it far above this
            floor_V = hypot(floor_V, own_V)
        noise_V = hypot(floor_V, _SOURCE_NOISE_PER_RTHZ * abs(signal_V) * flaws.noise)
        if route.purpose in ("eqe", "reference"):
            return LockInSignal(signal_V, pickup_V, noise_V, floor_V, dc_V)
        return LockInSignal(0j, signal_V + pickup_V, noise_V, floor_V)

    def _cell_signal_A(self) -> complex:
        drive = self.drive
        if drive is None or (drive.mode == "voltage") == self.point.at_limit:
            return 0j  # nothing holds the voltage, so the current cannot follow the light
        stack = self._specimen.wired(self._specimen.stack, drive)
        shares = stack.shares(self.point, 2 * pi * self._world.chopper_Hz)
        return complex(self._probe_A @ np.array(shares))

    def _detected_A(self, passband: optics.Passband) -> float:
        world, specimen, route = self._world, self._specimen, self.route
        wavelength_nm, passed_nm = passband.continuum
        if route.purpose == "reference":
            beam_A = optics.probe_lamp_A_nm(wavelength_nm) * passed_nm * world.flaws.lamp
            stated_A = float(beam_A @ self._material.quantum_efficiency(wavelength_nm))
            return stated_A * world.deviations.responsivity[route.detector]
        if route.purpose == "line-lamp":
            lines_nm = optics.LINE_LAMP_NM
            return self._collected_A(lines_nm, optics.LINE_A_CM2 * passband.for_lines(lines_nm))
        if route.purpose == "standard-lamp":
            lamp = optics.standard_lamp_A_cm2_nm(wavelength_nm)
            return self._collected_A(wavelength_nm, lamp * passed_nm)
        if not any(self.point.junction_V):
            return 0.0
        glow = specimen.absorbers.glow_A_cm2_nm(wavelength_nm, specimen.temperature_K)
        emitted = specimen.stack.excitations(specimen.viewed(self.point, self.lit)) @ glow
        current_A = self._collected_A(wavelength_nm, emitted * passed_nm)
        if peak := world.flaws.extra_peak:
            at_nm = np.array([peak.wavelength_nm])
            flux = peak.efficiency * max(self.point.j, 0.0)
            current_A += self._collected_A(at_nm, flux * passband.for_lines(at_nm, peak.width_nm))
        return current_A

    def _collected_A(self, wavelength_nm: Array, passed_A_cm2: Array) -> float:
        """The detector's current for light that comes from the cell's place."""
        tilt = (wavelength_nm / 1000) ** self._world.flaws.throughput_tilt
        seen = float(passed_A_cm2 @ (self._material.quantum_efficiency(wavelength_nm) * tilt))
        path = self.route.detector, self._settings.grating, self._settings.filter
        return seen * optics.VIEWED_CM2 * self._world.deviations.throughput.get(path, 1.0)

    # At DC

    @cached_property
    def photodiode_A(self) -> float:
        """The short-circuit current of the photodiode on the meter, with its dark offset."""
        route, world = self.route, self._world
        if route.purpose not in ("photodiode", "source"):
            return 0.0
        light_A = self._from_cell_A() if route.purpose == "photodiode" else self._from_lights_A()
        dark_A = self._material.dark_A * world.flaws.detector_noise
        return light_A * world.deviations.responsivity[route.detector] + dark_A

    def _diode_efficiency(self, wavelength_nm: Array) -> Array:
        cut_on_nm = self.route.long_pass_nm or 0.0
        # A bin that the filter's edge divides passes in part.
        bin_nm = BAND_STEP_EV * wavelength_nm**2 / HC_EV_NM
        passed = np.clip((wavelength_nm - cut_on_nm) / bin_nm + 0.5, 0, 1)
        efficiency = self._material.quantum_efficiency(wavelength_nm)
        return efficiency * passed * self.route.long_pass_transmission

    def _from_cell_A(self) -> float:
        route, specimen = self.route, self._specimen
        area_cm2 = specimen.cell.area_cm2
        share = route.sphere_efficiency or 0.0
        if not share and route.radius_mm and route.distance_mm:
            share = optics.collected_share(area_cm2, route.radius_mm, route.distance_mm)
        glow = specimen.absorbers.glow_A_cm2_nm(BAND_NM, specimen.temperature_K)
        weights_nm = self._diode_efficiency(BAND_NM) * BAND_WIDTHS_NM
        seen = float(specimen.stack.excitations(self.point) @ glow @ weights_nm)
        if peak := self._world.flaws.extra_peak:
            efficiency = float(self._diode_efficiency(np.array([peak.wavelength_nm]))[0])
            seen += peak.efficiency * max(self.point.j, 0.0) * efficiency
        return seen * area_cm2 * share * self._world.deviations.geometry

    def _from_lights_A(self) -> float:
        seen = 0.0
        for name, amount in self.lit.items():
            light = self._world.wiring.lights[name]
            if isinstance(light, Narrowband):
                at_nm, photons = light.lines
                seen += amount * float(self._diode_efficiency(at_nm) @ photons)
            else:
                efficiency = self._diode_efficiency(light.light.wavelength_nm)
                seen += float(light.light.flux_A_cm2 @ efficiency)
        return float(seen) * pi * ((self.route.radius_mm or 0.0) / 10) ** 2
