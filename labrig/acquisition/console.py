"""The process at the rig: signals ask it to stop, and never cut its clean-up short."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from instruments.clock import Clock
from instruments.errors import Aborted
from instruments.roles import Ask, Prompt
from instruments.spec import RigSpec
from labrig.acquisition.prompts import terminal_ask
from labrig.acquisition.session import Session, open_rig
from labrig.data.events import Notify, ignore
from labrig.formats.config import tomlfile
from labrig.links import in_this_process

_WINDOWS_CLOSE_EVENT = 2
_WINDOWS_GRACE_S = 5.0


@contextmanager
def attended(
    rig_path: Path,
    notify: Notify = ignore,
    clock: Clock | None = None,
    ask: Ask | None = None,
    transcript: Path | None = None,
) -> Iterator[Session]:
    """`open_rig` for a command or a script: signals stop it, and prompts go to the terminal."""
    clock = clock or Clock()
    if ask:
        ask = partial(_ask_until_stopped, ask, clock)
    elif not in_this_process(tomlfile.load(rig_path, RigSpec)):
        ask = terminal_ask(clock)
    with (
        stop_on_signals(clock),
        open_rig(rig_path, ask, notify, clock, transcript=transcript) as session,
    ):
        yield session


@contextmanager
def stop_on_signals(clock: Clock) -> Iterator[None]:
    """Inside, a signal only asks to stop, so that not even a second one cuts the clean-up short.

    Any stop comes out as KeyboardInterrupt.
    """
    with _on_signals(clock.request_stop), _on_console_close(clock.request_stop):
        try:
            yield
            clock.raise_if_stopped()
        except Aborted as stop:
            raise KeyboardInterrupt from stop


def _ask_until_stopped(ask: Ask, clock: Clock, prompt: Prompt) -> None:
    """A script's own function, such as `input`, watches no flag, so a signal has to break in."""
    is_waiting = True

    def stop() -> None:
        nonlocal is_waiting
        clock.request_stop()
        if is_waiting:
            is_waiting = False
            raise Aborted("Stopped while waiting for the operator.")

    with _on_signals(stop):
        try:
            ask(prompt)
        finally:
            is_waiting = False


@contextmanager
def _on_signals(handle: Callable[[], None]) -> Iterator[None]:
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
                number = getattr(signal, name, None)
                if number and not (name == "SIGHUP" and _under_nohup(number)):
                    previous = signal.signal(number, lambda *_: handle())
                    restore.callback(signal.signal, number, previous or signal.SIG_DFL)
        yield


def _under_nohup(hang_up: int) -> bool:
    return signal.getsignal(hang_up) == signal.SIG_IGN


@contextmanager
def _on_console_close(request_stop: Callable[[], None]) -> Iterator[None]:
    """Windows sends no signal when the window is closed."""
    if sys.platform == "win32":
        import ctypes

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        def handler(event: int) -> int:
            if event >= _WINDOWS_CLOSE_EVENT:
                request_stop()
                time.sleep(_WINDOWS_GRACE_S)  # the process ends when this returns
            return 0

        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
    else:
        yield
