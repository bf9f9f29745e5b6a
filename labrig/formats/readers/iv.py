"""I-V curves: which columns, which unit, which sign, and which points are at compliance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array, IvCurve, LightIv
from labrig.errors import InputError
from labrig.formats.readers import currents, scans, series
from labrig.formats.readers.series import Curve, NoAxisError, Reading, ascending
from labrig.formats.table import labels
from labrig.formats.table.labels import CurrentUnit
from labrig.formats.table.tables import Column, Rows, Table

_LEAST_PHOTOCURRENT = {"mA/cm2": 1e-3, "A": 1e-8, "unknown": 1e-7}
"""Less is an instrument's offset, not a cell at work."""
_STRAY_SHARE = 0.02
_AGREEING_SHARE, _AGREEING_QUANTILE = 0.02, 0.8
"""Two sweeps agree if their currents are within this share at this part of their voltages."""
_MOST_V = 250.0


def curves(reading: Reading) -> list[Curve]:
    """In V, and in mA/cm² where the area is known; forward current is positive."""
    return reading.curves(_of_table)


def iv_curve(reading: Reading, *, lit: bool | None) -> IvCurve:
    """The file's one curve that is lit or dark, ascending and without points at compliance."""
    found = _of_kind(reading, lit=lit)
    if len(found) == 2 and _are_opposed(*found) and _agree(*found):
        reading.note("Its two sweeps run in opposite directions, and are averaged.")
        found = [_mean(*found)]
    curve = reading.one_of(found, {True: "lit ", False: "dark ", None: ""}[lit] + "I-V curves")
    result = _converted(reading, curve, np.arange(len(curve.x)))
    if lit is not None:
        reading.note(f"'{curve.name}' is the {'light' if lit else 'dark'} I-V.")
    return result


def light_ivs(reading: Reading) -> tuple[LightIv, ...]:
    """Each scan of the file's one lit cell, in the order of the file."""
    found = _of_kind(reading, lit=True)
    if len(found) != 2 or not _are_scans_of_one_cell(*found):
        found = [reading.one_of(found, "lit I-V curves")]
    lights = []
    for curve in map(reading.certain, found):
        each = scans.of_curve(curve)
        lights += [LightIv(_converted(reading, curve, s.rows), None, s.direction) for s in each]
        ways = ", then ".join(scan.direction or "in an unknown direction" for scan in each)
        reading.note(f"'{curve.name}' is the light I-V, scanned {ways}.")
        if unused := len(curve.x) - len(np.unique(np.concatenate([s.rows for s in each]))):
            reading.note(f"{unused} row(s) of '{curve.name}' are part of no whole scan: not used.")
    return tuple(lights)


def _of_kind(reading: Reading, *, lit: bool | None) -> list[Curve]:
    found = curves(reading)
    if lit is not None:
        found = _lit(found) if lit else _dark(found)
    if not found:
        raise InputError(
            f"{reading.path} holds no curve with a photocurrent. Is it meant for --dark-iv?"
            if lit
            else f"{reading.path} holds only lit curves. Is it meant for --light-iv?"
        )
    return found


def _converted(reading: Reading, curve: Curve, rows: Rows) -> IvCurve:
    unit = currents.MA_CM2 if curve.y_unit == "mA/cm2" else CurrentUnit(1.0, False)
    scale = currents.to_A_cm2(reading, unit, curve.text, f"'{curve.name}'")
    free = rows[~at_compliance(curve)[rows]]
    v_V, j = ascending(curve.x[free], curve.y[free])
    if len(v_V) < 3:
        raise InputError(f"{reading.path}: '{curve.name}' needs three points below compliance.")
    if len(v_V) < len(free):
        reading.note("Readings at a repeated voltage are averaged.")
    return IvCurve(v_V, j * scale)


def _lit(found: Sequence[Curve]) -> list[Curve]:
    amounts = [_photocurrent(curve.x, curve.y) * is_lit(curve) for curve in found]
    return [c for c, j in zip(found, amounts, strict=True) if j > _STRAY_SHARE * max(amounts)]


def _dark(found: Sequence[Curve]) -> list[Curve]:
    """A little stray light, or an offset, does not make a curve a lit one."""
    lit = _lit(found)
    faint = [c for c in lit if _photocurrent(c.x, c.y) < _STRAY_SHARE / 10 * c.y.max()]
    return [curve for curve in found if curve not in lit] or faint


