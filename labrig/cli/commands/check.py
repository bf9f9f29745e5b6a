from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labrig.cli.rig_options import RigFile, TranscriptFile
from labrig.cli.terminal import Json, console, print_json

if TYPE_CHECKING:
    from labrig.planning.check import RigCheck


def command(
    rig: RigFile,
    sample: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check each procedure on this sample.")
    ] = None,
    transcript: TranscriptFile = None,
    as_json: Json = False,
) -> None:
    """Connect, identify, and check the calibrations. Nothing is switched on."""
    from labrig.planning.check import check_rig

    found = check_rig(rig, sample, transcript)
    summary = _summary(found)
    if as_json:
        print_json(summary)
    else:
        _show(summary)
        if sample is None:
            console().print("\nWhat can run also depends on the cell. Add --sample to check that.")
    for kind, sentences in (("Warning", found.warnings), ("Error", summary["errors"])):
        for sentence in sentences:
            console(messages=True).print(f"{kind}: {sentence}")
    raise typer.Exit(2 if found.bad_input else 1 if found.faults else 0)


def _summary(found: "RigCheck") -> dict[str, Any]:
    return {
        "rig": found.spec.name,
        "simulated": found.spec.bench is not None,
        "instruments": {name: vars(each) for name, each in found.instruments.items()},
        "calibrations": [
            {
                "kind": each.kind,
                "name": each.name,
                "range": [each.x[0], each.x[-1]],
                "unit": "A" if each.kind == "source" else "nm",
                "expires": each.expires.isoformat(),
            }
            for each in found.calibrations
        ],
        "procedures": {
            name: {"lacks": list(each.lacks), "reason": each.reason}
            for name, each in found.procedures.items()
        },
        "warnings": found.warnings,
        "errors": found.bad_input + found.faults,
    }


def _show(summary: dict[str, Any]) -> None:
    from rich.table import Column, Table

    tables: dict[tuple[str, ...], list[tuple[str, ...]]] = {
        ("Instrument", "Model", "State", "Identity"): [
            (name, each["model"], each["state"], each["identity"] or "")
            for name, each in summary["instruments"].items()
        ],
        ("Calibration", "Of", "Range", "Expires"): [
            (c["kind"], c["name"], "{:g} to {:g} {}".format(*c["range"], c["unit"]), c["expires"])
            for c in summary["calibrations"]
        ],
        ("Procedure", "On this rig"): [
            (name, f"cannot run. {each['reason']}" if each["lacks"] else "can run")
            for name, each in summary["procedures"].items()
        ],
    }
    out = console()
    out.print(f"Rig: {summary['rig']}" + (" (simulated)" if summary["simulated"] else ""))
    for header, rows in tables.items():
        table = Table(*(Column(name, overflow="fold") for name in header), box=None, pad_edge=False)
        for row in rows or [("none",)]:
            table.add_row(*row)
        out.print()
        out.print(table, soft_wrap=False)
