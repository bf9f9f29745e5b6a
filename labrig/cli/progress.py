"""Show the runner's events: as progress on standard error, and with --json on standard output."""

import json
import os
import select
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from rich import progress

from instruments.clock import Clock
from labrig.cli.terminal import console
from labrig.data import events
from labrig.errors import MeasurementError
from labrig.planning.plan import duration

_JSON_NAMES = {
    events.StepStarted: "step",
    events.PointStored: "point",
    events.Progress: "progress",
    events.StepEnded: "end",
    events.Prompted: "prompt",
    events.Notice: "notice",
    events.Analysed: "analysis",
}


@contextmanager
def watching(as_json: bool, way_on: str = "") -> Iterator[tuple[events.Notify, Clock]]:
    """The function to notify, and a clock that is stopped if nobody reads the JSON any more.

    `way_on` is said if the work breaks off after a step has begun.
    """
    watcher = _Watcher(as_json)
    try:
        yield watcher.notify, watcher.clock
    except (KeyboardInterrupt, MeasurementError):
        if watcher.has_begun:
            watcher.say(f"The points taken so far are stored. {way_on}".rstrip())
        raise
    finally:
        watcher.hide_bar()


class _Watcher:
    def __init__(self, as_json: bool) -> None:
        self.clock = Clock()
        self.has_begun = False
        self._as_json = as_json
        self._bar: progress.Progress | None = None
        self._shown = ExitStack()

    def notify(self, event: events.Event) -> None:
        if self._as_json and not self._write(sys.stdout, json.dumps(_as_json(event))):
            self.clock.request_stop()
        match event:
            case events.StepStarted():
                self.has_begun = True
                going_on = f", going on after point {event.points}" if event.points else ""
                left = duration(event.left_s)
                self.say(f"{event.file.stem} of {event.sample}{going_on} ({left} of rig time left)")
            case events.Progress():
                self._show_bar(event)
            case events.StepEnded():
                self.say(f"  {event.status}: {event.points} points. {event.error}".rstrip())
            case events.Prompted():
                self.hide_bar()
            case events.Notice():
                self.say(event.text)

    def say(self, text: str) -> None:
        self.hide_bar()
        self._write(sys.stderr, text)

    def _show_bar(self, event: events.Progress) -> None:
        if not sys.stderr.isatty():
            return
        if self._bar is None:
            # It is drawn from a thread of its own, so a slow terminal does not slow the rig.
            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}"),
                console=console(messages=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
                refresh_per_second=4,
            )
            self._bar.add_task("", total=1)
            with suppress(OSError):
                self._shown.enter_context(self._bar)
        left = f"{duration(event.left_s)} of rig time left"
        self._bar.update(self._bar.task_ids[0], completed=event.fraction, description=left)

    def hide_bar(self) -> None:
        self._bar = None
        with suppress(OSError):
            self._shown.close()

    def _write(self, stream: TextIO, line: str) -> bool:
        """False if nobody reads it. The stream is then silenced, or Python's exit would fail."""
        try:
            while not _has_room(stream):
                if self.clock.stop_requested:
                    raise BrokenPipeError
            stream.write(line + "\n")
            stream.flush()
        except OSError:
            with suppress(OSError), Path(os.devnull).open("wb") as null:
                os.dup2(null.fileno(), stream.fileno())
            return False
        return True


def _has_room(stream: TextIO) -> bool:
    """Waits a little. A full pipe must not keep a signal from switching the rig off."""
    try:
        return bool(select.select([], [stream], [], 0.1)[1])
    except (OSError, ValueError):  # Windows can ask this of sockets only
        return True


def _as_json(event: events.Event) -> dict[str, Any]:
    fields = {
        name: str(value.absolute()) if isinstance(value, Path) else value
        for name, value in vars(event).items()
        if name != "row"
    }
    return {"event": _JSON_NAMES[type(event)], **fields}
