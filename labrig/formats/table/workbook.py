"""The sheets of an xlsx workbook as tab-separated text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from labrig.errors import InputError

MAX_UNPACKED_BYTES = 500_000_000
MAX_PACKING_RATIO = 100
"""Measured numbers pack about tenfold."""
MAX_CELLS = 20_000_000


def is_workbook(data: bytes, path: Path) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old .xls workbook, or one with a password. Save it as .xlsx or CSV."
        )
    return data.startswith(b"PK\x03\x04")


def sheets(data: bytes, path: Path) -> dict[str, str]:
    """The text of each visible sheet, by its title."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never unpacks more than an entry's stated size, so the sizes can be trusted.
            unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked > min(MAX_UNPACKED_BYTES, max(MAX_PACKING_RATIO * len(data), 10_000_000)):
            raise InputError(
                f"{path} would unpack to {unpacked / 1e6:.0f} MB, and the limit is "
                f"{MAX_UNPACKED_BYTES / 1e6:.0f} MB or {MAX_PACKING_RATIO} times the file's size. "
                "Save the table as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions, not values.
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: "\n".join(_lines(sheet, path)) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, in zlib, XML or openpyxl.
        raise InputError(
            f"{path} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from None


def _lines(sheet: Any, path: Path) -> Iterator[str]:
    sheet.reset_dimensions()  # Some programs state the wrong ones.
    cells = 0
    for row in sheet.iter_rows():
        cells += len(row) + 10
        if cells > MAX_CELLS:
            raise InputError(f"{path}: the sheet '{sheet.title}' is too large. Save it as CSV.")
        yield "\t".join(map(_text, row))


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return f"{value * 100:.15e}%"
    if isinstance(value, float):
        # With three decimals it could pass for thousands, beside text with decimal commas.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    return re.sub(r'[\s"]+', " ", str(value))
