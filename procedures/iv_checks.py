"""Whether a light I-V's points belong to one curve, or its light or a contact has flickered.

A steady cell's curve rises. A slow cell's need not, since each point depends on those before it,
but it is smooth: ions change the current gradually, and a fault changes it at once.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from procedures.checks import Row, drift_error

_SMOOTH = 3.0
"""How much larger than its neighbours a step of the current may be, on closely spaced points."""
_LARGEST_EXPONENT = 50.0


def growth(step_V: float, e_fold_V: float) -> float:
    """The most by which a step of the voltage multiplies the current of the stack's diodes."""
    return math.exp(min(abs(step_V) / e_fold_V, _LARGEST_EXPONENT))


def stepped(rows: Sequence[Row]) -> list[Row]:
    """The points at a set voltage."""
    return [row for row in rows if not math.isnan(row["set_voltage_V"])]


def require_rising(rows: Sequence[Row], allowed_A: float, allowed_V: float) -> None:
    """The rows are those of one scan, from its lowest voltage to its highest."""
    # By voltage, since a cell that has warmed passes open circuit before the sweep ends.
    _require_rising(sorted(rows, key=lambda row: row["voltage_V"]), "current_A", allowed_A)
    _require_rising(rows, "voltage_V", allowed_V)


def _require_rising(rows: Sequence[Row], column: str, allowed: float) -> None:
    values = np.array([row[column] for row in rows])
    falls = np.fmax.accumulate(values) - values
    if (falls > allowed).any():
        worst = int(np.nanargmax(falls))
        raise _flicker(f"falls back by {falls[worst]:.3g} {column[-1]}", rows[worst])


def require_smooth(
    rows: Sequence[Row], allowed_A: float, allowed_V: float, e_fold_V: float
) -> None:
    """The rows are those of one scan, in the order in which they were taken."""
    steps = stepped(rows)
    changes_A = [0.0, *(b["current_A"] - a["current_A"] for a, b in pairwise(steps)), 0.0]
    for k, (before, row) in enumerate(pairwise(steps), 1):
        change_A = changes_A[k]
        if k == 1 and change_A > 0:
            continue  # the first point still holds the charge of open circuit
        beside_A = max(0.0, *(math.copysign(1, change_A) * changes_A[k + d] for d in (-1, 1)))
        most = max(_SMOOTH, growth(row["voltage_V"] - before["voltage_V"], e_fold_V))
        if abs(change_A) > allowed_A + most * beside_A:
            raise _flicker(f"jumps by {change_A:.3g} A", row)
    for before, row in pairwise(rows[len(steps) - 1 :]):
        fall_V = before["voltage_V"] - row["voltage_V"]
        if row["current_A"] > before["current_A"] and fall_V > allowed_V:
            raise _flicker(f"falls back by {fall_V:.3g} V", row)


def _flicker(what: str, row: Row) -> Exception:
    return drift_error(
        f"The curve {what} at {row['voltage_V']:.4g} V, as it does when the light or a contact "
        "flickers."
    )
