"""Open the virtual bench that a rig file describes."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from instruments.spec import BenchSpec, LightSpec, RigSpec, SampleSpec
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from sim_instruments import connectors, standins, substrate, visa, wiring
from sim_instruments.absorbers import Absorbers
from sim_instruments.cell import BUILT_IN, BenchError, Cell
from sim_instruments.clock import VirtualTime
from sim_instruments.devices import catalog
from sim_instruments.devices.base import SimDevice
from sim_instruments.devices.led_simulators import Pico
from sim_instruments.devices.lights import LDC500, LDC4000
from sim_instruments.devices.switches import Switch
from sim_instruments.light import SOLAR_NAMES, Sunlight, sunlight
from sim_instruments.ports import Time
from sim_instruments.truth import Truth
from sim_instruments.world import World

DEFAULT_CELL = "triple"
_LED_SIMULATORS = ("g2v-pico", "verasol")
_UNLISTED_CHANNELS = wiring.Narrowband(750.0, 0.0, 1.0, 0.07, None, fwhm_nm=300.0)
"""Stands for all the channels of an LED simulator that the rig file does not list."""


def cell_path(cell: str | Path, folder: Path = Path()) -> Path:
    """The file of a built-in cell, or a cell file's path from `folder`."""
    if isinstance(cell, str) and cell in BUILT_IN:
        return BUILT_IN[cell]
    path = tomlfile.resolve(folder / "rig.toml", str(cell))
    if not path.is_file():
        raise InputError(
            f"'{path}' is neither a cell file nor a built-in cell. "
            f"The built-in cells are {', '.join(BUILT_IN)}."
        )
    return path


def load_cell(cell: str | Path, folder: Path = Path()) -> Cell:
    path = cell_path(cell, folder)
    loaded = tomlfile.load(path, Cell)
    try:
        Absorbers(loaded)
    except BenchError as error:
        raise InputError(f"{path}: {error}.") from None
    return loaded


def wiring_of(spec: RigSpec, folder: Path) -> wiring.Wiring:
    optics = spec.optics
    shared = wiring.Route.__dataclass_fields__.keys() - {"aux_V", "detector"}
    return wiring.Wiring(
        gratings={
            grating.number: wiring.Grating(grating.up_to_nm, grating.bandwidth_nm)
            for grating in (optics.gratings if optics else ())
        },
        filters_up_to_nm={f.position: f.up_to_nm for f in (optics.filters if optics else ())},
        detectors={n: wiring.Detector(d.to_nm, d.gain_V_A) for n, d in spec.detectors.items()},
        lights={name: _light(light, folder) for name, light in spec.lights.items()}
        | {
            _unlisted(name): _UNLISTED_CHANNELS
            for name, instrument in spec.instruments.items()
            if instrument.model in _LED_SIMULATORS
        },
        routes={
            name: wiring.Route(
                detector=route.detector or "",
                aux_V={int(output): volts for output, volts in route.aux_V.items()},
                by_hand=bool(route.prompt),
                **route.model_dump(include=shared),
            )
            for name, route in spec.routes.items()
        },
        chopper_Hz=optics.chopper_Hz if optics and "chopper" not in spec.instruments else 0.0,
        opaque_filter=optics.dark_filter if optics else None,
        monitor_input=optics.monitor_input if optics else None,
    )


def _unlisted(instrument: str) -> str:
    return f"other channels of {instrument}"


def _light(light: LightSpec, folder: Path) -> wiring.Narrowband | wiring.Simulator:
    if light.wavelength_nm:
        flux_A_cm2 = (light.max_flux_mA_cm2 or 0.0) / 1e3
        return wiring.Narrowband(
            light.wavelength_nm,
            light.threshold_A,
            light.max_drive_A,
            flux_A_cm2,
            light.spot_area_cm2,
            fwhm_nm=light.fwhm_nm,
            shape=_table(light.line_shape, folder) if light.line_shape else None,
        )
    name = str(light.spectrum)
    if name.lower() in SOLAR_NAMES:
        return wiring.Simulator(
            sunlight(name.lower()), light.aux_output, light.spectrum_uncertainty
        )
    return wiring.Simulator(_table(name, folder), light.aux_output, light.spectrum_uncertainty)


def _table(name: str, folder: Path) -> Sunlight:
    from labrig.formats import files

    stated = files.spectrum(tomlfile.resolve(folder / "rig.toml", name))
    return Sunlight.from_table(stated.wavelength_nm, stated.irradiance_W_m2_nm)


