"""A sequence of 10,000 points and one of 100,000: peak memory, and processor time per point."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from labrig.planning.starter import write_virtual
from tests.benchmarks.figure import Figure

_DARK_IV = 'procedure = "dark-iv"\nmax_mA_cm2 = 10\npoints = '
SHAPES = {
    "one long step": lambda points: f"{_DARK_IV}{points}",
    "steps of 1,000": lambda points: f"{_DARK_IV}{[1000] * (points // 1000)}",
    # A reading takes a little longer than its delay of 1 s. This tracks for up to 29 hours.
    "mpp": lambda points: f'procedure = "mpp"\nduration_s = {1.05 * points}',
}


def _measure(folder, points, step):
    """The whole command's peak memory, its analysis included, and the time from point to point."""
    sequence = folder / "long.toml"
    sequence.write_text(f"[[step]]\n{step}\n", encoding="utf-8")
    files = ["--rig", folder / "rig.toml", "--sample", folder / "sample.toml"]
    out = tempfile.mkdtemp(dir=folder)
    command = [sys.executable, "-m", "labrig", "run", sequence, *files, "--out", out, "--json"]
    most_bytes, times_s, seen = 0, [], 0
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        for line in process.stdout:
            is_point = json.loads(line)["event"] == "point"
            seen += is_point
            if not is_point or seen % 100 == 0:
                most_bytes = max(most_bytes, peak_bytes(process))
            if is_point and seen in (1, points):
                times_s.append(sum(process.cpu_times()[:2]))
    assert process.returncode == 0 and points <= seen < 1.05 * points
    return most_bytes / 1e6, 1e3 * (times_s[1] - times_s[0]) / points


def peak_bytes(process):
    if sys.platform == "linux":
        status = Path(f"/proc/{process.pid}/status").read_text(encoding="ascii")
        return 1024 * int(status.partition("VmHWM:")[2].partition("kB")[0] or 0)
    memory = process.memory_info()
    return getattr(memory, "peak_wset", memory.rss)


def run() -> list[Figure]:
    figures = []
    with tempfile.TemporaryDirectory() as name:
        write_virtual(folder := Path(name))
        for shape, step in SHAPES.items():
            both = [_measure(folder, n, step(n)) for n in (10_000, 100_000)]
            for what, (short, long) in zip(
                ("MB", "ms a point"), zip(*both, strict=True), strict=True
            ):
                measured = f"{short:.3g} and {long:.3g} {what}"
                met = long <= 1.2 * short
                figures.append(
                    Figure(f"10,000 and 100,000 points, {shape}", measured, "+20 %", met)
                )
    return figures
