"""Read a run file: a closed one, one that is being written, or one that a crash left behind."""

import itertools
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from io import FileIO
from pathlib import Path

import h5py

from labrig.data.run import Run
from labrig.errors import InputError
from labrig.runfile import journal, layout
from labrig.runfile.disk import try_lock
from labrig.runfile.record import Record
from labrig.runfile.writer import write_whole

_INTERRUPTED = "labrig ended before it could close this run."


def read_run(path: str | Path) -> Run:
    """Read a run file. One that a crash damaged is mended first, and its original is kept."""
    path = Path(path)
    return read_record(path).as_run(path)


def run_files(folder: Path) -> list[Path]:
    """The run files in a folder, with any of which only the journal is left."""
    journals = folder.glob(f"*.h5{journal.SUFFIX}")
    return sorted({*folder.glob("*.h5"), *(path.with_suffix("") for path in journals)})


def read_record(path: Path) -> Record:
    """Its `ending` is None only while the run is live."""
    file = _open_journal(path)
    if file is None:
        return _ended(_read_hdf5(path))
    with file:
        try:
            is_live = not try_lock(file, shared=not file.writable())
        except OSError:  # no run is ever begun on a drive that cannot lock, so this is a copy
            is_live = False
        noted = journal.parse(file.readall(), path)
        is_gone = os.fstat(file.fileno()).st_nlink == 0  # its run was closed just now
        if (is_live or is_gone) and noted:
            return noted
        record, is_sound = _fuller(path, noted)
        if file.writable() and not (is_live or is_gone):
            with suppress(OSError, RuntimeError):  # on a full disk the journal goes on serving
                if not is_sound:
                    rewrite(path, record)
                journal.remove(file)
    return record


def _open_journal(run_file: Path) -> FileIO | None:
    for mode in ("r+", "r"):
        with suppress(OSError):
            return FileIO(journal.path_of(run_file), mode)
    return None


def _fuller(path: Path, noted: Record | None) -> tuple[Record, bool]:
    """The file's record or the journal's, and whether the file can stay as it is."""
    if noted is None:
        return _ended(_read_hdf5(path)), True
    with suppress(InputError):
        stored = _read_hdf5(path)
        if stored.ending and len(stored.rows) >= len(noted.rows):
            return stored, True
        if len(stored.rows) > len(noted.rows):
            return _ended(stored), False
    return _ended(noted), False


def _ended(record: Record) -> Record:
    return replace(record, ending=record.ending or record.open_ending("interrupted", _INTERRUPTED))


def spare_name(path: Path, label: str) -> Path:
    """A free name beside a run file, which `run_files` does not list."""
    names = (path.with_name(f"{path.name}.{label}-{n}") for n in itertools.count(1))
    return next(name for name in names if not name.exists())


def rewrite(path: Path, record: Record) -> Path:
    """Replace a run file in one step. Returns where its original is kept."""
    assert record.ending
    rebuilt = path.with_name(f"{path.name}.{os.getpid()}.part")
    original = spare_name(path, "original")
    try:
        rebuilt.unlink(missing_ok=True)
        write_whole(rebuilt, record, record.ending)
        if path.exists():
            shutil.copy2(path, original)
        rebuilt.replace(path)
    except OSError:  # on Windows, for as long as a viewer has the file open
        original.unlink(missing_ok=True)
        raise
    finally:
        rebuilt.unlink(missing_ok=True)
    return original


def _read_hdf5(path: Path) -> Record:
    try:
        # Through a Python file, HDF5 takes no lock: a read-only share cannot grant one.
        raw = path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    try:
        with raw, h5py.File(raw, "r") as file:
            return layout.read(file, path)
    except InputError:
        raise
    except Exception as error:  # what h5py raises for a damaged file depends on where the damage is
        raise InputError(
            f"{path} is damaged, or is not a run file ({error}). If it was copied, copy it again, "
            f"together with any {journal.path_of(path).name} beside it."
        ) from error
