"""A spectrometer's relative response, in pieces that are each smooth."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.formats.readers import spectral
from labrig.formats.readers.series import Curve, Reading, ascending
from labrig.formats.table import labels
from labrig.formats.table.tables import Table

_PHOTONS = r"(?:photons?|ph|quanta|quantum)\b(?! ?energ)"
_WATTS = r"(?:[munp]?(?:w|j|watts?|joules?)|power|(?<!photon )energy|irradiance|radiance)\b"
_SIGNAL = r"(?:counts?|cts|cps|adu|signal)\b"
_PER = r"(?:/|\bper\b)[ (\[]*(?:unit |incident )?"
_DENSITY = rf"{_PER}(nm|um|m?ev)\b|(?<![a-z])(nm|um|m?ev) ?-1"
_MULTIPLIES = r"correction|korrektur|factor|faktor|multipl|coeff"
_HEADINGS = (
    "Head it 'response (counts/photon)' or 'response (counts/W)'. A correction factor, which "
    "multiplies, is headed 'photons/count' or 'W/count'."
)

_LEAST_STEP = 0.03
"""In ln(response). A smaller step moves a voltage by less than 1 mV."""
_STEP_OVER_SLOPE = 5.0
"""A step is this many times steeper than the response on both sides of it."""
_STEP_OVER_BEND, _BEND_INTERVALS = 4.0, 6
"""On a steep flank, a step changes the slope this many times more than the intervals nearby do."""
_WIDEST_STEP_NM = 50.0
"""A change over a wider interval is the slope of a coarse table."""
_NOISE_POINTS = 50
"""With fewer points, a table's curvature cannot be told from its noise."""
_LEAST_SHARE = 0.01
"""Of a piece's maximum. Below it, stray light and the dark level outweigh the signal."""
_LEAST_SHARE_OF_ALL = 1e-4
"""Of the whole file's maximum: no second detector is as weak as this."""
_CLEAR_SIGMAS = 5.0


