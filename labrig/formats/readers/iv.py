"""I-V curves: which columns, which unit, which sign, and which points are at compliance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array, IvCurve
from labrig.errors import InputError
from labrig.formats.readers import currents, series
from labrig.formats.readers.series import Curve, NoAxisError, Reading, ascending
from labrig.formats.table import labels
from labrig.formats.table.labels import CurrentUnit
from labrig.formats.table.tables import Column, Table

_LEAST_PHOTOCURRENT = {"mA/cm2": 1e-3, "A": 1e-8, "unknown": 1e-7}
"""Less is an instrument's offset, not a cell at work."""
_STRAY_SHARE = 0.02
_MOST_V = 250.0


def curves(reading: Reading) -> list[Curve]:
    """In V, and in mA/cm² where the area is known; forward current is positive."""
    return reading.curves(_of_table)


def iv_curve(reading: Reading, *, lit: bool | None) -> IvCurve:
    """The file's one curve that is lit or dark, ascending and without points at compliance."""
    found = curves(reading)
    if lit is not None:
        found = _lit(found) if lit else _dark(found)
    if not found:
        raise InputError(
            f"{reading.path} holds no curve with a photocurrent. Is it meant for --dark-iv?"
            if lit
            else f"{reading.path} holds only lit curves. Is it meant for --light-iv?"
        )
    if len(found) == 2 and _are_one_loop(*found):
        reading.note("Its two sweeps run in opposite directions, and are averaged.")
        found = [_mean(*found)]
    curve = reading.one_of(found, {True: "lit ", False: "dark ", None: ""}[lit] + "I-V curves")
    unit = currents.MA_CM2 if curve.y_unit == "mA/cm2" else CurrentUnit(1.0, False)
    scale = currents.to_A_cm2(reading, unit, curve.text, f"'{curve.name}'")
    free = ~at_compliance(curve)
    v_V, j = ascending(curve.x[free], curve.y[free])
    if len(v_V) < 3:
        raise InputError(f"{reading.path}: '{curve.name}' needs three points below compliance.")
    if len(v_V) < np.count_nonzero(free):
        reading.note("Readings at a repeated voltage are averaged.")
    if lit is not None:
        reading.note(f"'{curve.name}' is the {'light' if lit else 'dark'} I-V.")
    return IvCurve(v_V, j * scale)


def _lit(found: Sequence[Curve]) -> list[Curve]:
    amounts = [_photocurrent(curve.x, curve.y) * is_lit(curve) for curve in found]
    return [c for c, j in zip(found, amounts, strict=True) if j > _STRAY_SHARE * max(amounts)]


def _dark(found: Sequence[Curve]) -> list[Curve]:
    """A little stray light, or an offset, does not make a curve a lit one."""
    lit = _lit(found)
    faint = [c for c in lit if _photocurrent(c.x, c.y) < _STRAY_SHARE / 10 * c.y.max()]
    return [curve for curve in found if curve not in lit] or faint


def _are_one_loop(first: Curve, second: Curve) -> bool:
    """Forward and reverse sweeps of one cell, with too little hysteresis to matter."""
    other = np.interp(first.x, *ascending(second.x, second.y))
    is_opposed = (first.x[-1] - first.x[0]) * (second.x[-1] - second.x[0]) < 0
    return bool(is_opposed and np.quantile(abs(other - first.y) - 0.02 * abs(first.y), 0.8) <= 0)


def _mean(first: Curve, second: Curve) -> Curve:
    return replace(first, y=(first.y + np.interp(first.x, *ascending(second.x, second.y))) / 2)


def is_lit(curve: Curve) -> bool:
    return _photocurrent(curve.x, curve.y) > _LEAST_PHOTOCURRENT[curve.y_unit]


def _photocurrent(v_V: Array, j: Array) -> float:
    """The current at short circuit, if it holds up over the quadrant where power is delivered."""
    v_V, j = ascending(v_V, j)
    delivering = (v_V > 0.02) & (j < 0)
    if np.count_nonzero(delivering) < 2:
        return 0.0
    if np.mean(delivering[(v_V > 0.02) & (v_V <= v_V[delivering][-1])]) < 0.9:
        return 0.0
    at_zero = -float(np.interp(0, v_V, j))
    return at_zero if at_zero > 1e-4 * j.max() else 0.0


