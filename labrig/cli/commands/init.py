from pathlib import Path
from typing import Annotated

import typer

from labrig.cli.terminal import console


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    template: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="iv (I-V only), eqe-el (EQE and EL), full (everything), or perovskite (a slow "
            "tandem, with gentle limits).",
        ),
    ] = "full",
) -> None:
    """Write commented starter files for your own rig."""
    from labrig.planning.starter import write_real

    rig, *others = write_real(folder, template)
    console(messages=True).print(
        f"Wrote {rig}, {' and '.join(path.name for path in others)}.\n"
        f'Edit them to match your rig and cell, then run: labrig check --rig "{rig}"'
    )
