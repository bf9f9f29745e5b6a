"""The output folder: the names of run files, and the note that lets a sequence be resumed."""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from labrig.errors import InputError
from labrig.runfile.reader import run_files
from labrig.runfile.record import FORMAT_VERSION, refuse_newer

NOTE_NAME = "sequence.json"
_NOTE_KEYS = {"sample", "rig", "rig's calibration", "sequence"}
_SEQUENCE_KEYS = {"temperatures_K", "step", "files"}


def run_file_name(number: int, procedure: str, last_number: int = 0) -> str:
    """Padded, so that the files of one folder sort in the order in which they were measured."""
    return f"{number:0{max(2, len(str(last_number)))}}-{procedure}.h5"


def next_run_file(folder: Path, procedure: str) -> Path:
    """Also after a sequence's steps to come, or resuming it would take this run for one of them."""
    names = [path.name for path in run_files(folder)]
    for out in (folder, folder.parent, folder.parent.parent):
        with suppress(OSError, InputError, KeyError):
            names += _read_note(out / NOTE_NAME)["sequence"]["files"]
    return folder / run_file_name(max(map(number_of, names), default=0) + 1, procedure)


def number_of(name: str) -> int:
    """0 for a run file whose name does not start with a number."""
    number = re.match(r"[0-9]+(?=-)", name)
    return int(number[0]) if number else 0


def note_to_resume(out: Path, folders: list[Path], resume: bool) -> dict[str, Any] | None:
    """None if the folders hold no runs. If they do, only resuming their sequence may use them."""
    note = out / NOTE_NAME
    if note.exists():  # that sequence may have had other samples, temperatures or pixels
        folders = [out, *filter(Path.is_dir, (*out.glob("*"), *out.glob("*/*")))]
    if not any(map(run_files, folders)):
        return None
    if not note.exists():
        raise InputError(f"{out} holds run files that belong to no sequence. Choose a new folder.")
    if not resume:
        raise InputError(
            f"{out} already holds the runs of a sequence. "
            "Add --resume to go on with it, or choose a new folder."
        )
    return _read_note(note)


def write_note(out: Path, begun: Mapping[str, Any]) -> None:
    draft = out / f"{NOTE_NAME}.part"
    with draft.open("w", encoding="utf-8") as file:
        json.dump({"format_version": FORMAT_VERSION, **begun}, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(out / NOTE_NAME)


def _read_note(path: Path) -> dict[str, Any]:
    try:
        note = json.loads(path.read_text(encoding="utf-8"))
        refuse_newer(path, note["format_version"])
        if not (note.keys() >= _NOTE_KEYS and note["sequence"].keys() >= _SEQUENCE_KEYS):
            raise KeyError
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged, so nothing can be resumed. Use a new folder."
        ) from error
    return dict(note)
