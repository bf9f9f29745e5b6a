"""What a column's heading says: its quantity and its unit, in their many spellings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from labrig.formats.table.spelling import NUMBER, has, plain, spaced, to_float, without_values

AXIS_UNITS = {"nm": "nm", "um": "µm", "ev": "eV"}

_PREFIX = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_AREA_CM2 = {"cm": 1.0, "mm": 0.01, "m": 1e4}
_AREA = r"(?<![a-z])(cm|mm|m) ?-?2(?!\d)"
_CURRENT = (
    r"(?P<prefix>[kmunp]?)(?:amperes?|amps?|a)"
    r"(?:[ /*.-]*(?:per ?)?\(?(?P<area>cm|mm|m) ?-?2(?!\d))?"
    r"(?![a-z]| ?/|\.u| w ?-1|[ *.]*[cm]m\b)"
)
_SPECTRAL_UNITS = {
    "nm": r"nm|nanom",
    "µm": r"um|microns?|microm",
    "eV": r"ev",
    "meV": r"mev",
    "Å": r"å|angstroe?ms?|ångströms?",
    "1/cm": r"cm ?-1|1/cm",
}
_CURVE_WORDS = r"dark|light|dunkel|hell|illum|ill|photo|tot|total|meas|cell|fwd|rev|forward|reverse"
_PER_MOLE = 6.02214076e23
_MOLES = r"mol(?:es?|s)?|einsteins?|(?<=[mun])e|e(?=[ /*.]+\(?(?:s|c?m ?-?2)\b)"
_PER_AREA_AND_SECOND = r"s ?-1(?=.*m ?-2)|[cm]?m ?-2(?=[ *.]+s ?-1)|[1#](?= ?/.*m ?2)(?=.*\bs\b)"
_EMITTED = (
    (r"(?<!a/)([kmunp]?)(?:watts?|w|j(?= ?/ ?s\b| s ?-1))", True, 1.0),
    (r"()ergs?", True, 1e-7),
    (rf"([munp]?)(?:{_MOLES})", False, _PER_MOLE),
    (rf"()(?:photons?(?! ?energ)|ph|phot|quanta|{_PER_AREA_AND_SECOND})", False, 1.0),
)
"""The numerators of a flux: the spelling, whether it is a power, and its W or photons."""
_DIVISORS = r"[cm]?m ?-?2|s|sec|seconds?|sr|steradians?|nm|um|microns?|m?ev|å|angstroe?ms?|per"
_WORDS = {
    "spectral": r"wave ?l\w*|wave|wvl\w*|wl|lambda|λ|wellenl\w*|longueur|longitud|wavenumbers?"
    r"|(photon ?)?energ\w+|波长|波長",
    "voltage": r"volt\w*|bias|potential|\w*spannung|tension|ewe|电压",
    "current": r"(photo)?curr?(ent\w*)?|\w*strom\w*|courant|corriente|injection|电流",
    "length": r"\w*width|bandpass|fwhm|slit|resolution|depth",
    "time": r"time\w*|zeit|temps|seconds?|x-axis",
    "index": r"index|idx|no|nr|pixels?|points?|sequence|samples?|item|row|unnamed",
    "eqe": r"e?qe|ipce|quant\w+",
    "responsivity": r"responsivity|sr|a ?/ ?w|a[ *.]?w ?-1|ma ?/ ?m?w|empfindlichkeit",
    "el": r"el|pl|\w*luminescence|intensit\w+|counts?|cps|emission",
    "counts": r"counts?|cts|cps|adu",
    "irradiance": r"irradiance|am ?0|am ?1[.,]?5\w*|global|direct",
    "spread": r"sigma|σ|std\w*|sd|err(or)?|unc(ert\w*)?|deviation|noise|fehler|±",
    "total": r"[vji]?(tot|total|sum|stack|terminal)|summe|gesamt",
    "density": r"density|\w*dichte",
    "dark": r"[vuji]?(dark|dunkel)\w*|background",
    "light": r"[vuji]?(light|illum\w*|hell|lit)",
    "setting": r"[vji]? ?(oc|sc|mpp?)|compliance|limit|range|step|start|stop",
    "requested": r"[vji]?set(point)?|programmed|requested|nominal",
    "aside": r"time\w*|temp(erature?)?|phase|theta|ref(erence)?|monitor|gain|grating|filter"
    r"|status|freq\w*|chopper",
}


def says(label: str, *topics: str) -> bool:
    """Whether the heading has a word for any of these keys of `_WORDS`."""
    return not _topics(without_serial(label)).isdisjoint(topics)


@lru_cache(maxsize=16384)
def without_serial(label: str) -> str:
    """Thousands of columns often differ only in a number, and need to be understood just once."""
    label = without_values(label)
    return re.sub(
        r"(?<!am)(?<!am )(?<![\d.,-])\d{2,}(?:[-:/]\d+)*", "9", label, flags=re.IGNORECASE
    )


@lru_cache(maxsize=4096)
def _topics(label: str) -> frozenset[str]:
    return frozenset(topic for topic, words in _WORDS.items() if has(spaced(label), words))


def _bracketed(label: str) -> str:
    """Where a heading has brackets, its unit is in them and nowhere else."""
    return " ; ".join(re.findall(r"[(\[]([^\[\]]*)[)\]]", plain(label)))


def is_unit(cell: str) -> bool:
    text = plain(cell).strip("()[]/ ")
    simple = r"%|-|1|a\.? ?u\.?|arb.*|counts?(/s)?|cps|fraction|sequence|deg|ohms?|a/w"
    prefixed = r"[kmunp]?(v|volts?|s|sec|seconds?|w|ev|m)"
    return bool(
        re.fullmatch(f"{simple}|{prefixed}|{_CURRENT}|{'|'.join(_SPECTRAL_UNITS.values())}", text)
        or re.fullmatch(r"([kmunp]?w|photons?)[ /*.(][\d /*.()cmnusevr-]*", text)
        or (re.match(r"[mun]?(mol|e|einstein)\b|erg\b", text) and spectral_density(text).scale)
    )


def is_axis(label: str) -> bool:
    """Whether this could head the first column of a table."""
    named = says(label, "spectral", "time", "index") or is_voltage(label) or is_current(label)
    return named or is_unit(label) or plain(label) in ("x", "t") or bool(spectral_unit(label))


def spectral_unit(label: str) -> str | None:
    """The unit of a wavelength or energy axis, but not the nm of "W/m2/nm" or of "680 nm"."""
    return _spectral_unit(without_serial(label))


@lru_cache(maxsize=4096)
def _spectral_unit(label: str) -> str | None:
    flux = spectral_density(label)
    if not label or flux.is_power is not None or flux.is_unknown or peak_position(label):
        return None
    if re.search(r"9-?nm", label) and not says(label, "spectral"):
        return None  # A thickness within a name, as in "PVK-500nm".
    for unit, pattern in _SPECTRAL_UNITS.items():
        if has(label, pattern):
            is_per = has(label, rf"(counts?|cps|s|1|u\.?) ?/ ?({pattern})|per ({pattern})")
            return None if is_per and not says(label, "spectral") else unit
    return None


def peak_position(label: str) -> tuple[float, str] | None:
    for unit, pattern in _SPECTRAL_UNITS.items():
        if found := re.search(rf"(?<![\w.,-])({NUMBER}) ?\(?(?:{pattern})\b", plain(label)):
            return to_float(found[1]), unit
    return None


def _prefixed(label: str, unit: str) -> float | None:
    label = without_values(label)
    found = has(_bracketed(label) or label, rf"([kmunp]?)(?:{unit})(?! ?/| ?-1)")
    return _PREFIX[found[1]] if found else None


def volts(label: str) -> float | None:
    """The unit in V."""
    return _prefixed(re.sub(r"^\s*[vV](?![a-zA-Z])(?=.*V)", "", label), "volts?|v")


def seconds(label: str) -> float | None:
    """The unit in s."""
    return _prefixed(label, "seconds?|secs?|s")


def _symbol(letters: str, suffixes: str) -> str:
    """A quantity's letter, alone or joined to a word, as in "Vdark" or "darkv"."""
    return rf"(?:{_CURVE_WORDS})[{letters}]|[{letters}](?:{_CURVE_WORDS}|{suffixes}|f|r)?"


