"""A sequence as data: loops unrolled, every step checked, ordered, named and timed."""

import difflib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from instruments.drivers.manual import ManualStage
from instruments.roles import Prompt
from instruments.spec import RigSpec
from labrig.acquisition.folders import run_file_name
from labrig.acquisition.runner import Step, check_step
from labrig.acquisition.session import Session
from labrig.errors import InputError
from labrig.formats.names import file_stem
from labrig.planning.check import calibration_warnings
from labrig.planning.sequence import OnFailure, Sample, Sequence, StepTable
from procedures.base import RigProcedure
from procedures.catalog import PROCEDURES

_MOST_STEPS = 100_000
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
    file_name: str
    on_failure: OnFailure
    estimate_s: float
    routes: tuple[str, ...]
    routes_by_hand: tuple[str, ...]
    parked_nm: float
    """Where it leaves the monochromator."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Batch:
    """One sample at one temperature: one folder, and one analysis."""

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


@dataclass(frozen=True, eq=False)
class Plan:
    rig: RigSpec
    batches: tuple[Batch, ...]
    notes: tuple[str, ...] = ()

    @property
    def estimate_s(self) -> float:
        """Rig time, without the operator's."""
        return sum(task.estimate_s for batch in self.batches for task in batch.tasks)

    @property
    def prompts(self) -> list[str]:
        return [entry for _, entry in self.schedule() if isinstance(entry, str)]

    def schedule(self) -> Iterator[tuple[Batch, Task | str]]:
        """Every step in order, each after the text of those of its prompts that can be foreseen."""
        route, sample = None, None
        for batch in self.batches:
            if batch.mounting and batch.sample is not sample:
                yield batch, batch.mounting.text
            sample = batch.sample
            if batch.temperature_K and self.rig.instruments["stage"].model == "manual":
                yield batch, ManualStage.prompt_for(batch.temperature_K)
            for item in batch.items:
                if isinstance(item, Prompt):
                    yield batch, item.text
                    continue
                for before, name in itertools.pairwise([route, *item.routes_by_hand]):
                    if name != before:
                        yield batch, str(self.rig.routes[str(name)].prompt)
                route = _route_after([item], route)
                yield batch, item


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


def make_plan(session: Session, sequence: Sequence, omit_refused: bool = False) -> Plan:
    """Raises one InputError that names every step that cannot be done. Sends nothing."""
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
    refusals: list[str] = []
    notes, route, stage_K, parked_nm = [], None, _ROOM_K, session.rig.parked_nm
    for sample, temperature_K, folder in _batches(sequence):
        items: list[Task | Prompt] = []
        for number in range(1, len(file.step) + 1):
            try:
                items += _items(session, sequence, number, sample, temperature_K, parked_nm)
                parked_nm = items[-1].parked_nm if isinstance(items[-1], Task) else parked_nm
            except InputError as error:
                refusals.append(str(error))
        ordered = _ordered(items, route)
        if ordered != items:
            notes.append("The steps are reordered, so that fewer changes are made by hand.")
        route = _route_after(ordered, route)
        settling_s = _settling_s(session, stage_K, temperature_K) if not refusals else 0.0
        stage_K = temperature_K or stage_K
        name = sample.spec.name
        mounting = Prompt(f"Mount sample '{name}'.", "sample", name)
        several = len(sequence.samples) > 1
        named = tuple(_named(ordered, settling_s))
        batches.append(Batch(sample, temperature_K, folder, mounting if several else None, named))
    if refusals and not omit_refused:
        raise InputError("\n".join(list(dict.fromkeys(refusals))[:10]))
    notes += [f"Left out: {refusal}" for refusal in refusals]
    notes += [
        f"'{name}' is worked by hand, so there is a prompt whenever it must change."
        for name, instrument in spec.instruments.items()
        if instrument.model == "manual"
    ]
    tasks = [task for batch in batches for task in batch.tasks]
    used = dict.fromkeys(name for task in tasks for name in task.routes)
    notes += warnings_for(session, used, (each for task in tasks for each in task.warnings))
    return Plan(spec, tuple(batches), tuple(dict.fromkeys(notes)))


