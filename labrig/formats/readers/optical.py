"""The inputs of the coupling method from files: coupling series, PL series and pulses."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array, CouplingSeries, PlSeries, Pulse
from labrig.errors import InputError
from labrig.formats.config.manifest import CouplingEntry, PlEntry, PulseEntry, matching
from labrig.formats.readers import currents, frames, trace
from labrig.formats.readers.series import Reading, ascending
from labrig.formats.table import labels
from labrig.formats.table.tables import Column, Rows, Table

_SURPLUS = 1.2
_NOISE_SHARE = 1e-4
"""Of the highest reading: a source-measure unit's noise on the range that holds it."""


def coupling(reading: Reading, entry: CouplingEntry, subcells: int) -> CouplingSeries:
    """The lit subcell's photocurrent or every subcell's, then the external current."""
    table, columns = only_table(reading)
    volts = [c for c in columns if labels.is_voltage(c.label) and not labels.is_current(c.label)]
    amperes = [column for column in columns if column not in volts]
    if len(amperes) not in (2, subcells + 1) or len(volts) > 1:
        raise InputError(
            f"{reading.path} needs a column with the lit subcell's photocurrent, or one for each "
            f"of the {subcells} subcells, then the external current, and perhaps the voltage."
        )
    *lit, external = (currents.density_A_cm2(reading, table, column) for column in amperes)
    reading.note(f"The external current is {amperes[-1].title}; photocurrents stand before it.")
    k = entry.subcell - 1
    if len(lit) == 1:
        lit = [
            lit[0] if n == k else _SURPLUS * abs(external) * (n != k + 1) for n in range(subcells)
        ]
        reading.note("The subcells outside the pair are taken as lit just enough not to limit.")
    if volts:
        v_V = volts[0].values * (labels.volts(volts[0].label) or 1)
    else:
        v_V = np.full(len(external), np.nan)
        reading.note("It gives no voltage, so the dark subcell is taken to be at short circuit.")
    rows = _rows(reading, lit[k], np.asarray(np.isfinite([*lit, external]).all(axis=0)))
    if external[rows[-1]] > lit[k][rows[-1]]:
        raise InputError(
            f"{reading.path}: the external current, {amperes[-1].title}, exceeds the "
            "photocurrent. Put the photocurrent first, and check both units."
        )
    shunt_ohm_cm2 = entry.shunt_ohm_cm2 or np.inf
    sigma_A_cm2 = np.full(len(rows), _NOISE_SHARE * abs(external[rows]).max() + 1e-15)
    return CouplingSeries(
        k, np.array(lit)[:, rows], v_V[rows], external[rows], sigma_A_cm2, shunt_ohm_cm2
    )


def pl_table(reading: Reading, entry: PlEntry) -> PlSeries:
    table, columns = only_table(reading)
    if len(columns) != 2:
        raise InputError(f"{reading.path} needs two columns: the photocurrent, and the PL signal.")
    is_reversed = labels.says(columns[0].label, "el") and labels.is_current(columns[1].label)
    photocurrent, signal = columns[::-1] if is_reversed else columns
    reading.note(f"The photocurrent is {photocurrent.title}, and the PL is {signal.title}.")
    values = -signal.values if signal.known.sum() < 0 else signal.values
    j_A_cm2 = currents.density_A_cm2(reading, table, photocurrent)
    rows = _rows(reading, j_A_cm2, values > 0)
    return PlSeries(entry.subcell - 1, j_A_cm2[rows], values[rows])


def pl_frames(manifest: Path, entry: PlEntry) -> tuple[PlSeries, str]:
    """The series, and what was assumed."""

    def paths(texts: list[str]) -> list[Path]:
        return [path for text in texts for path in matching(manifest, text)]

    images = [frames.image(paths(each.files), paths(each.dark)) for each in entry.frames]
    counts, masked = frames.signals(images, manifest)
    j_A_cm2 = np.array([each.photocurrent_mA_cm2 for each in entry.frames]) / 1e3
    signal = counts / [each.exposure_s for each in entry.frames]
    if not (signal > 0).all():
        raise InputError(
            f"{manifest}: the frames at {1e3 * j_A_cm2[np.argmin(signal)]:g} mA/cm² are no "
            "brighter than their dark ones. Leave them out, or check which files are the dark ones."
        )
    note = f"The PL is the mean of each frame per second, with {masked} defective pixel(s) masked."
    if not all(each.dark for each in entry.frames):
        note += " Frames given without a dark one are taken as already dark-subtracted."
    return PlSeries(entry.subcell - 1, *ascending(j_A_cm2, signal)), note


def pulse(reading: Reading, entry: PulseEntry) -> Pulse:
    volts = [curve for curve in trace.curves(reading) if curve.y_unit == "V"]
    if not volts:
        raise InputError(f"{reading.path} holds no voltage. Export the cell's channel in volts.")
    curve = reading.one_of(volts, "channels")
    time_s, v_V = ascending(curve.x - entry.start_s, curve.y)
    during = (time_s >= 0) & (time_s <= entry.width_s)
    if np.count_nonzero(during) < 5:
        raise InputError(
            f"{reading.path} runs from {curve.x.min():g} to {curve.x.max():g} s, with under five "
            "samples in the pulse. Check start_s and width_s, and the unit of the time."
        )
    if np.median(v_V[during]) < 0:
        reading.note("The voltage is negative in the pulse, so the probe is taken as reversed.")
        v_V = -v_V
    lit_A_cm2 = tuple(j / 1e3 for j in entry.photocurrents_mA_cm2)
    return Pulse(int(np.flatnonzero(lit_A_cm2)[0]), lit_A_cm2, entry.width_s, time_s, v_V)


def only_table(reading: Reading) -> tuple[Table, list[Column]]:
    table, *others = reading.source.tables
    if others:
        raise InputError(
            f"{reading.path} has a second table on {others[0].place}. Keep one series in a file."
        )
    kept = [c for c in table.columns if not c.counts_rows]
    return table, [c for c in kept if not labels.says(c.label, "spread", "aside")]


def _rows(reading: Reading, photocurrent: Array, has_reading: NDArray[np.bool_]) -> Rows:
    """By rising photocurrent."""
    usable = (photocurrent > 0) & has_reading
    if np.count_nonzero(usable) < 3:
        raise InputError(f"{reading.path} needs three or more rows with light and a reading.")
    if not usable.all():
        reading.note(f"{np.count_nonzero(~usable)} row(s) lack light or a reading: not used.")
    return np.flatnonzero(usable)[np.argsort(photocurrent[usable])]
