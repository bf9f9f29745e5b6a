"""The ports of `ports.py`, each a view of the one world."""

from collections.abc import Callable, Mapping
from functools import partial
from math import hypot, log10, sqrt
from typing import Any

import numpy as np

from sim_instruments import leads
from sim_instruments.interference import demodulated_hum, integrated_hum
from sim_instruments.light import Array
from sim_instruments.optics import ruling
from sim_instruments.ports import Drive
from sim_instruments.transient import Record
from sim_instruments.wiring import Narrowband
from sim_instruments.world import World

_LINE_CYCLE_S = 0.02
_TRIGGER_V = 2.0
_PROBE_NOISE_V = 1e-3
_HUM_V, _HUM_A = 3e-4, 1e-9
_RINGS_BELOW_A, _RINGING_V = 1e-7, 0.05
_MONITOR_V = 2.0


class _Connector:
    def __init__(self, world: World) -> None:
        self._world = world
        self.mains_Hz: int = world.flaws.mains_Hz

    def _set(self, setting: str, value: Any, at_s: float = 0.0) -> None:
        self._world.change(partial(setattr, self._world.settings, setting, value), at_s)

    def _read(self, value: float, floor: float, integration_s: float) -> float:
        sigma = hypot(floor, 1e-5 * value) * sqrt(_LINE_CYCLE_S / max(integration_s, 1e-5))
        return self._world.random.gauss(value, sigma * self._world.flaws.noise)


class CellTerminals(_Connector):
    def drive(self, drive: Drive | None) -> None:
        self._set("drive", drive)

    def measure(self, integration_s: float) -> tuple[float, float, bool]:
        world = self._world
        moment, drive = world.now(), world.settings.drive
        at_limit = moment.point.at_limit and abs(moment.voltage_V - moment.point.terminal_V) < 1e-3
        voltage_V, current_A, at_limit = leads.at_the_instrument(
            drive, world.flaws, moment.voltage_V, moment.current_A, at_limit
        )
        if drive and drive.mode == "current" and not at_limit:
            current_A = drive.level  # also while it only charges the cell
            voltage_V += self._ringing_V(drive)
        hum = integrated_hum(self.mains_Hz, integration_s, world.time.now_s())
        hum *= world.flaws.hum * world.flaws.noise
        return (
            self._read(voltage_V + hum * _HUM_V, 1e-5, integration_s),
            self._read(current_A + hum * _HUM_A, 2e-11, integration_s),
            at_limit,
        )

    def _ringing_V(self, drive: Drive) -> float:
        """On its lowest ranges, the instrument's loop is unstable with too much capacitance."""
        overload = self._world.specimen.capacitance_F / drive.stable_up_to_F
        if overload <= 1 or not 0 < abs(drive.level) < _RINGS_BELOW_A:
            return 0.0
        return self._world.random.gauss(0, _RINGING_V * log10(overload))


class PhotodiodeTerminals(_Connector):
    """A lit photodiode delivers power, so its current reads negative."""

    def drive(self, drive: Drive | None) -> None:
        self._set("meter", drive)

    def measure(self, integration_s: float) -> tuple[float, float, bool]:
        world = self._world
        moment, drive = world.now(), world.settings.meter
        voltage_V, current_A, at_limit = 0.0, 0.0, False
        if drive and drive.mode == "voltage":
            at_limit = moment.photodiode_A > abs(drive.limit)
            voltage_V, current_A = drive.level, -min(moment.photodiode_A, abs(drive.limit))
        elif drive:
            voltage_V, at_limit = drive.limit * float(np.sign(drive.level)), bool(drive.level)
        return (
            self._read(voltage_V, 1e-5, integration_s),
            self._read(current_A, 2e-12 * world.flaws.detector_noise, integration_s),
            at_limit,
        )


class UnusedTerminals(_Connector):
    """A channel with nothing plugged in."""

    def drive(self, drive: Drive | None) -> None:
        pass

    def measure(self, integration_s: float) -> tuple[float, float, bool]:
        return 0.0, 0.0, False


class LockInInput(_Connector):
    def set_filter(self, time_constant_s: float, stages: int) -> None:
        self._world.now()
        self._world.filter.time_constant_s, self._world.filter.stages = time_constant_s, stages

    def output_V(self) -> complex:
        world, lowpass = self._world, self._world.filter
        hum_V = world.now().lockin.floor_V_rtHz * world.flaws.hum
        setting = world.chopper_Hz, lowpass.time_constant_s, lowpass.stages, world.time.now_s()
        return lowpass.output_V + (hum_V and hum_V * demodulated_hum(self.mains_Hz, *setting))

    def input_V(self) -> float:
        signal = self._world.now().lockin
        return abs(signal.from_lamp_V + signal.other_V)

    def steady_V(self, is_ac_coupled: bool) -> float:
        return self._world.now().lockin.dc_V - is_ac_coupled * self._world.blocked_V

    def aux_input_V(self, number: int) -> float:
        world = self._world
        world.now()
        brightness = world.flaws.lamp * world.lamp.brightness(world.flaws.noise)
        voltage_V = _MONITOR_V * brightness * (number == world.wiring.monitor_input)
        return world.random.gauss(voltage_V, 3e-4 * world.flaws.noise)

    def reference_Hz(self) -> float:
        self._world.now()
        return self._world.chopper_Hz

    def set_aux(self, output: int, voltage_V: float) -> None:
        self._set("aux_V", self._world.settings.aux_V | {output: voltage_V})


