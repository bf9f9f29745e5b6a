"""A run as tables for a spreadsheet, with a unit in every heading."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any

from labrig.data.run import Run

Row = list[Any]


def tables(run: Run) -> dict[str, list[Row]]:
    """By name: a row per point, a row per sample of any trace, and what describes the run."""
    headings = {
        name: f"{name} ({unit})" if (unit := run.units.get(name)) else name for name in run.columns
    }
    single = {name: each.tolist() for name, each in run.columns.items() if each.ndim == 1}
    single["flags"] = [
        " ".join(name for name, bit in run.flag_bits.items() if int(flags) & bit)
        for flags in run.flags
    ]
    points = [[n, *row] for n, row in enumerate(zip(*single.values(), strict=True))]
    found: dict[str, list[Row]] = {}
    found["points"] = [["point", *(headings[name] for name in single)], *points]
    traces = {name: each for name, each in run.columns.items() if each.ndim > 1}
    if traces:
        found["traces"] = [["point", "sample", *(headings[name] for name in traces)]]
        for n in range(run.points):
            samples = zip_longest(*(each[n].tolist() for each in traces.values()))
            found["traces"] += [[n, k, *row] for k, row in enumerate(samples)]
    about = {
        "procedure": run.procedure,
        "status": run.status,
        "error": run.error,
        "simulated": run.simulated,
        "started": run.started,
        "duration_s": run.duration_s,
        "software_version": run.software_version,
        "parameters": run.parameters,
        "sample": run.sample,
        "instruments": run.instruments,
        "calibration_checksums": {" ".join(key): c.checksum for key, c in run.calibrations.items()},
        "rig": run.rig,
    }
    return found | {"run": [["key", "value"], *flattened(about)]}


def flattened(value: Any, key: str = "") -> Iterator[Row]:
    """A row of key and value for each leaf. The items of a list are counted from 1."""
    if isinstance(value, Mapping | list | tuple):
        for name, each in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
            yield from flattened(each, f"{key}.{name}" if key else str(name))
    else:
        yield [key, value]
