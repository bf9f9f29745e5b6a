"""The tables of numbers in a file, found by their structure, with their headings."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array
from labrig.errors import InputError
from labrig.formats.table import area, headings, labels, spectrometers, workbook
from labrig.formats.table.grid import SPACES, Grid, parse
from labrig.formats.table.text import decode, read_bytes

Rows = NDArray[np.intp]
_MAX_TEXT_LINES = 300
_MAX_BLOCKS = 20_000
_LEAST_DATA_LINES = 8
"""A sheet of settings has fewer lines that start with a number."""


@dataclass(frozen=True, eq=False)
class Column:
    label: str
    values: Array
    """One per row of the table; NaN where there is none."""
    position: int
    """From 1, as a user counts."""

    @cached_property
    def known(self) -> Array:
        return self.values[np.isfinite(self.values)]

    @property
    def title(self) -> str:
        return f"column {self.position}" + (f" ('{self.label[:60]}')" if self.label else "")

    @property
    def counts_rows(self) -> bool:
        steps_by_one = len(self.known) > 2 and bool((np.diff(self.known) == 1).all())
        is_unnamed = self.label.lower() in ("", "#", "x", "n") and self.known[0] in (0, 1, 2)
        if not steps_by_one or is_unnamed:
            return steps_by_one
        is_quantity = labels.says(self.label, "spectral", "time", "voltage", "current")
        return labels.says(self.label, "index") and not (
            is_quantity or labels.spectral_unit(self.label)
        )


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]
    lines: Rows
    """The line of each row, from 1."""
    text: tuple[str, ...]
    """The lines above the headings, nearest first, then the text beside and after the numbers."""
    sheet: str = ""
    notes: tuple[str, ...] = ()

    @property
    def place(self) -> str:
        sheet = f" of sheet '{self.sheet}'" if self.sheet else ""
        return f"lines {self.lines[0]} to {self.lines[-1]}{sheet}"


@dataclass(frozen=True, eq=False)
class Source:
    """A file that has been cut into cells."""

    path: Path
    grids: dict[str, Grid]
    """By the sheet's title; a text file has one, with none."""
    sha256: str
    notes: tuple[str, ...] = ()

    @cached_property
    def tables(self) -> list[Table]:
        for least_columns in (2, 1):
            found = [
                replace(table, sheet=sheet if len(self.grids) > 1 else "")
                for sheet, grid in self.grids.items()
                for table in _tables(grid, self.path, least_columns)
            ]
            if found:
                longest = max(len(table.lines) for table in found)
                return [table for table in found if len(table.lines) >= min(4, longest)]
        raise InputError(
            f"{self.path} holds no table of numbers. It needs two or more rows and columns, "
            "separated by commas, semicolons, tabs or spaces, with units in the headings only."
        )

    @property
    def unreadable_sheets(self) -> list[str]:
        """Those that give no table, although many of their lines start with a number."""
        used = {table.sheet for table in self.tables}
        return [
            sheet
            for sheet, grid in self.grids.items()
            if len(self.grids) > 1 and sheet not in used and _seems_to_hold_data(grid)
        ]

    def transposed(self) -> "Source | None":
        wide = {sheet: grid for sheet, grid in self.grids.items() if grid.numbers.shape[1] > 8}
        return replace(self, grids={s: g.transposed() for s, g in wide.items()}) if wide else None


def _seems_to_hold_data(grid: Grid) -> bool:
    lines = map(grid.line, range(min(len(grid.numbers), _MAX_TEXT_LINES)))
    return sum(bool(re.match(r"\W*\d", line)) for line in lines) >= _LEAST_DATA_LINES


def open_source(path: Path) -> Source:
    data = read_bytes(path)
    sha256 = hashlib.sha256(data).hexdigest()
    if workbook.is_workbook(data, path):
        grids = {
            title: parse(text, str(path), "\t" if "\t" in text else None)
            for title, text in workbook.sheets(data, path).items()
        }
        return Source(path, grids, sha256)
    if spectrometers.is_recording(data, path):
        texts, notes = spectrometers.tables(data, path)
        grids = {name: parse(text, str(path), "\t") for name, text in texts.items()}
        return Source(path, grids, sha256, notes)
    text, note = decode(data, path)
    del data
    return Source(path, {"": parse(text, str(path))}, sha256, (note,) if note else ())


