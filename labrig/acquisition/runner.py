"""Run one procedure into one run file, in the calling thread."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from instruments.errors import Aborted, InstrumentError, LimitError, TripError
from instruments.spec import AMPLIFIER_OUT, RigSpec, SampleSpec
from labrig.acquisition import responses, transcripts
from labrig.acquisition.continuation import Continuation, Diverged
from labrig.acquisition.responses import NOTHING_EARLIER, Earlier
from labrig.acquisition.session import Session, named_errors
from labrig.data.events import Notice, PointStored, Progress, StepEnded, StepStarted
from labrig.data.run import Status
from labrig.errors import InputError, MeasurementError
from labrig.runfile import journal
from labrig.runfile.reader import read_record
from labrig.runfile.record import Ending, Header, Record, now
from labrig.runfile.writer import RunWriter, WriteError, try_folder
from labrig.version import __version__
from procedures.base import Flag, RigProcedure
from procedures.matching import MatchError


@dataclass(frozen=True, eq=False)
class Step:
    procedure: type[RigProcedure]
    sample: SampleSpec
    parameters: Mapping[str, Any] = field(default_factory=dict)
    temperature_K: float | None = None
    """For the stage to hold. None leaves the stage as it is."""
    sample_path: Path = Path("sample.toml")
    """The files that the sample names lie beside it."""


class StepFailed(MeasurementError):
    """The step could not go on, though the next one perhaps can."""

    @property
    def tripped(self) -> bool:
        """A protection stopped it, so trying again would not be safe."""
        return isinstance(self.__cause__, TripError)


def check_step(
    session: Session, step: Step, place: object = None, earlier: Earlier = NOTHING_EARLIER
) -> RigProcedure:
    """Refuse what the sample or the rig cannot do, sending nothing. `place` opens the message."""
    with named_errors(place or step.procedure.NAME):
        if any(name.startswith("temperature") for name in step.parameters):
            raise LimitError(
                "The stage's temperature is no parameter of a procedure. Give temperatures_K = "
                "[...] at the top of a sequence, above its first [[step]]."
            )
        # One by one first, or a parameter named "sample" would be taken for the argument.
        parameters = {name: step.procedure.convert(name, v) for name, v in step.parameters.items()}
        procedure = step.procedure(session.complete_rig, step.sample, **parameters)
        responses.hand_over(session, procedure, step.sample_path, earlier)
        procedure.check()
        responses.require_calibrations(session, procedure)
        if step.temperature_K is not None:
            procedure.rig.stage.check(step.temperature_K)
    return procedure


def instruments_for(step: Step, checked: RigProcedure) -> frozenset[str]:
    """The instruments that must answer for this step to run."""
    stage = () if step.temperature_K is None else ("stage",)
    return frozenset((*checked.instruments_used(), *stage))


def _prompts(spec: RigSpec, routes: list[str]) -> list[str]:
    prompts = [prompt for name in routes if (prompt := spec.prompt_for(name))]
    return prompts or [AMPLIFIER_OUT] * spec.has_amplifier_by_hand


def run_step(
    session: Session, step: Step, path: Path, resume: bool = False, later_s: float = 0.0
) -> None:
    """Returns if the step finished. In any case the sources end up off, except the stage.

    Raises InputError before anything is on, Aborted after a request to stop, and otherwise
    MeasurementError. `later_s` is the time that will be left after this step.
    """
    clock = session.rig.clock
    clock.raise_if_stopped()
    record = stored_record(path) if resume else None
    checked = _checked_now(session, step, Earlier(path.parent, record.header if record else None))
    if why := session.why_absent(instruments_for(step, checked)):
        raise MeasurementError(f"{checked.NAME} cannot run. {why}")
    session.need_operator(_prompts(session.rig.spec, checked.routes()))
    try_folder(path.parent)
    session.keep_guarded()
    session.transcript.begin_step(path.name)
    begun = Continuation(path, record, session.notify)
    start_s, spent_before_s = clock.now_s(), clock.spent_s.copy()
    header = _header(session, checked)
    begun.reconcile(header, checked)
    if record and record.header.responses and begun.record is None:
        run_step(session, step, path, later_s=later_s)  # with the EQE as it is now
        return
    earlier = begun.record
    procedure = step.procedure(session.rig, step.sample, begun.rows(), **step.parameters)
    responses.copy(checked, procedure)
    writer = RunWriter(path, earlier or header)
    failure, at_end = None, {}
    try:
        with _driving(session, procedure, writer, later_s):
            session.rig.darken()
            if step.temperature_K is not None:
                session.rig.hold_temperature(step.temperature_K)
            procedure.startup()
            with begun.replaying(procedure):
                procedure.execute()
            at_end = session.snapshots()
    except BaseException as error:
        failure = error
    before = (earlier and earlier.ending) or Ending("running")
    ending = Ending(
        status=_status(failure),
        error=_sentence(failure),
        duration_s=before.duration_s + clock.now_s() - start_s,
        time_spent_s=dict(Counter(before.time_spent_s) + (clock.spent_s - spent_before_s)),
        instruments=at_end,
    )
    try:
        writer.close(ending)
    except WriteError as error:
        failure, ending = error, Ending("failed", str(error))
    session.notify(StepEnded(path, ending.status, writer.points, ending.error))
    if isinstance(failure, Diverged):
        stored_record(path)  # waits until nobody holds its journal
        begun.start_again()
        run_step(session, step, path, later_s=later_s)
    elif ending.status == "aborted" or isinstance(failure, MeasurementError):
        raise failure or Aborted
    elif failure:
        raise StepFailed(
            f"{procedure.NAME} failed. {ending.error} Its {writer.points} points are in {path}. "
            f"{transcripts.keep(session.transcript, path)}"
        ) from failure


def _checked_now(session: Session, step: Step, earlier: Earlier) -> RigProcedure:
    """What an earlier step found may rule this one out, which need not end the sequence."""
    try:
        return check_step(session, step, earlier=earlier)
    except InputError as error:
        if isinstance(error.__cause__, MatchError):
            raise StepFailed(str(error)) from error.__cause__
        raise


def stored_record(path: Path) -> Record | None:
    """What an earlier try left, mended. None if it never got as far as a file."""
    for _ in range(20):  # whoever is inspecting it holds its journal's lock for a moment
        try:
            record = read_record(path)
        except InputError:
            if path.exists():
                raise
            journal.path_of(path).unlink(missing_ok=True)
            return None
        if not journal.path_of(path).exists():
            return record
        time.sleep(0.05)
    raise InputError(
        f"{path} cannot be resumed: another labrig is writing it, a viewer has it open, or its "
        "drive is full. Close that program, or make room."
    )


@contextmanager
def _driving(
    session: Session, procedure: RigProcedure, writer: RunWriter, later_s: float
) -> Iterator[None]:
    """Stand in for PyMeasure's Worker, whose queue would announce a point before it is stored."""
    expected_s, percent_told = procedure.estimate_s(), -1
    doubts: list[str] = []

    def emit(topic: str, record: Any) -> None:
        nonlocal percent_told
        if topic == "results":
            # `labrig safe` asks to stop and then switches off, which spoils the reading under way.
            session.rig.clock.raise_if_stopped()
            session.notify(PointStored(writer.path, writer.append(record), record))
        elif topic == "progress" and int(record) != percent_told:
            percent_told, fraction = int(record), record / 100
            session.notify(Progress(writer.path, fraction, later_s + expected_s * (1 - fraction)))
        elif topic == "notice":
            session.notify(Notice(record))
        elif topic == "error":
            doubts.append(record)

    procedure.emit, procedure.should_stop = emit, lambda: False
    name, sample = procedure.NAME, procedure.sample.name
    try:
        session.notify(StepStarted(writer.path, name, sample, writer.points, later_s + expected_s))
        yield
    finally:
        procedure.shutdown()
    if doubts:
        raise InstrumentError(doubts[0])


def _header(session: Session, procedure: RigProcedure) -> Header:
    spec = session.rig.spec
    return Header(
        procedure=procedure.NAME,
        started=now(),
        software_version=__version__,
        simulated=spec.bench is not None,
        parameters=procedure.parameter_values(),
        sample=procedure.sample.model_dump(mode="json"),
        rig=spec.model_dump(mode="json"),
        instruments=session.snapshots(),
        calibrations=tuple(session.calibrations.values()),
        spectra=session.spectra,
        units=procedure.COLUMNS,
        lengths=procedure.lengths(),
        axes=procedure.AXES,
        flag_bits={name.lower(): flag.value for name, flag in Flag.__members__.items()},
        responses=responses.to_store(procedure),
    )


def _status(failure: BaseException | None) -> Status:
    if failure is None:
        return "finished"
    is_error = isinstance(failure, Exception) and not isinstance(failure, Aborted)
    return "failed" if is_error else "aborted"


def _sentence(failure: BaseException | None) -> str:
    if failure is None:
        return ""
    if _status(failure) == "aborted":
        return str(failure) or "Stopped on request."
    if isinstance(failure, InstrumentError | LimitError | MeasurementError):
        return str(failure)
    return f"{type(failure).__name__}: {failure}."
