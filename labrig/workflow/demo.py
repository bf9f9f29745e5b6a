"""The standard sequence on the virtual bench, from starter files to report."""

import itertools
from dataclasses import replace
from pathlib import Path

from instruments.clock import Clock
from labrig.data.events import Notify
from labrig.errors import InputError
from labrig.planning.sequence import load_sequence
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import run_files
from labrig.workflow.measure import Ended, carry_out


def demo(
    cell: str, seed: int, fixed: bool, out: Path | None, notify: Notify, clock: Clock
) -> Ended:
    out = out or _fresh_folder()
    if run_files(out):
        raise InputError(f"{out} already holds run files. Name a new folder with --out.")
    write_virtual(out, cell, seed, fixed=fixed, protected=True)
    sequence = load_sequence(out / "standard.toml", [out / "sample.toml"])
    # A step that fails on an unusual cell must not cost the report of the others.
    sequence = replace(sequence, file=sequence.file.model_copy(update={"on_failure": "skip"}))
    return carry_out(sequence, out / "rig.toml", out, notify=notify, clock=clock, omit_refused=True)


def _fresh_folder() -> Path:
    names = itertools.chain(["labrig-demo"], (f"labrig-demo-{n}" for n in itertools.count(2)))
    return next(Path(name) for name in names if not Path(name).exists())
