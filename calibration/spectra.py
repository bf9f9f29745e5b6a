"""Spectral irradiance, and the three reference spectra. `data/README.md` credits the tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

_TABLES = {
    "am0": ("astm-e490.csv", 1),
    "am1.5g": ("astm-g173.csv", 1),
    "am1.5d": ("astm-g173.csv", 2),
}
REFERENCE_NAMES = tuple(_TABLES)

Array = NDArray[np.float64]

_HC_EV_NM = 1239.8419843320026
_FWHM_SIGMAS = 2.354820045
_GAUSSIAN_SIGMAS = np.linspace(-4.5, 4.5, 181)
_LINE_HALF_BASE_NM = 1.0

PARTIAL_SHARE = 0.01
"""A spectrum that may lack more of its power than this gives no efficiency."""
_WHOLE_NM = (300.0, 4000.0)
"""A table of sunlight over this range counts as complete, as the terrestrial standards do."""
_SUN_TAIL = 0.012
"""The share of sunlight beyond that range is less than this. A cooler source has more there."""
_BROAD = 0.2
"""The standard deviation of ln(wavelength) above which light is like the sun's or a lamp's.

A white LED has 0.15, and sunlight from 400 to 1100 nm has 0.27.
"""
_LINE_TAIL = 0.2
"""The share that an emission band lacks, per height at its cut over its peak: 1 % at 5 %."""
_LEAST_CONTINUUM = 0.003
"""Of the peak. A lower floor under narrow light is more likely the spectrometer's stray light."""
_LEVEL_SPAN, _LEVEL_RATIO = 0.06, 0.35
"""Over this share of the wavelength, a continuum keeps this share of its height. A band's tail,
even a phosphor's, falls faster.
"""
_SUDDEN, _LEAST_POINTS = 0.02, 20
"""Of its peak. Light with so many points does not fall from this height to nothing in one step."""
_END_SPAN = 0.02
"""The share of a table's span that shows the height at its end, in spite of noise."""
_END_POWERS = {"am0": 0.0005, "am1.5g": 0.005}
"""The share of each standard spectrum's power over which it is matched to a table's end.

That of AM1.5G is wide enough to reach out of a water band.
"""


@dataclass(frozen=True, eq=False)
class Spectrum:
    name: str
    wavelength_nm: Array
    irradiance_W_m2_nm: Array
    stated_W_cm2: float | None = None
    """The total power, where it is known from elsewhere than the table."""

    @property
    def power_W_cm2(self) -> float:
        """The table's integral. An efficiency refers to `incident_W_cm2`."""
        return float(np.trapezoid(self.irradiance_W_m2_nm, self.wavelength_nm)) * 1e-4

    @property
    def incident_W_cm2(self) -> float | None:
        """The total power: as stated, or else the integral of a complete table, or else None."""
        if self.stated_W_cm2 is not None:
            return self.stated_W_cm2
        return None if sum(self.missing_shares) > PARTIAL_SHARE else self.power_W_cm2

    @property
    def range_nm(self) -> tuple[float, float]:
        """From where to where it was measured, without any zeros that pad its table."""
        nm = self.wavelength_nm[_without_padding(self.irradiance_W_m2_nm)]
        return float(nm[0]), float(nm[-1])

    @cached_property
    def missing_shares(self) -> tuple[float, float]:
        """The estimated power before the table's start and beyond its end, over its integral."""
        below, above = missing_shares(self.wavelength_nm, self.irradiance_W_m2_nm[None])[:, 0]
        return float(below), float(above)

    def absorbed_W_cm2_nm(self, wavelength_nm: Array, eqe: Array) -> tuple[Array, Array]:
        """On the points of both grids, so that neither a narrow line nor a band edge is lost."""
        own_nm = self.wavelength_nm
        grid_nm = np.union1d(wavelength_nm, own_nm)
        first_nm, last_nm = max(wavelength_nm[0], own_nm[0]), min(wavelength_nm[-1], own_nm[-1])
        grid_nm = grid_nm[(grid_nm >= first_nm) & (grid_nm <= last_nm)]
        irradiance_W_m2_nm = np.interp(grid_nm, own_nm, self.irradiance_W_m2_nm)
        return grid_nm, np.interp(grid_nm, wavelength_nm, eqe) * irradiance_W_m2_nm * 1e-4

    def photocurrent_A_cm2(self, wavelength_nm: Array, eqe: Array) -> float:
        """Both curves are taken as linear between their points, and as zero beyond their ends."""
        grid_nm, absorbed_W_cm2_nm = self.absorbed_W_cm2_nm(wavelength_nm, eqe)
        return float(np.trapezoid(absorbed_W_cm2_nm * grid_nm / _HC_EV_NM, grid_nm))


