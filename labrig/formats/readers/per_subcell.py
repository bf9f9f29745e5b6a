"""Tables with a row per injection and a column per subcell: EL peaks, or voltages from EL."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from labrig.data.measurements import ElPeaks, SubcellVoltages
from labrig.errors import InputError
from labrig.formats.readers import currents, el, spectral
from labrig.formats.readers.series import Curve, Reading, ascending
from labrig.formats.table import labels
from labrig.formats.table.tables import Column, Table


def main_table(reading: Reading) -> tuple[Table, list[Column]]:
    table = max(reading.source.tables, key=lambda table: len(table.lines))
    kept = [c for c in table.columns if not c.counts_rows and not labels.says(c.label, "spread")]
    return table, kept


def _refuse_a_part(reading: Reading, subcells: int) -> None:
    if reading.chosen not in ((), tuple(range(1, subcells + 1))):
        raise InputError(
            f"{reading.path} has one column per subcell, and is read as a whole. Leave out the # "
            "and what follows it."
        )


def is_peak_table(reading: Reading) -> bool:
    _, columns = main_table(reading)
    has_axis = any(
        labels.spectral_unit(c.label) or labels.says(c.label, "spectral") for c in columns
    )
    has_peaks = any(labels.peak_position(column.label) for column in columns)
    is_iv = any(labels.is_voltage(column.label) for column in columns) and not has_peaks
    return len(columns) > 1 and labels.is_current(columns[0].label) and not (has_axis or is_iv)


def peaks(reading: Reading) -> ElPeaks:
    """The injection, then one column per subcell: headed by where its peak is, or top first."""
    table, (current, *columns) = main_table(reading)
    j_A_cm2 = currents.density_A_cm2(reading, table, current)
    rows = np.argsort(j_A_cm2)[np.sort(j_A_cm2) > 0]
    if (age := el.ages_of(j_A_cm2[np.sort(rows)])) is not None:
        reading.note(el.RETURN_NOTE)
        age = age[np.searchsorted(np.sort(rows), rows)]
    if len(rows) >= 2 and _are_named_photons(reading, columns, table):
        reading.note(
            "The columns name no wavelength, so they are taken as the heights of the subcells' "
            "peaks, top first, in photons per nm. For anything else head them as in 'top 680 nm'."
        )
        _refuse_a_part(reading, len(columns))
        heights = np.array([column.values[rows] for column in columns])
        return ElPeaks(j_A_cm2[rows], np.full(len(columns), np.nan), heights, age)
    found = []
    for column in columns:
        if position := labels.peak_position(column.label):
            peak_nm = spectral.to_nm(np.array(max(position[0], 1e-9)), position[1])
            unit = el.unit_of(reading, without_position(column.label), table.text)
            reading.note(f"'{column.label}' is a peak's height per {unit.per or position[1]}.")
            found.append(
                (float(peak_nm), el.photons_per_nm(column.values, peak_nm, unit, position[1]))
            )
        elif not _is_height(column):
            reading.skip([column])
        else:
            found = []
            break
    if not found or len(rows) < 2 or not all(200 < peak_nm < 5000 for peak_nm, _ in found):
        raise InputError(
            f"{reading.path}, {table.place}: a table of peak intensities needs two or more "
            "injections, and each subcell's column headed by its peak, as in 'top 680 nm'."
        )
    _refuse_a_part(reading, len(found))
    found.sort(key=lambda peak: peak[0])
    peaks_nm, by_peak = zip(*found, strict=True)
    return ElPeaks(j_A_cm2[rows], np.array(peaks_nm), np.array(by_peak)[:, rows], age)


def states_unit(reading: Reading) -> bool:
    """Whether every height in a table of peaks is said to be photons or power."""
    table, (_, *columns) = main_table(reading)
    headings = (without_position(column.label) for column in columns if _is_height(column))
    return all(el.states_unit(reading, heading, table.text) for heading in headings)


def _is_height(column: Column) -> bool:
    is_other = labels.is_voltage(column.label) or labels.says(column.label, "aside")
    return bool(labels.peak_position(column.label)) or not is_other


def without_position(label: str) -> str:
    return re.sub(r"\d ?(nm|eV|[uµμ]m)", "", label)


def _are_named_photons(reading: Reading, columns: Sequence[Column], table: Table) -> bool:
    """Heights in any other unit cannot be converted without their wavelengths."""
    if len(columns) > 6 or not all(re.search(r"[^\W\d]", column.label) for column in columns):
        return False
    for column in columns:
        label = column.label
        if labels.peak_position(label) or labels.is_voltage(label) or labels.says(label, "aside"):
            return False
    units = [el.unit_of(reading, column.label, table.text) for column in columns]
    return not any(unit.is_power or unit.per not in (None, "", "nm") for unit in units)


def subcell_voltages(reading: Reading) -> SubcellVoltages:
    table, columns = main_table(reading)
    amperes = [column for column in columns if labels.is_current(column.label)] or columns[:1]
    others = [c for c in columns if c not in amperes and not labels.says(c.label, "aside")]
    named = [c for c in others if labels.is_voltage(c.label) and not labels.says(c.label, "total")]
    volts = named or [column for column in others if not labels.says(column.label, "total")]
    in_V = [column.values * (labels.volts(column.label) or 1) for column in volts]
    # A last column above the first is the stack's: no lower subcell has the higher voltage.
    if len(in_V) > 2 and np.allclose(in_V[-1], sum(in_V[:-1]), rtol=0.1, equal_nan=True):
        volts, in_V = volts[:-1], in_V[:-1]
    if not 1 <= len(volts) <= 6 or not all(0 < np.nanmax(v) < 4 for v in in_V):
        raise InputError(
            f"{reading.path}, {table.place}: the table needs the injected current, as in "
            "'J (mA/cm2)', and the voltages of one to six subcells, as in 'V1 (V)', top first."
        )
    _refuse_a_part(reading, len(volts))
    current = _injected(reading, amperes)
    j_A_cm2 = currents.density_A_cm2(reading, table, current)
    v_V = np.array(in_V)
    rows = np.flatnonzero((j_A_cm2 > 0) & np.isfinite(v_V).all(axis=0))
    if len(np.unique(j_A_cm2[rows])) < 2:
        raise InputError(f"{reading.path} needs two or more rows with a current and every voltage.")
    if len(rows) < len(j_A_cm2):
        reading.note(f"{len(j_A_cm2) - len(rows)} row(s) lack a current or a voltage: not used.")
    order = np.argsort(-v_V[:, rows].mean(axis=1), kind="stable")
    if v_V[0, rows].mean() < v_V[-1, rows].mean() - 0.1:
        v_V, volts = v_V[order], [volts[n] for n in order]
    reading.note(
        f"The injection is {current.title}; the subcells' voltages, top first, are "
        f"{', '.join(column.title for column in volts)}."
    )
    sweeps = [ascending(j_A_cm2[rows], each[rows]) for each in v_V]
    return SubcellVoltages(sweeps[0][0], np.array([voltages for _, voltages in sweeps]))


def _injected(reading: Reading, columns: Sequence[Column]) -> Column:
    """Beside each subcell's own current, which includes coupling, the one through the stack."""
    for column in columns:
        if labels.says(column.label, "total") or re.search("inj|ext", column.label.lower()):
            return column
    densities = [column for column in columns if labels.is_density(column.label)] or columns
    if all(np.allclose(c.values, densities[0].values, equal_nan=True) for c in densities):
        return densities[0]
    raise InputError(
        f"{reading.path} has several columns of current. Head the one that is injected into the "
        "stack 'J injected (mA/cm2)'."
    )


