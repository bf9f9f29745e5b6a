"""How the bench is put together, and the flaws that can be planted in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from random import Random
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sim_instruments.cell import BenchError, Positive, Table
from sim_instruments.light import Array, Sunlight

DETECTOR_UNCERTAINTY = 0.012
THROUGHPUT_UNCERTAINTY = 0.02
WAVELENGTH_UNCERTAINTY_NM = 0.15
SOURCE_UNCERTAINTY = 0.015
"""What the bench's calibrations state."""

_SHORTEST_NM = 100.0

Factor = Annotated[float, Field(ge=0, le=1e6)]


@dataclass(frozen=True)
class Grating:
    up_to_nm: float
    bandwidth_nm: float


@dataclass(frozen=True)
class Detector:
    to_nm: float
    gain_V_A: float | None


@dataclass(frozen=True)
class Narrowband:
    wavelength_nm: float
    threshold_A: float
    max_drive_A: float
    max_flux_A_cm2: float
    spot_area_cm2: float | None
    uncertainty: float = SOURCE_UNCERTAINTY
    fwhm_nm: float | None = None
    shape: Sunlight | None = None

    @cached_property
    def lines(self) -> tuple[Array, Array]:
        """Wavelengths, and the share of the photons at each. A width makes a Gaussian."""
        if self.shape:
            return self.shape.wavelength_nm, self.shape.flux_A_cm2 / self.shape.flux_A_cm2.sum()
        if not self.fwhm_nm:
            return np.array([self.wavelength_nm]), np.ones(1)
        widths = np.linspace(-2.0, 2.0, 201)
        wavelength_nm = np.maximum(self.wavelength_nm + widths * self.fwhm_nm, _SHORTEST_NM)
        photons = wavelength_nm * 0.5 ** (4 * widths**2)
        return wavelength_nm, photons / photons.sum()

    def flux_A_cm2(self, drive_A: float) -> float:
        """An LED droops as it is driven harder, and a laser rolls over a little."""
        x = max(drive_A - self.threshold_A, 0.0) / (self.max_drive_A - self.threshold_A)
        droop = 0.04 if self.threshold_A else 0.12
        return self.max_flux_A_cm2 * x * (1 + droop) / (1 + droop * x)


@dataclass(frozen=True)
class Simulator:
    light: Sunlight
    aux_output: int | None
    """Of its shutter. Without one it is switched by its own instrument."""
    uncertainty: float


@dataclass(frozen=True)
class Route:
    purpose: str
    detector: str = ""
    gain_V_A: float | None = None
    max_output_V: float = 5.0
    exit_port: str | None = None
    aux_V: Mapping[int, float] = field(default_factory=dict)
    by_hand: bool = False
    radius_mm: float | None = None
    distance_mm: float | None = None
    sphere_efficiency: float | None = None
    geometry_uncertainty: float = 0.0
    long_pass_nm: float | None = None
    long_pass_transmission: float = 1.0


@dataclass(frozen=True, eq=False)
class Wiring:
    gratings: Mapping[int, Grating]
    filters_up_to_nm: Mapping[int, float]
    detectors: Mapping[str, Detector]
    lights: Mapping[str, Narrowband | Simulator]
    routes: Mapping[str, Route]
    chopper_Hz: float
    """0 where a driver has to start the wheel."""
    opaque_filter: int | None = None
    monitor_input: int | None = None


class ExtraPeak(Table):
    wavelength_nm: Positive
    width_nm: Positive = 2.0
    """Full width at half maximum."""
    efficiency: float = Field(1e-4, gt=0, le=1)
    """Photons per injected electron."""


class Flaws(Table):
    """The [bench.errors] table. A factor is the true value over the stated one."""

    wavelength_offset_nm: float = Field(0.0, ge=-50, le=50)
    """True minus indicated."""
    geometry: Factor = 1.0
    detector: dict[str, Factor] = Field(default_factory=dict)
    throughput: dict[str, Factor] = Field(default_factory=dict)
    throughput_tilt: float = Field(0.0, ge=-5, le=5)
    """The luminescence path passes (λ / 1 µm) to this power more than is stated."""
    random: bool = False
    noise: Factor = 1.0
    detector_noise: Factor = 1.0
    thermal_resistance_K_cm2_W: float = Field(0.2, ge=0, le=100)
    thermal_time_constant_s: Positive = 2.0
    lead_resistance_ohm: float = Field(0.2, ge=0)
    shunt_ohm_cm2: dict[str, Positive] = Field(default_factory=dict)
    extra_peak: ExtraPeak | None = None
    mains_Hz: Literal[50, 60] = 50
    hum: Factor = 1.0
    lamp: Factor = 1.0
    lamp_drift_per_h: float = Field(-0.005, ge=-10, le=10)
    chopper: Factor = 1.0
    amplifier_gain: Factor = 1.0
    dark_lights: list[str] = Field(default_factory=list)
    stuck_lights: list[str] = Field(default_factory=list)
    """These two are dark, or fully on, whatever their drivers say."""
    switch_on_delay_s: float | None = Field(None, ge=0, le=60)
    """On the panel of every laser driver."""
    swapped_leads: bool = False
    open_sense_leads: bool = False
    open_contact: bool = False
    open_pixels: list[str] = Field(default_factory=list)
    shorted_pixels: list[str] = Field(default_factory=list)
    welded_relays: list[int] = Field(default_factory=list)
    """Closed, whatever the switch says."""


@dataclass(frozen=True)
class Deviations:
    """How far each part truly is from what its calibration states."""

    wavelength_nm: Mapping[int, float]
    responsivity: Mapping[str, float]
    throughput: Mapping[tuple[str, int, int], float]
    """Of the whole luminescence path, by detector, grating and filter."""
    geometry: float
    brightness: Mapping[str, float]

    @classmethod
    def of(cls, wiring: Wiring, flaws: Flaws, seed: int) -> "Deviations":
        for name in (*flaws.detector, *flaws.throughput):
            if name not in wiring.detectors:
                known = ", ".join(wiring.detectors)
                raise BenchError(f"[bench.errors] names the detector '{name}'. Use one of: {known}")
        for name in (*flaws.dark_lights, *flaws.stuck_lights):
            if name not in wiring.lights:
                known = ", ".join(wiring.lights)
                raise BenchError(f"[bench.errors] names the light '{name}'. Use one of: {known}")
        random = Random(f"deviations {seed}")

        def drawn(sigma: float) -> float:
            return random.gauss(0, sigma) if flaws.random else 0.0

        planted = {name: flaws.detector.get(name, 1.0) for name in wiring.detectors}
        diodes = [route for route in wiring.routes.values() if route.purpose == "photodiode"]
        return cls(
            {
                number: flaws.wavelength_offset_nm + drawn(WAVELENGTH_UNCERTAINTY_NM)
                for number in wiring.gratings
            },
            {name: f * (1 + drawn(DETECTOR_UNCERTAINTY)) for name, f in planted.items()},
            {
                (name, grating, position): factor
                * flaws.throughput.get(name, 1.0)
                * (1 + drawn(THROUGHPUT_UNCERTAINTY))
                for name, factor in planted.items()
                for grating in wiring.gratings
                for position in wiring.filters_up_to_nm
            },
            flaws.geometry * (1 + drawn(diodes[0].geometry_uncertainty if diodes else 0.0)),
            {name: 1 + drawn(light.uncertainty) for name, light in wiring.lights.items()},
        )
