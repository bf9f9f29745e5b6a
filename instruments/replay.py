"""The real drivers, answered from a transcript. No address is opened, and no real time passes."""

from pathlib import Path
from typing import Any

from instruments.catalog import open_instrument
from instruments.clock import Clock
from instruments.drivers.ports import PortError
from instruments.transcript import Event, read_transcript


class NotRecorded(BaseException):
    """A driver sent a command that the rest of the transcript does not hold.

    It is not an Exception, so that no driver can take it for a fault of the link and recover.
    """


def replay(path: str | Path) -> dict[str, Any]:
    """Build a driver for each instrument of a transcript.

    Parameters
    ----------
    path
        The transcript.

    Returns
    -------
    dict
        The drivers by their names in the rig file, not yet connected. For each command that one
        sends, the replay skips ahead to that command and gives the replies that followed it.
    """
    time, drivers = _SkippedTime(), {}
    clock = Clock(time)
    for name, recording in read_transcript(Path(path)).items():
        port = _RecordedPort(f"'{name}' in {path}", recording.events, time)
        drivers[name] = open_instrument(name, recording.spec, clock, print, port.open)
    return drivers


class _SkippedTime:
    def __init__(self) -> None:
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def wait(self, seconds: float) -> None:
        self._now_s += seconds


class _RecordedPort:
    slice_s = 0.05

    def __init__(self, place: str, events: list[Event], time: _SkippedTime) -> None:
        self._place = place
        self._events = events
        self._time = time
        self._next = 0
        self._unread = b""
        self._waited_s = 0.0

    def _take(self, kind: str) -> Any:
        """The next event, if it is of this kind."""
        if self._next < len(self._events) and self._events[self._next].kind == kind:
            self._next += 1
            return self._events[self._next - 1]
        return None

    def _fail_as_recorded(self, kind: str) -> None:
        if failure := self._take(kind):
            raise PortError(failure.value)

    def open(self) -> "_RecordedPort":
        if self._take("open"):
            self._fail_as_recorded("failed")
        return self

    def write(self, data: bytes, timeout_s: float) -> None:
        self.open()  # a link reopens by itself where the instrument has hung up
        for index in range(self._next, len(self._events)):
            if (self._events[index].kind, self._events[index].value) == (">", data):
                self._next, self._unread, self._waited_s = index + 1, b"", 0.0
                return self._fail_as_recorded("failed")
        line_number = self._events[self._next - 1].line_number if self._next else 0
        raise NotRecorded(f"{self._place} is not sent {data!r} after line {line_number}.")

    def read(self, count: int, timeout_s: float, is_text: bool) -> bytes:
        if not self._unread:
            self._fail_as_recorded("lost")
            if reply := self._take("<"):
                self._unread = reply.value
            else:
                self._keep_silent(timeout_s)
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def _keep_silent(self, timeout_s: float) -> None:
        """A recorded timeout lasts as long as it did, even for a driver that waits in slices."""
        self._time.wait(timeout_s)
        self._waited_s += timeout_s
        if timeout := self._take("timeout"):
            if self._waited_s < timeout.value:
                self._next -= 1
            else:
                self._waited_s = 0.0

    def clear(self) -> None:
        self._take("clear")

    def hung_up(self) -> bool:
        return False

    def close(self) -> None:
        self._unread = b""
