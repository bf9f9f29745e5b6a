"""Which edits keep a sequence from being resumed: those that change what its runs mean.

Each run file holds the settings with which it was taken, so limits, gains, addresses and added
equipment may change between steps. What describes the cell, the light or a detector's view is
different: an edit there says that the stored description was wrong, or that this is another
experiment.
"""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from instruments.spec import RigSpec, SampleSpec
from labrig.acquisition.changes import Change, changes, with_defaults
from labrig.acquisition.session import Session
from labrig.errors import InputError
from labrig.planning.sequence import Sequence

_FIXED_IN_THE_SAMPLE = (
    *("name", "area_*", "temperature_*", "refractive_index", "grid*", "virtual_cell"),
    *("subcell.?", "subcell.?.name"),
)
_FIXED_IN_THE_RIG = (
    *("name", "bench", "bench.cell", "bench.seed", "optics.gratings.*.bandwidth_nm"),
    *("lights.*.wavelength_nm", "lights.*.spectrum*", "lights.*.spot_area_cm2"),
    *("routes.*.purpose", "routes.*.detector", "routes.*.long_pass_*"),
)
_FIXED_ONCE_STATED = ("routes.*.radius_mm", "routes.*.distance_mm", "routes.*.sphere_efficiency")


def settings(session: Session, sequence: Sequence, files: list[str]) -> dict[str, Any]:
    """The content of the folder's note. `files` are the names of the sequence's run files."""
    return {
        "sample": [sample.spec.model_dump(mode="json") for sample in sequence.samples],
        "rig": session.rig.spec.model_dump(mode="json"),
        "rig's calibration": {c.title: c.checksum[:12] for c in session.calibrations.values()},
        "sequence": {
            "temperatures_K": sequence.file.temperatures_K,
            "step": [table.model_dump(mode="json") for table in sequence.file.step],
            "on_failure": sequence.file.on_failure,
            "files": files,
        },
    }


def refuse_edits(out: Path, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """Both are notes. The steps are not compared here, but with the run files themselves."""
    for name, change in _forbidden(before, now):
        raise refusal(out, name, change)


def refusal(out: Path, name: str, change: object) -> InputError:
    return InputError(
        f"The {name} has changed since the runs in {out} were begun: {change}. The stored runs "
        "would no longer match it. Undo that to resume, or measure into a new folder."
    )


def _forbidden(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    counts = len(before["sample"]), len(now["sample"])
    if counts[0] != counts[1]:
        yield "sample", Change("the number of samples", *counts)
    for was, sample in zip(before["sample"], now["sample"], strict=False):
        for change in changes(with_defaults(SampleSpec, was), sample):
            if _is_among(change, _FIXED_IN_THE_SAMPLE):
                yield f"sample '{was['name']}'" if counts[0] > 1 else "sample", change
    for change in changes(with_defaults(RigSpec, before["rig"]), now["rig"]):
        once_stated = () if change.was is None else _FIXED_ONCE_STATED
        if _is_among(change, (*_FIXED_IN_THE_RIG, *once_stated)):
            yield "rig", change
    for table in ("detectors", "lights", "routes"):  # the first that fits is the one that serves
        was, names = before["rig"][table], now["rig"][table]
        if [name for name in was if name in names] != [name for name in names if name in was]:
            yield "rig", f"the order in {table} is new"
    for change in changes(before["rig's calibration"], now["rig's calibration"]):
        if change.was is not None:
            yield "rig's calibration", change
    temperatures_K = [note["sequence"]["temperatures_K"] for note in (before, now)]
    if temperatures_K[0] != temperatures_K[1]:
        yield "sequence", Change("temperatures_K", *temperatures_K)


def _is_among(change: Change, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(change.place, pattern) for pattern in patterns)
