"""The kinds of data file, and which one a file is when the user does not say."""

import re

from labrig.errors import InputError
from labrig.formats.readers import el, irradiance, iv, per_subcell, response, series, trace
from labrig.formats.readers.series import Reading
from labrig.formats.table import labels

READERS = {
    "eqe": response.eqe_curves,
    "iv": iv.curves,
    "el": el.curves,
    "spectrum": irradiance.curves,
    "trace": trace.curves,
    "responsivity": response.responsivity_curves,
}
_FAR_END_NM = 2500
"""Sunlight is tabulated this far, and no cell's EQE or EL is."""
_IN_NAMES = {
    "eqe": "e?qe|ipce",
    "iv": "[ij]-?v",
    "el": "el|pl",
    "spectrum": r"am ?(0|1\.?5\w?)|irradiance|sun|lamp",
    "trace": "scope|trace|pulse",
    "responsivity": "responsivity",
}


def guess(reading: Reading) -> str:
    for evidence, way in (
        ("headings", _by_headings),
        ("text", _by_text),
        ("name", _by_name),
        ("values", _by_values),
    ):
        if kind := way(reading):
            reading.note(f"From its {evidence}, the file is taken as '{kind}'; --as sets the kind.")
            return kind
    raise InputError(
        f"{reading.path} does not show what it holds. Say so with --as: {', '.join(READERS)}."
    )


def _by_headings(reading: Reading) -> str | None:
    table = max(reading.source.tables, key=lambda table: len(table.lines))
    names = [column.label for column in table.columns[:50]]

    def any_says(*topics: str) -> bool:
        return any(labels.says(name, *topics) for name in names)

    if any_says("eqe"):
        return "eqe"
    if any(map(labels.injection, names)) or per_subcell.is_peak_table(reading):
        return "el"
    if not any_says("spectral") and not any(map(labels.spectral_unit, names)):
        if any(map(labels.is_voltage, names)) and any(map(labels.is_current, names)):
            return "iv"
        if any_says("time") or labels.seconds(names[0]):
            return "trace"
    if any_says("responsivity"):
        return "responsivity"
    if any_says("el"):
        return "el"
    is_light = any_says("irradiance") or any(labels.spectral_density(n).scale for n in names)
    return "spectrum" if is_light else None


def _by_text(reading: Reading) -> str | None:
    text = reading.source.tables[0].text
    if any(labels.says(line, "eqe") for line in text):
        return "eqe"
    if series.stated(text, el.EXPOSURE):
        return "el"
    return "trace" if series.stated(text, trace.INTERVAL) else None


def _by_name(reading: Reading) -> str | None:
    name = labels.plain(reading.path.name)
    found = [
        kind for kind, word in _IN_NAMES.items() if re.search(rf"(?<![a-z])({word})(?![a-z])", name)
    ]
    return found[0] if len(found) == 1 else None


def _by_values(reading: Reading) -> str | None:
    axis, *others = max(reading.source.tables, key=lambda table: len(table.lines)).columns
    low, high = axis.known.min(), axis.known.max()
    if not others:
        return None
    if 150 < low < 450 and high >= _FAR_END_NM:
        return "spectrum"
    if low > 150:
        return "eqe" if low < 450 and 0.2 < others[0].known.max() < 110 else "el"
    if abs(low) < 0.1 and abs(high) < 0.1:
        return "trace"
    return "iv" if low <= 0 and high < 20 else None
