"""The headings of a table's columns, from the rows above its numbers."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from labrig.data.measurements import Array
from labrig.formats.table import labels
from labrig.formats.table.grid import SPACES, Grid, number, split

_MAX_ROWS = 5
_ALIKE_ROWS = 2000
"""So many rows below the headings show whether two columns hold the same quantity."""
_ALIKE_CORRELATION, _ALIKE_RATIO = 0.9, 10
"""Curves of one quantity have the same shape, or else the same size, as subcells' EQEs do."""
_STEADY_SHARE, _ROUNDING = 0.2, 0.005
"""Of a column's largest value: how far a temperature drifts, and an export rounds."""
_INTEGRAL_CORRELATION = 0.97
"""An integrated photocurrent follows the EQE's running sum this closely."""
_SUBCELL_RATIO = 3
"""A subcell's EQE peaks within this factor of its neighbour's."""
_COMMENT_SIGN = re.compile(r"^ *(#+(?![A-Z/0]+[!?])|//|!|%(?= ?[A-Za-z])) *")
"""A spreadsheet's error, such as #DIV/0!, opens no comment."""


def find(grid: Grid, above: Sequence[int], columns: Sequence[int]) -> tuple[list[str], list[int]]:
    """One heading per column, joined from rows of names and of units, and the rows used."""
    rows: dict[int, list[str]] = {}
    passed_over = 0
    for row in reversed(above):
        if not re.search(r"[\w%]", grid.line(row)):
            continue
        if lacks_a_reading(grid, row, columns):
            continue
        cells = _cells(grid, row, columns)
        if _is_heading(cells, list(rows.values())) and (not passed_over or _is_plain(cells)):
            rows[row] = _completed(cells)
            passed_over = 0
        elif rows or passed_over == 2:
            break
        else:
            passed_over += 1  # Such as "[Data]", between the headings and the numbers.
        if len(rows) == _MAX_ROWS:
            break
    stacked = list(rows.values())[::-1]
    if rows:
        numbers = grid.numbers[above[-1] + 1 :][:_ALIKE_ROWS]
        width = min(len(grid.cells(row)) for row in rows)
        for n in range(2, len(columns)):
            if not all(row[n] for row in stacked):
                left, own = numbers[:, columns[n - 1]], numbers[:, columns[n]]
                is_named = any(row[n] for row in stacked)
                is_flux = any(labels.spectral_density(row[n - 1]).scale for row in stacked)
                if not (is_named or is_flux) and _is_aside(numbers[:, columns[0]], left, own):
                    continue
                is_injected = is_flux and any(labels.injection(row[n]) for row in stacked)
                if is_injected or _are_alike(left, own, has_cell=columns[n] < width):
                    _extend_merged_cells(stacked, n)
    return [_joined([row[n] for row in stacked]) for n in range(len(columns))], [*rows]


def _joined(cells: list[str]) -> str:
    """A unit goes in brackets after a number, so that "Cell 101" over "mA" is not 101 mA."""
    heading = ""
    for cell in filter(None, cells):
        is_bare_unit = heading[-1:].isdigit() and cell[0] not in "([/" and labels.is_unit(cell)
        heading += f" ({cell})" if is_bare_unit and not _is_number(cell) else f" {cell}"
    return heading.strip()


def _is_aside(axis: Array, left: Array, own: Array) -> bool:
    """Whether a column is steady, or is its neighbour in another unit, as a power or integrated."""
    rows = np.isfinite(axis) & np.isfinite(left) & np.isfinite(own)
    axis, left, own = axis[rows], left[rows], own[rows]
    if len(own) < 4 or not np.ptp(left) or np.ptp(own) <= _STEADY_SHARE * abs(own).max():
        return True
    if axis.min() > 0 and left.mean() > 0:  # Beside an EQE, all but another subcell's is an aside.
        ratio = abs(own).max() / left.max()
        is_copy = _correlation(left, own) > _ALIKE_CORRELATION
        is_integral = _correlation(left.cumsum(), own) > _INTEGRAL_CORRELATION
        return bool(is_copy or is_integral or not 1 / _SUBCELL_RATIO < ratio < _SUBCELL_RATIO)
    shapes = [each / (each.max() or 1) for each in (abs(own), abs(left), abs(left * axis))]
    return any(np.allclose(shapes[0], each, rtol=0, atol=_ROUNDING) for each in shapes[1:])