def lamp_spectrum(
    name: str, wavelength_nm: float, fwhm_nm: float | None = None, shape: Spectrum | None = None
) -> Spectrum:
    """A narrowband source whose photon flux gives 1 A/cm² at an EQE of 1.

    It has the measured `shape`, or else is Gaussian, or else a triangle 2 nm wide at the base.
    """
    if shape is not None:
        nm, height = shape.wavelength_nm, shape.irradiance_W_m2_nm
    elif fwhm_nm:
        nm = wavelength_nm + _GAUSSIAN_SIGMAS * fwhm_nm / _FWHM_SIGMAS
        nm, height = nm[nm > 0], np.exp(-(_GAUSSIAN_SIGMAS[nm > 0] ** 2) / 2)
    else:
        nm, height = wavelength_nm + _LINE_HALF_BASE_NM * np.arange(-1, 2), np.array([0.0, 1, 0])
    flux_A_cm2 = Spectrum(name, nm, height).photocurrent_A_cm2(nm, np.ones_like(nm))
    return Spectrum(name, nm, height / flux_A_cm2)


def combined(name: str, lamps: Sequence[Spectrum], levels: Sequence[float]) -> Spectrum:
    """The sum of the lamps, each times its level. Their tables are taken to hold all the power."""
    # A point just outside each table keeps its end from being joined to the next lamp's start.
    ends_nm = [lamp.wavelength_nm[[0, -1]] + [-1e-6, 1e-6] for lamp in lamps]
    nm = np.unique(np.concatenate([*ends_nm, *(lamp.wavelength_nm for lamp in lamps)]))[1:-1]
    each = [np.interp(nm, lamp.wavelength_nm, lamp.irradiance_W_m2_nm, 0, 0) for lamp in lamps]
    total = Spectrum(name, nm, np.asarray(levels) @ np.array(each))
    return replace(total, stated_W_cm2=total.power_W_cm2)


@cache
def reference_spectrum(name: str) -> Spectrum:
    """One of `REFERENCE_NAMES`."""
    file_name, column = _TABLES[name]
    text = (files("calibration") / "data" / file_name).read_text(encoding="ascii")
    table = np.loadtxt(text.splitlines(), delimiter=",", skiprows=1)
    table.flags.writeable = False
    return Spectrum(name, table[:, 0], table[:, column])


def is_reference(spectrum: Spectrum) -> bool:
    """Whether it is one of the standard spectra, also as a run file stores it."""
    return spectrum.name in REFERENCE_NAMES and np.array_equal(
        spectrum.irradiance_W_m2_nm, reference_spectrum(spectrum.name).irradiance_W_m2_nm
    )


