"""Writing CSV and xlsx, so that text stays text when a spreadsheet opens it."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

Rows = Iterable[Sequence[Any]]
"""The first row is the header. None and NaN are written as empty cells."""

XLSX_MAX_ROWS = 1_048_576


def write_csv(path: Path, rows: Rows) -> None:
    # Without the byte-order mark Excel reads UTF-8 in the local code page.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([_csv_cell(value) for value in row] for row in rows)


def write_xlsx(path: Path, sheets: Mapping[str, Rows]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]'\x00-\x1f]", "_", title)[:28] or "Sheet")
        sheet.freeze_panes = "A2"
        for row in rows:
            cells = [_plain(value) for value in row]
            for index, value in enumerate(cells):
                if isinstance(value, str):
                    cells[index] = WriteOnlyCell(sheet, value)
                    cells[index].data_type = "s"  # Never a formula, even after "=".
            sheet.append(cells)
    book.save(path)


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else None
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]", "\ufffd", str(value))


def _csv_cell(value: Any) -> Any:
    value = _plain(value)
    if not isinstance(value, str):
        return value
    # Where lists are separated by semicolons, a spreadsheet starts a new cell after each one.
    return re.sub(r"(^|;)(?=\s*[=+\-@])", r"\1'", value)
