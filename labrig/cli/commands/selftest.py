import textwrap
from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from labrig.cli.rig_options import RigFile
from labrig.cli.terminal import Json, console, print_json

if TYPE_CHECKING:
    from labrig.selftest.verdicts import Verdict

_RESISTORS_OHM = (100, 1000)
"""A larger one hides the leads' resistance, and a smaller one gives too little voltage."""
_LABELS = {"pass": "pass", "fail": "FAIL", "skipped": "skip"}


def command(
    rig: RigFile,
    resistor: Annotated[
        float, typer.Option(metavar="OHMS", help="Of the 1 % test resistor, from 100 to 1000.")
    ] = 100.0,
    as_json: Json = False,
) -> None:
    """Try the rig on a resistor and a photodiode, in place of the cell."""
    from instruments.spec import RigSpec
    from labrig.acquisition.console import attended
    from labrig.data import events
    from labrig.errors import InputError, MeasurementError
    from labrig.formats.config import tomlfile
    from labrig.links import in_this_process
    from labrig.selftest.checklist import run_checklist
    from labrig.selftest.verdicts import Verdict

    low, high = _RESISTORS_OHM
    if not low <= resistor <= high:
        raise InputError(f"--resistor {resistor:g}: use a resistor of {low} to {high} ohms.")
    spec = tomlfile.load(rig, RigSpec)
    out, verdicts = console(messages=as_json), []
    simulated = " (simulated)" if spec.bench else ""

    def report(verdict: Verdict) -> None:
        verdicts.append(verdict)
        out.print(_lines(verdict))

    def notify(event: events.Event) -> None:
        if isinstance(event, events.Notice):
            console(messages=True).print(event.text)
        elif isinstance(event, events.Prompted) and in_this_process(spec):
            console(messages=True).print(f">>> {event.text} (The bench does it.)")

    out.print(f"Self-test of {spec.name}{simulated}")
    try:
        with attended(rig, notify) as session:
            run_checklist(session, resistor, report)
    except MeasurementError as error:
        report(Verdict("Self-test", "fail", "stopped early", "every check", str(error)))
    counts = Counter(verdict.status for verdict in verdicts)
    out.print(
        f"{counts['pass']} passed, {counts['fail']} failed, {counts['skipped']} skipped{simulated}."
    )
    if as_json:
        print_json(
            {
                "rig": spec.name,
                "simulated": spec.bench is not None,
                "passed": not counts["fail"],
                "checks": [vars(verdict) for verdict in verdicts],
            }
        )
    raise typer.Exit(1 if counts["fail"] else 0)


def _lines(verdict: "Verdict") -> str:
    head = f"{_LABELS[verdict.status]}  {verdict.name:<34}"
    if verdict.status == "skipped":
        return f"{head} {verdict.note}"
    note = textwrap.wrap(verdict.note, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join([f"{head} {verdict.measured:<10} (expected {verdict.expected})", *note])