def _are_scans_of_one_cell(first: Curve, second: Curve) -> bool:
    """Hysteresis may be of any size, so only the headings can tell it from another cell."""
    directions = [scan.direction for curve in (first, second) for scan in scans.of_curve(curve)]
    if directions not in (["forward", "reverse"], ["reverse", "forward"]):
        return False
    if scans.name_different_cells(first, second):
        return False
    return scans.are_headed_alike(first, second) or _agree(first, second)


def _are_opposed(first: Curve, second: Curve) -> bool:
    return bool((first.x[-1] - first.x[0]) * (second.x[-1] - second.x[0]) < 0)


def _agree(first: Curve, second: Curve) -> bool:
    other = np.interp(first.x, *ascending(second.x, second.y))
    excess = abs(other - first.y) - _AGREEING_SHARE * abs(first.y)
    return bool(np.quantile(excess, _AGREEING_QUANTILE) <= 0)


def _mean(first: Curve, second: Curve) -> Curve:
    return replace(first, y=(first.y + np.interp(first.x, *ascending(second.x, second.y))) / 2)


def is_lit(curve: Curve) -> bool:
    return _photocurrent(curve.x, curve.y) > _LEAST_PHOTOCURRENT[curve.y_unit]


def _photocurrent(v_V: Array, j: Array) -> float:
    """Of all the rows together or, where hysteresis hides it there, of each leg of a loop."""
    if together := _sweep_photocurrent(v_V, j):
        return together
    return min((_sweep_photocurrent(v_V[rows], j[rows]) for rows in scans.loop(v_V)), default=0.0)


def _sweep_photocurrent(v_V: Array, j: Array) -> float:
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
    groups = list(_columns(reading, table))
    titles = (table.sheet, *scans.titles(table.text)) if len(groups) == 1 else ()
    for voltage, ys in groups:
        volts = labels.volts(voltage.label) if voltage.label.lower() != "v" else None
        if volts is None:
            volts = 1e-3 if abs(voltage.known).max() > _MOST_V else 1.0
            reading.note(
                f"The voltage states no unit, and is taken as {'V' if volts == 1 else 'mV'}."
            )
        for y, name, v, j in reading.pairs(table, voltage, ys):
            if np.ptp(v) > 0:
                curve = Curve(name, "V", "unknown", v * volts, j, y.label, table.text)
                curve = replace(curve, titles=(voltage.label, *titles))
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


def _below_zero(x: Array, y: Array) -> NDArray[np.bool_]:
    """The rows whose current is negative, if it is given as a magnitude."""
    v_V, j = ascending(x, y)
    lowest = int(np.argmin(j))
    ends = min(np.median(j[: lowest + 1]), j[-1])
    if not (j[lowest] >= 0 and 1 < lowest < len(j) - 1 and ends > 3 * j[lowest]):
        return np.zeros(len(x), bool)
    # The lowest reading lies on the side of the zero where its neighbour is the higher.
    is_below = v_V[lowest] > 0.02 and j[lowest - 1] > j[lowest + 1]
    return x <= v_V[lowest] if is_below else x < v_V[lowest]


def _lost_signs(curve: Curve) -> NDArray[np.bool_]:
    """Each leg of a lit loop has a Voc of its own, so its sign changes at another voltage."""
    negative = np.zeros(len(curve.x), bool)
    for rows in scans.loop(curve.x):
        negative[rows] = _below_zero(curve.x[rows], curve.y[rows])
    is_lit_loop = negative.any() and _photocurrent(curve.x, np.where(negative, -curve.y, curve.y))
    return negative if is_lit_loop else _below_zero(curve.x, curve.y)


def _signed(reading: Reading, curve: Curve) -> Curve:
    v_V, j = ascending(curve.x, curve.y)
    if (negative := _lost_signs(curve)).any():
        reading.note(f"'{curve.name}' is a magnitude, and its sign is restored.")
        curve = replace(curve, y=np.where(negative, -curve.y, curve.y))
    elif np.dot(v_V - v_V.mean(), j - j.mean()) < 0:
        reading.note(f"The sign of '{curve.name}' is turned, so that forward current is positive.")
        curve = replace(curve, y=-curve.y)
    v_V, j = ascending(curve.x, curve.y)
    least = max(0.5 * j.max(), _LEAST_PHOTOCURRENT["unknown"])
    is_lit_backwards = _photocurrent(-curve.x, -curve.y) > least
    opens_backwards = -v_V[0] > v_V[-1] and -j[0] > 100 * abs(j[-1])
    if is_lit_backwards or (opens_backwards and not _photocurrent(curve.x, curve.y)):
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
