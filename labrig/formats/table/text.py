"""A user's file as bytes and as text, whatever its encoding and its line endings."""

import codecs
import locale
import re
import sys
from pathlib import Path

from labrig.errors import InputError

MAX_BYTES = 500_000_000
WESTERN = "cp1252"

_BINARY_SHARE = 0.02
"""Of the characters. A tenth of random bytes are control codes, and text has next to none."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                # A pipe states no size, so the reading itself must stop at the limit.
                chunks, size = [], 0
                while size <= limit and (chunk := file.read(1 << 22)):
                    chunks.append(chunk)
                    size += len(chunk)
            if size <= limit:
                return b"".join(chunks)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} cannot be read ({reason}). Check the name, and close any program that has "
            "it open."
        ) from None
    raise InputError(
        f"{path} is larger than the limit of {limit / 1e6:g} MB. Save the part that is needed."
    )


def decode(data: bytes, path: Path) -> tuple[str, str]:
    """The text with every line ending as a line feed, and a note if the encoding is a guess."""
    note = ""
    if wide := _wide_encoding(data):
        text = data.decode(wide, errors="replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            page = locale.getencoding() if sys.platform == "win32" else WESTERN
            text = data.removeprefix(codecs.BOM_UTF8).decode(page, errors="replace")
            note = f"It is not UTF-8, so its letters were read in the Windows code page {page}."
    # Some loggers pad a file with zeros, and DOS ended one with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        text = _without_padding(text, path)
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    if "\r" in text:
        text = re.sub(r"\r\n?", "\n", text)
    return text, note


def _without_padding(text: str, path: Path) -> str:
    """Programs fill fields of a fixed width with zero bytes."""
    filled = text[:100_000].replace("\0", "")
    controls = len(re.findall(r"[\x01-\x08\x0e-\x1f]", filled))
    if controls >= _BINARY_SHARE * len(filled):
        raise InputError(
            f"{path} is a binary file, not text. Export it as text from the program that wrote it."
        )
    # Zeros within a number are damage, and its two ends must not join into another number.
    text = re.sub(r"(?<=[\d.+-])\0+(?=[\d.])", "\ufffd", text)
    return re.sub(r"(?<=\w)\0+(?=\w)", " ", text).replace("\0", "")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
