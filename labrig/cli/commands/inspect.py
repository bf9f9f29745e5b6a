from pathlib import Path
from typing import Annotated

import typer

from labrig.cli.terminal import Json, console, print_json

_MOST_LISTED = 50


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A data file, or a run file.")],
    kind: Annotated[
        str | None,
        typer.Option("--as", metavar="KIND", help="eqe, iv, el, spectrum, trace or responsivity."),
    ] = None,
    area: Annotated[float | None, typer.Option(metavar="CM2", help="The cell's area.")] = None,
    el_unit: Annotated[
        str | None, typer.Option(metavar="U", help="photons, power, or such as W/cm2/nm.")
    ] = None,
    current_unit: Annotated[
        str | None, typer.Option(metavar="U", help="A, mA, A/cm2 or mA/cm2, if none is stated.")
    ] = None,
    axis_unit: Annotated[
        str | None, typer.Option(metavar="U", help="um or eV, if none is stated.")
    ] = None,
    json: Json = False,
) -> None:
    """Show how a file is read, with every assumption."""
    from labrig.formats.readers.series import Hints
    from labrig.workflow.inspect import inspect, inspect_run, is_run_file

    if is_run_file(file):
        run = inspect_run(file)
        if json:
            print_json(run)
        else:
            points = f"{run['points']} points" + f", {run['flagged']} flagged" * bool(
                run["flagged"]
            )
            console().print(f"{file}: {run['procedure']}, {run['status']}, {points}")
        return
    found = inspect(file, kind, Hints(area, current_unit, axis_unit, el_unit))
    if json:
        print_json(found.json)
        return
    lines = [f"{file}: {found.kind}, {len(found.curves)} curve(s)"]
    lines += [
        f"  #{number} {curve.name}: {len(curve.x)} rows; x {curve.x[0]:.6g} to {curve.x[-1]:.6g} "
        f"{curve.x_unit}; y {curve.y.min():.6g} to {curve.y.max():.6g} ({curve.y_unit})"
        for number, curve in enumerate(found.curves[:_MOST_LISTED], 1)
    ]
    lines += ["  ..."] * (len(found.curves) > _MOST_LISTED) + found.notes
    for line in lines:
        console().print("".join(each if each.isprintable() else " " for each in line))
