"""The options that the commands at the rig share."""

from pathlib import Path
from typing import Annotated

import typer

RigFile = Annotated[Path, typer.Option("--rig", metavar="FILE", help="The rig file.")]
TranscriptFile = Annotated[
    Path | None,
    typer.Option("--transcript", metavar="FILE", help="Append every command and reply to FILE."),
]
