"""Which columns of a table are voltages, and which currents belong to each of them."""

from collections.abc import Sequence

import numpy as np

from labrig.data.measurements import Array
from labrig.formats.readers import pairing, series
from labrig.formats.readers.series import NoAxisError, Reading
from labrig.formats.table import labels, spelling
from labrig.formats.table.tables import Column, Table

_SWEPT_SHARE = 0.2
"""Of its largest value. A swept current changes by more, and a logged Jsc by less."""
_FLAT_SHARE = 0.05
"""Of its level. A temperature in °C scatters by less."""
_EVEN = 1.5
"""The most by which the steps of an evenly swept column differ, as a ratio."""
_MOST_TRAVEL, _LEAST_UNSORTED_ROWS = 1.5, 6
"""Sorted by voltage, a current crosses its range once. Unrelated numbers cross it many times."""


def groups(reading: Reading, table: Table) -> pairing.Groups:
    """Each voltage with its currents."""
    usable = [
        column
        for column in table.columns
        if not column.counts_rows and not labels.says(column.label, "setting", "spread", "time")
    ]
    if volts := _named_voltages(usable):
        usable = [c for c in table.columns if c in usable or _is_swept_jsc(c)]
    amperes = [column for column in usable if labels.is_current(column.label)]
    if volts:
        rest = [c for c in usable if c in volts or not labels.is_voltage(c.label) or c in amperes]
        unnamed = pairing.unnamed_axes(reading, rest, volts, set(amperes).__contains__)
        volts += [column for column in unnamed if _has_own_current(column, amperes)]
    elif not (
        labels.says(first := table.columns[0].label, "spectral") or labels.spectral_unit(first)
    ):
        volts, usable = _unnamed_voltages(usable, amperes)
    if not volts:
        raise NoAxisError(
            f"{reading.path}, {table.place}: no column is a swept voltage. Head the columns as "
            "in 'V (V)' and 'J (mA/cm2)'."
        )
    volts.sort(key=lambda column: column.position)
    is_bare = not amperes and (len(volts) > 1 or not any(c.label for c in usable if c not in volts))
    amperes = amperes or [c for c in usable if not labels.says(c.label, "aside")]
    columns = [column for column in usable if column in volts or column in amperes]
    found = []
    for voltage, ys in pairing.groups(reading, table, columns, volts, _distinct):
        if is_bare:  # A source-measure unit's buffer goes on with resistance, time and status.
            ys = ys[:1] + [column for column in ys[1:] if _is_like(column, ys[0], voltage)]
        found.append((voltage, _distinct(ys)))
    used = {column for voltage, ys in found for column in (voltage, *ys)}
    reading.skip([column for column in table.columns if column not in used])
    return found


def _named_voltages(usable: Sequence[Column]) -> list[Column]:
    """Of a voltage that was set and the same one as it was read, the second."""
    amperes = [column for column in usable if labels.is_current(column.label)]
    volts = [
        c for c in usable if labels.is_voltage(c.label) and c not in amperes and np.ptp(c.known)
    ]
    volts = [column for column in volts if not _is_logged(column)] or volts
    read = [column for column in volts if not labels.says(column.label, "requested")]

    def is_read_too(column: Column) -> bool:
        return len(_distinct(amperes)) < len(volts) or any(pairing.is_same(column, c) for c in read)

    return [column for column in volts if column in read or not (read and is_read_too(column))]


def _is_logged(voltage: Column) -> bool:
    """Whether it shows two signs of being a lamp's or a monitor's voltage."""
    is_steady = np.ptp(voltage.known) < _SWEPT_SHARE * abs(voltage.known).max()
    is_named = labels.says(voltage.label, "aside")
    return sum([bool(is_steady), is_named, not series.is_sweep(voltage.known)]) > 1


def _is_swept_jsc(column: Column) -> bool:
    """Some programs head the whole curve of an illuminated cell "Jsc"."""
    is_formula = spelling.has(column.label, r"[ij] ?[-+/] ?[ij] ?sc|[ij] ?sc ?[-+] ?[ij]")
    is_other = is_formula or labels.says(column.label, "spread")
    is_named = spelling.has(column.label, r"[ij] ?sc") and not is_other
    is_filled = len(column.known) > max(3, len(column.values) / 4)
    return bool(
        is_named and is_filled and np.ptp(column.known) > _SWEPT_SHARE * abs(column.known).max()
    )


