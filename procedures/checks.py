"""What a procedure finds when it checks itself, and the reading that it repeats to find out."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymeasure.experiment import FloatParameter

from instruments.errors import InstrumentError, TripError

Row = dict[str, Any]

DRIFT_V = 1.0
"""The voltage of which `max_drift` is a share. A stack's own would hide a narrow-gap subcell."""

_QUANTITIES = {
    "voltage_V": "voltage",
    "trace_V": "voltage on the oscilloscope",
    "current_A": "current",
    "photodiode_A": "photodiode current",
    "r_V": "lock-in signal",
}


class CheckError(InstrumentError):
    """The points so far contradict each other, so none of them can be trusted."""


class ContactError(TripError):
    """The cell is wired in reverse, or a lead is open."""


class LightError(InstrumentError):
    """A light is dark although its driver is on, or the cell is lit although it should be dark."""


def max_drift(default: float) -> FloatParameter:
    return FloatParameter(
        "Largest drift",
        minimum=1e-3,
        maximum=100,
        default=default,
        description="How far a repeated reading may differ from the first, as a share of it",
    )


def drift_error(what_happened: str) -> CheckError:
    return CheckError(
        f"{what_happened} Check that the lights, the contacts and the temperature are steady. "
        "If the cell itself drifts, raise max_drift. The EL and eqe can wait for it, with settle_s."
    )


@dataclass(frozen=True)
class Repeat:
    """A stored point that has to come out the same when it is measured again."""

    first: Row
    measure: Callable[[], Mapping[str, Any]]
    allowed: Mapping[str, float]
    """The largest difference in each column that is compared, or in the mean of a trace."""

    def difference(self, again: Mapping[str, Any]) -> str:
        """A sentence, or nothing where the two agree."""
        for column, allowed in self.allowed.items():
            first, value = np.mean(self.first[column]), np.mean(again.get(column, math.nan))
            if not abs(value - first) <= allowed:
                unit = column.rpartition("_")[2]
                return (
                    f"A {_QUANTITIES[column]} of {first:.4g} {unit} was "
                    f"{value:.4g} {unit} when the point was measured again."
                )
        return ""
