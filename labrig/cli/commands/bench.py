import time
from pathlib import Path
from typing import Annotated

import typer

from labrig.cli.terminal import Json, console, print_json


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the rig, sample and sequence.")],
    cell: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="A built-in cell or a cell file. Default: that of --sample or --rig, or triple.",
        ),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Times faster than real time.")] = 1.0,
    serial: Annotated[
        bool, typer.Option("--serial", help="Put the serial instruments on pseudo-terminals.")
    ] = False,
    rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Simulate the instruments of this rig file.")
    ] = None,
    sample: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --rig: simulate this sample's pixels.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Serve the virtual bench on loopback sockets, until Ctrl-C."""
    from instruments.clock import Clock
    from labrig.acquisition.console import stop_on_signals
    from labrig.workflow.serve import served

    clock = Clock()
    serving = served(out, cell, speed, serial, own_rig=rig, own_sample=sample)
    with stop_on_signals(clock), serving as instruments:
        print_json({"instruments": instruments})
        if not as_json:
            files = [f'"{out / name}"' for name in ("standard.toml", "rig.toml", "sample.toml")]
            if rig:
                files[::2] = "SEQUENCE", f'"{sample}"' if sample else "SAMPLE"
            console(messages=True).print(
                "The simulated instruments are listening. Ctrl-C ends this. In another terminal:\n"
                "  labrig run {} --rig {} --sample {} --out results".format(*files)
            )
        while not clock.stop_requested:
            time.sleep(0.05)
