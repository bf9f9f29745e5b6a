"""What every driver shares: settings, identity, and a dialogue that stays in step."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, TypeVar

from pydantic import Field
from pymeasure.instruments import Instrument

from instruments.clock import Clock
from instruments.drivers import replies
from instruments.drivers.link import Link, Silence
from instruments.drivers.ports import is_stream
from instruments.errors import InstrumentError, LimitError, LinkError, NoAnswer
from instruments.roles import Source
from instruments.spec import Table

T = TypeVar("T")
_MOST_STALE_REPLIES = 100
_MOST_UNREAD_LINES = 100_000
_DRAINING_TIMEOUTS = 10
"""Unread replies are dropped for at most this many times `timeout_s`."""
_LONGEST_QUOTE = 100
_BRIEF_S = 1.0
_TYPICAL_EXCHANGE_BITS = 200


class Settings(Table):
    timeout_s: float = Field(3.0, ge=0.01, le=600)
    """For a reply, on top of the time that the work itself takes."""
    baud_rate: int = Field(9600, gt=0)
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: float = Field(1, ge=1, le=2, multiple_of=0.5)
    prologix: str = ""
    """The resource of the Prologix adapter through which a GPIB instrument is reached."""


class Driver(Instrument):
    """PyMeasure's own `read` is not used here, because the roles give that name to a reading."""

    Settings: ClassVar[type[Settings]] = Settings
    title: ClassVar[str]
    identity_pattern: ClassVar[str]
    identity_query = "*IDN?"
    error_query: ClassVar[str | None] = ":SYST:ERR?"
    separator: ClassVar[str] = ";"
    longest_move_s: ClassVar[float] = 0.0
    """How long it may keep silent over a command that somebody else sent."""
    write_ending = "\n"
    read_ending = "\n"
    reads_bytewise = False
    """For an instrument whose line ending does not end a read."""
    serial_clear: ClassVar[bytes] = b""
    """What it takes for a device clear on a serial line."""
    # PyMeasure checks every attribute that is read against the names of its dynamic properties.
    # No driver here has any, and the check takes about a tenth of the processor's time in a run.
    __getattribute__ = object.__getattribute__

    def __init__(
        self, name: str, resource: str, settings: Any, clock: Clock, visa_library: Any
    ) -> None:
        self.resource = resource
        self.settings = settings
        self.clock = clock
        self.label = f"'{name}' ({self.title} at {resource})"
        self.identity = ""
        self.has_identified_itself = False
        """Whether the right model has ever answered, even if connecting failed afterwards."""
        self.is_socket = resource.upper().endswith("SOCKET")
        self.is_stream = is_stream(resource)
        self.is_gpib = resource.upper().startswith("GPIB")
        self._in_step = self._needs_reset = self._is_behind = False
        self._switching_off: Sequence[str] = ()
        """What `send_now` sent, until the instrument has answered again."""
        self._last_line = ""
        self._unfinished_s = 0.0
        self._identities_owed = 0
        self._sent: set[str] = set()
        self._dropped_error: str | None = None
        self.prepare()
        self.link = Link(self.label, resource, visa_library, clock, self.read_ending, settings)
        super().__init__(self.link, name, includeSCPI=False)

    @property
    def exchange_s(self) -> float:
        """A short question and its answer, for the time estimates."""
        is_serial = self.is_stream and not self.is_socket
        return 0.002 + is_serial * _TYPICAL_EXCHANGE_BITS / self.settings.baud_rate

    @property
    def is_unreachable(self) -> bool:
        """Even a command without a reply may then take `timeout_s`."""
        return self.link.is_lost

    # What a model may fill in

    def prepare(self) -> None:
        """Set attributes up, the line endings among them."""

    def greeting(self) -> Sequence[str]:
        """Commands that make the instrument answer in the way that this driver reads."""
        return ()

    def state(self) -> dict[str, Any]:
        """The settings that the instrument reports."""
        return {}

    def parse_error(self, reply: str) -> str | None:
        return replies.queued_error(reply)

    def read_reply(self, wait_s: float = 0.0) -> str:
        """The next line that is no echo. With `wait_s`, it waits longer and can be stopped."""
        for _ in range(_MOST_STALE_REPLIES):
            if (line := self.next_line(wait_s)) and line not in self._sent:
                return line
        raise ValueError("nothing but echoes")

    # The role of every instrument

    def connect(self) -> None:
        self._in_step = False
        self.identity = self.query(self.identity_query, self._own_identity)

    def snapshot(self) -> dict[str, Any]:
        return {"identity": self.identity, **self.state()}

    def close(self) -> None:
        self._in_step = False
        self.link.close()

    def shutdown(self) -> None:
        if isinstance(self, Source):
            self.off()
        super().shutdown()

    # The dialogue

    def write(self, command: str, **_: Any) -> None:
        self._sent.add(command)
        self.link.send((command + self.write_ending).encode("ascii"))

    def ask(self, command: str, query_delay: float | None = None) -> str:
        return self.query(command, str, wait_s=query_delay or 0.0)

    def send_now(self, *commands: str) -> None:
        """For switching off: nothing is asked first, and a dropped link is opened again."""
        self._switching_off = tuple(dict.fromkeys((*self._switching_off, *commands)))
        for is_last_try in (False, True):
            try:
                self.link.ensure_open()
                for command in commands:
                    self.write(command)
                return
            except LinkError:
                if is_last_try:
                    raise

    def query(
        self,
        question: str,
        parse: Callable[[str], T],
        after: Sequence[str] = (),
        wait_s: float = 0.0,
        retry: bool = True,
    ) -> T:
        """Send the commands in `after`, then ask. On a bad reply, all of it is sent once more."""
        return self.exchange(
            [*after, question], lambda: parse(self.read_reply(wait_s)), wait_s, retry
        )

    def exchange(
        self,
        messages: Sequence[str],
        receive: Callable[[], T],
        wait_s: float = 0.0,
        retry: bool = True,
    ) -> T:
        try:
            return self._exchange(messages, receive, wait_s)
        except LinkError:
            if not retry:
                raise
        self.clock.raise_if_stopped()
        return self._exchange(messages, receive, wait_s)

    def _exchange(self, messages: Sequence[str], receive: Callable[[], T], wait_s: float) -> T:
        has_just_answered = False
        try:
            if not self._in_step:
                self._get_in_step()
                has_just_answered = True
            # Until the whole reply is in, whatever interrupts leaves the link out of step.
            self._in_step, self._unfinished_s, self._switching_off = False, wait_s, ()
            self._identities_owed = messages.count(self.identity_query)
            for message in messages:
                self.write(message)
            result = receive()
        except LimitError:
            raise
        except Silence as error:
            self._needs_reset = True
            if not has_just_answered:
                raise
            raise Silence(
                f"{self.label} is connected, but did not answer {messages[-1]} within "
                f"{self.settings.timeout_s + wait_s:.3g} s. If it needs longer, raise its "
                "setting timeout_s in the rig file."
            ) from error
        except ValueError as error:
            if self._is_clean_identity(self._last_line):
                self._is_behind = self._needs_reset = True
                raise self._behind() from error
            raise LinkError(
                f"{self.label} gave a garbled reply to {messages[-1]}. "
                f"Check its cable and {self.link.interface_settings}."
            ) from error
        self._in_step, self._unfinished_s, self._identities_owed = True, 0.0, 0
        self._is_behind, self._last_line = False, ""
        self._sent.clear()
        return result

    def next_line(self, wait_s: float = 0.0) -> str:
        self._last_line = ""
        line = self._read_line(wait_s, self.reads_bytewise)
        if not line.endswith(self.link.read_ending):
            raise ValueError("the reply broke off")
        self._last_line = line.strip(" \r\n")
        return self._last_line

    def _read_line(self, wait_s: float, bytewise: bool) -> str:
        timeout_s = self.settings.timeout_s + wait_s
        # A timeout aborts a transfer on USB and VXI-11, so those cannot be read in slices.
        if wait_s > _BRIEF_S and (self.is_stream or self.is_gpib):
            return self.link.await_line(timeout_s).decode("latin-1")
        return self.link.read_line(timeout_s, bytewise).decode("latin-1")

    # Getting back in step

    def _get_in_step(self) -> None:
        """Ask for the identity, and drop all that comes before it: no reading looks like it."""
        if self._needs_reset:
            self.link.reset(self.serial_clear)
            self.send_now(*self._switching_off)  # the reset may have dropped them
        self.link.ensure_open()
        wait_s, self._unfinished_s, self._needs_reset = self._unfinished_s, 0.0, False
        for message in (*self.greeting(), self.identity_query):
            self.write(message)
        self._identities_owed += 1
        try:
            is_in_step = self._skip_to_identity(wait_s)
        except LinkError:
            self._needs_reset = True
            raise
        if is_in_step:
            return self.after_identity()
        self._identities_owed = 0
        return self._get_in_step()

    def _skip_to_identity(self, wait_s: float) -> bool:
        """False if it has answered and the link is empty now, so that it can be asked again."""
        stranger, has_answered = "", False
        end_s = self.clock.now_s() + wait_s + _DRAINING_TIMEOUTS * self.settings.timeout_s
        for count in range(_MOST_UNREAD_LINES):
            try:
                line = self._read_line(wait_s, self.reads_bytewise or self.is_stream)
            except Silence as silence:
                if has_answered or self._adopt_ending(silence.heard):
                    return False
                if stranger or silence.heard.strip():
                    raise self._not_identified(stranger, silence.heard) from silence
                raise
            line = line.strip(" \r\n")
            if re.search(self.identity_pattern, line, re.IGNORECASE):
                # After a long stall, the first of them answers an earlier attempt.
                has_answered = self.has_identified_itself = True
                self._identities_owed -= 1
                if not self._identities_owed:
                    return True
            elif line in self._sent:
                wait_s = max(wait_s, self.longest_move_s)  # it echoes, so it is alive
            elif line:
                stranger = line
            if count >= _MOST_STALE_REPLIES:
                self.clock.raise_if_stopped()
                if self.clock.now_s() > end_s:
                    break
        raise LinkError(
            f"{self.label} keeps sending data that nobody asked for, such as "
            f"{stranger[:_LONGEST_QUOTE]!r}. Switch it off and on."
        )

    def _adopt_ending(self, heard: bytes) -> bool:
        """Its panel may be set to end replies with LF in place of CR, or the other way round."""
        text = heard.decode("latin-1")
        is_other = {text[-1:], self.link.read_ending} == {"\r", "\n"}
        if is_identity := is_other and self._is_clean_identity(text.splitlines()[-1]):
            self.link.use_ending(text[-1])
        return is_identity

    def _not_identified(self, stranger: str, heard: bytes) -> LinkError:
        if not stranger and heard.strip().decode("latin-1") in self._sent:
            return NoAnswer(f"{self.label} echoes {self.identity_query}, but does not answer it.")
        if not stranger or not stranger.isascii():
            noise = (stranger.encode("latin-1") or heard)[:_LONGEST_QUOTE]
            return LinkError(
                f"{self.label} sent {noise!r} in place of its identity. Check the model in the "
                f"rig file, its cable and {self.link.interface_settings}."
            )
        if self._is_behind or self.identity:  # the right model has answered before
            return self._behind()
        return LinkError(
            f"{self.label} answers {self.identity_query} with {stranger[:_LONGEST_QUOTE]!r}, which "
            f"is not a {self.title}. {self.advice_for(stranger)}"
        )

    def advice_for(self, identity: str) -> str:
        """What to do when another model answers."""
        return "Correct the model or the resource in the rig file."

    def _behind(self) -> LinkError:
        return LinkError(
            f"{self.label} seems to be one reply behind: it answers each question with the "
            "reply to the one before. Close any other program that talks to it, and switch it "
            "off and on."
        )

    def _is_clean_identity(self, reply: str) -> bool:
        is_clean = reply.isascii() and reply.isprintable()
        return is_clean and bool(re.search(self.identity_pattern, reply, re.IGNORECASE))

    def after_identity(self) -> None:
        """Drop the errors of the past, so that they are not laid at the next command's door."""
        if self.error_query is None:
            return
        for _ in range(_MOST_STALE_REPLIES):
            self.write(self.error_query)
            if (error := self.parse_error(self.read_reply())) is None:
                return
            self._dropped_error = self._dropped_error or error
        raise InstrumentError(f"{self.label} reports errors without end. Switch it off and on.")

    def _own_identity(self, reply: str) -> str:
        if not self._is_clean_identity(reply):
            raise ValueError(reply)
        return reply

    def command(self, *commands: str) -> None:
        """Send each of these, and raise if the instrument queues an error for it."""
        for command in commands:
            if error := self.error_after(command):
                self._in_step = False  # more errors may be queued
                raise InstrumentError(f"{self.label} refused {command}: {error}.")

    def error_after(self, command: str) -> str | None:
        """The question rides on the command. So a command that was lost gets no answer."""
        try:
            return self.query(f"{command}{self.separator}{self.error_query}", self.parse_error)
        except Silence:
            # An instrument drops the rest of a message that it does not understand.
            self._dropped_error = None
            self.query(self.identity_query, self._own_identity, retry=False)
            if self._dropped_error is None:
                raise
            return self._dropped_error

    def confirm(
        self,
        what: str,
        question: str,
        wanted: float,
        after: Sequence[str] = (),
        tolerance: float = 0.0,
    ) -> float:
        """Read a number back, and raise unless it is the one that was set."""
        found = self.query(question, replies.number, after)
        if not math.isclose(found, wanted, rel_tol=1e-3, abs_tol=tolerance):
            raise InstrumentError(
                f"{self.label} reports {found:g} for its {what}, which was set to {wanted:g}."
            )
        return found

    def poll(self, is_done: Callable[[], bool], timeout_s: float, every_s: float) -> bool:
        """False at the deadline. Polls are counted, so a slow link does not use the time up."""
        for _ in range(math.ceil(timeout_s / every_s)):
            if is_done():
                return True
            self.clock.wait(every_s)
        return is_done()

    def require(self, what: str, value: float, low: float, high: float, unit: str = "") -> None:
        if not low <= value <= high:
            raise LimitError(
                f"{self.label} takes {what} from {low:g} to {high:g}{unit and ' '}{unit}, "
                f"not {value:g}."
            )