@dataclass
class _Block:
    rows: Rows
    columns: list[int]
    notes: list[str]


def _tables(grid: Grid, path: Path, least_columns: int) -> Iterator[Table]:
    blocks = _joined(grid, _blocks(grid, path, least_columns))
    blocks = [block for block in blocks if len(block.rows) > 1]
    longest = max((len(block.rows) for block in blocks), default=0)
    blocks = [block for block in blocks if len(block.rows) >= min(4, longest)]
    previous: list[str] = []
    end = 0
    for block in blocks:
        _trim(grid, block, end)
        if len(block.columns) < least_columns:
            continue
        above = range(max(end, block.rows[0] - _MAX_TEXT_LINES), block.rows[0])
        names, used = headings.find(grid, above, block.columns)
        if above and headings.lacks_a_reading(grid, above[-1], block.columns):
            block.notes.append(f"Line {above[-1] + 1} has no reading, and is left out.")
        if not any(names) and len(previous) == len(names) and not labels.injection(previous[-1]):
            names = previous
        _refuse_split_numbers(grid, block, used, path)
        previous, end = names, block.rows[-1] + 1
        after = range(end, min(end + _MAX_TEXT_LINES, len(grid.numbers)) if len(blocks) == 1 else 0)
        text = [grid.line(row) for row in reversed(above) if row not in used]
        text += [*_text_beside(grid, block, used), *map(grid.line, after)]
        columns = _columns(grid, block, names, used)
        constants = (f"{c.label}: {c.known[0]:g}" for c in columns[:50] if not np.ptp(c.known))
        text += [line for line in constants if area.stated_cm2([line])]
        yield Table(
            columns,
            block.rows + 1,
            tuple(line[:300] for line in text if re.search(r"\w", line)),
            notes=(*grid.notes, *block.notes),
        )


def _blocks(grid: Grid, path: Path, least_columns: int) -> Iterator[_Block]:
    """Rows of numbers that no line of text interrupts."""
    is_number = np.isfinite(grid.numbers)
    has_enough = is_number.sum(axis=1) >= least_columns
    section = np.cumsum(grid.is_text.any(axis=1) & ~has_enough)
    for rows in _runs(np.flatnonzero(has_enough), section[has_enough], path):
        columns = _data_columns(is_number[rows], grid.is_text[rows])
        if len(columns) < least_columns:
            continue
        numbers, texts = is_number[rows][:, columns], grid.is_text[rows][:, columns]
        is_heading = texts[:, 0] | (texts.sum(axis=1) >= np.maximum(numbers.sum(axis=1), 1))
        is_data = ~is_heading & (numbers.sum(axis=1) >= least_columns)
        for part in _runs(rows[is_data], np.cumsum(is_heading)[is_data], path):
            filled = np.asarray(is_number[part].any(axis=0))
            yield _Block(part, [column for column in columns if filled[column]], [])


def _runs(rows: Rows, section: Rows, path: Path) -> list[Rows]:
    starts = np.flatnonzero(np.diff(section)) + 1
    if len(starts) > _MAX_BLOCKS:
        raise InputError(
            f"{path}: text interrupts the numbers more than {_MAX_BLOCKS:,} times, first after "
            f"line {rows[starts[0] - 1] + 1}. Remove those lines."
        )
    return np.split(rows, starts) if len(rows) else []


def _data_columns(is_number: NDArray[np.bool_], is_text: NDArray[np.bool_]) -> list[int]:
    """Not those of text, nor the values of keys that stand beside the first rows."""
    numbers, texts = is_number.sum(axis=0), is_text.sum(axis=0)
    after_a_key = np.append(0, (is_number[:, 1:] & is_text[:, :-1]).sum(axis=0))
    is_metadata = (after_a_key == numbers) & (numbers < 0.8 * len(is_number))
    return np.flatnonzero((numbers > texts) & ~is_metadata).tolist()


