"""The outcome of one check: what was measured, what was expected, and what to do about it."""

import math
from dataclasses import dataclass
from typing import Literal

Status = Literal["pass", "fail", "skipped"]
_PREFIXES = ((1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n"))


@dataclass(frozen=True)
class Verdict:
    name: str
    status: Status
    measured: str = ""
    expected: str = ""
    note: str = ""
    """What to do about a failure, or why the check was skipped."""
    value: float | None = None
    """The measured number, in the unit of `measured` without its prefix."""


def skipped(name: str, reason: str) -> Verdict:
    return Verdict(name, "skipped", note=reason)


def within(name: str, value: float, unit: str, low: float, high: float, advice: str) -> Verdict:
    """Pass a value from `low` to `high`, either of which may be infinite. NaN fails."""
    if low == -math.inf:
        expected = f"at most {quantity(high, unit)}"
    elif high == math.inf:
        expected = f"at least {quantity(low, unit)}"
    else:
        expected = f"{quantity(low, unit)} to {quantity(high, unit)}"
    if not math.isfinite(value):
        return Verdict(name, "fail", "no reading", expected, advice)
    if low <= value <= high:
        return Verdict(name, "pass", quantity(value, unit), expected, value=value)
    return Verdict(name, "fail", quantity(value, unit), expected, advice, value)


def near(name: str, value: float, unit: str, nominal: float, share: float, advice: str) -> Verdict:
    return within(name, value, unit, nominal * (1 - share), nominal * (1 + share), advice)


def quantity(value: float, unit: str) -> str:
    if unit not in ("A", "V") or not value:
        return f"{round(value, 3) + 0.0:.4g} {unit}"
    scale, prefix = next((each for each in _PREFIXES if abs(value) >= each[0]), _PREFIXES[-1])
    return f"{round(value / scale, 3) + 0.0:.4g} {prefix}{unit}"