def is_voltage(label: str) -> bool:
    label = without_values(label)
    if current_unit(label) and _bracketed(label):
        return False
    symbol = has(spaced(label), _symbol("vu", "sum|top|mid|bot|set"))
    symbol = symbol or has(label, r"^v[a-dl]$")
    by_symbol = symbol and not has(label, r"a\.? ?u|^[ij]")
    return bool(says(label, "voltage") or by_symbol or (_bracketed(label) and volts(label)))


def is_current(label: str) -> bool:
    label = without_values(label)
    unit = current_unit(label)
    if unit and (_bracketed(label) or unit != CurrentUnit(1.0, False) or is_unit(label)):
        return True
    if unit and has(label, "amps?|amperes?"):
        return True
    symbol = has(spaced(label), _symbol("ij", "inj|ext|ph|lc|sc|m"))
    by_symbol = symbol and not plain(label).startswith(("v ", "u "))  # As in V_J1.
    return bool(says(label, "current") or by_symbol) and not (_bracketed(label) and volts(label))


def is_density(label: str) -> bool:
    """Whether a heading that gives no unit still says that the current is per area."""
    return says(label, "density") or bool(
        has(spaced(label), rf"j[a-z]{{0,5}}|{_symbol('j', 'sc')}")
    )


@dataclass(frozen=True)
class CurrentUnit:
    scale: float
    """To A/cm² for a density, and otherwise to A."""
    is_density: bool


