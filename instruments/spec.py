"""What `rig.toml` and `sample.toml` hold."""

import json
from collections.abc import Mapping
from itertools import pairwise, permutations
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(gt=0, le=1)]
Nanometres = Annotated[float, Field(ge=100)]
"""Refuses a wavelength that was given in micrometres or electronvolts."""
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")]
"""Safe in a file name and in an HDF5 path."""

Purpose = Literal[
    "iv", "el", "reference", "eqe", "photodiode", "pulse", "standard-lamp", "line-lamp", "source"
]
ROLES = ("smu", "meter", "lockin", "monochromator", "filter", "chopper", "scope", "gate", "stage")
HC_EV_NM = 1239.84198
AMPLIFIER_OUT = "Take the EQE amplifier or sense resistor out of the cell's circuit."
_LAMP_REACH = 1.5
"""In full widths at half maximum, from the centre. A Gaussian has 0.02 % of its light beyond."""
_PIXEL = ", pixel "
_WITHOUT_AMPLIFIER = ("iv", "el", "photodiode", "pulse")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class InstrumentSpec(Table):
    model: str
    """A model's name, or "package.module:Class" for the user's own driver."""
    resource: str = ""
    settings: dict[str, Any] = {}
    """Checked by the driver."""


class GratingSpec(Table):
    number: int = Field(ge=1)
    up_to_nm: Nanometres
    bandwidth_nm: Positive


class FilterSpec(Table):
    position: int = Field(ge=1)
    up_to_nm: Nanometres


class OpticsSpec(Table):
    from_nm: Nanometres = 300.0
    gratings: list[GratingSpec] = Field(min_length=1)
    filters: list[FilterSpec] = Field(min_length=1)
    """Each serves from where the one before it ends."""
    dark_filter: int | None = Field(None, ge=1)
    """An opaque position of the wheel, for a monochromator that has no shutter."""
    chopper_Hz: float = Field(default=173.0, gt=0, le=100_000)
    monitor_input: int | None = Field(None, ge=1, le=4)
    """The lock-in's auxiliary input at which a photodiode reports the lamp's brightness."""

    @model_validator(mode="after")
    def _bands_ascend(self) -> Self:
        for key in ("gratings", "filters"):
            if any(a.up_to_nm >= b.up_to_nm for a, b in pairwise(getattr(self, key))):
                raise ValueError(f"list the {key} by rising up_to_nm")
        if any(band.position == self.dark_filter for band in self.filters):
            raise ValueError("dark_filter must be an opaque position, not one of the filters")
        return self

    @property
    def to_nm(self) -> float:
        return min(self.gratings[-1].up_to_nm, self.filters[-1].up_to_nm)

    def grating_for(self, wavelength_nm: float) -> GratingSpec:
        return next(g for g in self.gratings if wavelength_nm <= g.up_to_nm)

    def filter_for(self, wavelength_nm: float) -> FilterSpec:
        return next(f for f in self.filters if wavelength_nm <= f.up_to_nm)


