from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labrig.cli.rig_options import RigFile, TranscriptFile
from labrig.cli.terminal import Json, console, print_json

if TYPE_CHECKING:
    from labrig.planning.plan import Plan


def command(
    sequence: Annotated[Path, typer.Argument(metavar="SEQUENCE", help="The sequence file.")],
    rig: RigFile,
    samples: Annotated[
        list[Path] | None,
        typer.Option("--sample", metavar="FILE", help="The sample file. May be repeated."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where the run files go.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check, list and time the steps. Touch nothing.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last point stored in DIR.")
    ] = False,
    skip_unavailable: Annotated[
        bool,
        typer.Option(
            "--skip-unavailable", help="Leave out the steps that the rig lacks the equipment for."
        ),
    ] = False,
    pixels: Annotated[
        list[str] | None,
        typer.Option("--pixel", metavar="NAME", help="Measure only this pixel. May be repeated."),
    ] = None,
    transcript: TranscriptFile = None,
    as_json: Json = False,
) -> None:
    """Run a sequence, and analyse each sample."""
    from labrig.cli.progress import watching
    from labrig.errors import InputError
    from labrig.planning.sequence import load_sequence
    from labrig.workflow import measure

    if dry_run:
        plan = measure.plan_only(
            load_sequence(sequence, samples or [], pixels or []), rig, skip_unavailable
        )
        return _print_plan(plan, out or Path()) if as_json else _show_plan(plan)
    if out is None:
        raise InputError("Name a folder for the run files with --out.")
    loaded = load_sequence(sequence, samples or [], pixels or [])
    with watching(as_json, way_on="Add --resume to go on from there.") as (notify, clock):
        ended = measure.carry_out(
            loaded,
            rig,
            out,
            resume,
            notify,
            clock,
            transcript=transcript,
            skip_unavailable=skip_unavailable,
        )
    from labrig.cli import results

    if ended.summary:
        console(messages=as_json).print(f"Summary: {ended.summary}")
    elif ended.analysis:
        (results.warn if as_json else results.show)(ended.analysis)
    return ended.raise_failures()


def _show_plan(plan: "Plan") -> None:
    from labrig.planning.plan import duration

    out = console()
    for batch, entry in plan.schedule():
        if isinstance(entry, str):
            out.print(f"{'prompt':>11}  {entry}")
        else:
            given = "".join(f"  {name}={value}" for name, value in entry.step.parameters.items())
            out.print(f"{duration(entry.estimate_s):>11}  {batch.folder / entry.file_name}{given}")
            out.print(f"{'':>13}{entry.peaks}")
    for note in plan.notes:
        out.print(note)
    out.print(
        f"Every {'other ' * bool(plan.left_out)}step is within the limits. "
        f"Rig time: about {duration(plan.estimate_s)}. Prompts: {len(plan.prompts)}."
    )


def _print_plan(plan: "Plan", out: Path) -> None:
    for batch, entry in plan.schedule():
        if isinstance(entry, str):
            print_json({"event": "prompt", "text": entry})
        else:
            print_json(
                {
                    "event": "planned",
                    "file": str((out / batch.folder / entry.file_name).absolute()),
                    "procedure": entry.step.procedure.NAME,
                    "sample": entry.step.sample.name,
                    "parameters": entry.step.parameters,
                    "rig_time_s": entry.estimate_s,
                    "peak": vars(entry.peaks),
                }
            )
    for note in plan.notes:
        print_json({"event": "notice", "text": note})
    print_json({"event": "estimate", "rig_time_s": plan.estimate_s})
