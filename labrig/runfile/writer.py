"""Stream points into a run file: each goes to the journal at once, and to HDF5 within a second."""

import errno
import os
import tempfile
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from labrig.errors import InputError, MeasurementError
from labrig.runfile import layout
from labrig.runfile.disk import Hdf5Output, try_lock
from labrig.runfile.journal import Journal
from labrig.runfile.record import Ending, Header, Record

_FLUSH_INTERVAL_S = 0.5
_MOST_ROWS_WAITING = 4096
_TRIAL_BYTES = 2**18
_CANNOT_LOCK = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


class WriteError(MeasurementError):
    """The run file could not be written. Its journal has every point that was announced."""


class RunWriter:
    def __init__(self, path: Path, start: Header | Record) -> None:
        """Begin a new file from a header, or go on with the one that `start` was read from."""
        header = start.header if isinstance(start, Record) else start
        self.path = path
        self.points = len(start.rows) if isinstance(start, Record) else 0
        self._row_type = header.row_type
        self._waiting: deque[bytes] = deque()
        self._flushing = threading.Lock()
        self._closing = threading.Event()
        self._failure: WriteError | None = None
        with self._writing():
            if start is header and path.exists():
                raise FileExistsError(errno.EEXIST, "it exists, and is never overwritten")
            self._journal = Journal(path, header)
        with self._writing(), ExitStack() as opened:
            opened.callback(self._journal.close)
            if isinstance(start, Record):
                for first in range(0, self.points, _MOST_ROWS_WAITING):  # to spare a whole copy
                    self._journal.add_points(start.rows[first:][:_MOST_ROWS_WAITING].tobytes())
            self._journal.sync()
            self._output = Hdf5Output(path, is_new=start is header)
            opened.callback(self._output.close)
            if start is header:
                layout.write_header(self._output.file, header)
            layout.write_ending(self._output.file, Ending("running"))
            self._output.flush()
            self._opened = opened.pop_all()
        # A thread, because the next point may be minutes away.
        self._flusher = threading.Thread(target=self._flush_regularly, daemon=True)
        self._flusher.start()

    def append(self, row: Mapping[str, Any]) -> int:
        """Store a point so that it outlives this process. Returns its index."""
        if self._failure:
            raise self._failure
        values = tuple(row[name] for name in self._row_type.names or ())
        packed = np.array(values, self._row_type).tobytes()
        with self._writing():
            self._journal.add_points(packed)
        self._waiting.append(packed)
        self.points += 1
        if len(self._waiting) >= _MOST_ROWS_WAITING:
            self._flush()
        return self.points - 1

    def close(self, ending: Ending) -> None:
        """After a failed write the journal stays, and the next reader mends the file from it."""
        self._closing.set()
        self._flusher.join()
        with self._writing(), self._opened:
            self._journal.add_ending(ending)
            self._flush()
            layout.write_ending(self._output.file, ending)
            self._output.close()
            self._journal.remove()

    def _flush_regularly(self) -> None:
        with suppress(WriteError):  # the next `append` raises it
            while not self._closing.wait(_FLUSH_INTERVAL_S):
                if self._waiting:
                    self._flush()

    def _flush(self) -> None:
        if self._failure:
            raise self._failure
        with self._flushing, self._writing():
            packed = b"".join([self._waiting.popleft() for _ in range(len(self._waiting))])
            self._journal.sync()
            if packed:
                layout.append_rows(self._output.file, np.frombuffer(packed, self._row_type))
                self._output.flush()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:  # h5py raises both
            self._failure = WriteError(f"{self.path} could not be written: {_explain(error)}")
            raise self._failure from error


def write_whole(path: Path, record: Record, ending: Ending) -> None:
    with closing(Hdf5Output(path, is_new=True)) as output:
        layout.write_header(output.file, record.header)
        if len(record.rows):
            layout.append_rows(output.file, record.rows)
        layout.write_ending(output.file, ending)


def try_folder(folder: Path) -> None:
    """Make the folder and prove, by doing it, that a file can be written and locked in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            for _ in range(2):  # on a full disk the first write is only cut short
                trial.write(os.urandom(_TRIAL_BYTES // 2))
            os.fsync(trial.fileno())
            try_lock(trial)
    except OSError as error:
        raise InputError(f"{folder} cannot take the run files: {_explain(error)}") from error


def _explain(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in _CANNOT_LOCK:
        return "its drive cannot lock files. Measure into a local folder, and copy it afterwards."
    if number in (errno.ENOSPC, errno.EDQUOT) or "No space left" in str(error):
        return "the disk is full. Make room, or choose another folder."
    if isinstance(error, FileExistsError):
        return "a file of that name is there already. Choose another name."
    reason = os.strerror(number) if number else str(error)
    return f"{reason}. Check the drive and your rights to it, or choose another folder."