class DetectorSpec(Table):
    from_nm: Nanometres
    to_nm: Nanometres
    """Where it is to be used. Of two that overlap, the one listed first serves."""
    gain_V_A: Positive | None = None
    """Of its preamplifier; a photodiode that is read at DC has none."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.from_nm >= self.to_nm:
            raise ValueError("from_nm must be below to_nm")
        return self


class LightSpec(Table):
    """A narrowband source has a `wavelength_nm`, and a solar simulator a `spectrum`."""

    instrument: str | None = None
    channel: int | None = Field(None, ge=1)
    """Of an LED simulator. The light's drive is then a share of the channel's full drive."""
    aux_output: int | None = Field(None, ge=1, le=4)
    """In place of an instrument: a shutter that opens at 5 V on this output of the lock-in."""
    spectrum: str | None = None
    spectrum_uncertainty: float = Field(0.02, ge=0)
    """Relative, of the photocurrent that a simulator gives."""
    wavelength_nm: Nanometres | None = None
    max_drive_A: Positive = 1.0
    threshold_A: float = Field(0.0, ge=0)
    max_flux_mA_cm2: Positive | None = None
    """The photocurrent at full drive and an EQE of 1. A source calibration supersedes it."""
    laser: bool = False
    gated: bool = False
    spot_area_cm2: Positive | None = None
    """For a source that lights only a spot of the cell. Its flux is per area of the spot."""
    fwhm_nm: Positive | None = None
    """Of a narrowband source, whose spectrum is then taken to be Gaussian."""
    line_shape: str | None = None
    """A file with a narrowband source's measured spectrum, on any scale. It supersedes fwhm_nm."""

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.instrument is None) == (self.aux_output is None):
            raise ValueError("give either instrument or aux_output")
        if (self.spectrum is None) == (self.wavelength_nm is None):
            raise ValueError("give either spectrum or wavelength_nm")
        if self.wavelength_nm and not (self.max_flux_mA_cm2 and self.instrument):
            raise ValueError("a narrowband source needs instrument and max_flux_mA_cm2")
        if self.spectrum and self.line_shape:
            raise ValueError("line_shape is for a narrowband source, which has wavelength_nm")
        if self.threshold_A >= self.max_drive_A:
            raise ValueError("threshold_A must be below max_drive_A")
        if self.channel and not self.wavelength_nm:
            raise ValueError("a channel needs wavelength_nm, and no spectrum")
        if self.channel and (self.laser or self.gated):
            raise ValueError("a channel of an LED simulator is neither a laser nor gated")
        if self.channel and self.max_drive_A > 1:
            raise ValueError("a channel's max_drive_A is a share of full drive, so at most 1")
        return self

    @property
    def output(self) -> str:
        """What switches it, as a phrase."""
        if self.channel:
            return f"channel {self.channel} of {self.instrument}"
        return self.instrument or f"aux_output {self.aux_output}"


