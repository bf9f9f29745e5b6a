"""The time that --dry-run foretells for the standard sequence, beside the virtual clock's."""

import tempfile
from pathlib import Path

from labrig.acquisition.session import open_rig
from labrig.planning.plan import make_plan
from labrig.planning.sequence import load_sequence
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import read_run
from labrig.workflow.sequencer import Sequencer
from tests.benchmarks.figure import Figure

CASES = (
    ("triple", {}),
    ("perovskite-si", {}),
    ("four-junction", {}),
    ("triple", {"fixed": True}),
    ("triple", {"kind": "second"}),
    ("triple", {"kind": "second", "fixed": True}),
    ("triple", {"kind": "third"}),
    ("triple", {"kind": "partial"}),
)


def _compare(folder, cell, options):
    write_virtual(folder, cell, **options)
    sequence = load_sequence(folder / "standard.toml", [folder / "sample.toml"])
    with open_rig(folder / "rig.toml") as session:
        plan = make_plan(session, sequence, omit_refused=True)
        (batch,) = plan.batches
        Sequencer(session, plan.tasks, folder).run(batch)
        error = plan.estimate_s / session.rig.clock.now_s() - 1
    steps = ", ".join(
        f"{task.step.procedure.NAME} {task.estimate_s:.1f}/"
        f"{read_run(folder / task.file_name).duration_s:.1f} s"
        for task in batch.tasks
    )
    what = f"Estimate for {cell} {options or ''}".rstrip()
    return Figure(what, f"{error:+.1%}; foretold/taken: {steps}", "15 %", abs(error) <= 0.15)


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return [_compare(Path(folder, str(n)), *case) for n, case in enumerate(CASES)]
