"""Which edits keep a sequence from being resumed: those that change what its runs mean.

Each run file holds the settings with which it was taken, so limits, gains, addresses and added
equipment may change between steps. What describes the cell, the light or a detector's view is
different: an edit there says that the stored description was wrong, or that this is another
experiment.
"""

from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from calibration.spectra import Spectrum
from instruments.spec import RigSpec, SampleSpec
from labrig.acquisition.changes import Change, changes, checksums, with_defaults
from labrig.acquisition.session import Session
from labrig.errors import InputError
from labrig.planning.alignment import Place
from labrig.planning.sequence import Sequence
from labrig.runfile.record import Header

Note = Mapping[str, Any]
"""What a folder's sequence.json holds."""

_FIXED_IN_THE_SAMPLE = (
    *("area_*", "temperature_*", "refractive_index", "grid*", "virtual_cell"),
    *("subcell.?", "subcell.?.name"),
)
_WHICH_RIG = ("name", "bench", "bench.cell", "bench.seed")
_FIXED_IN_THE_RIG = (
    "optics.gratings.*.bandwidth_nm",
    *("lights.*.wavelength_nm", "lights.*.spectrum*", "lights.*.spot_area_cm2"),
    *("lights.*.fwhm_nm", "lights.*.line_shape"),
    *("routes.*.purpose", "routes.*.detector", "routes.*.long_pass_*"),
)
_FIXED_ONCE_STATED = ("routes.*.radius_mm", "routes.*.distance_mm", "routes.*.sphere_efficiency")


def settings(session: Session, sequence: Sequence, owners: Mapping[Path, Place]) -> dict[str, Any]:
    """The content of the folder's note. `owners` has the step of each of the run files."""
    return {
        "sample": [sample.spec.model_dump(mode="json") for sample in sequence.samples],
        "rig": session.rig.spec.model_dump(mode="json"),
        "rig's calibration": {c.title: c.checksum[:12] for c in session.calibrations.values()},
        "sequence": {
            "temperatures_K": sequence.file.temperatures_K,
            "step": [table.model_dump(mode="json") for table in sequence.file.step],
            "on_failure": sequence.file.on_failure,
            "files": [path.name for path in owners],
            "owners": {path.as_posix(): place for path, place in owners.items()},
        },
    }


def refuse_other_folders(out: Path, before: Note, now: Note) -> None:
    """The samples' names and the temperatures say which folders the runs are in."""
    names = [", ".join(sample["name"] for sample in note["sample"]) for note in (before, now)]
    if names[0] != names[1]:
        raise refusal(out, "sample", Change("name", *names))
    temperatures_K = [note["sequence"]["temperatures_K"] for note in (before, now)]
    if temperatures_K[0] != temperatures_K[1]:
        raise refusal(out, "sequence", Change("temperatures_K", *temperatures_K))


def refuse_new_meaning(out: Path, before: Note, now: Note, measured: Collection[str]) -> None:
    """`measured` names the samples that have a finished run. The others can start again."""
    for was, sample in zip(before["sample"], now["sample"], strict=True):
        for change in changes(with_defaults(SampleSpec, was), sample):
            if was["name"] in measured and _is_among(change, _FIXED_IN_THE_SAMPLE):
                name = f"sample '{was['name']}'" if len(now["sample"]) > 1 else "sample"
                raise refusal(out, name, change)
    rig_changes = list(changes(with_defaults(RigSpec, before["rig"]), now["rig"]))
    for change in rig_changes:
        if change.place in _WHICH_RIG:
            raise refusal(out, "rig", change)
    if not measured:
        return
    for change in changes(before["rig's calibration"], now["rig's calibration"]):
        if change.was is not None:
            raise refusal(out, "rig's calibration", change)
    for change in rig_changes:
        once_stated = () if change.was is None else _FIXED_ONCE_STATED
        if _is_among(change, (*_FIXED_IN_THE_RIG, *once_stated)):
            raise refusal(out, "rig", change)
    for table in ("detectors", "lights", "routes"):  # the first that fits is the one that serves
        was, names = before["rig"][table], now["rig"][table]
        if [name for name in was if name in names] != [name for name in names if name in was]:
            raise refusal(out, "rig", f"the order in {table} is new")


def refuse_new_spectra(
    out: Path, finished: Iterable[Header], spectra: Mapping[str, Spectrum]
) -> None:
    """The rig file only names a spectrum's file, whose content may have been edited."""
    now = checksums(spectra)
    for header in finished:
        for change in changes(checksums(header.spectra), now):
            if change.was and change.now:
                raise refusal(out, "rig", f"the spectrum of light '{change.place}' has new values")


def refusal(out: Path, name: str, change: object) -> InputError:
    return InputError(
        f"The {name} has changed since the runs in {out} were begun: {change}. The stored runs "
        "would no longer match it. Undo that to resume, or measure into a new folder."
    )


def _is_among(change: Change, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(change.place, pattern) for pattern in patterns)