def warnings_for(session: Session, routes: Iterable[str], of_steps: Iterable[str]) -> list[str]:
    """The steps' own warnings, and those about the calibrations that their routes need."""
    of_routes = calibration_warnings(session.rig.spec, session.calibrations, routes)
    return [f"Warning: {sentence}" for sentence in (*of_steps, *of_routes)]


def fingerprint(session: Session, sequence: Sequence, plan: Plan) -> dict[str, Any]:
    """What must be the same for the plan to be resumed."""
    tasks = [task for batch in plan.batches for task in batch.tasks]
    return {
        "sample": [sample.spec.model_dump(mode="json") for sample in sequence.samples],
        "rig": plan.rig.model_dump(mode="json"),
        "rig's calibration": {c.title: c.checksum[:12] for c in session.calibrations.values()},
        "sequence": {
            "temperatures_K": sequence.file.temperatures_K,
            "step": [table.model_dump(mode="json") for table in sequence.file.step],
            "on_failure": sequence.file.on_failure,
            "files": [task.file_name for task in tasks],
        },
    }


def _refuse_endless_loops(sequence: Sequence) -> None:
    file = sequence.file
    steps = sum(math.prod(map(len, _loops(table).values())) for table in file.step)
    steps *= len(sequence.samples) * max(len(file.temperatures_K), 1)
    if steps > _MOST_STEPS:
        raise InputError(
            f"{sequence.source}: its loops make {steps:,} steps, and the most is {_MOST_STEPS:,}. "
            "Shorten the lists."
        )


def _batches(sequence: Sequence) -> Iterator[tuple[Sample, float | None, Path]]:
    temperatures_K: list[Any] = sequence.file.temperatures_K or [None]
    is_single = len(sequence.samples) == 1 and temperatures_K == [None]
    visits: Counter[str] = Counter()
    for sample, temperature_K in itertools.product(sequence.samples, temperatures_K):
        name = file_stem(sample.spec.name) + (f"_{temperature_K:g}K" if temperature_K else "")
        visits[name] += 1  # a series may come back to a temperature, to look for hysteresis
        name += f"_{visits[name]}" if visits[name] > 1 else ""
        yield sample, temperature_K, Path() if is_single else Path(name)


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
) -> list[Task | Prompt]:
    table, place = sequence.file.step[number - 1], f"{sequence.source}, step {number}"
    items: list[Task | Prompt] = [Prompt(table.prompt)] if table.prompt else []
    if table.procedure is None:
        return items
    spec, loops = session.rig.spec, _loops(table)
    procedure = procedure_named(table.procedure, place)
    if empty := [name for name, values in loops.items() if not values]:
        raise InputError(f"{place}: the list of {empty[0]} is empty. Give it one value or more.")
    for values in itertools.product(*loops.values()):
        step = Step(procedure, sample.spec, dict(zip(loops, values, strict=True)), temperature_K)
        checked = check_step(session, step, f"{place} ({procedure.NAME})")
        checked.parked_nm = parked_nm
        estimate_s = checked.estimate_s() + _INSTRUMENT_OVERHEAD_S * len(spec.instruments)
        routes = tuple(checked.routes())
        by_hand = tuple(name for name in routes if spec.routes[name].prompt)
        on_failure = table.on_failure or sequence.file.on_failure
        parked_nm = checked.final_nm()
        warnings = tuple(checked.warnings())
        items.append(
            Task(step, number, "", on_failure, estimate_s, routes, by_hand, parked_nm, warnings)
        )
    return items


def _ordered(items: list[Task | Prompt], route: str | None) -> list[Task | Prompt]:
    """Steps that need the route that is in place go first. None moves past a prompt."""
    ordered: list[Task | Prompt] = []
    waiting, in_place = list(items), route
    while waiting:
        movable = itertools.takewhile(lambda item: isinstance(item, Task), waiting)
        fitting = (item for item in movable if _routes([item])[:1] == [in_place])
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
    settings = getattr(session.rig.instruments.get("stage"), "settings", None)
    if to_K is None or settings is None:
        return 0.0
    tolerance_K = getattr(settings, "tolerance_K", 0.1)
    approach_s = _STAGE_TIME_CONSTANT_S * math.log(max(abs(to_K - from_K) / tolerance_K, 1))
    return approach_s + getattr(settings, "steady_for_s", 0.0)
