"""What the reader of every kind shares: curves with all their rows, and the user's hints."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.formats.table import labels
from labrig.formats.table.tables import Column, Source, Table, open_source

_SHUFFLED_STEP_SHARE = 0.1
"""Of an axis's range. Rows in no order typically step by 0.3 of it."""


@dataclass(frozen=True)
class Hints:
    """The options that settle what a file leaves open."""

    area_cm2: float | None = None
    current_unit: str | None = None
    axis_unit: str | None = None
    el_unit: str | None = None
    spectrum_unit: str | None = None
    """The unit of a spectrum of light whose file states none."""

    def __post_init__(self) -> None:
        if self.area_cm2 is not None and not (1e-9 <= self.area_cm2 <= 1e6):
            raise InputError(f"An area of {self.area_cm2:g} cm² cannot be. Give --area in cm².")
        if self.current_unit is not None and not (
            labels.is_unit(self.current_unit) and labels.current_unit(self.current_unit)
        ):
            raise InputError(
                f"'{self.current_unit}' is not a unit of current. "
                "Give --current-unit as A, mA, A/cm2 or mA/cm2."
            )
        if self.axis_unit is not None and labels.plain(self.axis_unit) not in labels.AXIS_UNITS:
            raise InputError(f"Give --axis-unit as nm, um or eV, not '{self.axis_unit}'.")
        if self.el_unit is not None and not labels.is_el_unit(self.el_unit):
            raise InputError(
                f"'{self.el_unit}' is not a unit of EL. Give --el-unit as photons, power, or an "
                "absolute unit such as photons/s/cm2/nm or W/cm2/nm."
            )
        if self.spectrum_unit is not None and not labels.is_irradiance_unit(self.spectrum_unit):
            raise InputError(
                f"'{self.spectrum_unit}' is not a unit of spectral irradiance. Give "
                "--spectrum-unit as in W/m2/nm, mW/cm2/nm, W/m2/um, umol/m2/s/nm or "
                "photons/s/cm2/eV."
            )


@dataclass(frozen=True, eq=False)
class Curve:
    """Every row that has both values, in the order of the file."""

    name: str
    x_unit: str
    y_unit: str
    x: Array
    y: Array
    label: str = ""
    """The heading of the y column."""
    text: tuple[str, ...] = ()
    """The text round its table."""
    axis_unit: str = ""
    """The unit that a spectral axis had in the file."""
    doubt: str = ""
    """Why the curve can be shown but not analysed, with the mend."""
    titles: tuple[str, ...] = ()
    """What else may name an I-V scan: the voltage's heading, the table's title and its sheet."""


class NoAxisError(InputError):
    """A table is not of the kind that was looked for. Another in the same file may be."""


@dataclass
class Reading:
    """One file while it is read, and all that was assumed on the way."""

    source: Source
    hints: Hints
    chosen: tuple[int, ...] = ()
    notes: list[str] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return self.source.path

    def note(self, sentence: str) -> None:
        if len(self.notes) < 200 and sentence not in self.notes:
            self.notes.append(sentence)

    def curves(self, of_table: Callable[["Reading", Table], Sequence[Curve]]) -> list[Curve]:
        """From every table of the right kind; of those, the ones that the path picks."""
        try:
            curves = self._of_tables(of_table)
        except NoAxisError as error:
            if (turned := self.source.transposed()) is None:
                raise
            self.source = turned
            try:
                curves = self._of_tables(of_table)
            except InputError:
                raise error from None
        if not all(1 <= number <= len(curves) for number in self.chosen):
            raise InputError(
                f"{self.path} holds {len(curves)} curve(s). After the #, count them from 1."
            )
        return [curves[number - 1] for number in self.chosen] or curves

    def _of_tables(self, of_table: Callable[["Reading", Table], Sequence[Curve]]) -> list[Curve]:
        curves: list[Curve] = []
        refused = []
        tables = self.source.tables
        headed = {table for table in tables if any(labels.is_axis(c.label) for c in table.columns)}
        shortest = min((len(table.lines) for table in headed), default=0)
        for table in tables:
            try:
                if table not in headed and len(table.lines) < shortest / 2:
                    raise NoAxisError(f"{self.path}, {table.place}: the table has no headings.")
                found = of_table(self, table)
                if not found:
                    raise NoAxisError(
                        f"{self.path}, {table.place}: no column holds two or more values of the "
                        "kind that is needed. Check the headings, or the kind of file."
                    )
            except NoAxisError as error:
                refused.append((table, error))
                continue
            curves += found
            for note in (f"The data is on {table.place}.", *table.notes):
                self.note(note)
        if not curves:
            raise max(refused, key=lambda each: len(each[0].lines))[1]
        for table, _ in refused:
            self.note(f"The numbers on {table.place} are of another kind, and are passed over.")
        for sheet in self.source.sheets_without_a_table:
            self.note(f"Sheet '{sheet}' holds no table of numbers, and is passed over.")
        return curves

    def one_of(self, curves: Sequence[Curve], what: str) -> Curve:
        if len(curves) > 1:
            raise InputError(
                f"{self.path} holds {len(curves)} {what}, and one is needed. Pick it by its "
                f"number, as in {self.path.name}#1; `labrig inspect` lists them."
            )
        return self.certain(curves[0])

    def certain(self, curve: Curve) -> Curve:
        if curve.doubt:
            raise InputError(f"{self.path}: {curve.doubt}")
        return curve

    def pass_over(self, columns: Sequence[Column]) -> None:
        if columns:
            more = f" and {len(columns) - 6} more" if len(columns) > 6 else ""
            self.note(f"Not used: {', '.join(column.title for column in columns[:6])}{more}.")

    def pairs(
        self, table: Table, x: Column, ys: Sequence[Column], *, may_restart: bool = True
    ) -> Iterator[tuple[Column, str, Array, Array]]:
        """Each column's name and complete rows, cut where the axis starts again."""
        has_x = np.isfinite(x.values)
        rows = np.flatnonzero(has_x)
        starts = _restarts(x.known) if may_restart else []
        if starts:
            self.note(f"The axis starts again on line {table.lines[rows[starts[0]]]}: a new curve.")
        for part in np.split(rows, starts):
            x_values = x.values[part]
            for y in ys:
                y_values = y.values[part]
                known = np.isfinite(y_values)
                if np.count_nonzero(known) < 2:
                    continue
                if not known.all():
                    line = table.lines[part[np.argmin(known)]]
                    self.note(
                        f"In {y.title}, {np.count_nonzero(~known)} row(s) have no reading, the "
                        f"first on line {line}."
                    )
                name = y.label or f"column {y.position}"
                if starts or len(self.source.tables) > 1:
                    name += f", from line {table.lines[part[0]]} {table.sheet}".rstrip()
                yield y, name, x_values if known.all() else x_values[known], y_values[known]


