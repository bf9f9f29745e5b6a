"""A sequence as data: loops unrolled, every step checked, ordered, named and timed."""

import difflib
import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from instruments.drivers.manual import ManualStage
from instruments.errors import MissingEquipment
from instruments.roles import Prompt
from instruments.spec import AMPLIFIER_OUT, RigSpec
from labrig.acquisition.folders import run_file_name
from labrig.acquisition.responses import Earlier, is_matched
from labrig.acquisition.runner import Step, check_step, instruments_for
from labrig.acquisition.session import Session
from labrig.errors import InputError
from labrig.formats.names import file_stem
from labrig.planning.check import calibration_warnings
from labrig.planning.peaks import Peaks
from labrig.planning.sequence import OnFailure, Sample, Sequence, StepTable
from procedures.base import RigProcedure
from procedures.catalog import PROCEDURES
from procedures.eqe import Eqe

SKIP_ADVICE = "To run the other steps, use `labrig run --skip-unavailable`."
_MOST_STEPS = 100_000
_MOST_REFUSALS = 10
# Reading an instrument's settings twice, and confirming twice that it is off.
_INSTRUMENT_OVERHEAD_S = 0.04
# A small Peltier stage. The rig file does not say how fast the real one is.
_STAGE_TIME_CONSTANT_S = 6.0
_ROOM_K = 298.15


@dataclass(frozen=True, eq=False)
class Task:
    step: Step
    number: int
    """Of its [[step]], from 1."""
    turn: int
    """Of that step's loops, from 1."""
    file_name: str
    on_failure: OnFailure
    estimate_s: float
    routes: tuple[str, ...]
    routes_by_hand: tuple[str, ...]
    parked_nm: float
    """Where it leaves the monochromator."""
    warnings: tuple[str, ...]
    instruments: frozenset[str]
    peaks: Peaks
    prompt: Prompt | None
    """That of its [[step]], which stands before it among the batch's items."""
    awaits_eqe: bool = False
    """It sets its lights from what an earlier step of its batch measures."""

    @property
    def is_eqe(self) -> bool:
        return self.step.procedure is Eqe

    @property
    def place(self) -> tuple[int, int]:
        return self.number, self.turn


@dataclass(frozen=True, eq=False)
class Batch:
    """One sample or pixel at one temperature: one folder, and one analysis."""

    sample: Sample
    temperature_K: float | None
    folder: Path
    """Within the output folder."""
    mounting: Prompt | None
    """For the operator, if another sample came before, or nothing did."""
    items: tuple[Task | Prompt, ...]

    @property
    def tasks(self) -> list[Task]:
        return [item for item in self.items if isinstance(item, Task)]

    def without(self, tasks: Collection[Task]) -> "Batch":
        """A step's prompt goes too, unless some of its loop is left."""
        kept = [task for task in self.tasks if task not in tasks]
        unneeded = {id(task.prompt) for task in self.tasks} - {id(task.prompt) for task in kept}
        items = (item for item in self.items if item not in tasks and id(item) not in unneeded)
        return replace(self, items=tuple(items))