def _current_unit(found: re.Match[str]) -> CurrentUnit:
    return CurrentUnit(
        _PREFIX[found["prefix"]] / _AREA_CM2[found["area"] or "cm"], bool(found["area"])
    )


def current_unit(label: str) -> CurrentUnit | None:
    label = without_values(label)
    if volts(label) and _bracketed(label) and not re.search(_CURRENT, _bracketed(label)):
        return None
    for text in (_bracketed(label), plain(label)):
        units = [_current_unit(each) for each in re.finditer(rf"(?<![^\W\d]){_CURRENT}", text)]
        if units:  # A lone A may be part of a name, as in "Cell A, mA".
            return min(units, key=lambda unit: unit == CurrentUnit(1.0, False))
    return None


def injection(text: str) -> tuple[float, CurrentUnit] | None:
    """The current in "10 mA/cm2", "EL_0p5mA" or "Current (mA): 40"."""
    text = re.sub(r"(?<=\d)a(?![a-zA-Z/])", "", text)  # "Cell 2a" is a name.
    text = re.sub(r"(?<=\d)p(?=\d)", ".", plain(text))
    after = rf"(?<![\d.])(?P<value>{NUMBER})[\s,;(\[]*{_CURRENT}"
    before = rf"(?<![a-z\d]){_CURRENT}[\s)\]:=,;\"]+(?P<value>{NUMBER})"
    matches = [*re.finditer(after, text), *re.finditer(before, text)]
    if not matches:
        return None
    found = min(matches, key=lambda each: not (each["prefix"] or each["area"]))
    return abs(to_float(found["value"])), _current_unit(found)


@dataclass(frozen=True)
class SpectralDensity:
    is_power: bool | None
    """False for photons; None if the text says neither."""
    per: str | None
    """The "nm", "µm" or "eV" that it is counted per, if stated."""
    scale: float | None
    """To W/cm² or photons/s/cm², if the unit is absolute."""
    per_steradian: bool
    is_unknown: bool = False
    """Whether the text has the form of a flux per area, in a unit that cannot be converted."""


def spectral_density(label: str) -> SpectralDensity:
    return _spectral_density(without_serial(label))