def _has_own_current(voltage: Column, amperes: Sequence[Column]) -> bool:
    """Unless the currents on both sides of it are one current in two units."""
    before = [column for column in amperes if column.position < voltage.position]
    after = [column for column in amperes if column.position > voltage.position]
    if not (before and after):
        return len(before) != 1
    first, second = (c.values / max(abs(c.known).max(), 1e-30) for c in (before[-1], after[0]))
    return not np.allclose(abs(first), abs(second), atol=1e-3, equal_nan=True)


def _unnamed_voltages(
    usable: list[Column], amperes: Sequence[Column]
) -> tuple[list[Column], list[Column]]:
    """The voltages by how they step, and the usable columns without a leading clock."""
    unnamed = [c for c in usable if c not in amperes and not labels.spectral_unit(c.label)]
    if not unnamed:
        return [], usable
    if not any(series.is_sweep(column.known) for column in unnamed[:2]):
        return _unsorted_voltage(unnamed, amperes), usable
    first = unnamed[0]
    uneven = [_unevenness(c.known) if series.is_sweep(c.known) else np.inf for c in unnamed[:3]]
    if len(uneven) > 1 and uneven[1] < uneven[0] / 3:
        volts = _repeats(usable, unnamed[1])
        if len(uneven) == 2:
            return volts, usable
        if len(volts) > 1:  # Each current stands directly before its voltage.
            return volts, [c for n, c in enumerate(usable) if {*usable[n : n + 2]} & {*volts}]
    if len(uneven) == 3 and uneven[1] < _EVEN < uneven[2]:
        first, usable = unnamed[1], [column for column in usable if column is not unnamed[0]]
    return _repeats(usable, first) if series.is_sweep(first.known) else [], usable


def _repeats(usable: Sequence[Column], first: Column) -> list[Column]:
    """This voltage and those of the curves beside it, which have the same columns each."""
    start = usable.index(first)
    for width in range(2, len(usable) - start):
        later = usable[start + width : len(usable) - (start == 0) : width]
        found = [column for column in later if series.is_another_axis(column, first)]
        # A clock may step like a voltage, but no current follows it.
        found = [c for c in found if start or not _is_flat(usable[usable.index(c) + 1].known)]
        if found and (width == 2 or len(found) == len(later)):
            return [first, *found]
    return [first]


def _is_flat(values: Array) -> bool:
    """True of a status or a temperature, which only scatters about its level."""
    return bool(np.ptp(values) <= _FLAT_SHARE * abs(values).max() and not series.is_sweep(values))


def _unsorted_voltage(unnamed: Sequence[Column], amperes: Sequence[Column]) -> list[Column]:
    """In rows of no order, the more evenly spaced of two columns that rise or fall together."""
    pair = [*unnamed[:1], *amperes, *unnamed[1:]][:2]
    voltage = min((c for c in pair if c in unnamed), key=lambda c: _unevenness(np.unique(c.known)))
    rows = np.flatnonzero(np.isfinite(pair[0].values) & np.isfinite(pair[-1].values))
    if len(pair) < 2 or len(rows) < _LEAST_UNSORTED_ROWS:
        return []
    current = pair[voltage is pair[0]].values[rows[np.argsort(voltage.values[rows])]]
    return [voltage] if abs(np.diff(current)).sum() < _MOST_TRAVEL * np.ptp(current) else []


def _unevenness(values: Array) -> float:
    """The voltage steps more evenly than a diode's current, whichever of them was swept."""
    steps = abs(np.diff(values))
    if not len(steps):
        return np.inf
    return float(np.quantile(steps, 0.9) / max(np.quantile(steps, 0.1), 1e-30))


def _is_like(column: Column, current: Column, voltage: Column) -> bool:
    power = abs(current.values * voltage.values)
    if np.allclose(
        abs(column.values), power, rtol=0.01, atol=1e-3 * abs(column.known).max(), equal_nan=True
    ):
        return False
    ratio = abs(column.known).max() / max(abs(current.known).max(), 1e-30)
    steps = abs(np.diff(column.known))
    is_bent = len(steps) > 1 and steps.max() > 3 * np.median(steps) > 0
    return bool(0.1 < ratio < 10 and is_bent and not _is_flat(column.known))


def _distinct(columns: Sequence[Column]) -> list[Column]:
    """Of a current and the same current per area, the second; of a set and a read one, too."""
    columns = [c for c in columns if not labels.says(c.label, "aside")] or list(columns)
    per_area = [c for c in columns if (u := labels.current_unit(c.label)) and u.is_density]
    per_area = per_area or [column for column in columns if labels.is_density(column.label)]
    columns = per_area or columns
    return [c for c in columns if not labels.says(c.label, "requested")] or columns