def missing_shares(wavelength_nm: Array, rows_W_m2_nm: Array) -> Array:
    """`Spectrum.missing_shares` of many spectra on one grid, with shape (2, spectrum).

    Broad light is continued as sunlight, with or without the atmosphere, whichever gives more, and
    so is a continuum under narrow light, as daylight in a room. Narrow light, as of a LED, is
    judged by how far it has fallen from its peak. Zeros after a sudden drop only pad the table.
    """
    kept = _without_padding(rows_W_m2_nm.max(axis=0))
    wavelength_nm, rows_W_m2_nm = wavelength_nm[kept], rows_W_m2_nm[:, kept]
    first_nm, last_nm = wavelength_nm[0], wavelength_nm[-1]
    weights_nm, log_nm = widths_nm(wavelength_nm), np.log(wavelength_nm)
    total, first, second = (rows_W_m2_nm @ (weights_nm * log_nm**k) for k in range(3))
    is_lit = total > 0
    total = np.where(is_lit, total, 1.0)
    is_broad = second / total - (first / total) ** 2 > _BROAD**2
    peak = np.where(is_lit, rows_W_m2_nm.max(axis=1), 1.0)

    def height(at_nm: float, quantile: float = 0.5) -> Array:
        apart_nm = np.abs(wavelength_nm - at_nm)
        near = apart_nm <= max(_END_SPAN * (last_nm - first_nm), apart_nm.min())
        return np.quantile(rows_W_m2_nm[:, near], quantile, axis=1, method="lower")

    shares = []
    for end_nm, limit_nm, outward in zip((first_nm, last_nm), _WHOLE_NM, (-1, 1), strict=True):
        at_end, inside = height(end_nm), height(end_nm * (1 - outward * _LEVEL_SPAN))
        clear = height(end_nm, 0.25)  # The lower quartile of noise is not above zero.
        is_level = (clear > _LEAST_CONTINUUM * peak) & (at_end > _LEVEL_RATIO * inside)
        continued = np.zeros(len(total))
        if end_nm >= _WHOLE_NM[1] and outward > 0:
            # A thermal tail falls no faster than the fourth power of the wavelength.
            thermal = (clear > 0) * at_end * end_nm / 3
            continued = np.where(thermal > _SUN_TAIL * total, thermal, 0.0)
        for name in _END_POWERS if outward * (limit_nm - end_nm) > 0 else ():
            weights = _continuation_nm(wavelength_nm, name, end_nm, limit_nm)
            continued = np.maximum(continued, rows_W_m2_nm @ weights)
        of_band = np.where(is_broad, 0.0, _LINE_TAIL * at_end / peak)
        shares.append(np.maximum(of_band, (is_broad | is_level) * continued / total))
    return np.maximum(shares, 0) * is_lit


def _without_padding(values: Array) -> slice:
    lit = np.flatnonzero(values)
    if lit.size < _LEAST_POINTS:
        return slice(None)
    is_sudden = values[lit[[0, -1]]] > _SUDDEN * values.max()
    return slice(lit[0] if is_sudden[0] else None, lit[-1] + 1 if is_sudden[1] else None)


def _continuation_nm(wavelength_nm: Array, name: str, end_nm: float, limit_nm: float) -> Array:
    """The weights that give the power from a table's end to the limit, if it goes on as `name`."""
    sun = reference_spectrum(name)
    sun_nm, sun_W_m2_nm = sun.wavelength_nm, sun.irradiance_W_m2_nm
    steps_W_m2 = np.diff(sun_nm) * (sun_W_m2_nm[1:] + sun_W_m2_nm[:-1]) / 2
    summed_W_m2 = np.append(0.0, np.cumsum(steps_W_m2))
    at_end, at_limit = np.interp([end_nm, limit_nm], sun_nm, summed_W_m2)
    matched_W_m2 = _END_POWERS[name] * summed_W_m2[-1]
    inner_nm = np.interp(at_end + np.sign(end_nm - limit_nm) * matched_W_m2, summed_W_m2, sun_nm)
    weights_nm = widths_nm(wavelength_nm, *sorted((end_nm, float(inner_nm))))
    return weights_nm * abs(at_limit - at_end) / matched_W_m2


def widths_nm(wavelength_nm: Array, from_nm: float = 0.0, to_nm: float = np.inf) -> Array:
    """How much of a range is nearest to each point: over the whole grid, the trapezoid rule."""
    middles_nm = (wavelength_nm[1:] + wavelength_nm[:-1]) / 2
    edges_nm = np.concatenate([wavelength_nm[:1], middles_nm, wavelength_nm[-1:]])
    return np.diff(edges_nm.clip(from_nm, to_nm))