class RouteSpec(Table):
    """One arrangement of light and cables, and how it is reached."""

    purpose: Purpose
    detector: str | None = None
    gain_V_A: Positive | None = None
    """For "eqe": the current amplifier or the sense resistor in series with the cell."""
    max_output_V: Positive = 5.0
    """For "eqe": where the amplifier saturates, or the most that the resistor may drop."""
    exit_port: Literal["axial", "lateral"] | None = None
    aux_V: dict[Literal["1", "2", "3", "4"], Annotated[float, Field(ge=-10.5, le=10.5)]] = {}
    prompt: str | None = None
    settle_s: float = Field(0.2, ge=0)

    radius_mm: Positive | None = None
    distance_mm: Positive | None = None
    sphere_efficiency: Share | None = None
    geometry_uncertainty: float = Field(0.05, ge=0)
    long_pass_nm: Nanometres | None = None
    long_pass_transmission: Share = 1.0
    """These six are for "photodiode"."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.purpose == "eqe" and self.gain_V_A is None:
            raise ValueError("an eqe route needs gain_V_A")
        if self.purpose not in ("iv", "eqe", "pulse") and self.detector is None:
            raise ValueError(f"a route for {self.purpose} needs a detector")
        return self


class BenchSpec(Table):
    """Present only where the instruments are simulated."""

    cell: str | None = None
    """A built-in cell or a cell file, to run the bench in this process. None if it is served."""
    seed: int = Field(default=0, ge=0)
    speed: Positive = 1.0
    """Of a served bench, against real time."""
    errors: dict[str, Any] = {}
    """Flaws to plant, checked by the bench."""


class RigSpec(Table):
    format_version: int = 1
    name: str
    allow_lasers: bool = False
    visa_library: str = "@py"
    calibration_folder: str = "calibration"
    transcript: str | None = Field(default=None, exclude=True)
    """The file for every command and reply. Runs do not store it, so it may change on a resume."""
    four_wire: bool = True
    mains_Hz: Literal[50, 60] | None = None
    """None takes what the source-measure unit reports."""
    instruments: dict[Name, InstrumentSpec]
    """By role. Any other name than "switch" and the ROLES is the driver of a light."""
    optics: OpticsSpec | None = None
    detectors: dict[Name, DetectorSpec] = {}
    lights: dict[Name, LightSpec] = {}
    routes: dict[Name, RouteSpec] = {}
    bench: BenchSpec | None = None

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        def need(place: str, kind: str, name: str | None, known: dict[str, Any]) -> None:
            if name is not None and name not in known:
                raise ValueError(f"{place} needs [{kind}.{name}], which is not in the file")

        shutters = {str(light.aux_output) for light in self.lights.values()}
        for name, light in self.lights.items():
            driver = light.instrument or "lockin"
            need(f"[lights.{name}]", "instruments", driver, self.instruments)
            if light.instrument in ROLES:
                raise ValueError(f"[lights.{name}] needs a driver of its own, not the {driver}")
        for name, route in self.routes.items():
            place = f"[routes.{name}]"
            need(place, "detectors", route.detector, self.detectors)
            need(place, "instruments", "lockin" if route.aux_V else None, self.instruments)
            need(place, "instruments", route.exit_port and "monochromator", self.instruments)
            if shutters & set(route.aux_V):
                raise ValueError(f"{place} uses an auxiliary output that opens a light's shutter")
            chopped = route.detector and route.purpose not in ("photodiode", "source")
            if chopped and self.detectors[str(route.detector)].gain_V_A is None:
                raise ValueError(f"{place} needs a gain_V_A in [detectors.{route.detector}]")
        return self

    @model_validator(mode="after")
    def _nothing_serves_twice(self) -> Self:
        """Two names for one thing would set each other's level."""
        uses = [(f"instruments.{n}", one.resource.upper()) for n, one in self.instruments.items()]
        uses += [(f"lights.{name}", light.output) for name, light in self.lights.items()]
        users: dict[str, str] = {}
        for place, used in uses:
            if used and (first := users.setdefault(used, place)) != place:
                raise ValueError(f"[{first}] and [{place}] both use {used}; give each its own")
        return self

    @property
    def has_switch(self) -> bool:
        return "switch" in self.instruments and not self.lights_of("switch")

    def lights_of(self, instrument: str) -> dict[str, LightSpec]:
        return {n: light for n, light in self.lights.items() if light.instrument == instrument}

    def routes_for(self, purpose: Purpose) -> list[str]:
        return [name for name, route in self.routes.items() if route.purpose == purpose]

    @property
    def has_amplifier_by_hand(self) -> bool:
        return any(self.routes[name].prompt for name in self.routes_for("eqe"))

    def prompt_for(self, name: str) -> str | None:
        """What the operator is told. Amperes would destroy an EQE amplifier that was left in."""
        route = self.routes[name]
        if self.has_amplifier_by_hand and route.purpose in _WITHOUT_AMPLIFIER:
            return f"{AMPLIFIER_OUT} {route.prompt or ''}".rstrip()
        return route.prompt

    def route_at(self, purpose: Purpose, wavelength_nm: float) -> str | None:
        """The route of this purpose whose detector serves this wavelength."""
        for detector_name, detector in self.detectors.items():
            if detector.from_nm <= wavelength_nm <= detector.to_nm:
                for name in self.routes_for(purpose):
                    if self.routes[name].detector == detector_name:
                        return name
        return None


class SubcellSpec(Table):
    name: str
    bandgap_eV: float = Field(gt=0.3, lt=4)
    """Nominal: it steers the measurement, and the analysis finds its own."""
    max_reverse_bias_s: Positive | None = None
    """The longest time for which a step may keep it in reverse bias without a break."""

    @property
    def gap_nm(self) -> float:
        return HC_EV_NM / self.bandgap_eV


class GridSpec(Table):
    finger_pitch_um: Positive
    sheet_resistance_ohm_sq: Positive


class PixelSpec(Table):
    name: Name
    channels: list[Annotated[int, Field(ge=0)]] = Field(min_length=1)
    """Of the switch. All of them are closed to connect it."""
    area_cm2: Positive | None = None
    virtual_cell: str | None = None
    """These two default to the sample's."""


