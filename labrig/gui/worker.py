"""The one thread that talks to the instruments. It knows nothing of Qt.

The window gives it jobs, reads its attributes, and takes its news from a queue. However a job
that measures ends, everything is switched off after it.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Literal

from calibration.curve import Calibration
from instruments.clock import Clock
from instruments.errors import Aborted, InstrumentError, LimitError
from instruments.roles import Prompt
from instruments.safety import unconfirmed_sentence
from labrig.acquisition.session import Session, open_rig
from labrig.data.events import Event, Notice
from labrig.errors import AnalysisError, InputError, MeasurementError
from labrig.gui.pace import PacedTime
from labrig.planning.check import calibration_warnings, check_rig
from labrig.planning.plan import Plan
from labrig.planning.sequence import Sequence
from labrig.safety.safe import make_rig_safe
from labrig.workflow.measure import begin

Activity = Literal["connecting", "measuring", "switching off", "disconnecting"]

_POLL_S = 0.02


@dataclass(frozen=True)
class Looked:
    """At the rig."""

    instruments: Mapping[str, tuple[str, str]]
    """Each one's state and identity."""
    calibrations: tuple[Calibration, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Begun:
    plan: Plan
    out: Path
    finished: tuple[Path, ...]
    """The run files that need no more measuring, when a sequence is resumed."""


@dataclass(frozen=True)
class Measured:
    """One sample at one temperature is ready to be analysed."""

    folder: Path


@dataclass(frozen=True)
class Ended:
    """The sequence, and the switching off after it."""

    status: Literal["finished", "aborted", "failed", "refused"]
    error: str = ""


@dataclass(frozen=True)
class Failed:
    error: str


@dataclass(frozen=True)
class ConfirmedOff:
    pass


News = Event | Prompt | Looked | Begun | Measured | Ended | Failed | ConfirmedOff


def sentence(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A file'} could not be used: {error.strerror}."
    ours = InputError | AnalysisError | MeasurementError | InstrumentError | LimitError
    if isinstance(error, ours):
        return str(error)
    return f"labrig met a fault of its own: {error} ({type(error).__name__})."


class Worker:
    def __init__(self) -> None:
        self.news: deque[News] = deque()
        self.session: Session | None = None
        self.clock = Clock()
        self.prompt: Prompt | None = None
        """What the operator is being asked to do."""
        self.doubt = ""
        """Names the sources that the last switching off could not confirm."""
        self.speed = math.inf
        """Of a bench in this process, against real time."""
        self._pending: list[Activity] = []
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._lock = threading.RLock()
        self._links = ExitStack()
        self._is_answered = False
        self._is_switching_off = self._has_declined = False
        self._thread = threading.Thread(target=self._serve, name="rig", daemon=True)
        self._thread.start()

    # For the window's thread

    @property
    def activities(self) -> tuple[Activity, ...]:
        """The one under way, and those that wait. Empty when idle."""
        return tuple(self._pending)

    @property
    def sources_on(self) -> frozenset[str]:
        session = self.session
        return session.rig.sources_on if session else frozenset()

    def connect(self, rig: Path) -> None:
        self._give("connecting", partial(self._connect, rig))

    def start(self, sequence: Sequence, out: Path, resume: bool) -> None:
        self._give("measuring", partial(self._measure, sequence, out, resume))

    def all_off(self, rig: Path) -> None:
        """Ends whatever is under way. A rig that is not connected is reached all the same."""
        with self._lock:
            self.abort()
            self._has_declined = False
            if "switching off" not in self._pending[1:]:
                self._give("switching off", partial(self._all_off, rig))

    def disconnect(self) -> None:
        with self._lock:
            self.abort()
            self._give("disconnecting", self._disconnect)

    def abort(self) -> None:
        with self._lock:
            self.clock.stop_requested |= bool(self._pending)

    def answer(self, is_done: bool) -> None:
        with self._lock:
            if self.prompt is None:
                return
            self._is_answered = is_done
            if not is_done:
                self._has_declined = self._is_switching_off
                self.abort()
            self.prompt = None

    def end(self) -> None:
        """Switch off and disconnect without waiting for anybody, and end the thread."""
        if self._thread.is_alive():
            self.disconnect()
            self._jobs.put(None)
        while self._thread.is_alive():
            self.answer(False)
            self._thread.join(_POLL_S)

    def _give(self, activity: Activity, job: Callable[[], None]) -> None:
        with self._lock:
            self._pending.append(activity)
            self._jobs.put(job)

    # In the worker's thread

    def _serve(self) -> None:
        while True:
            try:
                job = self._jobs.get(timeout=_POLL_S)
            except Empty:
                self._yield_to_labrig_safe()
                continue
            if job is None:
                return
            try:
                job()
            except Exception as error:
                self.news.append(Failed(sentence(error)))
            with self._lock:
                if len(self._pending) == 1:
                    self.clock.stop_requested = self._has_declined = False
                    self.clock.resume()
                del self._pending[0]

    def _yield_to_labrig_safe(self) -> None:
        """Its request stands until the rig is let go, and it may need our serial ports."""
        with self._lock:
            if self.clock.stop_requested and not self._pending:
                self.news.append(Failed("`labrig safe` stopped the rig, so it is disconnected."))
                self.disconnect()

    def _ask(self, prompt: Prompt) -> None:
        def is_wanted() -> bool:
            # A stop waits for nobody. What is worked by hand is asked for in the switching off
            # that follows, where it comes last and so keeps nothing else on.
            if self._is_switching_off:
                return not self._has_declined
            return not self.clock.stop_requested

        if is_wanted():
            with self._lock:
                self._is_answered, self.prompt = False, prompt
            self.news.append(prompt)
            while self.prompt and is_wanted():
                time.sleep(_POLL_S)
            self.prompt = None
            if self._is_answered:
                return
        raise Aborted("The operator did not confirm it.")

    def _connect(self, rig: Path) -> None:
        try:
            session = self._links.enter_context(
                open_rig(rig, self._ask, self.news.append, self.clock)
            )
        except Aborted:
            return
        except MeasurementError:
            self._diagnose(rig)
            raise
        if session.bench:
            self.clock.source = PacedTime(self.clock.source, self._pace)
        self.session = session
        self._switch_off(session.rig.make_safe)  # until then, nobody knows what is on
        self._look(session)

    def _pace(self) -> float:
        return math.inf if self.clock.stop_requested else self.speed

    def _diagnose(self, rig: Path) -> None:
        """Connecting stops at the first instrument that answers wrongly. This shows them all."""
        found = check_rig(rig)
        states = {name: (i.state, i.identity or "") for name, i in found.instruments.items()}
        sentences = (*found.faults, *found.bad_input, *found.warnings)
        self.news.append(Looked(states, tuple(found.calibrations), sentences))

    def _look(self, session: Session) -> None:
        states, warnings = {}, list(calibration_warnings(session.rig.spec, session.calibrations))
        for name, why in session.rig.absent.items():
            states[name] = "failed", ""
            warnings.append(f"{why} Once it is on, press All off to connect it.")
        for name, snapshot in session.snapshots().items():
            state = "by hand" if session.rig.spec.instruments[name].model == "manual" else "ready"
            if "unread" in snapshot:
                state = "failed"
                warnings.append(snapshot["unread"])
            elif snapshot.get("trip"):
                state = "tripped"
                warnings.append(f"'{name}' has tripped: {snapshot['trip']}. Clear the cause.")
            states[name] = state, snapshot["identity"]
        self.news.append(Looked(states, tuple(session.calibrations.values()), tuple(warnings)))

    def _measure(self, sequence: Sequence, out: Path, resume: bool) -> None:
        session, has_begun = self.session, False
        assert session
        try:
            plan, sequencer = begin(session, sequence, out, resume)
            has_begun = True
            finished = (
                out / batch.folder / task.file_name
                for batch in plan.batches
                for task in batch.tasks
                if task not in sequencer.to_do
            )
            self.news.append(Begun(plan, out, tuple(finished)))
            for batch in plan.batches:
                sequencer.run(batch)
                self.news.append(Measured(out / batch.folder))
            ended = Ended("finished", "\n".join(sequencer.failures))
        except Aborted:
            ended = Ended("aborted")
        except Exception as error:
            ended = Ended("failed" if has_begun else "refused", sentence(error))
        self._switch_off(session.rig.make_safe)
        self.news.append(ended)
        if ended.error and has_begun and not self.clock.stop_requested:
            self._look(session)

    def _switch_off(self, make_safe: Callable[[], Mapping[str, str]]) -> None:
        self._is_switching_off = True
        try:
            doubts = dict(make_safe())
        finally:
            self._is_switching_off = False
        doubts |= self.session.absent_sources() if self.session else {}
        self.doubt = unconfirmed_sentence(doubts) if doubts else ""
        if doubts:
            self.news.append(Notice(self.doubt))

    def _all_off(self, rig: Path) -> None:
        from_outside = partial(make_rig_safe, rig, self._ask, self.news.append)
        self._switch_off(self.session.rig.make_safe if self.session else from_outside)
        if self.session and self.session.rig.absent:
            self._find_absent(self.session)
        if not self.doubt:
            self.news.append(ConfirmedOff())

    def _find_absent(self, session: Session) -> None:
        """An instrument may have been switched on since the rig was connected."""
        with self.clock.shielded():
            for name in list(session.rig.absent):
                session.connect(name)
        self._switch_off(session.rig.make_safe)
        self._look(session)

    def _disconnect(self) -> None:
        if self.session is None:
            return
        # No prompts now: what is worked by hand was asked for when the measuring ended.
        was_stopped, self.clock.stop_requested = self.clock.stop_requested, True
        try:
            self._links.close()  # switches everything off
            self.doubt = ""
        except MeasurementError as error:
            self.doubt = str(error)
        finally:
            self.session, self.clock.stop_requested = None, was_stopped
