"""What the reader of every kind shares: curves with all their rows, and the user's hints."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.formats.table import labels
from labrig.formats.table.tables import Column, Source, Table, open_source

_MOST_NOTES = 200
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
    """Why the curve can be shown but not analysed, with the fix."""
    titles: tuple[str, ...] = ()
    """What else may name an I-V scan: the voltage's heading, the table's title and its sheet."""
    place: str = ""
    """Of its table."""
    notes: tuple[str, ...] = ()
    """What was assumed about its table, its axis and itself."""
    refusal: InputError | None = None
    """Why it cannot be read at all. This is raised only if the curve is picked."""


class NoAxisError(InputError):
    """A table is not of the kind that was looked for. Another in the same file may be."""


@dataclass
class Reading:
    """One file while it is read, and all that was assumed on the way.

    A note that is taken while curves are made travels with those curves, and is reported only if
    one of them is used in the end.
    """

    source: Source
    hints: Hints
    chosen: tuple[int, ...] = ()
    used: Sequence[Curve] = ()
    skipped: list[str] = field(default_factory=list)
    """Sentences on the tables and columns that gave no curve, for `labrig inspect`."""
    _taken: dict[str, None] = field(default_factory=dict)
    used_hints: set[str] = field(default_factory=set)
    """The fields of `hints` that settled something in this file."""

    @property
    def path(self) -> Path:
        return self.source.path

    @property
    def notes(self) -> list[str]:
        """About the file, and about the curves that are used."""
        of_curves = (note for curve in self.used for note in curve.notes)
        return list(dict.fromkeys([*self.source.notes, *of_curves, *self._taken]))[:_MOST_NOTES]

    def note(self, sentence: str) -> None:
        self._taken[sentence] = None

    def gathered(self, make: Callable[..., Iterable[Curve]], *arguments: object) -> list[Curve]:
        """The curves that `make` gives, each with the notes that were taken meanwhile."""
        outer, self._taken = self._taken, {}
        try:
            curves = list(make(*arguments))
            return [
                replace(c, notes=(*self._taken, *c.notes)) if self._taken else c for c in curves
            ]
        finally:
            self._taken = outer

    def each(self, curves: Iterable[Curve], convert: Callable[[Curve], Curve]) -> list[Curve]:
        """Convert curves one by one, so that each keeps its own notes and its own refusal."""
        converted = []
        for curve in curves:
            try:
                converted += self.gathered(lambda c: [c if c.refusal else convert(c)], curve)
            except InputError as error:
                converted.append(replace(curve, refusal=error))
        return converted

    def curves(self, of_table: Callable[["Reading", Table], Sequence[Curve]]) -> list[Curve]:
        """From every table of the right kind; of those, the ones that the path picks."""
        try:
            curves = self._of_tables(of_table)
        except NoAxisError as error:
            if (turned := self.source.transposed()) is None:
                raise
            self.source, self.skipped = turned, []
            try:
                curves = self._of_tables(of_table)
            except InputError:
                raise error from None
            if all(curve.refusal for curve in curves):
                raise
        if not all(1 <= number <= len(curves) for number in self.chosen):
            raise InputError(
                f"{self.path} holds {len(curves)} curve(s). After the #, count them from 1."
            )
        picked = [curves[number - 1] for number in self.chosen] or curves
        for curve in picked:
            if curve.refusal:
                raise curve.refusal
        self.used = picked
        return picked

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
                curves += self.gathered(self._of_table, of_table, table)
            except NoAxisError as error:
                refused.append((table, error))
        if not curves:
            raise max(refused, key=lambda each: len(each[0].lines))[1]
        for table, _ in refused:
            self.skipped.append(f"The numbers on {table.place} are of another kind: skipped.")
        for sheet in () if self.chosen else self.source.unreadable_sheets:
            self.note(f"Sheet '{sheet}' cannot be read as a table of numbers, and is skipped.")
        return curves

    def _of_table(
        self, of_table: Callable[["Reading", Table], Sequence[Curve]], table: Table
    ) -> Sequence[Curve]:
        for note in (f"The data is on {table.place}.", *table.notes):
            self.note(note)
        found = of_table(self, table)
        if all(isinstance(curve.refusal, NoAxisError) for curve in found):
            raise (found[0].refusal if found else None) or NoAxisError(
                f"{self.path}, {table.place}: no column holds two or more values of the kind "
                "that is needed. Check the headings, or the kind of file."
            )
        return found

    def one_of(self, curves: Sequence[Curve], what: str) -> Curve:
        if len(curves) > 1:
            raise InputError(
                f"{self.path} holds {len(curves)} {what}, and one is needed. Pick it by its "
                f"number, as in {self.path.name}#1; `labrig inspect` lists them."
            )
        self.used = curves
        return self.certain(curves[0])

    def certain(self, curve: Curve) -> Curve:
        if curve.doubt:
            raise InputError(f"{self.path}: {curve.doubt}")
        return curve

    def skip(self, columns: Sequence[Column]) -> None:
        if columns:
            more = f" and {len(columns) - 6} more" if len(columns) > 6 else ""
            self.skipped.append(f"Not used: {', '.join(c.title for c in columns[:6])}{more}.")

    def pairs(self, table: Table, x: Column, ys: Sequence[Column]) -> Iterator[Curve]:
        """Each column's complete rows, with no units yet, cut where the axis starts again."""
        has_x = np.isfinite(x.values)
        rows = np.flatnonzero(has_x)
        starts = _restarts(x.known)
        for number, part in enumerate(np.split(rows, starts)):
            x_values, first_line = x.values[part], table.lines[part[0]]
            for y in ys:
                y_values = y.values[part]
                known = np.isfinite(y_values)
                if np.count_nonzero(known) < 2:
                    continue
                notes = [f"The axis starts again on line {first_line}: a new curve."] * (number > 0)
                if not known.all():
                    notes.append(
                        f"In {y.title}, {np.count_nonzero(~known)} row(s) have no reading, the "
                        f"first on line {table.lines[part[np.argmin(known)]]}."
                    )
                if lost := np.count_nonzero(np.isfinite(y.values[~has_x])):
                    notes.append(f"{lost} row(s) of {y.title} have no value in {x.title}.")
                name = y.label or f"column {y.position}"
                if starts or len(self.source.tables) > 1:
                    name += f", from line {first_line} {table.sheet}".rstrip()
                values = (x_values if known.all() else x_values[known], y_values[known])
                yield Curve(
                    name, "", "", *values, y.label, table.text, place=table.place, notes=(*notes,)
                )