def _joined(grid: Grid, blocks: Iterator[_Block]) -> list[_Block]:
    """A comment, a damaged line or a new page does not end a table whose axis goes on."""
    groups: list[list[_Block]] = []
    for block in blocks:
        if groups and _continues(grid, groups[-1], block):
            groups[-1].append(block)
        else:
            groups.append([block])
    for first, *others in groups:
        if others:
            row = others[0].rows[0] - 1
            first.notes.append(
                f"Text within the table is skipped in {len(others)} place(s), first on line "
                f"{row + 1}: '{grid.line(row)[:60]}'."
            )
            first.rows = np.concatenate([first.rows, *(block.rows for block in others)])
    return [group[0] for group in groups]


def _continues(grid: Grid, group: list[_Block], block: _Block) -> bool:
    before = np.concatenate([each.rows[-2:] for each in group[-2:]])[-2:]
    if block.columns != group[0].columns or block.rows[0] - before[-1] > 10:
        return False
    steps = np.diff(grid.numbers[np.append(before, block.rows[:2]), block.columns[0]])
    gap, others = steps[len(before) - 1], np.delete(steps, len(before) - 1)
    return len(others) > 0 and _is_monotonic(steps) and abs(gap) < 6 * abs(others).max()


def _is_monotonic(steps: Array) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def _trim(grid: Grid, block: _Block, first_free_row: int) -> None:
    """Leave out bare numbers that stand before or after the table: sizes, settings or results."""
    if grid.delimiter == SPACES:
        _realign(grid, block)
    above = range(max(first_free_row, block.rows[0] - 3), block.rows[0])
    is_headed = labels.is_axis(headings.find(grid, above, block.columns)[0][0])
    numbers = grid.numbers[np.ix_(block.rows, np.array(block.columns, dtype=int))]
    axis, counts = numbers[:, 0], np.isfinite(numbers).sum(axis=1)
    start = _strays(axis, counts, trusted=is_headed)
    if not is_headed and _stands_out(numbers[start:]):
        start += 1
    blank_corners = int(np.argmax(np.isfinite(axis)))
    if blank_corners <= 2 and (not is_headed or counts[0] == len(block.columns) - 1 > 1):
        start = max(start, blank_corners)
    stop = len(axis) - _strays(axis[start:][::-1], counts[start:][::-1], trusted=True)
    for rows in (block.rows[:start], block.rows[stop:]):
        if len(rows):
            block.notes.append(
                f"Line(s) {rows[0] + 1} to {rows[-1] + 1} hold numbers that do not fit the "
                "table, and are not taken as data."
            )
    block.rows = block.rows[start:stop]
    enough = np.isfinite(numbers[start:stop]).sum(axis=0) >= (1 if len(block.rows) < 10 else 2)
    block.columns = [column for column, kept in zip(block.columns, enough, strict=True) if kept]


def _stands_out(numbers: Array) -> bool:
    """Whether a first row that happens to fit the axis is unlike the others in all else."""
    if len(numbers) < 20:
        return False
    first, rest = numbers[0, 1:], numbers[1:, 1:]
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    is_exponential = abs(rest[0] - rest[1]) >= 0.5 * (high - low)
    is_far = ~is_exponential & (abs(first - rest[0]) > 5 * (high - low))
    return bool(is_far.any() or (np.isfinite(first) & np.isnan(low)).any())


