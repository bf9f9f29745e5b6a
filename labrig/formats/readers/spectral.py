"""Tables against wavelength or energy: their axes, and densities along them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.formats.readers import pairing, series
from labrig.formats.readers.series import Curve, NoAxisError, Reading
from labrig.formats.table import labels
from labrig.formats.table.grid import number
from labrig.formats.table.tables import Column, Table
from labrig.physics.constants import HC_EV_NM

_NM_PER = {"nm": 1.0, "µm": 1e3, "Å": 0.1, "m": 1e9}
_NM_TIMES = {"eV": HC_EV_NM, "meV": HC_EV_NM * 1e3, "1/cm": 1e7}
_ENERGY_SYMBOLS = ("e", "hv", "hν")
_MIRROR_SHARE, _MIRROR_MEAN_SHARE = 0.01, 0.001
"""Rounding may move one converted value by the first share, but their mean only by the second."""
_SHORTEST_NM, _LONGEST_NM = 50.0, 2e6
_LONGEST_CELL_UM, _LOWEST_CELL_EV = 2.6, 0.45
"""No solar cell is measured beyond these."""


def to_nm(values: Array, unit: str) -> Array:
    return values * _NM_PER[unit] if unit in _NM_PER else _NM_TIMES[unit] / values


def per_nm(density: Array, wavelength_nm: Array, per: str) -> Array:
    if per in _NM_PER:
        return density / _NM_PER[per]
    return density * _NM_TIMES[per] / wavelength_nm**2


def curves(
    reading: Reading,
    table: Table,
    pick: Callable[[Sequence[Column]], list[Column]],
    *,
    is_sunlight: bool = False,
) -> Iterator[Curve]:
    """The columns that `pick` takes from each axis's, with their values as they stand."""
    columns = [column for column in table.columns if not column.counts_rows] or [*table.columns]
    columns[1:] = [column for column in columns[1:] if not _is_another_length(column.label)]
    axes = _axes(reading, columns)
    if not axes:
        raise NoAxisError(
            f"{reading.path}, {table.place}: no column is a wavelength or an energy. Put it "
            "first, headed 'Wavelength (nm)' or 'Energy (eV)'."
        )

    def signals_of(some: Sequence[Column]) -> list[Column]:
        return pick([column for column in some if not labels.says(column.label, "spread")])

    if columns[-1] not in axes and _is_reciprocal(columns[-1], axes[0]):
        columns.pop()
    for axis, followers in pairing.groups(reading, table, columns, axes, signals_of):
        if ys := signals_of([column for column in followers if not _mirrors(column, axis)]):
            reading.skip(sorted(set(followers) - set(ys), key=lambda column: column.position))
            yield from reading.gathered(_of_axis, reading, table, axis, ys, is_sunlight)


def _of_axis(
    reading: Reading, table: Table, axis: Column, ys: Sequence[Column], is_sunlight: bool
) -> list[Curve]:
    found = [curve for curve in reading.pairs(table, axis, ys) if np.ptp(curve.x) > 0]
    try:
        unit = _unit(reading, table, axis, ys[0] if is_sunlight else None)
    except InputError as error:
        return [replace(curve, refusal=error) for curve in found]
    return [replace(c, x=to_nm(c.x, unit), x_unit="nm", axis_unit=unit) for c in found]


def _is_signal(column: Column) -> bool:
    label = column.label
    return bool(
        labels.says(label, "eqe", "el", "responsivity", "irradiance")
        or labels.says_percent(label)
        or labels.injection(label)
        or labels.spectral_density(label).is_power is not None
        or column.known.min() <= 0
    )


def _is_another_length(label: str) -> bool:
    unit = labels.spectral_unit(label)
    return bool(unit) and labels.says(label, "length") and not labels.says(label, "spectral")


def _is_light(low: float, high: float, unit: str) -> bool:
    ends_nm = to_nm(np.array([max(low, 1e-30), max(high, 1e-30)]), unit)
    return bool(_SHORTEST_NM <= ends_nm.min() <= 5000 and 200 <= ends_nm.max() <= _LONGEST_NM)