class MonochromatorOptics(_Connector):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        gratings = world.wiring.gratings
        self.lines_per_mm = tuple(
            ruling(gratings[number].up_to_nm)[0] if number in gratings else 1200
            for number in range(1, max(gratings, default=1) + 1)
        )

    def set_wavelength(self, indicated_nm: float, at_s: float) -> None:
        self._set("wavelength_nm", indicated_nm, at_s)

    def set_grating(self, number: int, at_s: float) -> None:
        self._set("grating", number, at_s)

    def set_filter(self, position: int, at_s: float) -> None:
        self._set("filter", position, at_s)

    def set_port(self, port: str, at_s: float) -> None:
        self._set("port", port, at_s)

    def set_shutter(self, is_open: bool, at_s: float) -> None:
        self._set("shutter_is_open", is_open, at_s)


class LightEmitter(_Connector):
    def __init__(self, world: World, light: str) -> None:
        super().__init__(world)
        self._light = light
        wired = world.wiring.lights.get(light)
        self.max_drive_A = wired.max_drive_A if isinstance(wired, Narrowband) else 1.0

    def drive(self, current_A: float, gated: bool, at_s: float) -> None:
        update = partial(self._world.settings.drives_A.update, {self._light: (current_A, gated)})
        self._world.change(update, at_s, replacing=f"light {self._light}")


class LedChannels(_Connector):
    def __init__(
        self, world: World, lights: Mapping[int, str], solar: str | None, unlisted: str
    ) -> None:
        """The lights of its listed channels, of its solar spectrum, and of all other channels."""
        super().__init__(world)
        self._lights, self._solar, self._unlisted = lights, solar, unlisted
        self._drives: dict[str, float] = {}

    def shine(self, shares: Mapping[int, float], is_solar: bool) -> None:
        drives = {name: shares.get(channel, 0.0) for channel, name in self._lights.items()}
        others = (share for channel, share in shares.items() if channel not in self._lights)
        drives[self._unlisted] = sum(others) / len(shares)
        if self._solar:
            drives = dict.fromkeys(drives, 0.0) if is_solar else drives
            drives[self._solar] = float(is_solar)
        if drives != self._drives:
            self._drives = drives
            steady = {name: (drive, False) for name, drive in drives.items()}
            self._world.change(partial(self._world.settings.drives_A.update, steady))


class GateLine(_Connector):
    def __init__(self, world: World) -> None:
        super().__init__(world)
        self._listeners: list[Callable[[], None]] = []
        self._record: Record | None = None

    def fire(self, width_s: float, high_V: float) -> None:
        if high_V < _TRIGGER_V:
            return
        world = self._world
        moment = world.now()
        pulsed = world.lit(gated=True)
        record = world.specimen.flash(moment.lit, pulsed, moment.drive, width_s)
        needs_route = any(route.purpose == "pulse" for route in world.wiring.routes.values())
        is_probed = moment.route.purpose == "pulse" or not needs_route
        self._record = record if is_probed and not world.flaws.open_contact else None
        for listener in self._listeners:
            listener()

    def listen(self, on_pulse: Callable[[], None]) -> None:
        self._listeners.append(on_pulse)

    def record_V(self, time_s: Array) -> Array:
        generator = np.random.default_rng(self._world.random.getrandbits(64))
        noise_V = generator.normal(0, _PROBE_NOISE_V * self._world.flaws.noise, len(time_s))
        if self._record is None:
            return noise_V
        sign = -1 if self._world.flaws.swapped_leads else 1
        return noise_V + sign * np.interp(time_s, self._record.time_s, self._record.terminal_V)


class PixelRelays(_Connector):
    def close_only(self, channels: frozenset[int], at_s: float) -> None:
        self._world.change(partial(self._world.move_relays, channels), at_s)


class StageHeater(_Connector):
    def set_target(self, temperature_K: float | None) -> None:
        self._set("stage_target_K", temperature_K)

    def temperature_K(self) -> float:
        self._world.now()
        return self._world.random.gauss(self._world.stage_K, 0.002 * self._world.flaws.noise)


class ChopperWheel(_Connector):
    def spin(self, frequency_Hz: float) -> None:
        self._set("chopper_Hz", frequency_Hz)