def curves(reading: Reading) -> list[Curve]:
    """Either table as curves against the injection; none if the file is neither."""
    _, columns = main_table(reading)
    if is_peak_table(reading):
        found = peaks(reading)
        names = [
            f"peak at {peak_nm:.1f} nm" if peak_nm > 0 else f"peak of subcell {number}"
            for number, peak_nm in enumerate(found.wavelength_nm, 1)
        ]
        j_A_cm2, rows, unit = found.j_A_cm2, found.photons_per_nm, "photons/nm, arbitrary scale"
    elif _holds_voltages(columns):
        voltages = subcell_voltages(reading)
        names = [f"subcell {n + 1}" for n in range(len(voltages.v_V))]
        j_A_cm2, rows, unit = voltages.j_A_cm2, voltages.v_V, "V"
    else:
        return []
    return [
        Curve(name, "mA/cm2", unit, 1e3 * j_A_cm2[np.isfinite(row)], row[np.isfinite(row)])
        for name, row in zip(names, rows, strict=True)
        if np.isfinite(row).any()
    ]


def _holds_voltages(columns: Sequence[Column]) -> bool:
    """Unlike I-V curves side by side, which alternate, the voltages stand together."""
    pairs = [
        (upper.known, lower.known)
        for upper, lower in pairwise(columns[:20])
        if all(
            labels.is_voltage(c.label) and not labels.says(c.label, "aside") for c in (upper, lower)
        )
    ]
    are_subcells = any(b.min() > 0 and abs(a.mean() - b.mean()) > 0.15 for a, b in pairs)
    return are_subcells and any(labels.is_current(column.label) for column in columns)