@dataclass
class Bench:
    spec: RigSpec
    folder: Path
    world: World
    devices: dict[str, SimDevice] = field(init=False)
    """By instrument name. A manual instrument has none."""

    def __post_init__(self) -> None:
        self._gate = connectors.GateLine(self.world)
        self.devices = {
            name: self._build(name, instrument.model)
            for name, instrument in self.spec.instruments.items()
            if instrument.model != "manual"
        }
        if (delay_s := self.world.flaws.switch_on_delay_s) is not None:
            for device in self.devices.values():
                if isinstance(device, LDC4000 | LDC500):
                    device.switch_on_s = delay_s
        for name, device in self.devices.items():
            # Each is the very unit that the rig file describes.
            settings = self.spec.instruments[name].settings
            if isinstance(device, Switch):
                device.relay_count = settings.get("relays", device.relay_count)
            if isinstance(device, Pico):
                device.pico_id = settings.get("pico_id", device.pico_id)
                device.solar_counts = settings.get("spectrum_counts") or device.solar_counts

    def _build(self, name: str, model: str) -> SimDevice:
        place = f"The rig file in {self.folder}, [instruments.{name}]"
        if model not in catalog.MODELS:
            known = ", ".join(catalog.MODELS)
            raise InputError(f"{place}: the bench has no '{model}'. It simulates {known}.")
        try:
            return catalog.build(model, self.time, *self._ports(name))
        except (AttributeError, TypeError):  # the device finds another role's port
            raise InputError(f"{place}: a {model} cannot serve as {name}. Name another.") from None

    def _ports(self, name: str) -> list[Any]:
        world = self.world
        if name in ("smu", "meter") and catalog.port_count(self.spec.instruments[name].model) == 2:
            has_meter = "meter" in self.spec.instruments
            second = connectors.UnusedTerminals if has_meter else connectors.PhotodiodeTerminals
            return [_PORTS[name](world), second(world)]
        if name in ("scope", "gate"):
            return [self._gate]
        if name == "switch" and self.spec.has_switch:
            return [connectors.PixelRelays(world)]
        if name in _PORTS:
            return [_PORTS[name](world)]
        lights = self.spec.lights_of(name)
        if self.spec.instruments[name].model in _LED_SIMULATORS:
            channels = {light.channel: n for n, light in lights.items() if light.channel}
            solar = next((n for n, light in lights.items() if light.spectrum), None)
            return [connectors.LedChannels(world, channels, solar, _unlisted(name))]
        return [connectors.LightEmitter(world, next(iter(lights), ""))]

    @property
    def time(self) -> Time:
        return self.world.time

    @cached_property
    def visa_library(self) -> Any:
        instruments = self.spec.instruments
        by_resource = {instruments[name].resource: device for name, device in self.devices.items()}
        return visa.library(by_resource, self.time)

    @property
    def truth(self) -> Truth:
        """For tests alone. The analysis never sees it."""
        return Truth(self.world.specimen.cell)

    def mount(self, cell: str | Path) -> None:
        """Put a built-in cell, or the cell of a file, on the stage."""
        self.world.now()
        self.world.mount(load_cell(cell, self.folder))

    def mount_pixels(self, sample: SampleSpec, cell: str | Path, folder: Path) -> None:
        """A pixel is a variation of `cell`, unless it names a cell file in `folder` of its own."""
        usual, seed = load_cell(cell, self.folder), (self.spec.bench or BenchSpec()).seed
        pixels = {}
        for pixel in sample.pixel:
            own = (
                load_cell(pixel.virtual_cell, folder)
                if pixel.virtual_cell
                else substrate.varied(usual, f"{seed} {sample.name} {pixel.name}")
            )
            sized = own.model_copy(update={"area_cm2": sample.only(pixel).area_cm2})
            pixels[pixel.name] = substrate.Pixel(sized, frozenset(pixel.channels))
        self.world.now()
        self.world.mount_pixels(pixels)

    def operate(self, subject: str, value: str | float | None) -> None:
        """Do what a prompt asks of the operator. A new sample is `mount`ed instead."""
        if subject == "route":
            self.world.change(lambda: setattr(self.world.settings, "route_by_hand", value))
        elif subject == "test part":
            self.world.now()
            room_K = self.world.specimen.cell.temperature_K
            if value == "photodiode":
                self.world.mount(standins.photodiode(room_K))
            else:
                self.world.mount(standins.resistor(float(value or 0.0), room_K))
        elif subject in self.spec.instruments:
            port, now_s = self._ports(subject)[0], self.time.now_s()
            if subject == "filter":
                port.set_filter(int(value or 1), now_s)
            elif subject == "stage":
                port.set_target(value)
            else:
                port.drive(float(value or 0.0), False, now_s)

    def sources_on(self) -> set[str]:
        """The instruments whose output is enabled, and the lights that shine. Changes nothing."""
        enabled = {name for name, device in self.devices.items() if device.is_on}
        return enabled | set(self.world.lit(gated=False))


_PORTS = {
    "smu": connectors.CellTerminals,
    "meter": connectors.PhotodiodeTerminals,
    "lockin": connectors.LockInInput,
    "monochromator": connectors.MonochromatorOptics,
    "filter": connectors.MonochromatorOptics,
    "stage": connectors.StageHeater,
    "chopper": connectors.ChopperWheel,
}


def open_bench(spec: RigSpec, folder: Path, time: Time | None = None) -> Bench:
    """`folder` holds the rig file. Without a `time`, the bench runs on a virtual clock."""
    stated = spec.bench or BenchSpec()
    where = f"The rig file in {folder}"
    flaws = tomlfile.validate(stated.errors, wiring.Flaws, f"{where}, [bench.errors]")
    cell = load_cell(stated.cell or DEFAULT_CELL, folder)
    if strangers := flaws.shunt_ohm_cm2.keys() - {subcell.name for subcell in cell.subcell}:
        raise InputError(
            f"{where}: [bench.errors] shunts '{min(strangers)}', but the subcells are "
            f"{', '.join(subcell.name for subcell in cell.subcell)}."
        )
    try:
        world = World(cell, wiring_of(spec, folder), flaws, stated.seed, time or VirtualTime())
    except BenchError as error:
        raise InputError(f"{where}: {error}.") from None
    return Bench(spec, folder, world)