def at_compliance(curve: Curve) -> NDArray[np.bool_]:
    """Where the current stands still at its highest forward value, or at minus that value."""
    limit = curve.y.max()
    held = abs(curve.y - limit) <= 1e-3 * limit
    if limit <= 0 or np.count_nonzero(held) < 2 + (np.ptp(curve.x[held]) < 1e-3):
        return np.zeros(len(held), bool)
    return held if is_lit(curve) else held | (abs(curve.y + limit) <= 1e-3 * limit)


def _of_table(reading: Reading, table: Table) -> list[Curve]:
    found = []
    for voltage, ys in _columns(reading, table):
        volts = labels.volts(voltage.label) if voltage.label.lower() != "v" else None
        if volts is None:
            volts = 1e-3 if abs(voltage.known).max() > _MOST_V else 1.0
            reading.note(
                f"The voltage states no unit, and is taken as {'V' if volts == 1 else 'mV'}."
            )
        for y, name, v, j in reading.pairs(table, voltage, ys):
            if np.ptp(v) > 0:
                curve = Curve(name, "V", "unknown", v * volts, j, y.label, table.text)
                found += [_signed(reading, part) for part in _dark_and_lit(curve)]
    found = [_in_units(reading, curve, found) for curve in found]
    for curve in found:
        if count := np.count_nonzero(at_compliance(curve)):
            reading.note(
                f"{count} points of '{curve.name}' sit at the compliance limit, and are left out "
                "of the analysis."
            )
    return found


def _columns(reading: Reading, table: Table) -> Iterator[tuple[Column, list[Column]]]:
    usable = [
        column
        for column in table.columns
        if not column.counts_rows and not labels.says(column.label, "setting", "spread", "time")
    ]
    amperes = [column for column in usable if labels.is_current(column.label)]
    volts = [
        c for c in usable if labels.is_voltage(c.label) and c not in amperes and np.ptp(c.known)
    ]
    volts = [column for column in volts if not labels.says(column.label, "requested")] or volts
    unnamed = [c for c in usable if c not in amperes and not labels.spectral_unit(c.label)]
    if not volts and unnamed and not labels.says(table.columns[0].label, "spectral"):
        first = unnamed[0]
        uneven = [_unevenness(column) for column in unnamed[:3]]
        is_swapped = len(uneven) == 2 and uneven[1] < uneven[0] / 3
        follows_a_time = len(uneven) == 3 and uneven[1] < 1.5 < uneven[2]
        if is_swapped or follows_a_time:
            first = unnamed[1]
            usable = [column for column in usable if is_swapped or column is not unnamed[0]]
        volts = [first] if series.is_sweep(first.known) else []
        volts += [
            column for column in usable[2:-1:2] if volts and series.is_another_axis(column, first)
        ]
        reading.note(f"No heading names the voltage, so {first.title} is taken for it.")
    if not volts:
        raise NoAxisError(
            f"{reading.path}, {table.place}: no column is a swept voltage. Head the columns as "
            "in 'V (V)' and 'J (mA/cm2)'."
        )
    if not amperes:
        amperes = [c for c in usable if c not in volts and not labels.says(c.label, "aside")]
        if len(volts) == 1 and not any(column.label for column in amperes):
            # A source-measure unit's buffer goes on with resistance, time and status.
            amperes = amperes[:1] + [c for c in amperes[1:] if _is_like(c, amperes[0], volts[0])]
    used = set(volts)
    for voltage, ys in series.groups([c for c in usable if c in volts or c in amperes], volts):
        ys = _distinct(ys)
        used.update(ys)
        yield voltage, ys
    reading.pass_over([column for column in table.columns if column not in used])


def _unevenness(column: Column) -> float:
    """The voltage steps more evenly than a diode's current, whichever of them was swept."""
    steps = abs(np.diff(column.known))
    if not series.is_sweep(column.known):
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
    return bool(0.1 < ratio < 10 and len(steps) > 1 and steps.max() > 3 * np.median(steps) > 0)


def _distinct(columns: Sequence[Column]) -> list[Column]:
    """Of a current and the same current per area, the second; of a set and a read one, too."""
    columns = [c for c in columns if not labels.says(c.label, "aside")] or list(columns)
    per_area = [c for c in columns if (u := labels.current_unit(c.label)) and u.is_density]
    per_area = per_area or [column for column in columns if labels.is_density(column.label)]
    columns = per_area or columns
    return [c for c in columns if not labels.says(c.label, "requested")] or columns


