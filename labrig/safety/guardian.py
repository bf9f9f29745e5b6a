"""A second process that switches the rig off if labrig is killed or crashes.

labrig sends it the rig on standard input, and later one more line to dismiss it. If that pipe
closes first, labrig has died.
"""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from instruments.safety import unconfirmed_sentence
from instruments.spec import RigSpec
from labrig.errors import MeasurementError

_READY, _DISMISSED = b"ready\n", b"dismissed\n"
_PREDECESSOR_TIMEOUT_S = 60.0


class Guardian:
    def __init__(self, spec: RigSpec) -> None:
        """Returns once the guardian is ready, which is after any earlier one has done its work."""
        self._process = _start()
        self._send(spec.model_dump_json().encode() + b"\n")
        assert self._process.stdout
        try:
            with self._process.stdout as pipe:
                answer = pipe.readline()
            if answer != _READY:
                reason = answer.decode(errors="replace").strip() or "It ended at once."
                raise MeasurementError(f"The guardian process did not start. {reason}")
        except BaseException:
            self.close(is_safe=True)
            raise

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def close(self, is_safe: bool) -> None:
        """Unless the rig `is_safe`, the guardian first has a try of its own, over new links."""
        if is_safe:
            self._send(_DISMISSED)
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        self._process.wait()

    def _send(self, line: bytes) -> None:
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.write(line)
            self._process.stdin.flush()


def _start() -> subprocess.Popen[bytes]:
    """Out of reach of Ctrl-C, of the closing of labrig's terminal, and of a kill of its group."""
    start: Callable[..., subprocess.Popen[Any]] = partial(
        subprocess.Popen,
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    if sys.platform == "win32":
        apart = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        # An editor or an SSH server ends its whole job with labrig. Not every job may be left.
        with suppress(PermissionError):
            return start(creationflags=apart | subprocess.CREATE_BREAKAWAY_FROM_JOB)
        return start(creationflags=apart)
    return start(start_new_session=True)


def _main() -> None:
    # A shutdown of the computer signals both processes, and this one must be the last to go.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    parent = os.getppid()
    from labrig.safety import lock, safe

    if not (line := sys.stdin.buffer.readline()):
        return
    spec = RigSpec.model_validate_json(line)
    _loaded = safe.load_drivers(spec)
    try:
        with lock.guard(spec, _PREDECESSOR_TIMEOUT_S):
            os.write(sys.stdout.fileno(), _READY)
            if not _is_dismissed(parent):
                doubts = safe.switch_off(spec)
                outcome = unconfirmed_sentence(doubts) if doubts else "Every source is off."
                print(f"labrig's guardian took over. {outcome}", file=sys.stderr, flush=True)
    except lock.RigInUse as error:
        print(error, flush=True)


def _is_dismissed(parent: int) -> bool:
    if sys.platform == "win32":  # nothing forks there, and the parent may be only a launcher
        return sys.stdin.buffer.readline() == _DISMISSED
    heard: list[bytes] = []
    listener = threading.Thread(target=lambda: heard.append(sys.stdin.buffer.readline()))
    listener.start()
    # A child that labrig forked keeps the pipe open, so watch the parent itself as well.
    while listener.is_alive() and os.getppid() == parent:
        listener.join(0.1)
    return heard == [_DISMISSED]


if __name__ == "__main__":
    with suppress(OSError):  # nobody is left to tell
        _main()
    os._exit(0)  # the listener may still be reading
