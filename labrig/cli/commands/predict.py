from pathlib import Path
from typing import Annotated, Any

import typer

from labrig.cli.terminal import Json, console, print_json


def command(
    cell: Annotated[Path, typer.Argument(metavar="CELL.toml", help="The cell file.")],
    photocurrents: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="In mA/cm², top first.")
    ] = None,
    eqe: Annotated[
        Path | None, typer.Option(metavar="F", help="An EQE table, one column per subcell.")
    ] = None,
    spectrum: Annotated[
        str | None,
        typer.Option(metavar="S", help="am0, am1.5g, am1.5d, or a file of one or many spectra."),
    ] = None,
    spectrum_unit: Annotated[
        str | None,
        typer.Option(metavar="U", help="Such as W/m2/nm, for a spectrum file that states none."),
    ] = None,
    irradiance: Annotated[
        float | None,
        typer.Option(metavar="W/m2", help="The total power that the efficiency refers to."),
    ] = None,
    suns: Annotated[float, typer.Option(metavar="X", help="Multiplies the light.")] = 1.0,
    no_coupling: Annotated[
        bool, typer.Option("--no-coupling", help="Leave luminescent coupling out.")
    ] = False,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="F", help="Write the curve, or the figures of many spectra."),
    ] = None,
    spice: Annotated[
        Path | None, typer.Option(metavar="F", help="Write a netlist for ngspice.")
    ] = None,
    json: Json = False,
) -> None:
    """Predict a stack's I-V from its cell file."""
    from labrig.errors import InputError
    from labrig.formats.table.sheets import write_csv
    from labrig.workflow.predict import illuminate

    lit = illuminate(
        cell,
        _numbers(photocurrents),
        eqe,
        spectrum,
        suns,
        not no_coupling,
        irradiance,
        spectrum_unit,
    )
    inputs = {Path(path).resolve() for path in (cell, eqe, spectrum) if path}
    for output in (csv, spice):
        if output and output.resolve() in inputs:
            raise InputError(f"{output} is one of the inputs. Write to another file.")
    if csv and spice and csv.resolve() == spice.resolve():
        raise InputError(f"--csv and --spice both name {csv}. Give each a file of its own.")
    for note in lit.notes:
        console(messages=True).print(f"Note: {note}")
    for warning in lit.warnings:
        console(messages=True).print(f"Warning: {warning}")
    if spice:
        spice.write_text(lit.netlist(), encoding="ascii")
    result = lit.json()
    if csv:
        write_csv(csv, _rows(result))
    if json:
        print_json(result)
    elif "spectra" in result:
        _show_many(result["spectra"], result["pseudo"])
    else:
        _show(result)


def _numbers(text: str | None) -> list[float] | None:
    from labrig.errors import InputError

    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--photocurrents is '{text}'. Give numbers in mA/cm², such as 15.7,16.6,44.4."
        ) from None


def _rows(result: dict[str, Any]) -> list[Any]:
    if "curve" in result:
        curve = result["curve"]
        return [("v_V", "j_mA_cm2"), *zip(curve["v_V"], curve["j_mA_cm2"], strict=True)]
    first = result["spectra"][0]
    return [
        ["spectrum", *first["stack"], *(f"{each['name']} voc_V" for each in first["subcells"])],
        *(
            [light["name"], *light["stack"].values(), *(s["voc_V"] for s in light["subcells"])]
            for light in result["spectra"]
        ),
    ]


def _figures(stack: dict[str, Any], pseudo: bool) -> str:
    text = "Voc {voc_V:.4f} V, Jsc {jsc_mA_cm2:.5g} mA/cm², Pmax {pmax_mW_cm2:.5g} mW/cm²"
    for key, label in (("ff", "pseudo-FF" if pseudo else "FF"), ("efficiency", "efficiency")):
        if stack[key] is not None:
            text += f", {label} {stack[key]:.2%}"
    return text.format(**stack)


def _show(result: dict[str, Any]) -> None:
    lines = [f"  {each['name']}: {each['voc_V']:.4f} V" for each in result["subcells"]]
    figures = _figures(result["stack"], result["pseudo"])
    console().print(figures, "At open circuit:", *lines, sep="\n")


def _show_many(lights: list[dict[str, Any]], pseudo: bool) -> None:
    mean = sum(light["stack"]["pmax_mW_cm2"] for light in lights) / len(lights)
    lines = [f"{light['name']}: {_figures(light['stack'], pseudo)}" for light in lights[:24]]
    if len(lights) > len(lines):
        lines.append("--csv and --json give all the rest.")
    console().print(*lines, f"Mean Pmax of {len(lights)} spectra: {mean:.5g} mW/cm²", sep="\n")
