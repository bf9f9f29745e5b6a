"""I-V curves and open-circuit voltages under lights of stated photocurrents."""

import re
from collections.abc import Sequence

import numpy as np

from labrig.data.measurements import Illumination, SeriesIv, SunsVoc
from labrig.errors import InputError
from labrig.formats.config.manifest import LitEntry
from labrig.formats.readers import currents, iv
from labrig.formats.readers.optical import only_table
from labrig.formats.readers.series import Reading
from labrig.formats.table import labels
from labrig.formats.table.tables import Column

_MOST_V = 20.0
"""No stack has a higher Voc, so larger numbers without a unit are millivolts."""
_PLACES = {2: ("top", "bottom"), 3: ("top", "middle", "bottom")}


def series_ivs(reading: Reading, entry: LitEntry) -> list[SeriesIv]:
    """One for each scan in the file."""
    light = Illumination(np.array(entry.photocurrents_mA_cm2)[:, None] / 1e3)
    name = reading.path.name + "".join(f"#{number}" for number in reading.chosen)
    return [SeriesIv(each.curve, light, name, each.direction) for each in iv.any_scans(reading)]


def suns_voc(reading: Reading, count: int, names: Sequence[str]) -> SunsVoc:
    """Each of `count` subcells' photocurrent, top first, and then Voc."""
    table, columns = only_table(reading)
    named = [c for c in table.columns if _is_voc(c)]
    voc = named[0] if len(named) == 1 else columns[-1]
    lit = [column for column in columns if column is not voc]
    lit = [c for c in lit if labels.current_unit(c.label)] if len(lit) > count else lit
    if len(lit) != count or len(named) > 1:
        raise InputError(
            f"{reading.path} has the columns {', '.join(c.title for c in table.columns)}. It needs "
            f"one with the photocurrent of each of the {count} subcell(s), top first, and then "
            "one with Voc."
        )
    lit = _top_first(lit, names)
    reading.note(
        f"Voc is {voc.title}. The photocurrents, top first, are {', '.join(c.title for c in lit)}."
    )
    lit_A_cm2 = np.array([currents.density_A_cm2(reading, table, column) for column in lit])
    voc_V = voc.values * _volts(reading, voc)
    if (negative := (lit_A_cm2 < 0).any(axis=0)).any():
        raise InputError(
            f"{reading.path}, line {table.lines[np.argmax(negative)]}: a photocurrent has the "
            "opposite sign to the rest of its column. Write 0 for a dark subcell."
        )
    rows = np.isfinite(voc_V + lit_A_cm2.sum(axis=0)) & (lit_A_cm2 > 0).any(axis=0)
    if np.count_nonzero(rows) < 3:
        raise InputError(f"{reading.path} needs three or more rows with light and a Voc.")
    if not rows.all():
        reading.note(f"{np.count_nonzero(~rows)} row(s) lack light or a reading: not used.")
    return SunsVoc(voc_V[rows], Illumination(lit_A_cm2[:, rows]), reading.path.name)


def _is_voc(column: Column) -> bool:
    label = column.label
    is_voltage = labels.is_voltage(label) or re.search(r"[vu][ _]?oc", labels.plain(label))
    return bool(is_voltage and not labels.current_unit(label))


def _volts(reading: Reading, voc: Column) -> float:
    """The factor that makes positive volts of the column."""
    if (volts := labels.volts(voc.label)) is None:
        volts = 1e-3 if abs(voc.known).max() > _MOST_V else 1.0
        reading.note(f"Voc states no unit, and is taken as {'V' if volts == 1 else 'mV'}.")
    if voc.known.sum() < 0:
        reading.note("Voc is negative, so the leads are taken as swapped.")
        return -volts
    return volts


def _top_first(columns: list[Column], names: Sequence[str]) -> list[Column]:
    """By their headings, where each of those names one subcell."""
    for words in (names, _PLACES.get(len(columns), ())):
        patterns = [rf"(?<![a-z0-9]){re.escape(labels.plain(word))}(?![a-z0-9])" for word in words]
        found = [[c for c in columns if re.search(p, labels.plain(c.label))] for p in patterns]
        ordered = [each[0] for each in found if len(each) == 1]
        if len(set(ordered)) == len(columns):
            return ordered
    return columns
