from pathlib import Path
from typing import Annotated

import typer

from labrig.cli.imports import lasting_imports
from labrig.cli.terminal import Json, console, print_json

_SCALES = {
    "absolute": "",
    "reference": (
        "The spectrum is relative, so the current ratios hold if the simulator is set until the "
        "reference cell gives its calibrated current."
    ),
    None: "The spectrum is relative, so without --reference only the balance is known.",
}


def command(
    eqe: Annotated[
        list[Path],
        typer.Option(metavar="F", help="EQE: one table, repeat per subcell, or a folder of runs."),
    ],
    simulator: Annotated[
        str, typer.Option(metavar="F", help="The simulator's spectrum, absolute or relative.")
    ],
    reference: Annotated[
        Path | None, typer.Option(metavar="F", help="The reference cell's responsivity or EQE.")
    ] = None,
    spectrum: Annotated[
        str | None,
        typer.Option(
            metavar="S", help="The standard: am0, am1.5g (the default), am1.5d or a file."
        ),
    ] = None,
    spectrum_unit: Annotated[
        str | None,
        typer.Option(metavar="U", help="Such as W/m2/nm, for a spectrum file that states none."),
    ] = None,
    json: Json = False,
) -> None:
    """Give each subcell's spectral mismatch factor under a solar simulator."""
    with lasting_imports():
        from labrig.cli.tables import show_table
        from labrig.report import mismatch as report
        from labrig.report.results_json import FORMAT_VERSION
        from labrig.workflow.mismatch import spectral_mismatch

    found = spectral_mismatch(eqe, simulator, reference, spectrum, spectrum_unit)
    messages, standard = console(messages=True), found.standard.name
    for sentence in found.notes:
        messages.print(f"Note: {sentence}")
    for sentence in found.warnings:
        messages.print(f"Warning: {sentence}")
    if json:
        print_json(
            {"format_version": FORMAT_VERSION, "simulated": found.simulated, "spectrum": standard}
            | report.entry(found.comparison, found.current_ratios, found.factors)
            | {"scale": found.scale, "reference_ratio": found.reference_ratio}
            | {"warnings": list(found.warnings)}
        )
        return
    show_table(report.table(found.comparison, standard, found.current_ratios, found.factors))
    sentences = [
        "The EQE is simulated." * found.simulated,
        report.sentence(found.comparison, standard),
        _SCALES[found.scale],
    ]
    if found.scale == "absolute":
        sentences.append(
            f"The reference cell gives {found.reference_ratio:.4f} of its calibrated current."
            if found.reference_ratio
            else "The mismatch factors need --reference."
        )
    console().print(" ".join(filter(None, sentences)))
