"""A fitted circuit in the report, the JSON and the cell file. A bound is never shown as a value."""

import math
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from labrig.analysis.results import MethodResult
from labrig.physics.circuit import elements
from labrig.physics.constants import thermal_voltage_V
from labrig.report.numbers import UNKNOWN, quote, sigma_at, value_at
from labrig.report.page import Block, Table

RESISTANCE = "cell.series_resistance_ohm_cm2"
# Each parameter's heading, and the JSON key of its uncertainty.
_PARAMETERS = {
    "j01_A_cm2": ("J01 (A/cm²)", "j01_sigma_A_cm2"),
    "j02_A_cm2": ("J02 (A/cm²)", "j02_sigma_A_cm2"),
    "n2": ("n2", "n2_sigma"),
    "shunt_ohm_cm2": ("Shunt (Ω\u00a0cm²)", "shunt_sigma_ohm_cm2"),
    "coupling": ("Coupling", "coupling_sigma"),
}


def parameter(result: MethodResult, path: str) -> str:
    if path not in result.bounds:
        return quote(result, path, ".3g")
    if path.endswith(".n2") and not value_at(result, path.removesuffix("n2") + "j02_A_cm2"):
        return UNKNOWN
    low, high = result.bounds[path]
    if math.isinf(high):
        return f"above {low:.2g}" if low else "not known"
    return f"{low:.2g} to {high:.2g}" if low else f"below {high:.2g}"


def tables(result: MethodResult) -> list[Block]:
    """That of the diodes, and that of any further elements."""
    count = range(len(result.subcells))
    rows = [["Voc (V)", *(quote(result, f"subcells.{i}.voc_V", ".4f") for i in count)]]
    for key, (heading, _) in _PARAMETERS.items():
        rows.append([heading, *(parameter(result, f"cell.subcells.{i}.{key}") for i in count)])
    rows[-1][-1] = UNKNOWN
    kT_mV = 1e3 * thermal_voltage_V(result.cell.temperature_K)
    diodes = Table(
        ("Subcell", *(subcell.name for subcell in result.subcells)),
        [row for row in rows if set(row[1:]) != {UNKNOWN}],
        f"The fitted diodes, with kT/q = {kT_mV:.2f} mV. What the data do not determine is given "
        "as a 95 % bound or range.",
    )
    further = [
        [owner, _name(element), _described(result, path, element)]
        for owner, path, element in _further(result)
    ]
    caption = "The further elements that the data demand. The names are those of the cell file."
    return [
        diodes,
        *[Table(("In", "Element", "Parameters"), further, caption, False)] * bool(further),
    ]


def _further(result: MethodResult) -> Iterator[tuple[str, str, Any]]:
    """Each element's owner, its path, and itself."""
    for i, subcell in enumerate(result.cell.subcells):
        for k, element in enumerate(subcell.elements):
            yield subcell.name, f"cell.subcells.{i}.elements.{k}", element
    for k, of_stack in enumerate(result.cell.elements):
        yield "stack", f"cell.elements.{k}", of_stack


def _name(element: Any) -> str:
    is_auger = getattr(element, "ideality", None) == elements.AUGER_IDEALITY
    return str(element.KEY) + " (Auger recombination)" * is_auger


def _described(result: MethodResult, path: str, element: Any) -> str:
    if isinstance(element, elements.Departure):
        return f"up to {1e3 * max(map(abs, element.shift_V)):.1f} mV"
    return "; ".join(f"{f.name} {parameter(result, f'{path}.{f.name}')}" for f in fields(element))


def subcell_json(result: MethodResult, i: int, *, nulls: bool) -> dict[str, Any]:
    """With `nulls`, a parameter that has bounds has no value."""
    entry: dict[str, Any] = {"bounds": {}}
    for key, (_, sigma_key) in _PARAMETERS.items():
        _enter(entry, result, f"cell.subcells.{i}.{key}", sigma_key, nulls)
    if not result.cell.subcells[i].j02_A_cm2:
        entry["n2"] = entry["n2_sigma"] = None
    return entry


def stack_json(result: MethodResult, *, nulls: bool) -> dict[str, Any]:
    entry: dict[str, Any] = {"bounds": {}}
    _enter(entry, result, RESISTANCE, "series_resistance_sigma_ohm_cm2", nulls)
    return entry


def _enter(
    entry: dict[str, Any], result: MethodResult, path: str, sigma_key: str, nulls: bool
) -> None:
    key = path.rpartition(".")[2]
    entry[key], entry[sigma_key] = value_at(result, path), sigma_at(result, path)
    if path in result.bounds:
        entry["bounds"][key] = result.bounds[path]
        if nulls:
            entry[key] = entry[sigma_key] = None


def cell_comment(result: MethodResult) -> str:
    """A circuit needs numbers, so the file says which of them are only a choice."""
    lit = ",".join(f"{1e3 * each:.6g}" for each in result.photocurrents_A_cm2)
    lines = [f"It gives the report's curves with `labrig predict --photocurrents {lit}`."]
    if result.pseudo:
        lines.append("No light I-V was fitted, so it gives a pseudo-J-V and a pseudo-FF.")
    owners = [
        (f"cell.subcells.{i}", each.name, _PARAMETERS) for i, each in enumerate(result.subcells)
    ]
    named = {f"{path}.{key}": f"{key} of {name}" for path, name, keys in owners for key in keys}
    named[RESISTANCE] = RESISTANCE.removeprefix("cell.")
    for owner, path, element in _further(result):
        named |= {f"{path}.{f.name}": f"{element.KEY}.{f.name} of {owner}" for f in fields(element)}
    bounded = [
        f"  {name}: {text}"
        for path, name in named.items()
        if path in result.bounds and (text := parameter(result, path)) != UNKNOWN
    ]
    if bounded:
        lines += [
            "The data only bounds these, so each has one of the values that fit it:",
            *bounded,
        ]
    return "\n".join(["", *lines])