@dataclass(frozen=True, eq=False)
class Plan:
    rig: RigSpec
    batches: tuple[Batch, ...]
    notes: tuple[str, ...] = ()
    left_out: frozenset[str] = frozenset()
    """The procedures of the steps that were refused, and therefore are not in the plan."""

    @property
    def tasks(self) -> list[Task]:
        return [task for batch in self.batches for task in batch.tasks]

    def without(self, tasks: Collection[Task]) -> "Plan":
        """A batch that has nothing left to measure goes too."""
        batches = (batch.without(tasks) for batch in self.batches)
        return replace(self, batches=tuple(batch for batch in batches if batch.tasks))

    @property
    def estimate_s(self) -> float:
        """Rig time, without the operator's."""
        return sum(task.estimate_s for task in self.tasks)

    @property
    def prompts(self) -> list[str]:
        return [entry for _, entry in self.schedule() if isinstance(entry, str)]

    def schedule(self) -> Iterator[tuple[Batch, Task | str]]:
        """Every step in order, each after the text of those of its prompts that can be foreseen."""
        route, sample, has_amplifier = None, None, self.rig.has_amplifier_by_hand
        held_K = None
        for batch in self.batches:
            if batch.mounting and batch.sample is not sample:
                yield batch, batch.mounting.text
                held_K = None
            sample, wanted_K = batch.sample, batch.temperature_K
            if wanted_K and wanted_K != held_K and self.rig.instruments["stage"].model == "manual":
                yield batch, ManualStage.prompt_for(wanted_K)
            held_K = wanted_K
            for item in batch.items:
                if isinstance(item, Prompt):
                    yield batch, item.text
                    continue
                if has_amplifier and not item.routes:
                    yield batch, AMPLIFIER_OUT
                    route, has_amplifier = None, False
                for name in item.routes_by_hand:
                    if name != route:
                        yield batch, (text := str(self.rig.prompt_for(name)))
                        has_amplifier |= self.rig.routes[name].purpose == "eqe"
                        route, has_amplifier = name, has_amplifier and AMPLIFIER_OUT not in text
                yield batch, item


@dataclass(frozen=True)
class _Refusal:
    procedure: str
    text: str
    lacks_equipment: bool = False


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60:02} min"


def procedure_named(name: str, place: str = "") -> type[RigProcedure]:
    if name not in PROCEDURES:
        close = difflib.get_close_matches(name, PROCEDURES, n=1)
        mend = f"Did you mean {close[0]}?" if close else f"There are {', '.join(PROCEDURES)}."
        raise InputError(f"{place}{place and ': '}There is no procedure '{name}'. {mend}")
    return PROCEDURES[name]


def make_plan(
    session: Session, sequence: Sequence, omit_refused: bool = False, skip_unavailable: bool = False
) -> Plan:
    """Raises one InputError that names every step that cannot be done. Sends nothing.

    `omit_refused` leaves all of those steps out instead, and `skip_unavailable` those for which
    the rig file lacks equipment. Whether an instrument has answered plays no part here.
    """
    spec, file = session.rig.spec, sequence.file
    _refuse_endless_loops(sequence)
    if file.temperatures_K and "stage" not in spec.instruments:
        raise InputError(
            f"{sequence.source} has temperatures_K, but {session.path} has no [instruments.stage]. "
            'Add one, with model = "manual" if you set the temperature by hand.'
        )
    for sample in sequence.samples if session.bench else ():
        session.cell_of(sample.spec, sample.path)
    batches: list[Batch] = []
    refusals: list[_Refusal] = []
    notes, route, stage_K, parked_nm = [], None, _ROOM_K, session.rig.parked_nm
    for sample, part, temperature_K, folder in _batches(sequence):
        items: list[Task | Prompt] = []
        for number in range(1, len(file.step) + 1):
            earlier = Earlier(has_eqe_step=any(isinstance(i, Task) and i.is_eqe for i in items))
            for item in _items(session, sequence, number, part, temperature_K, parked_nm, earlier):
                if isinstance(item, _Refusal):
                    refusals.append(item)
                else:
                    items.append(item)
                    parked_nm = item.parked_nm if isinstance(item, Task) else parked_nm
        ordered = _ordered(items, route)
        if ordered != items:
            notes.append("The steps are reordered, so that fewer changes are made by hand.")
        route = _route_after(ordered, route)
        settling_s = _settling_s(session, stage_K, temperature_K)
        stage_K = temperature_K or stage_K
        name = sample.spec.name
        mounting = Prompt(f"Mount sample '{name}'.", "sample", name)
        several = len(sequence.samples) > 1
        named = tuple(_named(ordered, settling_s))
        batches.append(Batch(sample, temperature_K, folder, mounting if several else None, named))
    tasks = [task for batch in batches for task in batch.tasks]
    fatal = [r for r in refusals if not (omit_refused or (skip_unavailable and r.lacks_equipment))]
    if fatal or not tasks:
        lines = list(dict.fromkeys(each.text for each in fatal or refusals))[:_MOST_REFUSALS]
        can_skip = tasks and all(each.lacks_equipment for each in fatal)
        raise InputError("\n".join([*lines, SKIP_ADVICE] if can_skip else lines))
    notes += [f"Left out: {each.text}" for each in refusals]
    notes += [
        f"'{name}' is worked by hand, so there is a prompt whenever it must change."
        for name, instrument in spec.instruments.items()
        if instrument.model == "manual"
    ]
    used = dict.fromkeys(name for task in tasks for name in task.routes)
    notes += warnings_for(session, used, (each for task in tasks for each in task.warnings))
    measured = tuple(batch for batch in batches if batch.tasks)
    left_out = frozenset(each.procedure for each in refusals)
    return Plan(spec, measured, tuple(dict.fromkeys(notes)), left_out)


