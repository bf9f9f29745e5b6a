"""Match a plan's steps with the run files that an earlier start of the sequence left.

The folder's note says which step each file belongs to. Neither a file's number nor its parameters
would do: edits and missing equipment shift the numbers, and two steps may differ only by a prompt.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from calibration.spectra import Spectrum
from instruments.spec import SampleSpec
from labrig.acquisition.changes import Change, changes
from labrig.acquisition.folders import number_of, run_file_name
from labrig.acquisition.runner import stored_record
from labrig.errors import InputError
from labrig.planning.alignment import Place, Turn, align, turns_of
from labrig.planning.edits import (
    Note,
    refusal,
    refuse_new_meaning,
    refuse_new_spectra,
    refuse_other_folders,
)
from labrig.planning.plan import Batch, Plan, Task
from labrig.runfile.reader import run_files
from labrig.runfile.record import Header
from procedures.catalog import PROCEDURES


@dataclass(frozen=True)
class Resumption:
    plan: Plan
    """Its steps have the names of the files that they have begun or finished."""
    to_do: list[Task]
    owners: dict[Path, Place]
    """The step of each file within the output folder, also of steps that are left out this time."""
    strays: list[Path] = field(default_factory=list)
    """Begun files that no step goes on with."""

    @classmethod
    def fresh(cls, plan: Plan) -> "Resumption":
        return cls(plan, plan.tasks, _owners(plan))


@dataclass(frozen=True, eq=False)
class _Stored:
    path: Path
    header: Header
    is_finished: bool

    def differences(self, task: Task) -> list[Change]:
        """A parameter that the procedure has gained since had its default."""
        step = task.step
        given = {name: step.procedure.convert(name, v) for name, v in step.parameters.items()}
        return self.differences_from(given, f"step.{task.number}")

    def differences_from(self, parameters: Mapping[str, Any], place: str = "") -> list[Change]:
        procedure = PROCEDURES.get(self.header.procedure)
        known = procedure.parameters() if procedure else {}
        was, now = (
            {name: given.get(name, each.default) for name, each in known.items()}
            for given in (self.header.parameters, parameters)
        )
        return list(changes(was, now, place))


def match_files(
    plan: Plan, out: Path, before: Note, now: Note, spectra: Mapping[str, Spectrum]
) -> Resumption:
    """Raises InputError for an edit that contradicts a finished run. Sets nothing aside yet."""
    refuse_other_folders(out, before, now)
    old, new = (list(turns_of(note["sequence"]["step"])) for note in (before, now))
    listed = set(before["sequence"]["files"])
    recorded = {out / name: tuple(at) for name, at in before["sequence"].get("owners", {}).items()}
    folders = {out / batch.folder for batch in plan.batches} | {path.parent for path in recorded}
    found = {folder: run_files(folder) for folder in sorted(folders)}
    # Of the runs that `labrig measure` has added in between.
    reserved = {
        number_of(p.name) for paths in found.values() for p in paths if p.name not in listed
    }
    was: dict[_Stored, Turn | None] = {}
    for paths in found.values():
        was |= _old_turns(list(_read(paths, listed)), old, recorded, listed)
    finished = [each.header for each in was if each.is_finished]
    measured = [SampleSpec.from_stored(header.sample) for header in finished]
    refuse_new_meaning(out, before, now, {sample.substrate for sample in measured})
    _refuse_other_pixels(out, measured, now)
    refuse_new_spectra(out, finished, spectra)

    successors = align(old, new)
    files: dict[tuple[Path, Place], _Stored] = {}
    edited, strays = set(), []
    for each, turn in was.items():
        if turn and (successor := _successor(out, each, turn, successors[turn])):
            files[each.path.parent, successor.place] = each
            if successor.parameters != turn.parameters:
                edited.add(each)
        elif each.is_finished:
            raise refusal(out, "sequence", f"no step asks for the finished {each.path.name} now")
        else:
            strays.append(each.path)

    claims: dict[Task, _Stored] = {}
    batches = []
    for batch in plan.batches:
        folder = out / batch.folder
        own = {task: file for task in batch.tasks if (file := files.get((folder, task.place)))}
        taken = reserved | {number_of(path.name) for path in found[folder]}
        renamed = _renamed(batch, own, taken)
        batches.append(replace(batch, items=tuple(renamed.get(i, i) for i in batch.items)))
        claims |= {renamed[task]: each for task, each in own.items()}
    plan = replace(plan, batches=tuple(batches))
    to_do = [task for task in plan.tasks if not (task in claims and claims[task].is_finished)]
    notes = _notes_on_edits(out, claims, to_do, edited)
    owners = _owners(plan) | {each.path.relative_to(out): at for (_, at), each in files.items()}
    return Resumption(replace(plan, notes=(*plan.notes, *notes)), to_do, owners, strays)


def _refuse_other_pixels(out: Path, measured: list[SampleSpec], now: Note) -> None:
    """Only a pixel without a finished run may be edited, as one with a wrong channel will be."""
    listed = {sample["name"]: sample["pixel"] for sample in now["sample"]}
    for sample in measured:
        pixels, was = listed.get(sample.substrate, []), sample.chosen_pixel
        if was is None and pixels:
            raise refusal(out, "sample", "it has pixels now")
        if was:
            pixel = next((each for each in pixels if each["name"] == was.name), None)
            if change := next(changes(was.model_dump(), pixel, f"pixel.{was.name}"), None):
                raise refusal(out, "sample", change)


def _owners(plan: Plan) -> dict[Path, Place]:
    return {b.folder / task.file_name: task.place for b in plan.batches for task in b.tasks}


def _read(paths: list[Path], listed: set[str]) -> Iterator[_Stored]:
    for path in paths:
        if path.name in listed and (record := stored_record(path)):
            is_finished = bool(record.ending and record.ending.status == "finished")
            yield _Stored(path, record.header, is_finished)


def _old_turns(
    stored: list[_Stored], old: list[Turn], recorded: Mapping[Path, object], listed: set[str]
) -> dict[_Stored, Turn | None]:
    """The turn for which each file of one folder was begun.

    Release 1.0 did not record that. It numbered twins in their order, so each file goes to the
    first free turn that fits it best, unless no step was moved and its number says which.
    """
    free: dict[object, Turn] = {turn.place: turn for turn in old}
    turns = {each: free.pop(recorded.get(each.path), None) for each in stored}
    names = {turn: run_file_name(n, turn.procedure, len(old)) for n, turn in enumerate(old, 1)}
    is_in_order = set(names.values()) == listed
    for each in stored:
        if each.path in recorded:
            continue
        misfits = {
            turn: (
                len(each.differences_from(turn.parameters)),
                is_in_order and names[turn] != each.path.name,
            )
            for turn in free.values()
            if turn.procedure == each.header.procedure
        }
        if misfits:
            turns[each] = free.pop(min(misfits, key=misfits.__getitem__).place)
    return turns


def _successor(out: Path, stored: _Stored, was: Turn, options: set[Turn | None]) -> Turn | None:
    """None if the file has no step now. Raises InputError if that depends on a guess."""
    if len(options) == 1:
        return next(iter(options))
    turns = sorted(filter(None, options), key=lambda turn: turn.place)
    if not stored.is_finished and all(turn.parameters != was.parameters for turn in turns):
        return None  # whichever step it is, that step starts again
    numbers = dict.fromkeys(f"step {turn.place[0]}" for turn in turns)
    which = " or ".join([*numbers, *["a step that was removed"] * (None in options)])
    if len(numbers) == 1 < len(turns):
        which = f"more than one turn of {which}"
    raise InputError(
        f"The sequence has changed since the runs in {out} were begun, and {stored.path.name} "
        f"could now belong to {which}. Undo the edit, add new steps at the end only, or measure "
        "into a new folder."
    )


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
    out: Path, claims: Mapping[Task, _Stored], to_do: list[Task], edited: set[_Stored]
) -> Iterator[str]:
    """An edit holds for what is left of a step. With nothing left, it would be ignored."""
    unfinished = {task.number for task in to_do}
    for task, stored in claims.items():
        if stored.is_finished and (differences := stored.differences(task)):
            if task.number not in unfinished and stored in edited:
                raise refusal(out, "sequence", f"{differences[0]}, but that step has finished")
            yield f"{stored.path} has finished and is not measured again, though {differences[0]}."
