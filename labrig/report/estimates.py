"""The fitted parameters of a device model, as a table and as JSON."""

from collections.abc import Sequence
from typing import Any

from labrig.analysis.devices.estimate import Estimate
from labrig.report.page import Table


def table(estimates: Sequence[Estimate]) -> Table:
    rows = [
        (
            f"{each.name} ({each.unit})",
            f"{each.value:.4g}" if each.determined else "not determined",
            _interval(each),
        )
        for each in estimates
    ]
    caption = "A value is determined when its 95 % interval spans at most a factor of four."
    return Table(("Parameter", "Fitted", "95 % interval"), rows, caption)


def as_json(estimates: Sequence[Estimate], warnings: Sequence[str]) -> dict[str, Any]:
    parameters = [
        {
            "name": each.name,
            "unit": each.unit,
            "value": each.value if each.low and each.high else None,
            "low": each.low,
            "high": each.high,
            "determined": each.determined,
        }
        for each in estimates
    ]
    return {"parameters": parameters, "warnings": list(warnings)}


def _interval(estimate: Estimate) -> str:
    low, high = estimate.low, estimate.high
    if low is None:
        return "no limits found" if high is None else f"below {high:.4g}"
    return f"above {low:.4g}" if high is None else f"{low:.4g} to {high:.4g}"
