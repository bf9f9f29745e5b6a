from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labrig.cli.terminal import Json, console, print_json

if TYPE_CHECKING:
    from labrig.workflow import model_lateral, model_layers

command = typer.Typer(help="Device models that explain what was measured.", no_args_is_help=True)

File = Annotated[
    Path | None,
    typer.Argument(metavar="[FILE]", help="The device, as TOML. Without it, the paper's."),
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Write the figures and files here; without FILE, also the paper's device to edit.",
    ),
]


@command.command()
def layers(
    file: File = None,
    spectrum: Annotated[
        str, typer.Option(metavar="S", help="am0, am1.5g, am1.5d or a file.")
    ] = "am0",
    eqe: Annotated[
        Path | None, typer.Option(metavar="F", help="Fit the velocities to this EQE table.")
    ] = None,
    j01: Annotated[
        str | None,
        typer.Option(metavar="A,B,C", help="For the fit: A/cm², top first; empty if unknown."),
    ] = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """EQE and I-V from layers, against the recombination at each interface."""
    from labrig.formats.config.layersfile import EXAMPLE
    from labrig.workflow.model_layers import study

    result = study(file or EXAMPLE, spectrum, eqe, _saturation_currents(j01))
    _finish(result, None if file else EXAMPLE, out, json)


@command.command()
def lateral(
    file: File = None,
    el: Annotated[
        Path | None,
        typer.Option(metavar="F", help="Fit the sheet resistance to this EL-based I-V."),
    ] = None,
    pl: Annotated[
        Path | None, typer.Option(metavar="F", help="Fit it to this PL-based I-V, or to both.")
    ] = None,
    fit_diodes: Annotated[bool, typer.Option("--fit-diodes", help="Fit J01 and J02 too.")] = False,
    subcell: Annotated[
        str | None, typer.Option(metavar="NAME", help="In a stack, whose curves they are.")
    ] = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """How sheet resistance bends the EL- and PL-based I-V."""
    from labrig.formats.config.lateralfile import EXAMPLE
    from labrig.workflow.model_lateral import study

    result = study(file or EXAMPLE, el, pl, subcell, fit_diodes=fit_diodes)
    _finish(result, None if file else EXAMPLE, out, json)


def _saturation_currents(text: str | None) -> list[float | None]:
    from contextlib import suppress

    from labrig.errors import InputError

    if text is None:
        return []
    with suppress(ValueError):
        values = [float(part) if part.strip() else None for part in text.split(",")]
        if all(value is None or 1e-100 < value < 1 for value in values):
            return values
    raise InputError(f"--j01 is '{text}'. Give positive values in A/cm², such as 1e-25,5e-19,1e-6.")


def _finish(
    study: "model_layers.Study | model_lateral.Study",
    example: Path | None,
    out: Path | None,
    json: bool,
) -> None:
    from labrig.cli.tables import show_table

    messages = console(messages=True)
    for assumption in study.assumptions:
        messages.print(f"Note: {assumption}")
    for warning in study.warnings:
        messages.print(f"Warning: {warning}")
    if out:
        written = study.write(out)
        if example and (copy := out / example.name).exists():
            messages.print(f"{copy} was neither used nor changed. Name it as FILE to use it.")
        elif example:
            copy.write_bytes(example.read_bytes())
            written.append(copy)
        messages.print(f"Wrote {', '.join(map(str, written))}")
    if json:
        print_json(study.json())
        return
    for table in study.tables():
        console().print(table.caption, soft_wrap=False)
        show_table(table)
    if not out:
        messages.print(
            "--out DIR writes the figures" + ", and this device to edit." * bool(example)
        )