def _correlation(first: Array, second: Array) -> float:
    if not (np.ptp(first) and np.ptp(second)):
        return 0.0
    return float(np.corrcoef(first / abs(first).max(), second / abs(second).max())[0, 1])


def _are_alike(left: Array, own: Array, *, has_cell: bool) -> bool:
    """Whether a column can hold its neighbour's quantity, unlike a clock or a status."""
    both = np.isfinite(left) & np.isfinite(own)
    left, own = left[both], own[both]
    if len(own) < 4 or not np.ptp(left) or not np.ptp(own):
        return False
    sizes = abs(left).max(), abs(own).max()
    if abs(_correlation(left, own)) > _ALIKE_CORRELATION:
        return True
    steps = np.diff(own)
    is_even = np.ptp(steps) < abs(steps).max() / 2
    return bool(has_cell and not is_even and max(sizes) < _ALIKE_RATIO * min(sizes))


def _extend_merged_cells(stacked: list[list[str]], n: int) -> None:
    """A cell that was merged over several columns is exported in the first of them only."""
    pairs = [(row[n - 1], row[n]) for row in stacked]
    is_axis = any(
        labels.says(cell, "spectral", "time", "aside", "spread")
        or labels.spectral_unit(cell)
        or labels.is_voltage(cell)
        for pair in pairs
        for cell in pair
    )
    if is_axis or any(labels.is_unit(own) and own != left for left, own in pairs):
        return
    for row, (left, own) in zip(stacked, pairs, strict=True):
        are_numbered = re.sub(r"[\d.,]", "", own) == re.sub(r"[\d.,]", "", left)
        if own and not are_numbered and not (labels.injection(own) and labels.injection(left)):
            return  # Below another name, a blank stands for no unit.
        if not own and not labels.injection(left) and not _is_number(left):
            row[n] = left


def lacks_a_reading(grid: Grid, row: int, columns: Sequence[int]) -> bool:
    """Whether this is a row of data such as "1.2,n/a" or "n/a,20.1", and so not a heading."""
    first, *rest = _cells(grid, row, columns)
    if row and rest and not _is_number(first) and all(map(_is_number, rest)):
        return _is_lost_axis_value(first, _cells(grid, row - 1, columns))
    is_missing = [bool(cell) and number(cell) is not None and not _is_number(cell) for cell in rest]
    return _is_number(first) and bool(rest) and all(is_missing)


def _is_lost_axis_value(cell: str, above: list[str]) -> bool:
    """Under the headings of spectra, a blank or a word may also open a row of their currents."""
    if not _is_plain(above):
        return False
    says_so = number(cell) is not None and any(map(str.isalpha, cell))
    is_blank_or_damaged = number(cell) is not None or re.search(r"\d[.,]\d+$", cell)
    return says_so or bool(is_blank_or_damaged and labels.is_voltage(above[0]))


def _cells(grid: Grid, row: int, columns: Sequence[int]) -> list[str]:
    line = _COMMENT_SIGN.sub("", grid.line(row))
    cells = split(line, grid.delimiter)
    width = columns[-1] + 1
    if len(cells) == width - 1 == len(columns) - 1 > 1 and _counts_rows(grid, row):
        cells = ["", *cells]  # No heading stands over the rows' numbers.
    elif len(cells) == 1 or (grid.delimiter == SPACES and len(cells) != width):
        cells = next((way[:width] for way in _ways(line, width) if _fits(way, width)), [])
    return [cells[column].strip() if column < len(cells) else "" for column in columns]


def _counts_rows(grid: Grid, row: int) -> bool:
    return grid.numbers[row + 1 : row + 4, 0].tolist() in ([0, 1, 2], [1, 2, 3])


