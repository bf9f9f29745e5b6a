"""Serve the virtual bench to other processes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from instruments.spec import RigSpec
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.planning.starter import write_toml, write_virtual
from labrig.virtual.bench import DEFAULT_CELL, open_bench
from labrig.virtual.design import Kind
from sim_instruments.server import FastTime, Server

_SPEEDS = 0.01, 10_000


@contextmanager
def served(
    folder: Path,
    cell: str | Path = DEFAULT_CELL,
    speed: float = 1.0,
    serial: bool = False,
    kind: Kind = "standard",
) -> Iterator[dict[str, dict[str, str]]]:
    """Gives each instrument's model and resource, once the files in `folder` lead to it."""
    if not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise InputError(f"The speed has to be from {_SPEEDS[0]} to {_SPEEDS[1]}, not {speed}.")
    write_virtual(folder, cell, kind=kind)
    path, time = folder / "rig.toml", FastTime(speed)
    rig = tomlfile.read(path)
    bench = open_bench(tomlfile.validate(rig, RigSpec, str(path)), folder, time)
    with Server(bench.devices, time) as server:
        if serial and not server.terminals:
            raise InputError("This computer has no pseudo-terminals. Leave out --serial.")
        for name, socket in server.sockets.items():
            instrument = rig["instruments"][name]
            is_serial = serial and instrument["resource"].startswith("ASRL")
            instrument["resource"] = server.terminals[name] if is_serial else socket
        write_toml(path, rig | {"bench": {"speed": speed}})
        yield {
            name: {"model": instrument["model"], "resource": instrument["resource"]}
            for name, instrument in rig["instruments"].items()
            if name in server.sockets
        }