def open_reading(path: Path, hints: Hints | None = None) -> Reading:
    """A path that ends in `#2` or `#1,3` picks those curves."""
    path, chosen = Path(path), tuple[int, ...]()
    picked = re.fullmatch(r"(.+)#(\d{1,9}(?:,\d{1,9})*)", path.name, re.ASCII)
    if picked and not path.exists():
        path, chosen = path.parent / picked[1], tuple(map(int, picked[2].split(",")))
    source = open_source(path)
    return Reading(source, hints or Hints(), chosen, list(source.notes))


def _restarts(axis: Array) -> list[int]:
    """Where a sweep jumps back. A sweep that turns round, or rows in no order, give none."""
    steps = np.diff(axis)
    if len(steps) < 7:
        return []
    before, jump, after = steps[:-2], steps[1:-1], steps[2:]
    is_back = (before * jump < 0) & (after * jump < 0)
    is_large = abs(jump) > 2.5 * np.minimum(abs(before), abs(after))
    is_large &= abs(jump) > 0.02 * np.ptp(axis)
    starts = (np.flatnonzero(is_back & is_large) + 2).tolist()
    leaps = np.median(abs(steps)) > _SHUFFLED_STEP_SHARE * np.ptp(axis)
    if leaps and not all(map(is_sweep, np.split(axis, starts))):
        return []
    return starts if all(b - a >= 4 for a, b in pairwise([0, *starts, len(axis)])) else []


def is_sweep(values: Array) -> bool:
    """Whether the values step along as an axis does, perhaps turning or starting again."""
    steps = np.diff(values)
    signs = np.sign(steps[steps != 0])
    return bool(
        len(signs) >= max(len(steps) / 5, 1) and np.count_nonzero(np.diff(signs)) <= len(signs) / 4
    )


def is_another_axis(column: Column, axis: Column) -> bool:
    """For a column with no telling heading: whether it steps evenly over a range like the axis."""
    values = column.known
    if len(values) < 4 or np.ptp(np.sign(np.diff(values[:12]))) == 2:
        return False
    steps = abs(np.diff(values))
    spans = sorted([np.ptp(values), np.ptp(axis.known)])
    sizes = sorted([abs(values).max(), abs(axis.known).max()])
    is_even = np.quantile(steps, 0.9) < 2 * np.quantile(steps, 0.1)
    if len(values) == len(axis.known) and np.array_equal(values, axis.known):
        return True
    is_alike = spans[1] < 20 * spans[0] and sizes[1] < 4 * sizes[0]
    return bool(is_sweep(values) and is_alike and (is_even or is_even_in_reciprocal(values)))


def is_even_in_reciprocal(values: Array) -> bool:
    """True of energies that were computed from a monochromator's even steps."""
    values = np.unique(values)
    if len(values) < 8 or values[0] < 1e-30 or values[-1] < 1.1 * values[0]:
        return False

    def bend(axis: Array) -> float:
        return float(abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() / np.ptp(axis))

    return bend(1 / values) < 0.3 * bend(values)


def groups(columns: Sequence[Column], axes: Sequence[Column]) -> list[tuple[Column, list[Column]]]:
    """Each axis with the columns that follow it, or with those before it if it comes last."""
    is_last = columns[-1] in axes and columns[0] not in axes and len(columns) > 1
    found: list[tuple[Column, list[Column]]] = []
    is_axis = set(axes)
    for column in reversed(columns) if is_last else columns:
        if column in is_axis:
            found.append((column, []))
        elif found:
            found[-1][1].append(column)
    return [(axis, ys[::-1]) for axis, ys in found[::-1]] if is_last else found


def ascending(x: Array, y: Array) -> tuple[Array, Array]:
    """Sorted, with the readings at a repeated x averaged."""
    if (np.diff(x) > 0).all():
        return x, y
    unique, group = np.unique(x, return_inverse=True)
    return unique, np.bincount(group, y) / np.bincount(group)


def stated(text: Sequence[str], key: str) -> tuple[float, str] | None:
    """The number that follows a key in the text round a table, and what follows that key."""
    for line in text:
        found = re.search(
            rf"(?<![a-z])(?:{key})(?![a-z])(\D*?({labels.NUMBER}).{{0,6}})", labels.plain(line)
        )
        if found and math.isfinite(value := labels.to_float(found.groups()[-1])):
            return value, found.groups()[-2]
    return None
