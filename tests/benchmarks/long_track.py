"""mpp, killed after 10,000 points and after 100,000: the memory of tracking and of resuming."""

import json
import tempfile
from pathlib import Path

import psutil

from labrig.planning.starter import write_virtual
from tests.acquisition.campaigns import kill, start
from tests.benchmarks.figure import Figure
from tests.benchmarks.long_runs import peak_bytes

_POINTS = (10_000, 100_000)


def _until(folder, out, points):
    """Go on with the track until it has so many points, and kill it. Returns its peak in MB."""
    with start(folder, "run", folder / "track.toml", "--out", out, "--resume") as process:
        assert any(json.loads(line).get("index", 0) >= points for line in process.stdout)
        peak_MB = peak_bytes(psutil.Process(process.pid)) / 1e6
        kill(process)
    return peak_MB


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        write_virtual(folder := Path(name), "perovskite-si")
        sequence = '[[step]]\nprocedure = "mpp"\nduration_s = 1e6\n'
        (folder / "track.toml").write_text(sequence, encoding="utf-8")
        short, long = ([_until(folder, folder / str(n), n) for _ in range(2)] for n in _POINTS)
    return [
        Figure(
            f"10,000 and 100,000 points, {what}", f"{a:.0f} and {b:.0f} MB", "+20 %", b <= 1.2 * a
        )
        for what, a, b in zip(("tracking", "resuming"), short, long, strict=True)
    ]
