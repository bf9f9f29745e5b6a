"""The scans of a light I-V: where the voltage turns round, and what the headings call them.

A cell with hysteresis has one curve for each direction, and their mean is not its steady state.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labrig.data.measurements import Array, Direction
from labrig.formats.readers.series import Curve
from labrig.formats.table import labels
from labrig.formats.table.tables import Rows

_TURN_SHARE = 0.05
"""Of the voltage range. A smaller step backwards is noise in the measured voltage."""
_HELD_STEPS = 0.5
"""Rows within this many steps of a turning point repeat it."""
_JUMP_STEPS = 2.5
"""A longer step at a turning point leads to the start of another scan."""
_LEAST_ROWS = 5
"""Rows in no order often run one way for fewer rows than this."""
_END_SHARE = 0.1
"""Of the voltages at which the cell delivers power: how near a scan comes to both their ends."""

_DIRECTIONS: dict[Direction, str] = {
    "forward": r"forwards?|fwd|fw|vorw(?:ä|ae)rts",
    "reverse": r"reversed?|rev|rv|backwards?|bwd|bw|r(?:ü|ue)ckw(?:ä|ae)rts",
}
_ANY_DIRECTION = "|".join(_DIRECTIONS.values())
_TITLE_WORDS = r"(?:scan|sweep)(?: #?\d+)?|direction|light|curve|data|[ij]-?v"
_SCAN_WORDS = r"scan|sweep|up|down|out|back|for|[fr]s?"
_CELL = re.compile(
    r"(?<![a-z])(pixel|px|cell|device|dev|sample|substrate)(?: name| id| no)?"
    r"(?:\W*([a-z]*\d[\w-]*)|\W+([a-z])\b)"
)


@dataclass(frozen=True, eq=False)
class Scan:
    rows: Rows
    """Of its curve."""
    direction: Direction | None


def of_curve(curve: Curve) -> list[Scan]:
    """The scans of a lit curve whose Voc is positive, in the order of the file."""
    everything = np.arange(len(curve.x))
    found = legs(curve.x)
    if len(found) > 1:
        found = [rows for rows in found if _is_whole(curve, rows)]
    if 2 * sum(map(len, found)) < len(everything):
        return [Scan(everything, _stated_direction(curve))]
    scans = [Scan(r, "forward" if curve.x[r[-1]] > curve.x[r[0]] else "reverse") for r in found]
    if len(scans) > 1:
        return scans
    # Other rows may extend the only scan, as when reverse bias is swept afterwards.
    scanned_V = curve.x[found[0]]
    beyond = everything[(curve.x < scanned_V.min()) | (curve.x > scanned_V.max())]
    return [Scan(np.union1d(found[0], beyond), _stated_direction(curve) or scans[0].direction)]


def legs(v_V: Array) -> list[Rows]:
    """The stretches in which the voltage runs one way. Two may share their turning point."""
    steps_V = abs(np.diff(v_V))
    turns = [0, *_turns(v_V), len(v_V) - 1]
    typical_V = float(np.median(steps_V[steps_V > 0])) if steps_V.any() else 0.0
    starts, ends = [0], []
    for before, turn, after in zip(turns, turns[1:], turns[2:], strict=False):
        end, start = _cut(v_V[before : after + 1], turn - before, typical_V)
        ends.append(before + end)
        starts.append(before + start)
    return [np.arange(a, b + 1) for a, b in zip(starts, [*ends, len(v_V) - 1], strict=True)]


def loop(v_V: Array) -> list[Rows]:
    """The legs, if there are several and they are long enough to be sweeps; otherwise none."""
    found = legs(v_V) if 0 < len(_turns(v_V)) < len(v_V) / _LEAST_ROWS else []
    return found if all(len(rows) >= _LEAST_ROWS for rows in found) else []


def _turns(v_V: Array) -> list[int]:
    """The rows of the extremes from which the voltage goes back by more than its noise."""
    least_V, values = _TURN_SHARE * float(np.ptp(v_V)), v_V.tolist()
    turns, extreme, sign = [], 0, 0
    for row, value in enumerate(values):
        moved_V = value - values[extreme]
        if sign * moved_V > 0:
            extreme = row
        elif abs(moved_V) > least_V:
            turns += [extreme] if sign else []
            extreme, sign = row, 1 if moved_V > 0 else -1
    return turns


def _cut(v_V: Array, turn: int, typical_V: float) -> tuple[int, int]:
    """The last row of the leg that ends at this turn, and the first row of the next."""
    near_V = abs(np.diff(v_V[max(turn - 3, 0) : turn + 4]))
    step_V = float(np.median(near_V)) or typical_V
    away = np.flatnonzero(abs(v_V - v_V[turn]) > _HELD_STEPS * step_V)
    first = int(away[away < turn].max(initial=-1)) + 1
    last = int(away[away > turn].min(initial=len(v_V))) - 1
    if last > first:
        middle = (first + last - 1) // 2
        return middle, middle + 1
    arrives, leaves = abs(np.diff(v_V[turn - 1 : turn + 2])) > _JUMP_STEPS * step_V
    return turn - int(arrives and not leaves), turn + int(leaves and not arrives)


def _is_whole(curve: Curve, rows: Rows) -> bool:
    """Whether these rows go from short circuit to open circuit, as far as the curve does."""
    delivering_V = curve.x[(curve.x >= 0) & (curve.y < 0)]
    if len(rows) < _LEAST_ROWS or not len(delivering_V):
        return False
    v_V, margin_V = curve.x[rows], _END_SHARE * np.ptp(delivering_V)
    opens = curve.y[rows].max() >= 0 or v_V.max() >= delivering_V.max() - margin_V
    has_no_gap = abs(np.diff(v_V)).max() < np.ptp(v_V) / 2
    return bool(opens and has_no_gap and v_V.min() <= delivering_V.min() + margin_V)


def _words(pattern: str) -> str:
    """Whole words, which may follow the symbol of a quantity, as in "Jrev"."""
    return rf"(?:(?<![^\W\d])|(?<=\b[vuij]))(?:{pattern})(?![^\W\d])"


def _plain(text: str) -> str:
    return labels.plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))


def _stated_direction(curve: Curve) -> Direction | None:
    """From the current's heading, or else from the other headings, if they name just one."""
    for texts in ([curve.label], curve.titles):
        text = _plain(" ; ".join(texts))
        named = [
            d for d, words in _DIRECTIONS.items() if re.search(_words(words) + "(?! bias)", text)
        ]
        if len(named) == 1:
            return named[0]
    return None


