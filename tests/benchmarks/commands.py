"""Whole commands, each in a process of its own.

If LABRIG_BASELINE names a checkout of release 1.0, `labrig analyze` is also timed beside it.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from tests.benchmarks.figure import Figure, best_s

_CHECKOUT = Path(__file__).parents[2]
_PAIRS = 7


def _python(*arguments):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def _labrig(*arguments):
    """Seconds, and the peak of its resident memory with its children's, in MB."""
    command = [sys.executable, "-m", "labrig", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(True))))
        except psutil.Error:
            continue
        time.sleep(0.02)
    assert process.returncode == 0
    return time.perf_counter() - start, peak / 1e6


def _seconds_in(checkout, bytecode, *arguments):
    """The wall time and the CPU time of that checkout's labrig. Windows counts no CPU time."""
    environment = {**os.environ, "PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": str(bytecode)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "labrig", *map(str, arguments)]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    wall_s, after = time.perf_counter() - start, os.times()
    user_s = after.children_user - before.children_user
    return wall_s, user_s + after.children_system - before.children_system


def _beside(baseline):
    """Both analyse the baseline's demo in turn, so that the machine's drift falls on both."""
    with TemporaryDirectory() as folder:
        demo, out, bytecode = (Path(folder, name) for name in ("demo", "out", "bytecode"))
        _seconds_in(baseline, bytecode, "demo", "--out", demo)
        times = {_CHECKOUT: [], baseline: []}
        for _ in range(1 + _PAIRS):
            for checkout, taken in times.items():
                taken.append(_seconds_in(checkout, bytecode, "analyze", demo, "--out", out))
    # The first pair only compiles the bytecode, as an installation does.
    ours, theirs = (map(median, zip(*taken[1:], strict=True)) for taken in times.values())
    return [
        Figure(
            f"labrig analyze beside the baseline, {clock} time",
            f"{our_s:.2f} s against {their_s:.2f} s, a ratio of {our_s / their_s:.2f}",
            "at most 0.7",
            our_s <= 0.7 * their_s,
        )
        for clock, our_s, their_s in zip(("wall", "CPU"), ours, theirs, strict=True)
        if their_s
    ]


def _baseline():
    if not (name := os.environ.get("LABRIG_BASELINE")):
        return None
    path = Path(name).resolve()
    # Without a labrig of its own there, the installed one would be timed against itself.
    if not (path / "labrig" / "__main__.py").is_file() or path == _CHECKOUT.resolve():
        sys.exit(f"LABRIG_BASELINE is {name}. Name the top folder of another checkout of labrig.")
    return path


def run():
    baseline = _baseline()
    help_s = best_s(lambda: _python("-m", "labrig", "--help"), 10)
    numpy_s = best_s(lambda: _python("-c", "import numpy"), 10)
    with TemporaryDirectory() as folder:
        demo_s, demo_MB = _labrig("demo", "--out", Path(folder, "demo"))
        analyze_s, _ = _labrig("analyze", Path(folder, "demo"), "--out", Path(folder, "again"))
    return [
        Figure(
            "labrig --help",
            f"{help_s:.3f} s, {help_s / numpy_s:.1f} times as long as importing numpy",
            "at most 3 times",
            help_s <= 3 * numpy_s,
        ),
        Figure(
            "labrig demo",
            f"{demo_s:.1f} s and {demo_MB:.0f} MB",
            "at most 30 s and 500 MB",
            demo_s <= 30 and demo_MB <= 500,
        ),
        Figure("labrig analyze of it", f"{analyze_s:.1f} s", "at most 10 s", analyze_s <= 10),
        *(_beside(baseline) if baseline else ()),
    ]
