"""Measure, from the names of files: one procedure, or a sequence and its analysis."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instruments.clock import Clock
from instruments.roles import Ask, Prompt
from labrig.acquisition import folders
from labrig.acquisition.console import attended
from labrig.acquisition.continuation import set_aside
from labrig.acquisition.responses import Earlier
from labrig.acquisition.runner import Step, check_step, run_step
from labrig.acquisition.session import Session, open_rig
from labrig.data.events import Analysed, Notice, Notify, log
from labrig.data.run import Run
from labrig.errors import AnalysisError, InputError, MeasurementError
from labrig.planning import edits
from labrig.planning.availability import available
from labrig.planning.plan import Plan, make_plan, procedure_named, warnings_for
from labrig.planning.resumption import Resumption, match_files
from labrig.planning.sequence import Sample, Sequence, load_sequence
from labrig.runfile.reader import read_run, run_files
from labrig.runfile.writer import try_folder
from labrig.workflow.sequencer import Sequencer

if TYPE_CHECKING:
    from labrig.workflow.analyze import Analysis
    from labrig.workflow.analyze_many import Outcome

File = str | Path


@dataclass(frozen=True, eq=False)
class Ended:
    """A sequence that has reached its end."""

    outcomes: "list[Outcome]"
    analysis: "Analysis | None"
    """Where there is one folder."""
    summary: Path | None
    """Where there is one for each sample, temperature and pixel."""
    failed_steps: list[str]

    def raise_failures(self) -> None:
        refused = [f"{o.folder} was not analysed. {o.error}" for o in self.outcomes if o.error]
        if self.failed_steps:
            raise MeasurementError("\n".join(self.failed_steps + refused))
        if refused:
            raise AnalysisError("\n".join(refused))


def measure(
    procedure: str,
    *,
    rig: File,
    sample: File,
    out: File,
    ask: Callable[[str], object] | None = None,
    pixel: str | None = None,
    **parameters: Any,
) -> Run:
    """Run one procedure into a new run file in the folder `out`.

    `ask` gets the text of each prompt, and returns once it is done. Without it, prompts go to the
    terminal. Ctrl-C and SIGTERM switch the rig off, and then raise KeyboardInterrupt.
    A sample with several pixels needs the name of a `pixel`, whose run goes into `out / pixel`.
    """
    paths = Path(rig), Path(sample), Path(out)
    return read_run(measure_one(procedure, parameters, *paths, ask=_with_text(ask), pixel=pixel))


def run_sequence(
    sequence: File | Mapping[str, Any],
    *,
    rig: File,
    sample: File | Iterable[File] = (),
    out: File,
    resume: bool = False,
    ask: Callable[[str], object] | None = None,
) -> "list[Outcome]":
    """Run a sequence file, or a dictionary with the same keys, and analyse each folder.

    Returns the `folder`, `report` and `json` for each sample or pixel at each temperature. If a
    step or an analysis failed, the error is raised after the rest. `ask` is as for `measure`.
    """
    ended = carry_out(_load(sequence, sample), Path(rig), Path(out), resume, ask=_with_text(ask))
    ended.raise_failures()
    return ended.outcomes


def dry_run(
    sequence: File | Mapping[str, Any], *, rig: File, sample: File | Iterable[File] = ()
) -> Plan:
    """Check every step without touching the rig. The result has `estimate_s` and `prompts`."""
    return plan_only(_load(sequence, sample), Path(rig))


def plan_only(sequence: Sequence, rig: Path, skip_unavailable: bool = False) -> Plan:
    with open_rig(rig, connect=False) as session:
        return make_plan(session, sequence, skip_unavailable=skip_unavailable)


def measure_one(
    procedure: str,
    parameters: Mapping[str, Any],
    rig: Path,
    sample_path: Path,
    out: Path,
    notify: Notify = log,
    clock: Clock | None = None,
    ask: Ask | None = None,
    transcript: Path | None = None,
    pixel: str | None = None,
) -> Path:
    sample = Sample.load(sample_path)
    (folder, part), *others = sample.parts([pixel] if pixel else []).items()
    if others:
        names = ", ".join(each.name for each in sample.spec.pixel)
        raise InputError(
            f"{sample_path} has the pixels {names}. Name one with --pixel, or measure all of "
            "them with `labrig run`."
        )
    step = Step(procedure_named(procedure), part, parameters, sample_path=sample.path)
    with attended(rig, notify, clock, ask, transcript) as session:
        checked = check_step(session, step, earlier=Earlier(out / folder))
        for warning in warnings_for(session, checked.routes(), checked.warnings()):
            notify(Notice(warning))
        session.mount(sample.spec, sample.path)
        path = folders.next_run_file(out / folder, procedure)
        run_step(session, step, path)
    return path


def carry_out(
    sequence: Sequence,
    rig: Path,
    out: Path,
    resume: bool = False,
    notify: Notify = log,
    clock: Clock | None = None,
    ask: Ask | None = None,
    omit_refused: bool = False,
    skip_unavailable: bool = False,
    transcript: Path | None = None,
) -> Ended:
    analysed = {}
    with attended(rig, notify, clock, ask, transcript) as session:
        plan, sequencer = begin(session, sequence, out, resume, omit_refused, skip_unavailable)
        for batch in plan.batches:
            sequencer.run(batch)
            if batch is not plan.batches[-1]:
                analysed[out / batch.folder] = _analyze_among_many(out / batch.folder, notify)
    # The last analysis waits until the stage is off and the rig is free.
    if plan.batches[-1].folder == Path():
        return _finish_single(out, sequencer.failures, notify)
    from labrig.workflow.analyze_many import write_summary

    outcomes = [analysed.get(f) or _analyze_among_many(f, notify) for f in _compared(plan, out)]
    return Ended(outcomes, None, write_summary(outcomes, out), sequencer.failures)


def _compared(plan: Plan, out: Path) -> list[Path]:
    """The summary's folders: those of the plan, and those of other pixels measured earlier."""
    planned = [out / batch.folder for batch in plan.batches]
    siblings = dict.fromkeys(
        folder.parent / part if batch.sample.spec.pixel else folder
        for batch, folder in zip(plan.batches, planned, strict=True)
        for part in batch.sample.parts()
    )
    return [folder for folder in siblings if folder in planned or run_files(folder)]


