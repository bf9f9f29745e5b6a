"""The frozen data that every method works on, whether it came from a run or from another lab.

Subcells are indexed from 0, top first. Current is positive when it is injected in the forward
direction, so a cell that delivers power has a negative one. A `sigma` is the standard deviation
of one reading's own noise; what many readings share is a `Systematic`.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from calibration.spectra import Spectrum
from labrig.data.tracking import Correction, Tracking

Array = NDArray[np.float64]
Direction = Literal["forward", "reverse"]


@dataclass(frozen=True, eq=False)
class IvCurve:
    v_V: Array
    j_A_cm2: Array


@dataclass(frozen=True)
class Figures:
    """The figures of merit of a light I-V curve, all positive."""

    voc_V: float
    jsc_A_cm2: float
    vmp_V: float
    jmp_A_cm2: float
    incident_W_cm2: float | None = None

    @property
    def pmax_W_cm2(self) -> float:
        return self.vmp_V * self.jmp_A_cm2

    @property
    def ff(self) -> float | None:
        corner_W_cm2 = self.voc_V * self.jsc_A_cm2
        return self.pmax_W_cm2 / corner_W_cm2 if corner_W_cm2 > 0 else None

    @property
    def efficiency(self) -> float | None:
        return self.pmax_W_cm2 / self.incident_W_cm2 if self.incident_W_cm2 else None


@dataclass(frozen=True, eq=False)
class LightIv:
    """A measured light I-V. From a file the light is unknown, and is taken to be the analysis's."""

    curve: IvCurve
    spectrum: Spectrum | None = None
    direction: Direction | None = None
    """Forward is from short circuit towards open circuit. The curve ascends in either case."""
    excess: Array | float = 0.0
    """The logarithm of each subcell's photocurrent over that which the spectrum would give it."""
    source: str = ""
    """The name of its file."""
    rate_V_s: float | None = None
    correction: Correction | None = None
    """Of this scan, or of the mean of its pair, where a steady measurement differs from that."""
    lamps: Spectrum | None = None
    """Of matched lights, which stood in for the `spectrum`. They give the photocurrents."""
    started_s: float | None = None
    """The POSIX time of its run. A file has none."""


@dataclass(frozen=True, eq=False)
class Illumination:
    """Lights that were set on purpose. The last axis of each array is that of the settings."""

    photocurrents_A_cm2: Array
    """Shape (subcell, setting), as a file states them or as the rig aimed for them."""
    lamps: tuple[Spectrum, ...] = ()
    """With an EQE, the lamps and their levels give the photocurrents instead."""
    levels: Array | None = None
    """Shape (lamp, setting): the factor on each lamp's spectrum."""
    excess: Array | float = 0.0
    """The logarithm of each subcell's photocurrent over the one that is expected."""


@dataclass(frozen=True, eq=False)
class SeriesIv:
    """One curve of a spectrometric series. It need not reach short circuit or open circuit."""

    curve: IvCurve
    light: Illumination
    """With one setting."""
    source: str = ""
    direction: Direction | None = None
    lag: float = 0.0
    """The share by which a held current was seen to differ from its run's scans, if notably."""


@dataclass(frozen=True, eq=False)
class SunsVoc:
    """The stack's open-circuit voltage under each setting of the light."""

    voc_V: Array
    light: Illumination
    source: str = ""


@dataclass(frozen=True, eq=False)
class EqeCurve:
    """One subcell's EQE as measured, artefacts included, on its own ascending, uneven grid."""

    wavelength_nm: Array
    eqe: Array
    sigma: Array | None = None
    bandwidth_nm: Array | None = None
    """Full width at half maximum of the monochromator's triangular passband, per point."""
    height_sigma: float = 0.0
    """A relative error that all its points share, as from a lamp that drifted."""


@dataclass(frozen=True, eq=False)
class Matching:
    """What the rig set the lights of a series from."""

    standard: Spectrum
    eqe: tuple[EqeCurve, ...]
    """Measured, relative or nominal: it gives the photocurrents that were aimed for."""


@dataclass(frozen=True)
class SkippedSubcell:
    """A subcell of the stack whose EQE could not be measured."""

    name: str
    nominal_gap_eV: float
    """As the sample file states it: enough to tell where its band lies, and never a result."""


@dataclass(frozen=True, eq=False)
class ElSpectrum:
    """Emission at one injection, on its own ascending grid: a whole spectrum or only its peaks."""

    j_A_cm2: float
    wavelength_nm: Array
    photons_per_nm: Array
    """Photons/s/cm²/nm into the hemisphere if `Measurements.el_is_absolute`; else on one scale."""
    sigma: Array | None = None
    v_V: float | None = None
    age: float | None = None
    """From 0 to 1 along a file's sweep, if that ends with a return to its first current."""


@dataclass(frozen=True)
class ElDrift:
    """How far a subcell's voltage moved during the EL sweep. The EL is already corrected."""

    subcell: int
    name: str
    change_V: float
    is_fitted: bool = False
    """False if a return to the first current has shown it."""
    terminals_V: float | None = None
    """How far the terminals' voltage moved meanwhile, if it was read."""


@dataclass(frozen=True, eq=False)
class ElPeaks:
    """Each subcell's peak intensity against injection, as photons per nm on one scale."""

    j_A_cm2: Array
    wavelength_nm: Array
    """Per subcell; NaN where it is not stated."""
    photons_per_nm: Array
    """Shape (subcell, injection); NaN where there is no reading."""
    age: Array | None = None
    """Of each injection, as that of a spectrum."""


@dataclass(frozen=True, eq=False)
class SubcellVoltages:
    """Junction voltages that were derived from EL elsewhere."""

    j_A_cm2: Array
    v_V: Array
    """Shape (subcell, injection)."""


