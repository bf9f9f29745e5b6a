"""The area of a cell, as the text round its table states it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from labrig.formats.table.spelling import NUMBER, has, plain, spaced, to_float

SAME_SHARE = 0.002
"""The rounding of an area that a file states."""
_LEAST_SIZE_CM2 = 1e-4
"""A smaller "size" is that of a grain, or of a camera's pixel."""

_AREA = r"(?:active|cell|device|sample|pixel|mask)?area|\w*fl(?:ä|ae)che|aire|área|superficie"
_SIZE = (
    r"(?:cell|device|sample|pixel)?size|aperture|mask|surface|dimensions?|\w*grö(?:ß|ss)e|taille"
    r"|(?:^|(?<=[#;,] )|(?<=[#;,\t]))[as](?: ?(?:cell|eff|act))?(?= ?[=:(\[])"
)
_NAME = re.compile(rf"(?<![^\W\d])(?:(?P<area>{_AREA}|\w*面[积積])|{_SIZE})(?![^\W\d])")
_OF_THE_CELL = re.compile(
    r"active?|cell\w*|device|dut|sample|pixel|mask\w*|aperture|illuminated|designated|total"
    r"|effective|module|junction|dark|light|solar|test|surface|area|size|shadow|of|the|in|de|la|[cmu]?m|inch|sq|x"
)
_OF_ANOTHER = (
    r"spot|beam|ref(?:erence)?|monitor|detector|photodiode|step|slit|substrate|probe|calibration"
    r"|err(?:or)?|unc(?:ertainty)?|resistance|specific|ohms?|ω"
)
_SIDE_CM = {"cm": 1.0, "mm": 0.1, "um": 1e-4, "m": 100.0, "in": 2.54, "inch": 2.54}
_LENGTH = r"(?<![a-z/])(?<!/ )(?<![aw] )(cm|mm|um|m|inch|in)"
_SQUARE = rf"{_LENGTH} ?-?2(?![\d.])"
_GAP = r"[\s:=,;\"()\[\]]"


@dataclass(frozen=True)
class _Stated:
    rank: int
    """0 for an area of the cell, 1 for an area of something unknown, and 2 for a size."""
    name: tuple[str, ...]
    cm2: float


def stated_cm2(text: Sequence[str]) -> list[float]:
    """The different areas in lines such as "Active area [cm2]: 0.16" or "Size: 4 x 4 mm"."""
    return _distinct(_best(text))


def cell_cm2(text: Sequence[str]) -> float | None:
    """Of a cell's total, active and masked areas, the smallest is the one that takes the light.

    Several areas under one name are those of several cells, and give none.
    """
    found = _best(text)
    by_name = ([each for each in found if each.name == name] for name in {s.name for s in found})
    is_one_cell = all(len(_distinct(each)) == 1 for each in by_name)
    return min(_distinct(found)) if found and is_one_cell else None


def _best(text: Sequence[str]) -> list[_Stated]:
    found = [each for line in text for each in _in_line(line)]
    best = min((each.rank for each in found), default=0)
    return [each for each in found if each.rank == best]


def _distinct(found: Sequence[_Stated]) -> list[float]:
    areas_cm2: list[float] = []
    for each in found:
        if not any(math.isclose(each.cm2, other, rel_tol=SAME_SHARE) for other in areas_cm2):
            areas_cm2.append(each.cm2)
    return areas_cm2


@lru_cache(maxsize=1024)
def _in_line(line: str) -> tuple[_Stated, ...]:
    return tuple(each for each in _named(plain(spaced(line))) if 1e-9 < each.cm2 < 1e6)


def _named(text: str) -> Iterator[_Stated]:
    for name in _NAME.finditer(text):
        before = re.split(r"[,;:=\t\d]|  ", text[: name.start()])[-1]
        rest = text[name.end() :]
        key = f"{before} {name[0]} " + re.split(r"[,;:=\t\d]", rest)[0]
        if has(key, _OF_ANOTHER):
            continue
        words = [word for word in re.findall(r"[^\W\d]+", key) if word not in _SIDE_CM]
        words = words[max(len(re.findall(r"[^\W\d]+", before)) - 1, 0) :]  # "Perovskite cell size"
        is_own = all(_OF_THE_CELL.fullmatch(w) or w in name[0].split() for w in words)
        if name["area"]:
            areas_cm2 = _after_name(rest) or _only_number(text)
            rank, kept = (0, tuple(words)) if is_own else (1, ())
            yield from (_Stated(rank, kept, each) for each in areas_cm2)
        elif is_own:
            sizes_cm2 = (each for each in _after_name(rest) if each >= _LEAST_SIZE_CM2)
            yield from (_Stated(2, (), each) for each in sizes_cm2)


def _after_name(rest: str) -> list[float]:
    rest = re.sub(r"^ ?/ ?|(?<=m)\*(?=[cm]?m\b)[cm]?m", lambda m: "2" * ("*" in m[0]) + " ", rest)
    rest = re.sub(r"\bsq(?:uare|\.)? ?in(?:ch(?:es)?)?\b", "in2", rest)
    rest = re.sub(rf" ?(?:±|\+/?-) ?{NUMBER}(?=[ )]*[a-z])", "", rest)
    # A serial number, as in "Area 1: 0.16 cm2" or "Area of pixel 2 (cm2): 0.16", is not the value.
    serial = r"^([^\d,;:=\t]*?(?:m2\W+)?)(?<!m)(?<!m )#?\d+(?=\)?(?: ?[(\[]\w+[)\]])? ?[:=] ?\.?\d)"
    rest = re.sub(serial, r"\1", rest)
    start = rf"^[^\d,;\t]*?{_GAP}*?"
    sides = rf"{start}({NUMBER}) ?(?:{_LENGTH})? ?[x*] ?({NUMBER}) ?{_LENGTH}(?![a-z])"
    if found := re.search(sides, rest):
        first_cm = to_float(found[1]) * _SIDE_CM[found[2] or found[4]]
        return [first_cm * to_float(found[3]) * _SIDE_CM[found[4]]]
    if found := re.search(rf"{start}(?<![\d.])(?<!\d,)({NUMBER}){_GAP}*{_SQUARE}", rest):
        return [to_float(found[1]) * _SIDE_CM[found[2]] ** 2]
    # A row may give one area for each of the curves below it.
    values = rf"({NUMBER}(?:[\t;]{NUMBER})*)(?![\d.]| ?[x*])"
    if found := re.search(rf"^\D*?(?: ?\d ?[(\[])?{_SQUARE}{_GAP}+{values}", rest):
        return [to_float(v) * _SIDE_CM[found[1]] ** 2 for v in re.split(r"[\t;]", found[2])]
    return []


def _only_number(text: str) -> list[float]:
    """In a line with one number and one unit of area, it does not matter where they stand."""
    units = re.findall(_SQUARE, text)
    rest = re.sub(_SQUARE, ";", text)
    numbers = re.findall(rf"([^\s\d]?)({NUMBER}) ?(\S?)", rest.replace("\t", " ; "))
    if len(units) != 1 or len(numbers) != 1 or re.search(r"m ?-?2.*[a-z]{2}.*\d", text):
        return []
    before, value, after = numbers[0]
    is_alone = before in ("", ">", ":", "=", '"') and after in ("", ";", "<", '"')
    return [to_float(value) * _SIDE_CM[units[0]] ** 2] if is_alone else []