def _ways(line: str, width: int) -> Iterator[list[str]]:
    """Headings need not be separated as the numbers are, and may hold spaces themselves."""
    yield re.split(r"\t|\s{2,}", line.strip())
    yield _words(line)
    yield from (split(line, delimiter) for delimiter in ";,")
    after_units = re.split(r"(?<=[)\]])\s+", line.strip())
    if len(after_units) > 1:
        yield after_units
        yield after_units[0].split(maxsplit=1) + after_units[1:]
    if len(line.split()) > width:
        yield line.split()


def _fits(cells: list[str], width: int) -> bool:
    """More cells than columns do, if those over the columns are clearly whole headings."""
    if len(cells) < width or not labels.is_axis(cells[0]):
        return False
    is_whole = (
        re.search(r"[)\]]$|^(X|CH\d)$", cell) or labels.is_unit(cell) for cell in cells[:width]
    )
    return len(cells) == width or (width > 1 and all(is_whole))


def _words(line: str) -> list[str]:
    """Cut at spaces, but keep each unit with the name before it."""
    words: list[str] = []
    for word in re.findall(r"\([^)]*\)|\[[^]]*\]|\S+", line):
        is_unit = labels.is_unit(word) and number(word) is None and word not in ("V", "U")
        continues = word[0] in "([/" or word.lower() in ("in", "density", "cell", "subcell", "cm-2")
        if words and (is_unit or continues or words[-1].endswith("/")):
            words[-1] += f" {word}"
        else:
            words.append(word)
    return words


def _is_number(cell: str) -> bool:
    value = number(cell)
    return value is not None and value == value


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:50] if cell]
    return bool(filled) and sum(map(labels.is_unit, filled)) > 0.6 * len(filled)


def _is_plain(cells: list[str]) -> bool:
    return all(cells) and labels.is_axis(cells[0]) and not any(map(_is_number, cells))


def _is_heading(cells: list[str], below: list[list[str]]) -> bool:
    first, rest = cells[0], [cell for cell in cells[1:] if cell]
    if not rest:
        return len(cells) == 1 and bool(first) and not below and not _is_number(first)
    if first.endswith((":", "=")) and len(rest) == 1:
        return False
    if not first or _are_units(cells):
        return True
    is_spectral = labels.says(first, "spectral") or labels.spectral_unit(first)
    is_keyed = rest[0][0].isdigit() and not (is_spectral or first.lower() == "x-axis")
    if len(rest) == 1 and cells[1] and (is_keyed or labels.says(first, "setting")):
        return False  # A key with its value.
    has_numbers = any(map(_is_number, rest))
    is_full = len(rest) == len(cells) - 1
    if has_numbers and is_full and len(rest) > 1 and labels.is_current(first):
        return not labels.says(first, "setting")
    if all(map(_are_units, below)):
        is_matrix = len(rest) > (2 if first == "0" else 8)
        is_corner = labels.is_axis(first) or (is_full and (is_matrix or not _is_number(first)))
        return not has_numbers or (is_corner and not labels.says(first, "setting"))
    spans_groups = not is_full and (not cells[1] or (labels.is_axis(first) and not below[-1][0]))
    repeats = is_full and len(rest) > 2 and len(set(cells)) <= len(cells) / 2 and first == rest[0]
    return not has_numbers and (
        spans_groups or repeats or (is_full and bool(is_spectral) and not _are_units(rest))
    )


def _completed(cells: list[str]) -> list[str]:
    """Give a group's name to all its columns, and a row's unit to its bare numbers."""
    if len(cells) > 2 and all(map(_is_number, cells[1:])) and labels.current_unit(cells[0]):
        unit = re.split(r"\\|[(\[]", cells[0].rstrip(")]:= "))[-1]
        corner = cells[0].split("\\")[0] if labels.spectral_unit(cells[0]) else ""
        return [corner, *(f"{cell} {unit}" for cell in cells[1:])]
    filled = [n for n, cell in enumerate(cells) if cell]
    size = filled[1] - filled[0] if len(filled) > 1 else 1
    if filled == list(range(0, len(cells), size)) and not _are_units(cells):
        return [cells[n - n % size] for n in range(len(cells))]
    return cells