def warnings_for(session: Session, routes: Iterable[str], of_steps: Iterable[str]) -> list[str]:
    """The steps' own warnings, and those about the calibrations that their routes need."""
    of_routes = calibration_warnings(session.rig.spec, session.calibrations, routes)
    return [f"Warning: {sentence}" for sentence in (*of_steps, *of_routes)]


def _refuse_endless_loops(sequence: Sequence) -> None:
    file = sequence.file
    steps = sum(math.prod(map(len, _loops(table).values())) for table in file.step)
    steps *= sum(len(sample.parts(sequence.pixels)) for sample in sequence.samples)
    steps *= max(len(file.temperatures_K), 1)
    if steps > _MOST_STEPS:
        raise InputError(
            f"{sequence.source}: its loops make {steps:,} steps, and the most is {_MOST_STEPS:,}. "
            "Shorten the lists."
        )


def _batches(sequence: Sequence) -> Iterator[tuple[Sample, Sample, float | None, Path]]:
    """With each sample comes what is measured: all of it, or one pixel."""
    temperatures_K: list[Any] = sequence.file.temperatures_K or [None]
    is_single = len(sequence.samples) == 1 and temperatures_K == [None]
    visits: Counter[str] = Counter()
    for sample, temperature_K in itertools.product(sequence.samples, temperatures_K):
        name = file_stem(sample.spec.name) + (f"_{temperature_K:g}K" if temperature_K else "")
        visits[name] += 1  # a series may come back to a temperature, to look for hysteresis
        name += f"_{visits[name]}" if visits[name] > 1 else ""
        for folder, spec in sample.parts(sequence.pixels).items():
            part = replace(sample, spec=spec)
            yield sample, part, temperature_K, folder if is_single else name / folder


def _loops(table: StepTable) -> dict[str, list[Any]]:
    given: Mapping[str, Any] = table.model_extra or {}
    return {name: value if isinstance(value, list) else [value] for name, value in given.items()}


