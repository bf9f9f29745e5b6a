"""The runs, the manifest and the files that an analysis is given, as one set of measurements."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

from labrig.analysis.reduce import runs
from labrig.data.measurements import Measurements
from labrig.errors import InputError
from labrig.formats import files as other_files
from labrig.formats.files import FileSet
from labrig.runfile.reader import read_run, run_files

_REPLACES = {
    "eqe": ("eqe",),
    "el": ("el-sweep", "el-spectrum"),
    "light_iv": ("light-iv",),
    "dark_iv": ("dark-iv",),
    "coupling": ("coupling",),
    "pl": ("pl", "pl-iv"),
    "iv_series": ("spectrometric",),
    "suns_voc": ("suns-voc",),
}
"""The procedures whose runs each kind of file takes the place of."""


def with_manifest(paths: Sequence[Path], flags: FileSet) -> FileSet:
    """The flags, over the manifest among the paths if there is one."""
    manifests = list(filter(_is_manifest, paths))
    if len(manifests) > 1:
        raise InputError(f"{manifests[0]} and {manifests[1]} are both manifests. Give one.")
    return other_files.manifest(manifests[0]).overridden_by(flags) if manifests else flags


def measurements(paths: Sequence[Path], files: FileSet, exclude: Sequence[str]) -> Measurements:
    other_files.check_stated(files)
    found = [file for path in paths if not _is_manifest(path) for file in _run_files(path)]
    found = list({file.resolve(): file for file in found}.values())
    if not found and not files:
        raise InputError(
            "There is nothing to analyse. Give a folder of runs, run files, or files of your own "
            "with --eqe, --el and the other options that `labrig analyze --help` lists."
        )
    require_matches(exclude, found)
    # An excluded file is never opened, so it may be a damaged one.
    kept = [file for file in found if not any(matches(each, file) for each in exclude)]
    if found and not kept:
        raise InputError("--exclude leaves out every run. Give a narrower name or pattern.")
    if not kept:
        return other_files.measurements(files)
    replaced = [name for kind, names in _REPLACES.items() if getattr(files, kind) for name in names]
    base = runs.measurements(
        [read_run(file) for file in kept], files.area_cm2, files.temperature_K, replaced
    )
    left_out = [file.name for file in found if file not in kept]
    base = replace(
        base,
        assumptions=(
            *base.assumptions,
            *(f"{name} is left out by --exclude." for name in left_out),
        ),
        provenance=(*base.provenance, *((name, "Left out by --exclude") for name in left_out)),
    )
    return other_files.measurements(files, base)


def matches(pattern: str, file: Path) -> bool:
    """Whether a value of --exclude is this run file's name, stem or path, or a glob of one."""
    *folders, name = Path(pattern).parts or ("",)
    if not any(own == name or fnmatch(own, name) for own in (file.name, file.stem)):
        return False
    folder, own_folder = Path(*folders), file.resolve().parent
    return not folders or folder.resolve() == own_folder or own_folder.match(str(folder))


def require_matches(exclude: Sequence[str], files: Sequence[Path]) -> None:
    for pattern in exclude:
        if not any(matches(pattern, file) for file in files):
            example = f", such as {files[0].stem}" if files else ", and the folder that holds it"
            raise InputError(
                f"--exclude {pattern} matches no run file. Give a run's name{example}."
            )


def _is_manifest(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and not path.is_dir()


def _run_files(path: Path) -> list[Path]:
    if path.is_dir():
        if not (found := run_files(path)):
            raise InputError(f"{path} holds no run files (*.h5). Name the folder that a run wrote.")
        return found
    if path.suffix.lower() != ".h5":
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name.")
        raise InputError(
            f"{path} is not a run file. Say what it holds with an option, such as --eqe "
            f"{path.name}."
        )
    return [path]
