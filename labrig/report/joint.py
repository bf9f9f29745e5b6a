"""The joint fit in the report, the JSON and the cell file."""

import math
from typing import Any

from matplotlib.axes import Axes

from labrig.analysis.joint.method import JointResult
from labrig.analysis.pipeline import Results
from labrig.report.figures import INK, Plot, color, log_axis
from labrig.report.numbers import UNKNOWN, quote, sigma_at
from labrig.report.page import Block, Section, Table

_RESISTANCE = "cell.series_resistance_ohm_cm2"
# Each parameter's heading, and the JSON key of its uncertainty.
_PARAMETERS = {
    "j01_A_cm2": ("J01 (A/cm²)", "j01_sigma_A_cm2"),
    "j02_A_cm2": ("J02 (A/cm²)", "j02_sigma_A_cm2"),
    "n2": ("n2", "n2_sigma"),
    "shunt_ohm_cm2": ("Shunt (Ω cm²)", None),
    "coupling": ("Coupling", "coupling_sigma"),
}
_MARKERS = {"relative-el": "o", "absolute-el": "s", "subcell-voltages": "D"}


def section(results: Results, result: JointResult) -> Section:
    count = len(result.subcells)
    rows = [
        [subcell.name, *(_parameter(result, f"cell.subcells.{i}.{key}") for key in _PARAMETERS)]
        for i, subcell in enumerate(result.subcells)
    ]
    rows[-1][-1] = UNKNOWN
    lit = ", ".join(quote(result, f"photocurrents_A_cm2.{i}", ".2f", 1e3) for i in range(count))
    guessed = (
        ""
        if "coupling" in results.methods or count == 1
        else " The coupling is not measured, but starts from n² times the front emission."
    )
    blocks: list[Block] = [
        "One coupled two-diode stack, fitted to all the data together with the errors of its "
        f"calibrations. The fit puts the photocurrents at {lit} mA/cm². The series resistance, in "
        f"Ω cm², is {_parameter(result, _RESISTANCE)}.{guessed}",
        Table(
            ("Subcell", *(heading for heading, _ in _PARAMETERS.values())),
            rows,
            "The circuit in cell.toml. What the data does not determine is given as a 95 % bound.",
        ),
    ]
    if any(each.block.light is None for each in result.readings):
        caption = (
            "The readings in the dark less the circuit, once the fitted errors are allowed for."
        )
        blocks.append(Plot("joint-residuals", caption, lambda axes: _draw(axes, result)))
    return Section("Joint fit", blocks)


def _parameter(result: JointResult, path: str) -> str:
    if path not in result.bounds:
        return quote(result, path, ".3g")
    if path.endswith(".n2") and path.removesuffix("n2") + "j02_A_cm2" in result.bounds:
        return "not known"
    low, high = result.bounds[path]
    if math.isinf(high):
        return f"above {low:.2g}" if low else "not known"
    return f"{low:.2g} to {high:.2g}" if low else f"below {high:.2g}"


def _draw(axes: Axes, result: JointResult) -> None:
    limit_mV = 1.0
    for misfit in result.readings:
        block = misfit.block
        if block.light is not None:
            continue
        # Readings near the noise floor would hide all the others.
        clear = block.sigma < max(1e-3, 3 * block.sigma.min())
        miss_mV = -1e3 * misfit.miss_V[clear]
        axes.plot(
            1e3 * block.j_A_cm2[clear],
            miss_mV,
            _MARKERS.get(block.method, "+"),
            color=INK if block.subcell is None else color(block.subcell),
            fillstyle="none" if block.method == "absolute-el" else "full",
            label=block.name,
        )
        limit_mV = max(limit_mV, abs(miss_mV).max())
    log_axis(axes, "x")
    axes.set(xlabel="Injected current (mA/cm²)", ylabel="Reading − circuit (mV)")
    axes.set_ylim(-1.2 * limit_mV, 2 * limit_mV)
    axes.legend(loc="upper center", ncols=3, columnspacing=1)


def subcell_json(result: JointResult, i: int) -> dict[str, Any]:
    """Over the usual keys: a parameter that is not determined is null, and has bounds."""
    entry: dict[str, Any] = {
        "photocurrent_mA_cm2": 1e3 * result.photocurrents_A_cm2[i],
        "photocurrent_sigma_mA_cm2": 1e3 * sigma_at(result, f"photocurrents_A_cm2.{i}"),
        "bounds": {},
    }
    for key, (_, sigma_key) in _PARAMETERS.items():
        if bounds := result.bounds.get(f"cell.subcells.{i}.{key}"):
            entry["bounds"][key] = bounds
            entry |= dict.fromkeys(filter(None, (key, sigma_key)))
    return entry


def method_json(result: JointResult) -> dict[str, Any]:
    key = _RESISTANCE.removeprefix("cell.")
    bounds = result.bounds.get(_RESISTANCE)
    return {key: None, "bounds": {key: bounds}} if bounds else {"bounds": {}}


def cell_comment(result: JointResult) -> str:
    """A circuit needs numbers, so the file says which of them are only a choice."""
    lines = [
        f"  {key} of {subcell.name}: {_parameter(result, path)}"
        for i, subcell in enumerate(result.subcells)
        for key in _PARAMETERS
        if (path := f"cell.subcells.{i}.{key}") in result.bounds
    ]
    if _RESISTANCE in result.bounds:
        lines.append(f"  series_resistance_ohm_cm2: {_parameter(result, _RESISTANCE)}")
    opening = "The data only bounds these, so each has one of the values that fit it:"
    return "\n".join(["", opening, *lines]) if lines else ""
