"""Write a calculated cell file without ever replacing or deleting one that its user has changed.

The opening comment ends with a checksum of the rest and of the file's name. A file without a
matching one was edited, renamed, or written by someone else or by release 1.0, and is kept. So is
one that was made read-only.
"""

import hashlib
import re
import stat
from itertools import chain, count
from pathlib import Path

from labrig.formats.config import cellfile
from labrig.physics.circuit.cell import Cell

_SEAL = "# labrig replaces this file only while it is unedited. Checksum: {}\n"
_SEAL_LINE = re.compile(b"(?m)^" + _SEAL.format("([0-9a-f]+)").encode())


def save(cell: Cell, comment: str, path: Path, spare_stem: str) -> Path:
    """Write to `path`, or else to the first free one of `spare_stem`, `spare_stem`-2 and so on."""
    discard(path, spare_stem)
    stems = chain([path.stem, spare_stem], (f"{spare_stem}-{n}" for n in count(2)))
    free = next(each for each in map(path.with_stem, stems) if not each.exists())
    text = cellfile.as_text(cell, comment)
    seal = _SEAL.format(_checksum(free, text.encode()))
    sealed = re.sub(r"(?m)^(?!#)", seal, text, count=1)
    free.write_text(sealed, encoding="utf-8")
    return free


def discard(path: Path, spare_stem: str) -> None:
    """Delete what `save` wrote earlier, so that no stale fit stays beside newer results."""
    for each in existing(path, spare_stem):
        if each.stat().st_mode & stat.S_IWUSR and _is_unedited(each):
            each.unlink()


def existing(path: Path, spare_stem: str) -> list[Path]:
    """The files that have one of the names that `save` gives."""
    name = re.compile(rf"{re.escape(path.stem)}|{re.escape(spare_stem)}(-\d+)?")
    found = sorted(path.parent.glob(f"*{path.suffix}"))
    return [each for each in found if name.fullmatch(each.stem) and each.is_file()]


def _is_unedited(path: Path) -> bool:
    content = path.read_bytes().replace(b"\r\n", b"\n")
    seal = _SEAL_LINE.search(content)
    if seal is None:
        return False
    return seal[1].decode() == _checksum(path, content[: seal.start()] + content[seal.end() :])


def _checksum(path: Path, content: bytes) -> str:
    return hashlib.sha256(path.name.encode() + content).hexdigest()[:16]