@dataclass(frozen=True, eq=False)
class PhotodiodeSweep:
    """The dark-subtracted DC current of one calibrated photodiode that faces the emitting cell."""

    name: str
    j_A_cm2: Array
    current_A: Array
    sigma_A: Array
    wavelength_nm: Array
    responsivity_A_W: Array
    """Over the calibrated range only, with the filter's transmission in it."""
    cut_on_nm: float = 0.0
    """A long-pass filter blocks everything below."""
    radius_cm: float | None = None
    distance_cm: float | None = None
    """The round diode is parallel to the square cell and on its axis."""
    sphere_efficiency: float | None = None
    """In place of the geometry: the share of all emission that reaches the diode."""


@dataclass(frozen=True, eq=False)
class CouplingSeries:
    """The current that one subcell's luminescence drives through the dark subcell below it."""

    exciting: int
    photocurrents_A_cm2: Array
    """Shape (subcell, point): what the lights alone generate."""
    v_V: Array
    """NaN where it is known only that the dark subcell was at its own short circuit."""
    external_A_cm2: Array
    """Delivered, so positive."""
    sigma_A_cm2: Array
    shunt_ohm_cm2: float
    """Of the dark subcell, from the slope of the I-V where the current was read."""


@dataclass(frozen=True, eq=False)
class PlSeries:
    """One subcell's open-circuit luminescence against its photocurrent, on an arbitrary scale."""

    subcell: int
    photocurrent_A_cm2: Array
    signal: Array
    sigma: Array | None = None
    spot_share: float = 1.0
    """The lit share of the cell's area. The photocurrent is per area of the spot."""
    el_A_cm2: float | None = None
    """The injection at which the EL would give a signal of 1, where that was measured."""


@dataclass(frozen=True, eq=False)
class Pulse:
    """The open-circuit voltage during one pulse of light. It starts at time 0."""

    subcell: int
    """The uppermost one that is lit."""
    photocurrents_A_cm2: tuple[float, ...]
    width_s: float
    time_s: Array
    v_V: Array


@dataclass(frozen=True)
class SteadyVoc:
    """The stack's open-circuit voltage with every subcell lit."""

    photocurrents_A_cm2: tuple[float, ...]
    voc_V: float


@dataclass(frozen=True)
class Systematic:
    """One standard uncertainty that many readings share.

    `sigma` is in nm for "wavelength", in K for "temperature", and relative otherwise. A
    "detector" error scales the EQE within `band_nm` and the photodiode sweep named `name`; a
    "throughput" error scales the EL spectra within `band_nm`; a "geometry" error scales every
    photodiode sweep, or an absolute EL table. Entries with the same kind and name move together.
    """

    kind: Literal[
        "detector", "throughput", "geometry", "wavelength", "temperature", "area", "spectrum"
    ]
    name: str
    sigma: float
    band_nm: tuple[float, float] = (0.0, np.inf)


@dataclass(frozen=True)
class Grid:
    """The front grid, as far as lateral transport needs it."""

    finger_pitch_cm: float
    sheet_resistance_ohm_sq: float


@dataclass(frozen=True, eq=False)
class Measurements:
    """All that is known of one sample at one temperature. Any part may be missing."""

    name: str
    temperature_K: float
    area_cm2: float | None = None
    subcell_names: tuple[str, ...] = ()
    refractive_index: float | None = None
    grid: Grid | None = None

    eqe: tuple[EqeCurve, ...] = ()
    without_eqe: tuple[SkippedSubcell, ...] = ()
    """The subcells that `eqe` leaves out. If there are any, its index is not the subcell's."""
    el: tuple[ElSpectrum, ...] = ()
    el_is_absolute: bool = False
    el_unit_is_stated: bool = True
    """False if nothing says that the EL from files is photons or power: it may be raw counts."""
    el_peaks: ElPeaks | None = None
    el_drifts: tuple[ElDrift, ...] = ()
    subcell_voltages: SubcellVoltages | None = None
    photodiodes: tuple[PhotodiodeSweep, ...] = ()
    dark_iv: IvCurve | None = None
    light_ivs: tuple[LightIv, ...] = ()
    trackings: tuple[Tracking, ...] = ()
    voc_V: float | None = None
    """A Voc that the user states."""
    voc_spectrum: Spectrum | None = None
    """Its light, if that is not the spectrum of the analysis."""
    iv_series: tuple[SeriesIv, ...] = ()
    suns_voc: tuple[SunsVoc, ...] = ()
    standard_A_cm2: tuple[float, ...] = ()
    """The photocurrents under the standard spectrum, on the scale of those of the series."""
    matching: Matching | None = None
    bandgaps_eV: tuple[float, ...] = ()
    """Nominal. They serve only where there is no EQE."""
    coupling: tuple[CouplingSeries, ...] = ()
    pl: tuple[PlSeries, ...] = ()
    pulses: tuple[Pulse, ...] = ()
    steady_voc: SteadyVoc | None = None
    voc_series: tuple[SteadyVoc, ...] = ()
    """The steady Voc again, with each subcell's light dimmed in turn."""

    systematics: tuple[Systematic, ...] = ()
    simulated: bool = False
    rig_time_s: float | None = None
    from_files: tuple[str, ...] = ()
    """The fields that files or options have set, in place of runs or beside them."""
    incomplete_runs: tuple[str, ...] = ()
    """The file names of the runs that did not finish."""
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    """What was assumed in reading the files, a sentence each."""
    provenance: tuple[tuple[str, str], ...] = ()
    """(what, detail) rows: files, instruments, calibrations."""

    @property
    def under_set_lights(self) -> tuple[SeriesIv | SunsVoc, ...]:
        return (*self.iv_series, *self.suns_voc)
