import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest

from instruments.clock import Clock
from instruments.errors import Aborted
from instruments.roles import Prompt
from labrig.acquisition import prompts
from labrig.errors import MeasurementError
from labrig.safety import guardian

PROMPT = Prompt("Shut it.")


@pytest.fixture
def typed(monkeypatch):
    """The far end of a pipe that stands in for standard input."""
    near, far = os.pipe()
    with os.fdopen(near, "rb", 0) as stdin, os.fdopen(far, "wb", 0) as keyboard:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield keyboard


def test_a_prompt_takes_one_line_and_fails_at_the_end_of_the_input(typed):
    ask = prompts.terminal_ask(Clock())
    typed.write(b"done\r\n\n")
    typed.close()
    ask(PROMPT)
    ask(PROMPT)
    with pytest.raises(MeasurementError, match="Nobody is there"):
        ask(PROMPT)


def test_a_stopped_prompt_leaves_the_next_line_to_whoever_asks_next(typed):
    clock = Clock()
    (stop := threading.Timer(0.1, clock.request_stop)).start()
    threads = threading.active_count()
    with pytest.raises(Aborted):
        prompts.terminal_ask(clock)(PROMPT)
    stop.join()
    assert threading.active_count() < threads
    typed.write(b"next\n")
    assert sys.stdin.read(5) == b"next\n"


def test_no_prompt_is_shown_that_would_not_wait_for_its_answer(typed, capsys):
    (clock := Clock()).request_stop()
    with pytest.raises(Aborted):
        prompts.terminal_ask(clock)(PROMPT)
    assert not capsys.readouterr().err


def test_on_a_stand_in_for_the_windows_console_only_a_fresh_enter_answers(typed, monkeypatch):
    keys = ["\r", None, None, "x", None, "\r", "y"]  # None is a look that finds no key

    def kbhit():
        return keys[0] is not None or keys.pop(0)

    console = SimpleNamespace(kbhit=kbhit, getwch=lambda: keys.pop(0))
    monkeypatch.setitem(sys.modules, "msvcrt", console)
    monkeypatch.setitem(sys.modules, "_winapi", SimpleNamespace())
    monkeypatch.setattr(prompts, "_is_terminal", lambda descriptor: True)
    windows = SimpleNamespace(platform="win32", stdin=sys.stdin, stderr=sys.stderr)
    monkeypatch.setattr(prompts, "sys", windows)
    prompts.terminal_ask(Clock())(PROMPT)
    assert keys == ["y"]


def test_on_a_stand_in_for_windows_the_guardian_starts_in_a_job_it_cannot_leave(monkeypatch):
    tried = []

    def popen(command, creationflags, **_):
        tried.append(creationflags)
        if creationflags & 4:
            raise PermissionError

    flags = {"CREATE_NEW_PROCESS_GROUP": 1, "CREATE_NO_WINDOW": 2, "CREATE_BREAKAWAY_FROM_JOB": 4}
    windows = SimpleNamespace(Popen=popen, PIPE=subprocess.PIPE, **flags)
    monkeypatch.setattr(guardian, "subprocess", windows)
    monkeypatch.setattr(guardian, "sys", SimpleNamespace(platform="win32", executable="", path=[]))
    guardian._start()
    assert tried == [7, 3]
