"""Where a rig's instruments are: at their addresses, or on a bench in this process."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instruments.clock import Clock, WallTime
from instruments.spec import RigSpec

if TYPE_CHECKING:
    from labrig.virtual.bench import Bench


def in_this_process(spec: RigSpec) -> bool:
    return spec.bench is not None and spec.bench.cell is not None


def start_time(spec: RigSpec, rig_path: Path, clock: Clock) -> "Bench | None":
    """Put the clock on the rig's time. Returns the bench, if it is to run in this process."""
    if in_this_process(spec):
        from labrig.virtual.bench import open_bench

        bench = open_bench(spec, rig_path.parent)
        clock.source = bench.time
        return bench
    clock.source = WallTime(spec.bench.speed if spec.bench else 1.0)
    return None


def close_link(instrument: Any) -> None:
    with suppress(Exception):  # a link that is already broken must not hide why it broke
        instrument.close()
