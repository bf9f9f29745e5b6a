"""What a run file and its journal both hold, so that either can be made from the other."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.curve import Calibration
from calibration.spectra import Spectrum
from labrig.data.run import Run, Status
from labrig.errors import InputError

FORMAT_VERSION = 1

Snapshots = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Header:
    """What is known before the first point. `Run` explains the fields."""

    procedure: str
    started: str
    software_version: str
    simulated: bool
    parameters: Mapping[str, Any]
    sample: Mapping[str, Any]
    rig: Mapping[str, Any]
    instruments: Snapshots
    calibrations: tuple[Calibration, ...]
    spectra: Mapping[str, Spectrum]
    units: Mapping[str, str]
    lengths: Mapping[str, int]
    """The columns that hold an array per point, and how long it is."""
    axes: tuple[str, str]
    """The columns of the default plot: x, then y."""
    flag_bits: Mapping[str, int]
    responses: Mapping[str, Any] = field(default_factory=dict)

    @property
    def row_type(self) -> np.dtype[np.void]:
        shapes = {name: (length,) for name, length in self.lengths.items()}
        return np.dtype([(name, "<f8", shapes.get(name, ())) for name in self.units])


@dataclass(frozen=True)
class Ending:
    status: Status
    error: str = ""
    duration_s: float = 0.0
    time_spent_s: Mapping[str, float] = field(default_factory=dict)
    instruments: Snapshots = field(default_factory=dict)
    """As they were read after the last point of a run that finished."""


@dataclass(frozen=True, eq=False)
class Record:
    header: Header
    rows: NDArray[np.void]
    ending: Ending | None
    """None until the run has been closed."""

    def open_ending(self, status: Status, error: str = "") -> Ending:
        """What can be said of a run that was never closed."""
        return Ending(status, error, float(self.rows["time_s"][-1]) if len(self.rows) else 0.0)

    def as_run(self, path: Path) -> Run:
        header, ending = self.header, self.ending or self.open_ending("running")
        return Run(
            path=path,
            procedure=header.procedure,
            status=ending.status,
            error=ending.error,
            started=header.started,
            software_version=header.software_version,
            simulated=header.simulated,
            parameters=header.parameters,
            sample=header.sample,
            rig=header.rig,
            instruments=ending.instruments or header.instruments,
            calibrations={(each.kind, each.name): each for each in header.calibrations},
            spectra=header.spectra,
            columns={name: np.array(self.rows[name]) for name in header.units},
            units=header.units,
            flag_bits=header.flag_bits,
            duration_s=ending.duration_s,
            time_spent_s=ending.time_spent_s,
            responses=header.responses,
        )


def now() -> str:
    return datetime.datetime.now().astimezone().isoformat(timespec="seconds")


def refuse_newer(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this labrig reads up to version "
            f"{FORMAT_VERSION}. Install a newer labrig."
        )


def calibration_from(fields: Mapping[str, Any], x: Any, y: Any) -> Calibration:
    return Calibration(
        kind=fields["kind"],
        name=fields["name"],
        x=tuple(map(float, x)),
        y=tuple(map(float, y)),
        uncertainty=float(fields["uncertainty"]),
        date=datetime.date.fromisoformat(fields["date"]),
        expires=datetime.date.fromisoformat(fields["expires"]),
        origin=fields["origin"],
    )
