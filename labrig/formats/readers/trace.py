"""Oscilloscope traces."""

from dataclasses import replace

import numpy as np

from labrig.formats.readers import pairing, series
from labrig.formats.readers.series import Curve, NoAxisError, Reading
from labrig.formats.table import labels
from labrig.formats.table.tables import Column, Table

INTERVAL = (
    r"(?:x|t|time)? ?inc(?:rement)?|sampl\w+ ?(?:interval|period)|delta ?[tx]|dt|hresolution"
    r"|time interval"
)
_RATE = r"sampl\w+ ?rate"
_START = r"(?:x|t)? ?start(?! ?(?:time|date))|t0|x0|x ?(?:origin|org|zero)|hoffset"


def curves(reading: Reading) -> list[Curve]:
    return reading.curves(_of_table)


def _is_time(column: Column) -> bool:
    label = labels.plain(column.label)
    is_named = labels.says(label, "time") or label == "t" or labels.seconds(label) is not None
    return is_named and not labels.is_voltage(label) and series.is_sweep(column.known)


def _of_table(reading: Reading, table: Table) -> list[Curve]:
    columns = list(table.columns)
    first = columns[0]
    axes = [column for column in columns if _is_time(column)]
    counts = first.counts_rows or (
        first.known[:3].tolist() == [0, 1, 2] and not labels.seconds(first.label)
    )
    if not axes and counts and len(columns) > 2 and _is_even(columns[1]):
        axes, counts = [columns[1]], False
    if (
        not axes
        and not counts
        and len(columns) > 1
        and series.is_sweep(first.known)
        and not labels.is_axis(first.label.strip("xX"))
    ):
        axes = [first, *(c for c in columns[2:-1] if series.is_another_axis(c, first))]
    if not axes or (counts and axes[0] is first and series.stated(table.text, INTERVAL)):
        axes = [_computed_time(reading, table, first if counts else None)]
        columns = axes + columns[counts:]
    return [
        curve
        for time, ys in pairing.groups(reading, table, columns, axes, list)
        for curve in reading.gathered(_of_time, reading, table, time, ys)
    ]


def _of_time(reading: Reading, table: Table, time: Column, ys: list[Column]) -> list[Curve]:
    seconds = labels.seconds(time.label) or _stated_seconds(table)
    if seconds is None:
        reading.note("The time states no unit, and is taken as seconds.")

    def converted(curve: Curve) -> Curve:
        amperes = labels.current_unit(curve.label) if labels.is_current(curve.label) else None
        if not amperes and labels.volts(curve.label) is None:
            reading.note("The signal states no unit, and is taken as volts.")
        scale = amperes.scale if amperes else labels.volts(curve.label) or 1
        unit = "V" if not amperes else "A/cm2" if amperes.is_density else "A"
        return replace(
            curve, x_unit="s", y_unit=unit, x=curve.x * (seconds or 1), y=curve.y * scale
        )

    return reading.each(reading.pairs(table, time, ys), converted)


def _is_even(column: Column) -> bool:
    steps = np.diff(column.known)
    return len(steps) > 1 and steps.min() > 0.5 * steps.max() > 0


def _stated_seconds(table: Table) -> float | None:
    for line in map(labels.plain, table.text):
        if line.startswith(("horizontal unit", "hunit", "x unit", "xunit", "time unit")):
            return labels.seconds(line)
    return None


def _computed_time(reading: Reading, table: Table, index: Column | None) -> Column:
    """Where a file numbers its samples, the text round them gives the start and the interval."""
    text = (*table.text, *(column.label for column in table.columns))
    interval_s = _seconds(text, INTERVAL)
    if interval_s is None and (rate := series.stated(text, _RATE)) and rate[0] > 0:
        factors = {"gs": 1e9, "ghz": 1e9, "ms": 1e6, "mhz": 1e6, "ks": 1e3, "khz": 1e3}
        interval_s = 1 / rate[0] / next((f for unit, f in factors.items() if unit in rate[1]), 1)
    if interval_s is None or not 1e-18 < interval_s < 1e6:
        raise NoAxisError(
            f"{reading.path}, {table.place}: no column is a time, and no sample interval is "
            "stated. Export the trace with its time column, headed 'Time (s)'."
        )
    start_s = _seconds(text, _START) or 0.0
    reading.note(f"The time is {start_s:g} s plus {interval_s:g} s for each sample.")
    count = index.values if index else np.arange(len(table.lines), dtype=float)
    return Column("time (s)", start_s + count * interval_s, 0)


def _seconds(text: tuple[str, ...], key: str) -> float | None:
    found = series.stated(text, key)
    return found[0] * (labels.seconds(found[1]) or 1) if found else None