def _axes(reading: Reading, columns: Sequence[Column]) -> list[Column]:
    def is_named(column: Column) -> bool:
        is_signal = labels.says(column.label, "eqe", "el", "responsivity", "irradiance", "spread")
        if (unit := labels.spectral_unit(column.label)) and not is_signal:
            # In "thickness (nm) 500" the unit is not that of the values, as they show.
            has_value = column is not columns[0] and re.search(r"\d\d", column.label)
            return not has_value or _is_light(column.known.min(), column.known.max(), unit)
        if (
            labels.plain(labels.without_serial(column.label)) in _ENERGY_SYMBOLS
            and column in columns[2:-1]
        ):
            return bool(np.ptp(np.sign(np.diff(column.known))) == 0)
        return (
            labels.says(column.label, "spectral")
            and not labels.spectral_density(column.label).scale
        )

    named = [column for column in columns if is_named(column) and np.ptp(column.known) > 0]
    named = [column for column in named if _is_axis_like(column.known)] or named[:1]
    if named:
        # Of a wavelength and its energy side by side, the first serves.
        axes = named[:1] + [b for a, b in pairwise(named) if not _mirrors(b, a)]
        if len(axes) > 1 and axes[-1] is columns[-1] and _is_reciprocal(axes[-1], axes[0]):
            axes.pop()
        rest = [column for column in columns if column in axes or column not in named]
        axes += pairing.unnamed_axes(reading, rest, axes, _is_signal)
        return sorted(axes, key=lambda column: column.position)
    first = columns[0]
    is_other = labels.is_axis(first.label.strip("xX")) and first.known.min() < 150
    if is_other or not _is_axis_like(first.known) or _are_wavelengths(columns[:10]):
        return []
    axes = [first]
    for before, column in pairwise(columns[1:-1]):
        if before is not axes[-1] and series.is_another_axis(column, first):
            axes.append(column)
    return axes


def _are_wavelengths(columns: Sequence[Column]) -> bool:
    """Whether the headings are, so that the curves run along the rows."""
    values = np.array([number(column.label) for column in columns], float)
    return len(values) > 8 and bool((values > 150).all()) and series.is_sweep(values)


def _is_axis_like(values: Array) -> bool:
    is_shuffled_nm = values.min() >= 150 and len(np.unique(np.diff(np.unique(values)).round(3))) < 4
    return bool(
        values.min() > 0 and np.ptp(values) > 0 and (series.is_sweep(values) or is_shuffled_nm)
    )


def _mirrors(column: Column, axis: Column) -> bool:
    """Whether the column is the same axis in a reciprocal unit."""
    return column.position - axis.position <= 2 and _is_reciprocal(column, axis)


def _is_reciprocal(column: Column, axis: Column) -> bool:
    product = column.values * axis.values
    product = product[np.isfinite(product)]
    constants = (HC_EV_NM, HC_EV_NM / 1e3, 1e7)
    mean_share = _MIRROR_SHARE if abs(column.position - axis.position) < 2 else _MIRROR_MEAN_SHARE
    return len(product) > 2 and any(
        np.allclose(product, c, rtol=_MIRROR_SHARE) and abs(product.mean() / c - 1) < mean_share
        for c in constants
    )


def _unit(reading: Reading, table: Table, axis: Column, sunlight: Column | None) -> str:
    low, high = axis.known.min(), axis.known.max()
    place = f"{reading.path}, {table.place}: {axis.title} runs from {low:g} to {high:g}"
    if "raman" in axis.label.lower() or low <= 0:
        raise NoAxisError(f"{place}, which is not a wavelength or an energy. Export it against nm.")
    said = [axis.label, *labels.units_in(table.text, "x|wavelength|energy")]
    stated = next(filter(None, map(labels.spectral_unit, said)), None)
    if (unit := stated) is None:
        unit = _unstated_unit(reading, axis, sunlight)
        if unit is None:
            raise InputError(
                f"{place}, which could be µm or eV. Give --axis-unit um or --axis-unit eV, or put "
                "the unit in the heading."
            )
    if not _is_light(low, high, unit):
        raise NoAxisError(
            f"{place}, which is not light in {unit}. Put the right unit in its heading."
        )
    if stated is None:
        reading.note(f"The axis states no unit. From {low:g} to {high:g}, it is taken as {unit}.")
    elif unit != "nm":
        reading.note(f"The axis is converted from {unit} to nm.")
    return unit


def _unstated_unit(reading: Reading, axis: Column, sunlight: Column | None) -> str | None:
    low, high = axis.known.min(), axis.known.max()
    if low >= 2500:
        return "Å"
    if low >= _SHORTEST_NM:
        return "nm"
    if high < 1e-3:
        return "m"
    if labels.plain(axis.label) in _ENERGY_SYMBOLS:
        return "eV"
    if labels.says(axis.label, "spectral"):
        return "eV" if "energ" in axis.label.lower() else "µm"
    if reading.hints.axis_unit:
        reading.used_hints.add("axis_unit")
        return labels.AXIS_UNITS[labels.plain(reading.hints.axis_unit)]
    if sunlight:
        brightest = axis.values[np.nanargmax(sunlight.values)]
        return (
            "µm" if low < _LOWEST_CELL_EV and brightest < 0.75 else "eV" if 2.6 < high < 7 else None
        )
    if high > _LONGEST_CELL_UM or (
        low >= _LOWEST_CELL_EV and series.is_even_in_reciprocal(axis.known)
    ):
        return "eV"
    return "µm" if low < _LOWEST_CELL_EV and not series.is_even_in_reciprocal(axis.known) else None


def signals(columns: Sequence[Column], *unwanted: str) -> list[Column]:
    """Without the columns that log how the measurement went, unless there is nothing else."""
    kept = [column for column in columns if not labels.says(column.label, "aside", *unwanted)]
    return kept or list(columns[:1])