@lru_cache(maxsize=4096)
def _spectral_density(label: str) -> SpectralDensity:
    text = re.sub(_CURRENT.replace("))?", "))"), " ", plain(label))
    text = re.sub(r"(?<![/\d])(?<!/ )(?<!per )9 ?nm", " ", text)  # A range, as in "400-700 nm".
    if whole := re.search(r"(?<![/*.])[(\[](?=[kmunp]?(w|mol|photons)\b[^)\]]*m ?-?2.*nm)", text):
        text = text[whole.start() :]  # The name before a whole unit may hold a "W" too.
    text = re.sub(r"(?:(?<=w)|(?<=mol)|(?<=ue)|(?<=photons))(?=c?m ?-?2)", " ", text)
    area = re.search(_AREA, text)
    is_power, amount, divisors = True if has(text, "power") else None, None, ""
    for pattern, counts_power, size in _EMITTED:
        # A mole is a unit of light only where it falls on an area.
        if (found := has(text, pattern)) and (area or size != _PER_MOLE):
            is_power, amount = counts_power, size * _PREFIX[found[1]]
            divisors = text[found.end() :]
            break
    pers = [u for u in ("nm", "µm", "eV", "meV", "Å") if has(text, _SPECTRAL_UNITS[u])]
    per = pers[0] if pers else None
    is_unknown = bool(area and _has_foreign_divisor(divisors)) if amount else False
    is_unknown |= bool(not (amount and area) and re.search(r"(?<![a-z])(ft|in|um) ?-?2", text))
    is_unknown |= bool(area and per and not amount and not says(label, "counts"))
    scale = amount / _AREA_CM2[area[1]] if area and amount and not is_unknown else None
    return SpectralDensity(is_power, per, scale, bool(has(text, "sr|steradians?")), is_unknown)


def _has_foreign_divisor(text: str) -> bool:
    """Whether a flux is counted per something else as well, such as an hour or a terahertz."""
    text = re.sub(rf"(?<![a-z\d])(?:{_DIVISORS})(?: ?-1)?(?![a-z])", "§", text.replace("per ", "/"))
    unit = re.match(r"[^§]*§[^)\],;]*", text)
    foreign = r"[§(] ?[/*] ?\(?[a-z\d]|^ ?/ ?\(?[a-z\d]|/ ?\([§ *]*[a-z]"
    foreign += (
        r"|(?<![a-z])([a-z]|hr|hour|day|yr|year|min|[mun]s|\w?hz|cm|px|pixel|pulse) ?-1(?!\d)"
    )
    return bool(unit and re.search(foreign, unit[0]))


def is_irradiance_unit(text: str) -> bool:
    density = spectral_density(text)
    is_plain = not (density.per_steradian or has_multiplier(text))
    return density.scale is not None and density.per is not None and is_plain


@lru_cache(maxsize=16)
def flux_line(text: tuple[str, ...]) -> str | None:
    """The line that gives a unit per area and per wavelength or energy; a known one if any does."""
    units = {line: spectral_density(line) for line in text}
    known = (line for line, unit in units.items() if unit.scale and unit.per)
    unknown = (line for line, unit in units.items() if unit.is_unknown and unit.per)
    return next(known, None) or next((u for u in unknown if re.search("/|-1", plain(u))), None)


def units_in(text: Sequence[str], key: str) -> list[str]:
    """The lines that give a unit and no value, such as "Y unit: mA" or "Current in mA"."""
    lines = [line for line in text if has(line, rf"({key}) ?(axis)? ?(units?|in)")]
    return [line for line in lines if not (injection(line) or peak_position(line))]


def says_percent(label: str) -> bool:
    return bool(re.search(r"%|percent|prozent|\bpct\b", plain(without_values(label))))


def has_multiplier(label: str) -> bool:
    """As in "I (10^-3 A)", which may mean that the values were multiplied, or should be."""
    return bool(
        re.search(
            r"(?<![\w.])(10 ?\^|10-\d|1e[+-]?\d)|[x*×] ?10|[(\[](0\.0*1|10+) ?[mμµu]?w/",
            without_values(label).lower(),
        )
    )


def is_el_unit(text: str) -> bool:
    density = spectral_density(text)
    is_absolute = density.scale is not None and density.per is not None and is_unit(text)
    return is_absolute or bool(re.fullmatch(r"(photons|power)(/(nm|um|ev))?", plain(text)))
