from pathlib import Path
from typing import Annotated

import typer

from labrig.cli.rig_options import RigFile, TranscriptFile
from labrig.cli.terminal import Json, console


def _help(context: typer.Context, wanted: bool) -> None:
    """In place of the usual help, because the procedures take a second to import."""
    if not wanted:
        return
    import inspect
    import textwrap

    from labrig.planning.plan import procedure_named
    from procedures.catalog import PROCEDURES
    from procedures.parameters import allowed

    if name := context.params.get("procedure"):
        procedure = procedure_named(name)
        lines = [f"{name}: {inspect.getdoc(procedure)}", "", "Parameters, for --set NAME=VALUE:"]
        for key, parameter in procedure.parameters().items():
            default = parameter.default
            shown = str(default).lower() if isinstance(default, bool) else default
            text = f"{parameter.name}: {allowed(parameter)}. {parameter.description or ''}"
            indent = " " * 6
            wrapped = textwrap.fill(text, 79, initial_indent=indent, subsequent_indent=indent)
            lines += [f"  {key}={shown}", wrapped]
    else:
        lines = ["Procedures (`labrig measure PROCEDURE --help` lists its parameters):"]
        for key, procedure in PROCEDURES.items():
            lines.append(f"  {key:<15}{str(inspect.getdoc(procedure)).splitlines()[0]}")
    print(context.get_help(), "", *lines, sep="\n")
    raise typer.Exit


def command(
    rig: RigFile,
    sample: Annotated[Path, typer.Option(metavar="FILE", help="The sample file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the run files go.")],
    procedure: Annotated[str, typer.Argument(metavar="PROCEDURE", is_eager=True)] = "",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. May be repeated."),
    ] = None,
    pixel: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the sample. Its run goes into DIR/NAME.")
    ] = None,
    transcript: TranscriptFile = None,
    as_json: Json = False,
    _: Annotated[
        bool, typer.Option("--help", callback=_help, help="Show this message and exit.")
    ] = False,
) -> None:
    """Run one procedure into a new run file."""
    from labrig.cli.progress import watching
    from labrig.errors import InputError
    from labrig.workflow.measure import measure_one

    if not procedure:
        raise InputError("Name a procedure. `labrig measure --help` lists them.")
    parameters: dict[str, str] = {}
    for setting in settings or ():
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or name in parameters:
            raise InputError(f"--set {setting}: write --set NAME=VALUE, once for each parameter.")
        parameters[name] = value
    with watching(as_json) as (notify, clock):
        path = measure_one(
            procedure,
            parameters,
            rig,
            sample,
            out,
            notify,
            clock,
            transcript=transcript,
            pixel=pixel,
        )
    if not as_json:
        console().print(f"Run file: {path}")
