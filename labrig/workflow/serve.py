"""Serve the virtual bench to other processes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from instruments.spec import RigSpec
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.planning.sequence import Sample
from labrig.planning.starter import write_toml, write_twin, write_virtual
from labrig.virtual.bench import DEFAULT_CELL, cell_path, open_bench
from labrig.virtual.design import Kind
from sim_instruments.server import FastTime, Server

_SPEEDS = 0.01, 10_000


@contextmanager
def served(
    folder: Path,
    cell: str | Path | None = None,
    speed: float = 1.0,
    serial: bool = False,
    kind: Kind = "standard",
    own_rig: Path | None = None,
    own_sample: Path | None = None,
) -> Iterator[dict[str, dict[str, str]]]:
    """Gives each instrument's model and resource, once the files in `folder` lead to it.

    With `own_rig` it simulates that file's instruments, and with `own_sample` that file's pixels.
    The `cell` defaults to the one that the sample names, and then to the rig's.
    """
    if not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise InputError(f"The speed has to be from {_SPEEDS[0]} to {_SPEEDS[1]}, not {speed}.")
    if own_sample and not own_rig:
        raise InputError("--sample needs --rig, whose switch connects the sample's pixels.")
    sample = Sample.load(own_sample).spec if own_sample else None
    stated = tomlfile.load(own_rig, RigSpec).bench if own_rig else None
    if cell is None and own_sample and sample and sample.virtual_cell:
        cell = cell_path(sample.virtual_cell, own_sample.parent).resolve()
    if cell is None and own_rig and stated and stated.cell:
        cell = cell_path(stated.cell, own_rig.parent).resolve()
    cell = cell or DEFAULT_CELL
    if own_rig:
        write_twin(folder, own_rig, cell)
    else:
        write_virtual(folder, cell, kind=kind)
    path, time = folder / "rig.toml", FastTime(speed)
    rig = tomlfile.read(path)
    bench = open_bench(tomlfile.validate(rig, RigSpec, str(path)), folder, time)
    if own_sample and sample and sample.pixel:
        bench.mount_pixels(sample, cell_path(cell).resolve(), own_sample.parent)
    with Server(bench.devices, time) as server:
        if serial and not server.terminals:
            raise InputError("This computer has no pseudo-terminals. Leave out --serial.")
        for name, socket in server.sockets.items():
            instrument = rig["instruments"][name]
            is_serial = (
                serial and name in server.terminals and instrument["resource"].startswith("ASRL")
            )
            instrument["resource"] = server.terminals[name] if is_serial else socket
        write_toml(path, rig | {"bench": {"speed": speed}})
        yield {
            name: {"model": instrument["model"], "resource": instrument["resource"]}
            for name, instrument in rig["instruments"].items()
            if name in server.sockets
        }
