"""Every command and reply of a rig, with its time, as lines of text.

A line holds the time in seconds, the instrument's name, a kind of event, and a JSON value. Bytes
are written as a string of Latin-1 characters.
"""

import datetime
import json
import re
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, TextIO

from instruments.clock import Clock
from instruments.spec import InstrumentSpec

Kind = Literal["is", "open", "clear", ">", "<", "timeout", "failed", "lost"]

_TITLE = "# labrig transcript, format 1"
_MOST_CHARACTERS = 2_000_000
_LINE = re.compile(r"(\d+(?:\.\d+)?)\s+(\S+)\s+(\S+)\s*(.*)")
_NO_VALUE = type(None)
_VALUES: dict[str, tuple[type, ...]] = {
    "is": (dict,),
    "open": (_NO_VALUE,),
    "clear": (_NO_VALUE,),
    "timeout": (float, int),
    **dict.fromkeys((">", "<", "failed", "lost"), (str,)),
}


class TranscriptError(ValueError):
    """A file cannot be read or continued as a transcript."""


class _Recent:
    """The latest lines, as many as fit into a fixed amount of memory."""

    def __init__(self) -> None:
        self._lines: deque[str] = deque()
        self._characters = self._dropped = 0

    def append(self, line: str) -> None:
        self._lines.append(line)
        self._characters += len(line)
        while self._characters > _MOST_CHARACTERS:
            self._characters -= len(self._lines.popleft())
            self._dropped += 1

    def text(self) -> str:
        gap = f"# {self._dropped} lines are left out here.\n" if self._dropped else ""
        return gap + "".join(self._lines)


class Transcript:
    """It remembers the connection and the end of the current step, and can write all to a file."""

    def __init__(self, clock: Clock) -> None:
        self.write_error: OSError | None = None
        """Why the file ends early. A full drive must not keep a source from being switched off."""
        self._clock = clock
        self._start_s = clock.now_s()
        started = datetime.datetime.now().astimezone().isoformat(timespec="seconds")
        self._head = f"{_TITLE}\n# Times are seconds since {started}.\n"
        self._connecting = self._recent = _Recent()
        self._file: TextIO | None = None

    def write_to(self, path: Path) -> None:
        """Append each line to this file as it happens. Call it before `listen_to`."""
        with suppress(FileNotFoundError), path.open("rb") as file:
            if (first := file.readline(200)) and _TITLE.encode() not in first:
                raise TranscriptError(f"{path} is not a transcript. Name a new file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("a", encoding="utf-8", buffering=1)
        self._write("\n" * bool(self._file.tell()) + self._head)

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):  # every line was flushed, or its failure is known already
                file.close()

    def listen_to(self, name: str, spec: InstrumentSpec, driver: Any) -> None:
        if spec.model != "manual":
            line = self._line(name, "is", spec.model_dump(mode="json"))
            self._head += line
            self._write(line)
            driver.link.record = partial(self._record, name)

    def begin_step(self, title: str) -> None:
        self._recent = _Recent()
        self._add(f"# Step {title!a}\n")

    def save_beside(self, run_file: Path) -> Path:
        """Write what is remembered. The transcript of an earlier failure is not replaced."""
        step = "" if self._recent is self._connecting else self._recent.text()
        path, number = run_file.with_suffix(".transcript.txt"), 1
        while path.exists():
            number += 1
            path = run_file.with_suffix(f".transcript-{number}.txt")
        path.write_text(self._head + self._connecting.text() + step, encoding="utf-8")
        return path

    def _record(self, name: str, kind: Kind, value: bytes | str | float | None = None) -> None:
        text = value.decode("latin-1") if isinstance(value, bytes) else value
        self._add(self._line(name, kind, text))

    def _line(self, name: str, kind: Kind, value: object) -> str:
        text = "" if value is None else f" {json.dumps(value)}"
        return f"{self._clock.now_s() - self._start_s:.4f} {name} {kind}{text}\n"

    def _add(self, line: str) -> None:
        self._recent.append(line)
        self._write(line)

    def _write(self, text: str) -> None:
        try:
            if self._file:
                self._file.write(text)
        except OSError as error:
            self.write_error = error
            self.close()


@dataclass(frozen=True)
class Event:
    line_number: int
    kind: str
    value: Any


@dataclass(frozen=True)
class Recording:
    """One instrument's part of a transcript."""

    spec: InstrumentSpec
    events: list[Event]


def read_transcript(path: Path) -> dict[str, Recording]:
    """The result is keyed by the instruments' names."""
    data = path.read_bytes()
    # Windows PowerShell redirects text as UTF-16. Only an edited comment is ever outside ASCII.
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = [line.strip() for line in re.split(r"\r\n?|\n", data.decode(encoding, "replace"))]
    if _TITLE not in lines:
        raise TranscriptError(f'{path} lacks the line "{_TITLE}", so it cannot be replayed.')
    recordings: dict[str, Recording] = {}
    for number, line in enumerate(lines, 1):
        if not line or line.startswith("#"):
            continue
        try:
            _read_line(recordings, number, line)
        except ValueError as error:
            raise TranscriptError(f"{path}, line {number}: {error}") from error
    return recordings


def _read_line(recordings: dict[str, Recording], number: int, line: str) -> None:
    if not (match := _LINE.fullmatch(line)) or match[3] not in _VALUES:
        raise ValueError(f"write a time, a name, and one of these: {' '.join(_VALUES)}")
    _, name, kind, text = match.groups()
    try:
        value = json.loads(text or "null")
        if type(value) not in _VALUES[kind]:
            raise ValueError(text)
        if kind == "is":
            value = InstrumentSpec.model_validate(value)
        elif kind in (">", "<"):
            value = value.encode("latin-1")
    except ValueError as error:
        raise ValueError(
            f"{text[:60]!r} is not a valid value for '{kind}'. Restore the line, or delete it."
        ) from error
    if kind == "is":
        if recordings.setdefault(name, Recording(value, [])).spec != value:
            raise ValueError(f"'{name}' is set up differently from here on. Keep one session.")
    elif name in recordings:
        recordings[name].events.append(Event(number, kind, value))
    else:
        raise ValueError(f"no line before this one says what '{name}' is.")
