"""One spelling for the words, numbers and units of a heading or a line of text."""

import re
import unicodedata
from functools import lru_cache

NUMBER = r"[+-]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[+-]?\d+)?"

_SETTING = r"(?:steps?|range|limit|compliance|bias|delay|slit|chopper|(?:exposure )?time)"
_VALUE = re.compile(
    rf"(?P<key>\b{_SETTING}[ :=]+)?"
    r"(?<![^\W_])(?<![./^*·-])(?<!\d,)(?<!\bm )(?<!\b[cmn]m )(?<!\b[cmn]m -)(?<!\bm -)"
    r"(?P<number>(?:(?<=[ (=@])[+-])?\d+(?:[.,]\d+)?)(?P<gap> ?)"
    r"(?:%|suns?|°c|å|[kcmunpμ]?(?:m(?:\^?2)?|v|a|w|s|ev|hz)(?:/s|/c?m\^?2|[ ·]?c?m\^?[-−]2)?)"
    r"(?![^\W_]|[/*·^-]| (?:nm|[uμ]m|ev|s)\^?[-−]1)"
    rf"(?: {_SETTING}\b)?",
    re.IGNORECASE,
)
_COUNTED = re.compile(r"(?i)(cell|sample|pixel|device) $")
_AFTER_A_NAME = re.compile(r"(?i)[^(\[]*[^\W\d](?<!\bat)(?<!\bwith)(?<!\bfor)(?<!\bunder) ")


@lru_cache(maxsize=4096)
def plain(label: str) -> str:
    """Lower case, with one spelling for micro, minus and powers, and words set apart."""
    text = unicodedata.normalize("NFKC", label[:300]).lower()
    text = re.sub(r"[\^{}$]|\*\*|â(?=[μ2])|\\[+-](?=\()", "", text)
    text = re.sub(r"(?<=m)\((-?\d)\)", r"\1", text)
    text = re.sub(r"met(?:er|re)s?\b", "m", text).replace("milli", "m").replace("centim", "cm")
    text = re.sub(r"(?<=w/)(?:[sq]m|m/m)(?=/)", "m2", text)
    text = re.sub(r"sq(?:uare|\.)? ?([cm]?m)\b", r"\g<1>2", text)
    text = re.sub(r"(?<=[(\[])([munpμ]) (?=[av]\b)", r"\1", text)
    text = re.sub(r"micro[ -]?(?=amp|volt|sec|watt|mol|einst|m\b)", "u", text)
    text = re.sub(r"nano(?=amp|volt|sec|watt|mol|m\b)", "n", text)
    # Lost in an export, or read in the wrong code page: µ before a unit, and ² after one.
    text = re.sub(r"(?<![a-z])(?:[?\ufffdæ]|ƒê|¦ì|î1⁄4)(?=(?:[aemsvw]|mol)\b)", "u", text)
    text = re.sub(r"(?<=m)[?\ufffdý]", "2", text)
    return text.translate(str.maketrans("μ−–·⋅∙×_", "u--**** ")).strip()


@lru_cache(maxsize=16384)
def without_values(label: str) -> str:
    """The heading without "500 nm" or "10 mV step", which describe a column and are not its unit.

    In "Cell 2 mA" the number counts the cells, so the unit stays.
    """
    text = unicodedata.normalize("NFKC", label[:300])

    def kept(value: re.Match[str]) -> str:
        before = text[: value.start("number")]
        may_count = len(value["number"]) < 3 or _COUNTED.search(before)
        is_serial = may_count and value["number"].isdigit() and value["gap"]
        follows_a_name = _AFTER_A_NAME.fullmatch(before)
        is_last = not re.search(r"[(\[]", text[value.end() :])
        return value[0] if is_serial and follows_a_name and is_last else " "

    shortened = _VALUE.sub(kept, text)
    return label if shortened == text else re.sub(r"[(\[][ ,;]*[)\]]", "", shortened).strip()


def spaced(label: str) -> str:
    """With the words of "darkCurrent" set apart, but not the letters of "mA"."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label)


def has(label: str, pattern: str) -> re.Match[str] | None:
    """The first match that is a whole word."""
    return re.search(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])", plain(label))


def to_float(text: str) -> float:
    return float(text.replace(",", "."))
