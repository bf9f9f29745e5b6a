"""One procedure run as plain data: what a run file holds."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from calibration.curve import Calibration
from calibration.spectra import Spectrum

Status = Literal["running", "finished", "aborted", "failed", "interrupted"]


@dataclass(frozen=True, eq=False)
class Run:
    path: Path
    procedure: str
    status: Status
    error: str
    """Why a run that did not finish ended; otherwise empty."""
    started: str
    """ISO 8601, with the UTC offset."""
    software_version: str
    simulated: bool
    parameters: Mapping[str, Any]
    sample: Mapping[str, Any]
    rig: Mapping[str, Any]
    """The sample and rig files with their defaults filled in, in the order of the files."""
    instruments: Mapping[str, Mapping[str, Any]]
    """Each instrument's "identity" and the settings that it reported."""
    calibrations: Mapping[tuple[str, str], Calibration]
    """By (kind, name)."""
    spectra: Mapping[str, Spectrum]
    """The stated spectrum of each solar simulator, by the light's name."""
    columns: Mapping[str, NDArray[np.float64]]
    """One value per point, or one row per point for a trace. Always has "time_s" and "flags"."""
    units: Mapping[str, str]
    flag_bits: Mapping[str, int]
    """The meaning of each bit of "flags", such as {"compliance": 1}."""
    duration_s: float
    """On the rig's clock."""
    time_spent_s: Mapping[str, float]
    """The part of the duration that went on "moving", "settling" and "integrating"."""
    responses: Mapping[str, Any] = field(default_factory=dict)
    """The "source", "curves" and "as_read" of the EQE that set matched lights, if any were."""

    @property
    def started_s(self) -> float:
        """As POSIX time."""
        return datetime.datetime.fromisoformat(self.started).timestamp()

    @property
    def points(self) -> int:
        return len(self.columns["flags"])

    @property
    def trusted(self) -> NDArray[np.bool_]:
        """Which points carry no flag, and were not discarded by a later check."""
        return self.flags == 0

    @property
    def flags(self) -> NDArray[np.int64]:
        """The "flags" column, with a marker row's "discarded" on every row before it too."""
        flags, bit = self.columns["flags"].astype(np.int64), self.flag_bits.get("discarded", 0)
        if (markers := np.flatnonzero(flags & bit)).size:
            flags[: markers[-1]] |= bit
        return flags
