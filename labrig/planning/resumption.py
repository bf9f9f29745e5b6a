"""Match a plan's steps with the run files that an earlier start of the sequence left.

Files are recognised by their procedure and parameters, not by their numbers alone, because an
edit or a newer labrig may add steps, leave them out or put them in another order.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from labrig.acquisition.changes import Change, changes
from labrig.acquisition.folders import number_of, run_file_name
from labrig.acquisition.runner import stored_record
from labrig.planning.edits import Note, refusal, refuse_new_meaning, refuse_other_folders
from labrig.planning.plan import Batch, Plan, Task
from labrig.runfile.reader import run_files

Table = Mapping[str, Any]
"""A [[step]] as the folder's note holds it."""


@dataclass(frozen=True)
class Resumption:
    plan: Plan
    """Its steps have the names of the files that they have begun or finished."""
    to_do: list[Task]
    files: list[str]
    """The plan's, and those that stay of steps that are left out this time."""
    strays: list[Path] = field(default_factory=list)
    """Begun files that no step goes on with."""

    @classmethod
    def fresh(cls, plan: Plan) -> "Resumption":
        return cls(plan, plan.tasks, [task.file_name for task in plan.tasks])


@dataclass(frozen=True, eq=False)
class _Stored:
    path: Path
    procedure: str
    parameters: Mapping[str, Any]
    is_finished: bool

    def differences(self, task: Task) -> list[Change]:
        """A parameter that the procedure has gained since had its default."""
        known, step = task.step.procedure.parameters(), task.step
        was = {name: self.parameters.get(name, each.default) for name, each in known.items()}
        now = {name: each.default for name, each in known.items()}
        now |= {name: step.procedure.convert(name, v) for name, v in step.parameters.items()}
        return list(changes(was, now, f"step.{task.number}"))

    def fits(self, task: Task) -> bool:
        return self.procedure == task.step.procedure.NAME and not self.differences(task)


def match_files(plan: Plan, out: Path, before: Note, now: Note) -> Resumption:
    """Raises InputError for an edit that contradicts a finished run. Sets nothing aside yet."""
    refuse_other_folders(out, before, now)
    listed, old, new = (
        set(before["sequence"]["files"]),
        before["sequence"]["step"],
        now["sequence"]["step"],
    )
    found = {batch: run_files(out / batch.folder) for batch in plan.batches}
    # Of the runs that `labrig measure` has added in between.
    reserved = {
        number_of(p.name) for paths in found.values() for p in paths if p.name not in listed
    }
    claims: dict[Task, _Stored] = {}
    unclaimed: list[_Stored] = []
    batches, measured = [], set()
    for batch, paths in found.items():
        stored = {each.path.name: each for each in _read(paths, listed)}
        measured |= {batch.sample.spec.name for each in stored.values() if each.is_finished}
        taken = reserved | set(map(number_of, stored))
        own = _claim(batch.tasks, stored, old, new)
        renamed = _renamed(batch, own, taken)
        batches.append(replace(batch, items=tuple(renamed.get(i, i) for i in batch.items)))
        claims |= {renamed[task]: each for task, each in own.items()}
        unclaimed += stored.values()
    refuse_new_meaning(out, before, now, measured)
    plan = replace(plan, batches=tuple(batches))
    kept = [each for each in unclaimed if each.procedure in plan.left_out]
    strays = [each for each in unclaimed if each not in kept]
    for each in strays:
        if each.is_finished:
            raise refusal(out, "sequence", f"no step asks for the finished {each.path.name} now")
    to_do = [task for task in plan.tasks if not (task in claims and claims[task].is_finished)]
    notes = _notes_on_edits(out, claims, to_do, old, new)
    return Resumption(
        replace(plan, notes=(*plan.notes, *notes)),
        to_do,
        [task.file_name for task in plan.tasks] + [each.path.name for each in kept],
        [each.path for each in strays],
    )


def _read(paths: list[Path], listed: set[str]) -> Iterator[_Stored]:
    for path in paths:
        if path.name in listed and (record := stored_record(path)):
            is_finished = bool(record.ending and record.ending.status == "finished")
            yield _Stored(path, record.header.procedure, record.header.parameters, is_finished)


def _claim(
    tasks: list[Task], stored: dict[str, _Stored], old: list[Table], new: list[Table]
) -> dict[Task, _Stored]:
    """Takes each task's file out of `stored`, the surest matches first."""

    def unchanged(task: Task) -> _Stored | None:
        own = stored.get(task.file_name)
        return own if own and own.fits(task) else None

    def renumbered(task: Task) -> _Stored | None:
        return next((each for each in stored.values() if each.fits(task)), None)

    def edited(task: Task) -> _Stored | None:
        own = stored.get(task.file_name)
        return own if own and (not own.is_finished or _is_same_turn(task, own, old, new)) else None

    claims = {}
    for find, task in itertools.product((unchanged, renumbered, edited), tasks):
        if task not in claims and (file := find(task)):
            claims[task] = stored.pop(file.path.name)
    return claims


def _is_same_turn(task: Task, stored: _Stored, old: list[Table], new: list[Table]) -> bool:
    """Whether the file is of this very step, and of the same turn of its loops."""
    if [table["procedure"] for table in old] != [table["procedure"] for table in new]:
        return False
    tables = old[task.number - 1], new[task.number - 1]
    looped = {name for table in tables for name, value in table.items() if isinstance(value, list)}
    return not any(each.place.rpartition(".")[2] in looped for each in stored.differences(task))


def _renamed(batch: Batch, claims: Mapping[Task, _Stored], taken: set[int]) -> dict[Any, Task]:
    """A step without a file keeps its planned name, unless another file has that number."""
    spare = itertools.count(max(taken | {number_of(task.file_name) for task in batch.tasks}) + 1)

    def name(task: Task) -> str:
        if task in claims:
            return claims[task].path.name
        if number_of(task.file_name) in taken:
            return run_file_name(next(spare), task.step.procedure.NAME, len(batch.tasks))
        return task.file_name

    return {task: replace(task, file_name=name(task)) for task in batch.tasks}


def _notes_on_edits(
    out: Path, claims: Mapping[Task, _Stored], to_do: list[Task], old: list[Table], new: list[Table]
) -> Iterator[str]:
    """An edit holds for what is left of a step. With nothing left, it would be ignored."""
    unfinished = {task.number for task in to_do}
    for task, stored in claims.items():
        if stored.is_finished and (differences := stored.differences(task)):
            if task.number not in unfinished and _is_edited(
                old[task.number - 1], new[task.number - 1]
            ):
                raise refusal(out, "sequence", f"{differences[0]}, but that step has finished")
            yield f"{stored.path} has finished and is not measured again, though {differences[0]}."


def _is_edited(old: Table, new: Table) -> bool:
    return any(change.place not in ("prompt", "on_failure") for change in changes(old, new))