def begin(
    session: Session,
    sequence: Sequence,
    out: Path,
    resume: bool = False,
    omit_refused: bool = False,
    skip_unavailable: bool = False,
) -> tuple[Plan, Sequencer]:
    """Everything that can refuse a sequence, before anything is on."""
    plan = make_plan(session, sequence, omit_refused, skip_unavailable)
    resumed = Resumption.fresh(plan)
    if before := folders.note_to_resume(out, [out / b.folder for b in plan.batches], resume):
        now = edits.settings(session, sequence, {})
        resumed = match_files(plan, out, before, now, session.spectra)
    plan = available(session, resumed.plan, resumed.to_do, skip_unavailable)
    try_folder(out)
    sequencer = Sequencer(session, set(resumed.to_do).intersection(plan.tasks), out)
    session.need_operator(plan.prompts if sequencer.to_do else [])
    for note in plan.notes:
        session.notify(Notice(note))
    if resume and not (out / folders.NOTE_NAME).exists():
        session.notify(Notice(f"{out} holds nothing to resume, so the sequence starts afresh."))
    for path in resumed.strays:
        set_aside(path, "belongs to no step any more", session.notify)
    folders.write_note(out, edits.settings(session, sequence, resumed.owners))
    return plan, sequencer


def _load(sequence: File | Mapping[str, Any], sample: File | Iterable[File]) -> Sequence:
    if not isinstance(sequence, str | PathLike | Mapping):
        raise InputError(
            'A sequence is a file, or a dictionary such as {"step": [{"procedure": "eqe"}]}.'
        )
    samples = [sample] if isinstance(sample, str | Path) else sample
    source = sequence if isinstance(sequence, Mapping) else Path(sequence)
    return load_sequence(source, [Path(each) for each in samples])


def _with_text(ask: Callable[[str], object] | None) -> Ask | None:
    def ask_with_text(prompt: Prompt) -> None:
        assert ask
        ask(prompt.text)

    return ask and ask_with_text


def _analyze_among_many(folder: Path, notify: Notify) -> "Outcome":
    """Never raises: a fault of the analysis must not end the night's measuring."""
    from labrig.workflow.analyze_many import analyze_one

    outcome = analyze_one(folder, None, {})
    if outcome.report:
        notify(Analysed(folder, outcome.report))
    else:
        notify(Notice(f"{folder} was not analysed. {outcome.error}"))
    return outcome


def _finish_single(out: Path, failed_steps: list[str], notify: Notify) -> Ended:
    from labrig.workflow.analyze import analyze
    from labrig.workflow.analyze_many import Outcome

    try:
        analysis = analyze([out])
    except (InputError, AnalysisError) as error:
        return Ended([Outcome(out, None, None, str(error))], None, None, failed_steps)
    notify(Analysed(out, analysis.report))
    return Ended([Outcome(out, analysis.json, analysis.report)], analysis, None, failed_steps)
