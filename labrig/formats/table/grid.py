"""Lines of text as a grid of cells: which delimiter, which decimal sign, and which are numbers."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat, zip_longest

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array
from labrig.errors import InputError

MAX_LINES = 20_000_000
MAX_CELLS = 100_000_000
SPACES = " "
"""As a delimiter: any run of white space."""

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
_PLAIN = re.compile(r"[+-]?\d{1,30}(\.\d{0,30})?([eE][+-]?\d{1,4})?", re.ASCII)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_BRACKETED = re.compile(r"\((\d+)\)", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’\xa0\u202f\u2009]\d{3})+([.,]\d*)?")
_NO_READING = re.compile(
    r"[+-]?(nan|inf(inity)?|∞|1\.#\w+)|n/?a|n\.[ad]\.|null|none|[-–—*?.]+|#[A-Z/0!?#]+"
    r"|ov(e?r)?(flo?w|load|range)",
    re.IGNORECASE,
)
_TO_ASCII = {0xFEE0 + code: code for code in range(33, 127)} | dict.fromkeys(map(ord, "−–"), 45)
"""Full-width letters, and typeset minus signs."""
_OVERFLOW = 9.89e37
"""SCPI instruments send 9.9e37 for an overflow, and 9.91e37 for no reading."""
_CHUNK_CHARACTERS = 200_000


@dataclass(frozen=True, eq=False)
class Grid:
    numbers: Array
    """Shape (row, column); NaN where a cell holds no number."""
    is_text: NDArray[np.bool_]
    line: Callable[[int], str]
    delimiter: str
    notes: tuple[str, ...] = ()

    def cells(self, row: int) -> list[str]:
        return [cell.strip() for cell in split(self.line(row), self.delimiter)]

    def transposed(self) -> "Grid":
        """For a file whose curves run along its rows."""
        rows = np.flatnonzero(np.isfinite(self.numbers).sum(axis=1) > self.numbers.shape[1] / 2)

        def line(column: int) -> str:
            cells = (split(self.line(int(row))[:2000], self.delimiter)[column:] for row in rows)
            return "\t".join(rest[0].strip() if rest else "" for rest in cells)

        note = "The curves run along the rows, so line numbers here count columns."
        return Grid(self.numbers[rows].T, self.is_text[rows].T, line, "\t", (*self.notes, note))


def parse(text: str, where: str, delimiter: str | None = None) -> Grid:
    if text.count("\n") > MAX_LINES:
        raise InputError(
            f"{where} has more than {MAX_LINES:,} lines. Save the part that is needed."
        )
    lines = text.split("\n")
    sample = [line[:1000] for line in lines[:: len(lines) // 150 + 1]]
    if sum(bool(re.fullmatch(r'"[^"]+"', line)) for line in sample) > 0.8 * len(sample):
        # A spreadsheet that took each line for one cell has put it in quotes.
        lines, sample = ([line.strip('"') for line in each] for each in (lines, sample))
    delimiter = delimiter or max(_DELIMITERS, key=lambda each: _tidiness(sample, each))
    if delimiter != SPACES and _BRACKETED.search(text):
        lines = [_with_minus_signs(line, delimiter) if "(" in line else line for line in lines]
    rows = [split(line, delimiter) for line in sample]
    cells = [cell.strip() for row in rows if _count_numbers(row) > 1 for cell in row]
    thousands, notes = _thousands_sign(cells, delimiter)

    parts, width = [], 1
    for chunk in _chunks([line for line in lines if line], len(text)):
        parts.append(_parse_chunk(chunk, delimiter, thousands, where))
        width = max(width, parts[-1][0].shape[1])
        _check_size(len(lines) * width, where)
    numbers = np.full((len(lines), width), np.nan)
    is_text = np.zeros(numbers.shape, bool)
    left = np.flatnonzero(np.fromiter(map(bool, lines), bool))
    for part_numbers, part_is_text in parts:
        place = np.s_[left[: len(part_numbers)], : part_numbers.shape[1]]
        numbers[place], is_text[place] = part_numbers, part_is_text
        left = left[len(part_numbers) :]
    numbers[(numbers >= _OVERFLOW) | (numbers <= -_OVERFLOW)] = np.nan
    return Grid(numbers, is_text, lines.__getitem__, delimiter, notes)


def _with_minus_signs(line: str, delimiter: str) -> str:
    """Among numbers "(20)" is negative. In a row of headings, "(1)" is a unit or a count."""
    cells = [cell.strip() for cell in split(line, delimiter)]
    signed = [f"-{cell[1:-1]}" if _BRACKETED.fullmatch(cell) else cell for cell in cells]
    counts_columns = all(cell == f"({n})" for n, cell in enumerate(cells, 1))
    if counts_columns or not _count_numbers(signed[:1]) or None in map(number, signed):
        return line
    return _BRACKETED.sub(r"-\1", line)


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            stripped = line.strip() if delimiter == SPACES else line
            return next(csv.reader([stripped], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(None if delimiter == SPACES else delimiter)


def number(cell: str, thousands: str = "") -> float | None:
    """None for text. NaN for an empty cell, and for one that says there is no reading."""
    cell = cell.strip()
    if thousands != "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if not cell or _NO_READING.fullmatch(cell):
        return math.nan
    if len(cell) > 64 or cell[0].isalpha():
        return None
    cell = cell.translate(_TO_ASCII).lstrip("'").removesuffix("%").rstrip()
    if accounting := re.fullmatch(r"\((\d+[.,][\d.,]+)\)|([\d.,]+)-", cell):
        cell = f"-{accounting[1] or accounting[2]}"
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^\d.,+-]", "", cell)
    for sign, other in (",.", ".,"):
        is_grouping = sign == thousands or other in cell or cell.count(sign) > 1
        if is_grouping and _GROUPED[sign].fullmatch(cell):
            cell = cell.replace(sign, "")
            break
    cell = cell.replace(",", ".")
    return float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(value is not None and value == value for value in map(number, cells))


def _tidiness(sample: list[str], delimiter: str) -> float:
    """High if this delimiter cuts many lines into numbers, and leaves little else."""
    score = 0.0
    for line in sample:
        if delimiter in line or delimiter == SPACES:
            cells = [cell for cell in split(line[:300], delimiter) if cell.strip()]
            count = _count_numbers(cells)
            score += count / len(cells) if count > 1 else 0.01 * (count == len(cells) == 1)
    # Spaces also cut what tabs do, but they lose the empty cells.
    return score * (0.9 if delimiter == SPACES else 1)


def _thousands_sign(cells: list[str], delimiter: str) -> tuple[str, tuple[str, ...]]:
    """A sign groups thousands if it always could, while the other one marks decimals."""
    cells = [cell for cell in cells if _count_numbers([cell])]
    seen = {sign: [cell for cell in cells if sign in cell] for sign in ",."}
    decimal = {s for s in seen if not all(_GROUPED[s].fullmatch(cell) for cell in seen[s])}
    if not decimal:
        decimal = {"," if seen[","] and (delimiter == ";" or not seen["."]) else "."}
    thousands = "".join({",", "."} - decimal)
    notes = [f"The columns are separated by {_DELIMITERS[delimiter]}."] * (delimiter == SPACES)
    if "," in decimal:
        notes.append(f"Commas are decimal signs, as in {seen[','][0]}.")
    if seen.get(thousands):
        notes.append(f"'{thousands}' separates thousands, as in {seen[thousands][0]}.")
    return thousands, tuple(notes)


def _chunks(lines: list[str], characters: int) -> Iterator[list[str]]:
    size = min(len(lines) * _CHUNK_CHARACTERS // (characters + 1) + 1, 5000)
    return (lines[start : start + size] for start in range(0, len(lines), size))


def _check_size(cells: int, where: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{where} has more than {MAX_CELLS:,} cells. Save the part that is needed."
        )


def _parse_chunk(
    lines: list[str], delimiter: str, thousands: str, where: str
) -> tuple[Array, NDArray[np.bool_]]:
    whole = "\n".join(lines)
    if '"' in whole and whole.count(f'"{delimiter}"') == whole.count(delimiter):
        whole = whole.replace('"', "")  # Every cell is in quotes, and none needs them.
        lines = whole.split("\n")
    if whole.strip() and (thousands == delimiter or not thousands or thousands not in whole):
        plain = lines if delimiter == "," else whole.replace(",", ".").split("\n")
        try:
            between = None if delimiter == SPACES else delimiter
            numbers = np.loadtxt(plain, delimiter=between, comments=None, ndmin=2)
            if len(numbers) == len(lines):
                return numbers, np.zeros(numbers.shape, bool)
        except ValueError:
            pass
    columns = [_parse_column(cells, thousands) for cells in _by_column(lines, delimiter, where)]
    # Words beyond the last number would only make every row of the grid longer.
    while len(columns) > 8 and np.isnan(columns[-1][0]).all():
        columns.pop()
    values, texts = zip(*columns or [_parse_column([""] * len(lines), "")], strict=True)
    return np.array(values).T, np.array(texts).T


def _by_column(lines: list[str], delimiter: str, where: str) -> Iterable[Sequence[str]]:
    whole = delimiter.join(lines)
    counts = set(map(str.count, lines, repeat(delimiter)))
    if len(counts) == 1 and delimiter != SPACES and '"' not in whole:
        cells, width = whole.split(delimiter), counts.pop() + 1  # Far quicker than row by row.
        return (cells[column::width] for column in range(width))
    rows = [split(line, delimiter) for line in lines]
    _check_size(len(rows) * max(map(len, rows)), where)
    return zip_longest(*rows, fillvalue="")


def _parse_column(cells: Sequence[str], thousands: str) -> tuple[Array, NDArray[np.bool_]]:
    whole, no_text = "\n".join(cells), np.zeros(len(cells), bool)
    if not whole.strip():
        return np.full(len(cells), np.nan), no_text
    if "_" not in whole and not (thousands and thousands in whole):
        try:
            return np.fromiter(map(float, whole.replace(",", ".").split("\n")), float), no_text
        except ValueError:
            pass
    known = {cell: number(cell, thousands) for cell in set(cells)}
    values = [known[cell] for cell in cells]
    return np.array(values, float), np.array([value is None for value in values])