def titles(lines: Sequence[str]) -> list[str]:
    """The lines that name a scan and say no more, unlike "Firmware rev 2" or "Reverse: off"."""
    known = _words(f"{_ANY_DIRECTION}|{_TITLE_WORDS}")
    rests = (re.sub(known, "", _CELL.sub("", _plain(line))) for line in lines)
    return [line for line, rest in zip(lines, rests, strict=True) if not re.search(r"\w", rest)]


def name_different_cells(first: Curve, second: Curve) -> bool:
    """As "Pixel 1" and "Pixel 2" do, in the headings or in the text round the tables."""
    return any(
        _differ(_cells(texts[0]), _cells(texts[1]))
        for texts in (
            ([first.label], [second.label]),
            (first.titles, second.titles),
            (first.text, second.text),
        )
    )


def _cells(texts: Sequence[str]) -> dict[str, set[str]]:
    found: dict[str, set[str]] = {}
    for text in texts:
        for kind, number, letter in _CELL.findall(re.sub(_words(_ANY_DIRECTION), "", _plain(text))):
            found.setdefault(kind, set()).add((number or letter).strip("-"))
    return found


def _differ(first: dict[str, set[str]], second: dict[str, set[str]]) -> bool:
    return any(first[kind].isdisjoint(second[kind]) for kind in first.keys() & second.keys())


def are_headed_alike(first: Curve, second: Curve) -> bool:
    """Whether the headings differ in nothing but the scan's direction or number."""
    scan = _words(f"{_ANY_DIRECTION}|{_SCAN_WORDS}")
    one, other = (re.sub(r"[\W\d]", "", re.sub(scan, "", _plain(c.label))) for c in (first, second))
    return one == other
