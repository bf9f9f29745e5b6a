from pathlib import Path
from typing import Annotated

import typer

from labrig.cli.terminal import Json, print_json


def command(
    cell: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE",
            help="A cell file, or a built-in cell such as triple, perovskite-si or four-junction.",
        ),
    ] = "triple",
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the bench's noise.")] = 0,
    fixed: Annotated[bool, typer.Option("--fixed", help="Turn adaptive acquisition off.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder, labrig-demo.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the standard sequence on the virtual bench, and analyse it.

    A cell with slow ions, such as perovskite-si-slow, gets the stabilised sequence.
    """
    from labrig.cli.progress import watching
    from labrig.workflow.demo import demo

    with watching(as_json=False) as (notify, clock):
        ended = demo(cell, seed, fixed, out, notify, clock)
    from labrig.cli import results

    if ended.analysis and as_json:
        results.warn(ended.analysis)
        print_json(ended.analysis.json)
    elif ended.analysis:
        results.show(ended.analysis)
    ended.raise_failures()