class SampleSpec(Table):
    format_version: int = 1
    name: str = Field(min_length=1)
    area_cm2: Positive
    area_uncertainty: float = Field(0.005, ge=0)
    temperature_K: float = Field(298.15, gt=150, lt=500)
    """Used where the rig has no stage to measure it."""
    temperature_uncertainty_K: float = Field(0.3, ge=0)
    max_current_A: Positive
    max_voltage_V: Positive
    min_voltage_V: float = Field(0.0, le=0)
    reversed: bool = False
    """The contact that is positive under light is on LO. All other values keep the cell's sign."""
    high_capacitance: bool = False
    """Use the source-measure unit's mode for capacitive loads."""
    refractive_index: float | None = Field(None, ge=1)
    subcell: list[SubcellSpec] = Field(min_length=1, max_length=6)
    grid: GridSpec | None = None
    eqe_file: str | None = None
    """The subcells' EQE on any scale, to set matched light where the folder has no EQE run."""
    virtual_cell: str | None = None
    """On a bench in this process: the built-in cell or cell file that plays this sample."""
    pixel: list[PixelSpec] = []

    @model_validator(mode="after")
    def _gaps_descend(self) -> Self:
        if any(a.bandgap_eV <= b.bandgap_eV for a, b in pairwise(self.subcell)):
            raise ValueError("list the subcells top first, by falling bandgap_eV")
        if len({subcell.name for subcell in self.subcell}) < len(self.subcell):
            raise ValueError("give each subcell a name of its own")
        return self

    @model_validator(mode="after")
    def _pixels_differ(self) -> Self:
        for a, b in permutations(self.pixel, 2):
            if a.name.casefold() == b.name.casefold():
                raise ValueError(f"two pixels are named '{a.name}'; give each a name of its own")
            if set(a.channels) <= set(b.channels):
                raise ValueError(
                    f"the channels of pixel '{b.name}' would connect pixel '{a.name}' too; "
                    "give each a channel of its own"
                )
        if any(len(set(pixel.channels)) < len(pixel.channels) for pixel in self.pixel):
            raise ValueError("list each of a pixel's channels once")
        return self

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """As a run file holds it."""
        return cls.model_validate_json(json.dumps(stored))

    def only(self, pixel: PixelSpec) -> Self:
        """One pixel as a sample, with a name of its own so that no other's runs can join its."""
        name, area_cm2 = f"{self.name}{_PIXEL}{pixel.name}", pixel.area_cm2 or self.area_cm2
        return self.model_copy(update={"name": name, "area_cm2": area_cm2, "pixel": [pixel]})

    @property
    def chosen_pixel(self) -> PixelSpec | None:
        """The pixel, if this came from `only`."""
        is_chosen = len(self.pixel) == 1 and self.name.endswith(_PIXEL + self.pixel[0].name)
        return self.pixel[0] if is_chosen else None

    @property
    def substrate(self) -> str:
        """The name in the sample file."""
        return self.name.rpartition(_PIXEL)[0] if self.chosen_pixel else self.name

    def band_nm(self, subcell: int) -> tuple[float, float]:
        """The wavelengths that reach this subcell and are absorbed in it."""
        return self.subcell[subcell - 1].gap_nm if subcell else 0.0, self.subcell[subcell].gap_nm


def bias_light(rig: RigSpec, sample: SampleSpec, subcell: int) -> str | None:
    """The first listed narrowband source that floods the cell and is absorbed in this subcell.

    One so wide that it reaches into a neighbour's band serves only if there is no other.
    """
    low_nm, high_nm = sample.band_nm(subcell)
    for widths in (_LAMP_REACH, 0.0):
        for name, light in rig.lights.items():
            reach_nm, centre_nm = widths * (light.fwhm_nm or 0.0), light.wavelength_nm or 0.0
            if not light.spot_area_cm2 and low_nm + reach_nm < centre_nm < high_nm - reach_nm:
                return name
    return None