def _dark_and_lit(curve: Curve) -> list[Curve]:
    """Cut a sweep where it turns, if the light was on one way and off the other."""
    turn = int(np.argmax(abs(curve.x - curve.x[0]))) + 1
    if not 4 <= turn <= len(curve.x) - 4:
        return [curve]
    parts = [
        replace(curve, name=f"{curve.name}, {way}", x=curve.x[rows], y=curve.y[rows])
        for way, rows in (("out", slice(turn)), ("back", slice(turn, None)))
    ]
    at_zero = sorted(abs(np.interp(0, *ascending(part.x, part.y))) for part in parts)
    reaches_zero = all(part.x.min() <= 0 <= part.x.max() for part in parts)
    differs = at_zero[1] > max(3 * at_zero[0], 0.01 * abs(curve.y).max())
    return parts if reaches_zero and differs else [curve]


def _signed(reading: Reading, curve: Curve) -> Curve:
    v_V, j = ascending(curve.x, curve.y)
    lowest = int(np.argmin(j))
    ends = min(np.median(j[: lowest + 1]), j[-1])
    if j[lowest] >= 0 and 1 < lowest < len(j) - 1 and ends > 3 * j[lowest]:
        # The lowest reading lies on the side of the zero where its neighbour is the higher.
        is_below = v_V[lowest] > 0.02 and j[lowest - 1] > j[lowest + 1]
        reading.note(f"'{curve.name}' is a magnitude, and its sign is restored.")
        negative = curve.x <= v_V[lowest] if is_below else curve.x < v_V[lowest]
        curve = replace(curve, y=np.where(negative, -curve.y, curve.y))
    elif np.dot(v_V - v_V.mean(), j - j.mean()) < 0:
        reading.note(f"The sign of '{curve.name}' is turned, so that forward current is positive.")
        curve = replace(curve, y=-curve.y)
    v_V, j = ascending(curve.x, curve.y)
    is_lit_backwards = _photocurrent(-v_V, -j) > max(0.5 * j.max(), _LEAST_PHOTOCURRENT["unknown"])
    opens_backwards = -v_V[0] > v_V[-1] and -j[0] > 100 * abs(j[-1]) and not _photocurrent(v_V, j)
    if is_lit_backwards or opens_backwards:
        reading.note(
            f"'{curve.name}' was measured with the leads swapped, so both axes are turned."
        )
        curve = replace(curve, x=-curve.x, y=-curve.y)
    return curve


def _in_units(reading: Reading, curve: Curve, table: Sequence[Curve]) -> Curve:
    said = [curve.label, *labels.units_in(curve.text, "y|i|j|current|density")]
    stating = next((each for each in said if labels.current_unit(each)), curve.label)
    unit = currents.stated_unit(reading, stating) or _unit_by_size(reading, curve, table)
    if unit is None:
        return replace(curve, doubt=f"the current '{curve.name}' has no unit. {currents.MEND}")
    area_cm2 = 1.0 if unit.is_density else currents.area_cm2(reading, curve.text)
    if area_cm2 is None:
        return replace(curve, y=curve.y * unit.scale, y_unit="A")
    return replace(curve, y=curve.y * (unit.scale * 1e3 / area_cm2), y_unit="mA/cm2")


def _unit_by_size(reading: Reading, curve: Curve, table: Sequence[Curve]) -> CurrentUnit | None:
    """Under one sun a cell gives a few to a few tens of mA/cm²."""
    photocurrent = max(_photocurrent(each.x, each.y) for each in [curve, *table[:8]])
    is_density = labels.is_density(curve.label)
    may_be_density = is_density or not (labels.is_current(curve.label) or reading.hints.area_cm2)
    if may_be_density and 2 < photocurrent < 60:
        unit, name = currents.MA_CM2, "mA/cm²"
    elif is_density and 0.002 < photocurrent < 0.06:
        unit, name = currents.A_CM2, "A/cm²"
    else:
        return None if photocurrent else currents.unit_by_size(reading, curve.label, curve.y)
    reading.note(
        f"The current states no unit. The photocurrent is {photocurrent:.4g}, so it is taken as "
        f"{name}; --current-unit sets another."
    )
    return unit