def _strays(axis: Array, counts: Rows, trusted: bool) -> int:
    """How many of the first rows lie off the axis that the others follow."""
    most = min(100, len(axis) // 3) if len(axis) >= 10 else 0
    steps = np.diff(axis[: 2 * most + 3])
    for stray in range(most, 0, -1):
        jump, following = abs(steps[stray - 1]), steps[stray : stray + most + 2]
        if not (_is_monotonic(following) and jump > 2.5 * abs(following).max()):
            continue
        head, rest = axis[:stray], axis[stray:]
        low, high = np.nanmin(rest), np.nanmax(rest)
        if not trusted and low > 250 and head[-1] < 150:
            return stray  # No wavelength, in a column of them.
        if (
            stray > 3
            and np.count_nonzero(np.diff(np.sign(np.diff(head)))) <= stray / 4 - 1
            and np.ptp(counts[: stray + 1]) == 0
        ):
            return 0  # A short curve, or a part of this one.
        is_outside = (head[-1] < low or head[-1] > high) and jump > 10 * abs(following).max()
        if _is_monotonic(steps[: stray + 1]):
            # An axis in logarithmic steps may end in a leap, but an even one does not.
            is_even = len(rest) >= 20 and abs(following).max() < 1.5 * abs(following).min()
            is_stray = (is_even and jump > high - low) or (low > 250 and head[-1] < 50)
        else:
            is_stray = is_outside or not trusted
        return stray if is_stray or counts[stray - 1] > counts[stray:].max() else 0
    return 0


def _realign(grid: Grid, block: _Block) -> None:
    """Between spaces an empty cell leaves no trace, but for where the other cells stand."""
    counts = np.isfinite(grid.numbers[block.rows]).sum(axis=1)
    full = block.rows[counts == counts.max()]
    for row in block.rows[counts < counts.max()]:
        line, model = grid.line(row), grid.line(full[max(np.searchsorted(full, row) - 1, 0)])
        spans = np.array([word.span() for word in re.finditer(r"\S+", model)])
        words = [word.span() for word in re.finditer(r"\S+", line)]
        between = model[spans[0, 1] : spans[1, 0]] if len(spans) > 1 else " "
        cells = line.split(between)
        if len(cells) == len(spans) and all(cell == cell.strip() for cell in cells):
            places = [n for n, cell in enumerate(cells) if cell]
        elif "  " in line:
            overlap = [np.minimum(spans[:, 1], b) - np.maximum(spans[:, 0], a) for a, b in words]
            places = [int(np.argmax(each)) for each in overlap]
        else:
            continue
        if len(set(places)) == len(words) and places[-1] < grid.numbers.shape[1]:
            values = grid.numbers[row, : len(words)].copy()
            grid.numbers[row] = np.nan
            grid.numbers[row, places] = values


def _refuse_split_numbers(grid: Grid, block: _Block, heading_rows: list[int], path: Path) -> None:
    """Decimal commas between commas cannot be told apart, but they leave signs."""
    if grid.delimiter != "," or len(block.rows) < 4:
        return
    lines = [grid.line(row) for row in block.rows[:: len(block.rows) // 200 + 1]]
    if any("." in line or '"' in line for line in lines):
        return
    is_wider = any(len(grid.cells(row)) <= block.columns[-1] for row in heading_rows)
    has_zero_pad = any(re.search(r"\d,0\d", line) for line in lines)
    has_zero_column = all(re.search(r"(^|,)-?0,\d", line) for line in lines)
    if is_wider or has_zero_pad or has_zero_column:
        raise InputError(
            f"{path}, line {block.rows[0] + 1} ('{lines[0][:60]}'): commas seem to separate both "
            "the columns and the decimals. Save the file with semicolons or with decimal points."
        )


def _text_beside(grid: Grid, block: _Block, heading_rows: list[int]) -> Iterator[str]:
    """Keys and values in the other columns: side by side, or one above the other."""
    data = set(block.columns)

    def beside(row: int) -> list[str]:
        return [cell for n, cell in enumerate(grid.cells(row)) if n not in data]

    if len(heading_rows) > 1:
        for pair in zip(beside(heading_rows[1]), beside(heading_rows[0]), strict=False):
            yield " ".join(pair)
    first_rows = block.rows[:40]
    for row in [*heading_rows, *first_rows[grid.is_text[first_rows].any(axis=1)]]:
        yield "\t".join(beside(row))


def _columns(
    grid: Grid, block: _Block, names: list[str], heading_rows: list[int]
) -> tuple[Column, ...]:
    numbers = np.asfortranarray(
        grid.numbers[np.ix_(block.rows, np.array(block.columns, dtype=int))]
    )
    first_row = grid.cells(block.rows[0])
    heading_row = grid.cells(heading_rows[0]) if heading_rows else []
    columns = []
    for values, column, name in zip(numbers.T, block.columns, names, strict=True):
        cell, beside = [*first_row[column : column + 2], "", ""][:2]
        if cell.endswith("%") and not labels.says_percent(name):
            name += " (%)"
        is_unit_column = [c.lower() for c in heading_row[column + 1 : column + 2]] == ["unit"]
        if is_unit_column or (not name and labels.is_unit(beside) and beside[0].isalpha()):
            name += f" ({beside})"
        columns.append(Column(name.strip(), values, column + 1))
    return tuple(columns)
