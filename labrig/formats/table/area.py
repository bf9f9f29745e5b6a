"""The area of a cell, as the text round its table states it."""

import re
from collections.abc import Sequence

from labrig.formats.table.spelling import NUMBER, has, spaced, to_float

_NAMES = (
    r"(?:active|cell|device|sample|pixel|mask)?area|\w*fl(?:ä|ae)che|aire|área|superficie|\w*面[积積]",
    r"(?:cell|device|sample|pixel)?size|aperture|mask|surface|dimensions?|\w*grö(?:ß|ss)e|taille"
    r"|(?:^|(?<=[#;,] )|(?<=[#;,\t]))[as](?: ?(?:cell|eff|act))?(?= ?[=:(\[])",
)
"""By rank: a size counts only where no line names an area."""
_OF_ANOTHER = r"spot|beam|ref(?:erence)?|monitor|detector|photodiode|step|slit|substrate|probe"
_SIDE_CM = {"cm": 1.0, "mm": 0.1, "um": 1e-4, "m": 100.0, "in": 2.54, "inch": 2.54}
_LENGTH = r"(?<![a-z/])(?<!/ )(?<![aw] )(cm|mm|um|m|inch|in)"
_SQUARE = rf"{_LENGTH} ?2(?![\d.])"
_GAP = r"[\s:=,;\"()\[\]]"


def stated_cm2(text: Sequence[str]) -> list[float]:
    """The different areas in lines such as "Active area [cm2]: 0.16" or "Size: 4 x 4 mm"."""
    for names in _NAMES:
        areas = (_in_line(line, names) for line in text)
        if found := {f"{area:.4g}": area for area in areas if area and area > 0}:
            return list(found.values())
    return []


def _in_line(line: str, names: str) -> float | None:
    name = has(spaced(line), names)
    if not name:
        return None
    before, rest = name.string[: name.start()], name.string[name.end() :]
    if has(re.split(r"[,;\t]", before)[-1] + " " + re.split(r"[\d,;\t]", rest)[0], _OF_ANOTHER):
        return None
    rest = re.sub(r"^ ?/ ?|(?<=m)\*(?=[cm]?m\b)[cm]?m", lambda m: "2" * ("*" in m[0]) + " ", rest)
    rest = re.sub(r"\bsq(?:uare|\.)? ?in(?:ch(?:es)?)?\b", "in2", rest)
    # The value follows the name, or a serial number as in "Area 1: 0.16 cm2", and no other key.
    start = rf"^(?:[^\d,;\t]*?| ?#?\d ?[:=]){_GAP}*?"
    sides = rf"{start}({NUMBER}) ?(?:{_LENGTH})? ?[x*] ?({NUMBER}) ?{_LENGTH}(?![a-z])"
    if found := re.search(sides, rest):
        first_cm = to_float(found[1]) * _SIDE_CM[found[2] or found[4]]
        return first_cm * to_float(found[3]) * _SIDE_CM[found[4]]
    if found := re.search(rf"{start}(?<![\d.])(?<!\d,)({NUMBER}){_GAP}*{_SQUARE}", rest):
        return to_float(found[1]) * _SIDE_CM[found[2]] ** 2
    if found := re.search(rf"^\D*?(?: ?\d ?[(\[])?{_SQUARE}{_GAP}+({NUMBER})(?! ?[x*])", rest):
        return to_float(found[2]) * _SIDE_CM[found[1]] ** 2
    return None
