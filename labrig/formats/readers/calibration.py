"""Calibration files: `<kind>-<name>.toml`, with a checksum that shows damage or editing."""

import datetime
from pathlib import Path

import tomli_w
from pydantic import Field

from calibration.curve import Calibration, CalibrationError, Kind
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.formats.names import file_stem


class _CalibrationFile(tomlfile.Table):
    kind: Kind
    name: str
    date: datetime.date
    expires: datetime.date
    origin: str = ""
    uncertainty: float = Field(ge=0)
    checksum: str
    x: list[float]
    y: list[float]


def read(path: Path) -> Calibration:
    file = tomlfile.load(path, _CalibrationFile)
    mend = f"Restore the file from a copy, or make it again with `labrig calibrate {file.kind}`."
    try:
        calibration = Calibration(
            x=tuple(file.x), y=tuple(file.y), **file.model_dump(exclude={"x", "y", "checksum"})
        )
    except CalibrationError as error:
        raise InputError(f"{path}: {error} {mend}") from None
    if calibration.checksum != file.checksum:
        raise InputError(f"{path} does not match its checksum, so it was edited or damaged. {mend}")
    return calibration


def write(calibration: Calibration, folder: Path) -> Path:
    """Replace any calibration of the same kind and name, in one step."""
    content = {
        "format_version": tomlfile.FORMAT_VERSION,
        "kind": calibration.kind,
        "name": calibration.name,
        "date": calibration.date,
        "expires": calibration.expires,
        "origin": calibration.origin,
        "uncertainty": float(calibration.uncertainty),
        "checksum": calibration.checksum,
        "x": [float(x) for x in calibration.x],
        "y": [float(y) for y in calibration.y],
    }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{file_stem(f'{calibration.kind}-{calibration.name}')}.toml"
    draft = path.with_suffix(".part")
    draft.write_text(tomli_w.dumps(content), encoding="utf-8")
    return draft.replace(path)


def read_folder(folder: Path) -> dict[tuple[str, str], Calibration]:
    """By (kind, name). A folder that does not exist holds none."""
    calibrations: dict[tuple[str, str], Calibration] = {}
    paths: dict[tuple[str, str], Path] = {}
    for path in sorted(folder.glob("[!.]*.toml")):
        calibration = read(path)
        key = (calibration.kind, calibration.name)
        if key in paths:
            raise InputError(
                f"{paths[key]} and {path.name} both hold the {calibration.title}. "
                "Move the older one out of the folder."
            )
        calibrations[key], paths[key] = calibration, path
    return calibrations