@dataclass(frozen=True, eq=False)
class Piece:
    """One detector's counts per photon, on any scale. It is NaN where it is about zero."""

    wavelength_nm: Array
    per_photon: Array

    def at(self, wavelength_nm: Array) -> Array:
        return np.interp(wavelength_nm, self.wavelength_nm, self.per_photon, np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Response:
    path: Path
    pieces: tuple[Piece, ...]
    per: str
    """The unit, nm or eV, of the spectral density that it states, if any. Pieces are per nm."""


def read(reading: Reading) -> Response:
    """Side by side, one after the other, or in one curve with steps."""
    given = reading.curves(_of_table)
    curves = [_per_photon(reading, curve) for curve in given]
    highest = max(curve.y.max() for curve in curves)
    parts = [part for c in curves for sweep in _sweeps(c) for part in _between_steps(*sweep)]
    pieces = [piece for part in parts if (piece := _without_zeros(*part, highest))]
    if not pieces:
        raise InputError(f"{reading.path}: the response is nowhere above zero. Check its column.")
    if len(pieces) > 1:
        spans = (f"{p.wavelength_nm[0]:.0f} to {p.wavelength_nm[-1]:.0f}" for p in pieces)
        reading.note(f"The response has separate pieces, from {', '.join(spans)} nm.")
    return Response(reading.path, tuple(pieces), max(map(_density, given)))


def _of_table(reading: Reading, table: Table) -> list[Curve]:
    """Beside a column that states its unit, the others are what it was made from."""
    return list(
        spectral.curves(
            reading, table, lambda all_: [c for c in all_ if _units(c.label)] or list(all_)
        )
    )


def _units(text: str) -> set[tuple[bool, bool]]:
    """What a text says: whether the values are of power, and whether they multiply the counts."""
    plain, found = labels.plain(text), set()
    for is_power, light in ((False, _PHOTONS), (True, _WATTS)):
        if re.search(rf"\b{light}.*{_PER}{_SIGNAL}", plain):
            found.add((is_power, True))
        elif re.search(rf"{_PER}{light}|\b{light} ?-1", plain):
            found.add((is_power, False))
    if not found and labels.says(text, "eqe"):
        found.add((False, False))
    return found


def _per_photon(reading: Reading, curve: Curve) -> Curve:
    units = _units(curve.label) or {unit for line in curve.text for unit in _units(line)}
    if len(units) != 1:
        raise InputError(
            f"{reading.path}: '{curve.name}' does not say whether it is per photon or per watt. "
            + _HEADINGS
        )
    ((is_power, multiplies),) = units
    said = labels.plain(
        curve.label if _units(curve.label) else " ".join([curve.label, *curve.text])
    )
    if not multiplies and re.search(_MULTIPLIES, said):
        raise InputError(
            f"{reading.path}: '{curve.name}' is called a correction, which multiplies, but has "
            f"the unit of a response, which divides. {_HEADINGS}"
        )
    values, what = curve.y, "watt" if is_power else "photon"
    if multiplies:
        reading.note(f"'{curve.name}' is in {what}s per count, so it multiplies the EL.")
        values = np.divide(1, values, out=np.zeros(len(values)), where=values > 0)
    else:
        reading.note(f"'{curve.name}' is the response per {what}, so it divides the EL.")
    if _density(curve) == "eV":
        reading.note(f"'{curve.name}' refers to light per unit of energy, and is converted.")
        values = values / spectral.per_nm(np.ones(len(values)), curve.x, "eV")
    return replace(curve, y=values / curve.x if is_power else values)


def _density(curve: Curve) -> str:
    """What the light is counted per, as in counts/(W/nm). Two densities in a ratio cancel."""
    unit = next(text for text in (curve.label, *curve.text) if _units(text))
    found = ["".join(each) for each in re.findall(_DENSITY, labels.plain(unit))]
    if len(found) != 1:
        return ""
    return "eV" if found[0].endswith("ev") else "nm"


def _sweeps(curve: Curve) -> list[tuple[Array, Array]]:
    """Ascending, and cut where a wavelength is repeated or steps back, as at the next detector."""
    direction = np.sign(np.median(np.diff(curve.x)))
    starts = 1 + np.flatnonzero(np.diff(curve.x) * direction <= 0)
    sweeps = list(zip(np.split(curve.x, starts), np.split(curve.y, starts), strict=True))
    if any(len(nm) < 2 for nm, _ in sweeps):  # The rows are in no order.
        return [ascending(curve.x, curve.y)]
    return [ascending(*sweep) for sweep in sweeps]


def _between_steps(wavelength_nm: Array, values: Array) -> Iterator[tuple[Array, Array]]:
    changes = np.diff(np.log(np.where(values > 0, values, np.nan)))
    widths_nm = np.diff(wavelength_nm)
    # Two intervals on each side, since in noise a single one is often flat by chance.
    slopes = np.pad(np.abs(changes) / widths_nm, 2)
    around = np.max([slopes[:-4], slopes[1:-3], slopes[3:-1], slopes[4:]], axis=0)
    is_step = (np.abs(changes) > _LEAST_STEP) & (slopes[2:-2] > _STEP_OVER_SLOPE * around)
    is_step |= _is_step_on_flank(changes / widths_nm, widths_nm)
    if len(values) >= _NOISE_POINTS:
        is_step &= np.abs(np.diff(values)) > _CLEAR_SIGMAS * np.sqrt(2) * noise(values)
    starts = 1 + np.flatnonzero(is_step & (widths_nm <= _WIDEST_STEP_NM) & (len(values) > 3))
    yield from zip(np.split(wavelength_nm, starts), np.split(values, starts), strict=True)


def _is_step_on_flank(slopes: Array, widths_nm: Array) -> NDArray[np.bool_]:
    """Where the slope leaves the trend of both sides, as on the falling end of a CCD."""
    if not slopes.size:
        return np.zeros(0, bool)
    n = _BEND_INTERVALS
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(slopes, n, constant_values=np.nan), 2 * n + 1
    )
    before, after = windows[:, :n], windows[:, n + 1 :]
    bend = np.abs(np.hstack([np.diff(before), np.diff(after)])).max(axis=1)
    excess = np.abs(slopes - np.median([before[:, -1], slopes, after[:, 0]], axis=0))
    return (excess * widths_nm > _LEAST_STEP) & (excess > _STEP_OVER_BEND * bend)


def _without_zeros(wavelength_nm: Array, values: Array, highest: float) -> Piece | None:
    """Zeros at the ends are cut off, since they often only fill another detector's range."""
    least = max(_LEAST_SHARE * values.max(), _LEAST_SHARE_OF_ALL * highest, 0.0)
    if len(values) >= _NOISE_POINTS:
        least = max(least, _CLEAR_SIGMAS * noise(values))
    if (known := np.flatnonzero(values > least)).size < 2:
        return None
    span = slice(known[0], known[-1] + 1)
    return Piece(wavelength_nm[span], np.where(values > least, values, np.nan)[span])


def noise(values: Array) -> float:
    """Of one point of a smooth curve, from the median of its third differences."""
    return float(1.48 * np.median(np.abs(np.diff(values, 3))) / np.sqrt(20))
