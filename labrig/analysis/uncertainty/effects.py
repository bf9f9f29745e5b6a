"""What independent errors do to a result's numbers, and the uncertainty that they add up to."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis.results import Numbers, Uncertainty
from labrig.data.measurements import Array


@dataclass(frozen=True, eq=False)
class Effects:
    """Each effect keeps its sign, so what two methods share drops out of their difference."""

    labels: tuple[str, ...]
    """One per error. Several errors may share a label."""
    changes: Mapping[str, Array]
    """By path, with the errors along the first axis."""

    @classmethod
    def listed(cls, errors: Sequence[tuple[str, Numbers]]) -> "Effects":
        """From each error's label and the changes that it makes."""
        nil = {path: 0 * change for _, changed in errors for path, change in changed.items()}
        changes = {
            path: np.array([changed.get(path, zero) for _, changed in errors])
            for path, zero in nil.items()
        }
        return cls(tuple(label for label, _ in errors), changes)

    @classmethod
    def joined(cls, parts: Sequence["Effects"]) -> "Effects":
        shapes = {path: rows.shape[1:] for part in parts for path, rows in part.changes.items()}
        changes = {
            path: np.concatenate([part.of(path, shape) for part in parts])
            for path, shape in shapes.items()
        }
        return cls(tuple(label for part in parts for label in part.labels), changes)

    def of(self, path: str, shape: tuple[int, ...] = ()) -> Array:
        return self.changes[path] if path in self.changes else np.zeros((len(self.labels), *shape))

    def budgets(self) -> dict[str, Uncertainty]:
        names = list(dict.fromkeys(self.labels))
        is_own = np.array(names)[:, None] == np.array(self.labels) if names else np.zeros((0, 0))
        found = {}
        for path, rows in self.changes.items():
            parts = np.sqrt(is_own @ rows**2)
            each = parts.tolist() if parts.ndim == 1 else parts
            found[path] = Uncertainty(dict(zip(names, each, strict=True)))
        return found


def differences(plain: Numbers, moved: Sequence[Numbers]) -> dict[str, Array]:
    """By path, each of `moved` less `plain`; 0 where one of them lacks that number."""
    found = {}
    for path, value in plain.items():
        if isinstance(value, np.ndarray):
            others = [each.get(path, value) for each in moved]
            rows = np.array([x if x.shape == value.shape else value for x in others])
            with np.errstate(invalid="ignore"):
                change = rows.reshape(len(moved), value.size) - value
        elif math.isfinite(value):
            change = _change(path, value, np.array([each.get(path, value) for each in moved]))
        else:
            continue
        found[path] = np.where(np.isfinite(change), change, 0.0)
    for path, change in found.items():
        if path.endswith("dark_curve.v_V") and plain[path].size > 1:
            # At a given current, although an error of the area moves the currents too.
            j_path = path.removesuffix("v_V") + "j_A_cm2"
            slope_V = np.gradient(plain[path], np.log(plain[j_path]))
            change -= slope_V * np.log1p(found[j_path] / plain[j_path])
    return found


def _change(path: str, value: float, others: Array) -> Array:
    if path.endswith("shunt_ohm_cm2"):
        # What the data show is a conductance, which may vanish.
        return value * (1 - value / others)
    if path.startswith("cell.") and path.endswith("_A_cm2") and value > 0:
        # A saturation current errs by factors.
        return value * np.log(np.where(others > 0, others / value, 1 / math.e))
    return others - value
