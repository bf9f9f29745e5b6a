"""I-V curves: which columns, which unit, which sign, and which points are at compliance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array, IvCurve, LightIv
from labrig.errors import InputError
from labrig.formats.readers import currents, iv_columns, scans
from labrig.formats.readers.series import Curve, Reading, ascending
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
    reading.used = found
    lights = []
    for curve in map(reading.certain, found):
        each = scans.of_curve(curve)
        lights += [LightIv(_converted(reading, curve, s.rows), None, s.direction) for s in each]
        ways = ", then ".join(scan.direction or "in an unknown direction" for scan in each)
        reading.note(f"'{curve.name}' is the light I-V, scanned {ways}.")
        if unused := len(curve.x) - len(np.unique(np.concatenate([s.rows for s in each]))):
            reading.note(f"{unused} row(s) of '{curve.name}' are part of no whole scan: not used.")
    return tuple(lights)


def any_scans(reading: Reading) -> tuple[LightIv, ...]:
    """As `light_ivs`, or the one curve of a cell that delivers next to nothing."""
    if any(is_lit(curve) for curve in curves(reading)):
        return light_ivs(reading)
    return (LightIv(iv_curve(reading, lit=None)),)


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
    y = (first.y + np.interp(first.x, *ascending(second.x, second.y))) / 2
    return replace(first, y=y, notes=(*first.notes, *second.notes))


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
    groups = iv_columns.groups(reading, table)
    titles = (table.sheet, *scans.titles(table.text)) if len(groups) == 1 else ()
    found = [
        curve
        for voltage, ys in groups
        for curve in reading.gathered(_of_voltage, reading, table, voltage, ys, titles)
    ]
    return reading.each(found, lambda curve: _checked(reading, _in_units(reading, curve, found)))


def _of_voltage(
    reading: Reading, table: Table, voltage: Column, ys: Sequence[Column], titles: Sequence[str]
) -> list[Curve]:
    if not labels.is_voltage(voltage.label):
        reading.note(f"No heading names the voltage, so {voltage.title} is taken for it.")
    volts = labels.volts(voltage.label) if voltage.label.lower() != "v" else None
    if volts is None:
        volts = 1e-3 if abs(voltage.known).max() > _MOST_V else 1.0
        reading.note(f"The voltage states no unit, and is taken as {'V' if volts == 1 else 'mV'}.")
    found = [
        replace(c, x=c.x * volts, x_unit="V", y_unit="unknown", titles=(voltage.label, *titles))
        for c in reading.pairs(table, voltage, ys)
        if np.ptp(c.x) > 0
    ]
    parts = [part for curve in found for part in _dark_and_lit(curve)]
    return reading.each(parts, lambda curve: _signed(reading, curve))


def _checked(reading: Reading, curve: Curve) -> Curve:
    if count := np.count_nonzero(at_compliance(curve)):
        reading.note(
            f"{count} points of '{curve.name}' sit at the compliance limit, and are left out of "
            "the analysis."
        )
    return curve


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
    unit = (
        currents.stated_unit(reading, stating)
        or _unit_by_size(reading, curve, table)
        or _unit_by_size(reading, curve, ())
    )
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
