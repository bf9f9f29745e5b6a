"""One labrig per physical rig: a lock for each instrument's address, whatever file names it.

The operating system drops a dead process's locks, so none is ever stale.
"""

import datetime
import getpass
import hashlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from pyvisa import rname

from instruments.spec import RigSpec
from labrig.errors import MeasurementError

POLL_S = 0.05


class RigInUse(MeasurementError):
    """Another labrig holds one of this rig's instruments."""


@contextmanager
def hold(spec: RigSpec, on_stop_request: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold the rig, or raise RigInUse. `on_stop_request` is called from another thread."""
    with ExitStack() as stack:
        for path in _paths(spec, ".lock"):
            try:
                # The wait outlasts somebody who only looks whether the rig is free.
                stack.enter_context(_lock(path, timeout_s=4 * POLL_S))
            except Timeout:
                raise RigInUse(
                    f"Rig '{spec.name}' is in use by {_holder(path)}. Wait until that has ended, "
                    "or stop it with `labrig safe`."
                ) from None
            _forget(path)
            with path.with_suffix(".holder").open("x", encoding="utf-8", errors="replace") as file:
                file.write(_this_process())
            stack.callback(_forget, path)
        stack.enter_context(_watching(_paths(spec, ".stop"), on_stop_request))
        yield


@contextmanager
def guard(spec: RigSpec, timeout_s: float) -> Iterator[None]:
    """The guardian's own locks, which outlive its labrig. The next labrig waits for them."""
    with ExitStack() as stack:
        for path in _paths(spec, ".guard"):
            try:
                stack.enter_context(_lock(path, timeout_s))
            except Timeout:
                raise RigInUse(
                    f"Rig '{spec.name}' is still being switched off after an earlier labrig. "
                    "Run `labrig safe`, and try again."
                ) from None
        yield


def holder(spec: RigSpec) -> str | None:
    """Who holds the rig, as a phrase."""
    for path in _paths(spec, ".lock"):
        try:
            with _lock(path, timeout_s=0):
                pass
        except Timeout:
            return _holder(path)
    return None


def request_stop(spec: RigSpec) -> None:
    """Ask the holder to stop, as Ctrl-C would."""
    for path in _paths(spec, ".stop"):
        with suppress(FileExistsError):
            path.touch(exist_ok=False)


@contextmanager
def _watching(paths: list[Path], on_found: Callable[[], None]) -> Iterator[None]:
    done = threading.Event()

    def watch() -> None:
        while not done.wait(POLL_S):
            if any(path.exists() for path in paths):
                on_found()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _forget(lock_path: Path) -> None:
    for suffix in (".holder", ".stop"):
        with suppress(OSError):
            lock_path.with_suffix(suffix).unlink()


def _lock(path: Path, timeout_s: float) -> FileLock:
    return FileLock(path, timeout=timeout_s, mode=0o666, thread_local=False)


def _paths(spec: RigSpec, suffix: str) -> list[Path]:
    """Sorted, so that two who start together meet at the first."""
    addresses = {_address(each.resource) for each in spec.instruments.values() if each.resource}
    names = (hashlib.sha256(address.encode()).hexdigest()[:20] for address in addresses)
    folder = _folder()
    return sorted(folder / f"{name}{suffix}" for name in names)


def _address(resource: str) -> str:
    """One spelling for `GPIB::26` and `gpib0::26::INSTR`, and for `COM3` and `ASRL3::INSTR`."""
    with suppress(ValueError):
        resource = rname.to_canonical_name(resource)
    address = resource.lower().replace("localhost", "127.0.0.1").removesuffix("::instr")
    return address.removeprefix("asrl").removeprefix("com")


def _folder() -> Path:
    """One for all users of this computer, where it has such a place."""
    shared = os.environ.get("PROGRAMDATA", "") if sys.platform == "win32" else "/var/tmp"
    folder = Path(shared if os.access(shared, os.W_OK) else tempfile.gettempdir(), "labrig-locks")
    with suppress(FileExistsError):
        folder.mkdir()
        _open_to_all(folder)
    return folder


def _open_to_all(folder: Path) -> None:
    """Or the files that one user's killed labrig left would block every other user."""
    if sys.platform == "win32":
        users_may_modify = "*S-1-5-32-545:(OI)(CI)M"
        with suppress(OSError):
            subprocess.run(
                ["icacls", str(folder), "/grant", users_may_modify],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                creationflags=subprocess.CREATE_NO_WINDOW,
                check=False,
            )
    else:
        folder.chmod(0o777)


def _this_process() -> str:
    try:
        user = getpass.getuser()
    except (OSError, KeyError):
        user = "an unnamed user"
    command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:]]).replace("__main__.py", "labrig")
    since = datetime.datetime.now().strftime("%Y-%m-%d %H:%M")
    return f"{user} (process {os.getpid()}, `{command}`, since {since})"


def _holder(lock_path: Path) -> str:
    with suppress(OSError):
        if name := lock_path.with_suffix(".holder").read_text(encoding="utf-8"):
            return name
    return "another labrig"