def open_reading(path: Path, hints: Hints | None = None) -> Reading:
    """A path that ends in `#2` or `#1,3` picks those curves."""
    path, chosen = Path(path), tuple[int, ...]()
    picked = re.fullmatch(r"(.+)#(\d{1,9}(?:,\d{1,9})*)", path.name, re.ASCII)
    if picked and not path.exists():
        path, chosen = path.parent / picked[1], tuple(map(int, picked[2].split(",")))
    return Reading(open_source(path), hints or Hints(), chosen)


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


def zigzags(values: Array) -> bool:
    """Whether the first values both rise and fall, which rules out an axis quickly."""
    steps = np.diff(values[:12]).tolist()
    return min(steps, default=0) < 0 < max(steps, default=0)


def is_another_axis(column: Column, axis: Column) -> bool:
    """For a column with no telling heading: whether it steps evenly over a range like the axis."""
    values = column.known
    if len(values) < 4 or zigzags(values):
        return False
    spans = sorted([np.ptp(values), np.ptp(axis.known)])
    sizes = sorted([abs(values).max(), abs(axis.known).max()])
    if not (spans[1] < 20 * spans[0] and sizes[1] < 4 * sizes[0]):
        return False
    steps = abs(np.diff(values))
    is_even = np.quantile(steps, 0.9) < 2 * np.quantile(steps, 0.1)
    return np.array_equal(values, axis.known) or bool(
        is_sweep(values) and (is_even or is_even_in_reciprocal(values))
    )


def is_even_in_reciprocal(values: Array) -> bool:
    """True of energies that were computed from a monochromator's even steps."""
    values = np.unique(values)
    if len(values) < 8 or values[0] < 1e-30 or values[-1] < 1.1 * values[0]:
        return False

    def bend(axis: Array) -> float:
        return float(abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() / np.ptp(axis))

    return bend(1 / values) < 0.3 * bend(values)


def ascending(x: Array, y: Array) -> tuple[Array, Array]:
    """Sorted, with the readings at a repeated x averaged."""
    if (np.diff(x) > 0).all():
        return x, y
    unique, group = np.unique(x, return_inverse=True)
    return unique, np.bincount(group, y) / np.bincount(group)


def stated(text: Sequence[str], key: str) -> tuple[float, str] | None:
    """The number that follows a key in the text round a table, and the text beside the number."""
    for line in text:
        found = re.search(
            rf"(?<![a-z])(?:{key})(?![a-z])(\D*?({labels.NUMBER}).{{0,6}})", labels.plain(line)
        )
        if found and math.isfinite(value := labels.to_float(found.groups()[-1])):
            return value, found.groups()[-2].replace(found.groups()[-1], " ", 1)
    return None