def _items(
    session: Session,
    sequence: Sequence,
    number: int,
    sample: Sample,
    temperature_K: float | None,
    parked_nm: float,
    earlier: Earlier,
) -> list[Task | Prompt | _Refusal]:
    """Each turn of the step's loops, after its prompt if any of them can run."""
    table, place = sequence.file.step[number - 1], f"{sequence.source}, step {number}"
    prompt = Prompt(table.prompt) if table.prompt else None
    if table.procedure is None:
        return [Prompt(str(table.prompt))]
    spec, loops = session.rig.spec, _loops(table)
    try:
        procedure = procedure_named(table.procedure, place)
    except InputError as error:
        return [_Refusal(table.procedure, str(error))]
    if empty := [name for name, values in loops.items() if not values]:
        text = f"{place}: the list of {empty[0]} is empty. Give it one value or more."
        return [_Refusal(table.procedure, text)]
    tasks, refusals = [], []
    for turn, values in enumerate(itertools.product(*loops.values()), 1):
        parameters = dict(zip(loops, values, strict=True))
        step = Step(procedure, sample.spec, parameters, temperature_K, sample.path)
        try:
            checked = check_step(session, step, f"{place} ({procedure.NAME})", earlier)
        except InputError as error:
            lacks_equipment = isinstance(error.__cause__, MissingEquipment)
            refusals.append(_Refusal(table.procedure, str(error), lacks_equipment))
            continue
        checked.parked_nm = parked_nm
        routes = tuple(checked.routes())
        task = Task(
            step=step,
            number=number,
            turn=turn,
            file_name="",
            on_failure=table.on_failure or sequence.file.on_failure,
            estimate_s=checked.estimate_s()
            + _INSTRUMENT_OVERHEAD_S * len(spec.instruments)
            + checked.rig.switching_s(sample.spec),
            routes=routes,
            routes_by_hand=tuple(filter(spec.prompt_for, routes)),
            parked_nm=checked.final_nm(),
            warnings=tuple(checked.warnings()),
            instruments=instruments_for(step, checked),
            peaks=Peaks.of(checked),
            prompt=prompt,
            awaits_eqe=earlier.has_eqe_step and is_matched(checked),
        )
        tasks.append(task)
        parked_nm = task.parked_nm
    return [*([prompt] if prompt and tasks else []), *tasks, *refusals]


def _ordered(items: list[Task | Prompt], route: str | None) -> list[Task | Prompt]:
    """Steps that need the route that is in place go first.

    None moves past a prompt, or past the EQE that it awaits.
    """
    ordered: list[Task | Prompt] = []
    waiting, in_place = list(items), route
    while waiting:
        movable = itertools.takewhile(lambda item: isinstance(item, Task), waiting)
        is_eqe_to_come = any(isinstance(item, Task) and item.is_eqe for item in waiting)
        ready = (
            i for i in movable if not (is_eqe_to_come and isinstance(i, Task) and i.awaits_eqe)
        )
        fitting = (item for item in ready if _routes([item])[:1] == [in_place])
        chosen = next(fitting, waiting[0]) if _routes(waiting[:1]) else waiting[0]
        waiting.remove(chosen)
        ordered.append(chosen)
        in_place = _route_after([chosen], in_place)
    return min(items, ordered, key=lambda order: _changes(order, route))


def _routes(items: Iterable[Task | Prompt]) -> list[str]:
    return [name for item in items if isinstance(item, Task) for name in item.routes_by_hand]


def _route_after(items: Iterable[Task | Prompt], route: str | None) -> str | None:
    return [route, *_routes(items)][-1]


def _changes(items: Iterable[Task | Prompt], route: str | None) -> int:
    return sum(a != b for a, b in itertools.pairwise([route, *_routes(items)]))


def _named(items: list[Task | Prompt], settling_s: float) -> Iterator[Task | Prompt]:
    """The first step also takes the time that the stage needs."""
    numbers, count = itertools.count(1), sum(isinstance(item, Task) for item in items)
    for item in items:
        if isinstance(item, Task):
            name = run_file_name(next(numbers), item.step.procedure.NAME, count)
            yield replace(item, file_name=name, estimate_s=item.estimate_s + settling_s)
            settling_s = 0.0
        else:
            yield item


def _settling_s(session: Session, from_K: float, to_K: float | None) -> float:
    settings = getattr(session.complete_rig.instruments.get("stage"), "settings", None)
    if to_K is None or settings is None:
        return 0.0
    tolerance_K = getattr(settings, "tolerance_K", 0.1)
    approach_s = _STAGE_TIME_CONSTANT_S * math.log(max(abs(to_K - from_K) / tolerance_K, 1))
    return approach_s + getattr(settings, "steady_for_s", 0.0)
