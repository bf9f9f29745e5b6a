"""Currents in whatever unit a file has, as current densities."""

from collections.abc import Sequence

import numpy as np

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.formats.readers.series import Reading
from labrig.formats.table import area, labels
from labrig.formats.table.labels import CurrentUnit
from labrig.formats.table.tables import Column, Table

MA_CM2, A_CM2 = CurrentUnit(1e-3, True), CurrentUnit(1.0, True)
MEND = "Give --current-unit (A, mA, A/cm2 or mA/cm2), or put the unit in the heading."
_MOST_A_CM2 = 20.0
"""A sweep with higher numbers than this is not in A/cm²."""


def stated_unit(reading: Reading, label: str) -> CurrentUnit | None:
    """The heading's, or else the user's."""
    if labels.has_multiplier(label):
        raise InputError(
            f"{reading.path}: the heading '{label}' holds a power of ten, which can be read both "
            "ways. Head the column with a plain unit, such as mA/cm2."
        )
    if unit := labels.current_unit(label):
        return unit
    if hint := reading.hints.current_unit:
        reading.used_hints.add("current_unit")
        reading.note(f"The current states no unit, and is taken as {hint}, as given.")
    return labels.current_unit(hint or "")


def unit_by_size(reading: Reading, label: str, values: Array) -> CurrentUnit | None:
    if labels.is_density(label) and (most := np.nanmax(abs(values))) > _MOST_A_CM2:
        reading.note(
            f"'{label}' states no unit. It reaches {most:.4g}, so it is taken as mA/cm²; "
            "--current-unit sets another."
        )
        return MA_CM2
    return None


def area_cm2(reading: Reading, text: Sequence[str]) -> float | None:
    """The user's, or else the one that the file states."""
    if reading.hints.area_cm2:
        reading.used_hints.add("area_cm2")
        return reading.hints.area_cm2
    if cell_cm2 := area.cell_cm2(text):
        reading.note(
            f"The file states areas of {_listed(text)} cm². The smallest is taken as the one that "
            "is lit; --area sets another."
            if len(area.stated_cm2(text)) > 1
            else f"The area is {cell_cm2:g} cm², as the file states."
        )
    return cell_cm2


def _listed(text: Sequence[str]) -> str:
    return " and ".join(f"{each:g}" for each in sorted(area.stated_cm2(text)))


def to_A_cm2(reading: Reading, unit: CurrentUnit, text: Sequence[str], what: str) -> float:
    """The factor that makes a current density of a value in this unit."""
    cell_cm2 = 1.0 if unit.is_density else area_cm2(reading, text)
    if cell_cm2 is None:
        stated = _listed(text)
        conflict = f", and the file states areas of {stated} cm²" if stated else ""
        raise InputError(
            f"{reading.path}: {what} is a current, not a current density{conflict}. Give the "
            "cell's area in cm² with --area."
        )
    return unit.scale / cell_cm2


def density_A_cm2(reading: Reading, table: Table, column: Column) -> Array:
    """A column of injections or photocurrents, positive whichever sign the file gives them."""
    label = column.label
    unit = stated_unit(reading, label) or unit_by_size(reading, label, column.known)
    if unit is None:
        raise InputError(f"{reading.path}: the current in {column.title} has no unit. {MEND}")
    sign = -1 if column.known.sum() < 0 else 1
    return sign * column.values * to_A_cm2(reading, unit, table.text, column.title)
