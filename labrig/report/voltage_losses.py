"""The voltage-loss analysis, as tables, a figure and JSON."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from labrig.analysis.pipeline import Results
from labrig.analysis.voltage_losses import Losses
from labrig.physics.constants import thermal_voltage_V
from labrig.report.figures import INK, Plot
from labrig.report.numbers import IMPOSSIBLE, UNKNOWN, quote, sigma_at, value_at
from labrig.report.page import Block, Section, Table

_TITLES = {
    "thermodynamic_loss_V": "Thermodynamic loss (mV)",
    "voc_detailed_balance_V": "Detailed balance Voc (V)",
    "radiative_loss_V": "Radiative loss (mV)",
    "photocurrent_loss_V": "of which by the photocurrent (mV)",
    "edge_loss_V": "of which by the edge (mV)",
    "voc_rad_V": "Radiative Voc (V)",
    "non_radiative_loss_V": "Non-radiative loss (mV)",
    "voc_V": "Voc (V)",
}
_BRIEF = ("voc_detailed_balance_V", "radiative_loss_V", "voc_rad_V", "non_radiative_loss_V")
_AT_LIMIT_V = 0.001
_BARS = {
    "Thermodynamic": ("thermodynamic_loss_V", "#c9ced6"),
    "Radiative": ("radiative_loss_V", "#f0d24b"),
    "Non-radiative": ("non_radiative_loss_V", "#e8917f"),
}


def _columns(results: Results) -> dict[str, str]:
    """Each subcell's name and the stack's, with the path of its losses."""
    losses = results.voltage_losses
    paths = {s.name: f"voltage_losses.subcells.{i}" for i, s in enumerate(results.eqe)}
    if losses.stack and len(paths) > 1:
        paths["stack"] = "voltage_losses.stack"
    return {n: path for n, path in paths.items() if value_at(results, path).voc_rad_V > 0}


def _known(results: Results, row: Losses, name: str) -> float:
    return math.nan if results.is_impossible(row, name) else getattr(row, name)


def _cell(results: Results, path: str, name: str) -> str:
    spec, scale = (".0f", 1e3) if "loss" in name else (".3f", 1.0)
    text = quote(results, f"{path}.{name}", spec, scale)
    return text + IMPOSSIBLE * results.is_impossible(value_at(results, path), name)


def brief_table(results: Results) -> Table | None:
    """For the terminal, with a row per subcell."""
    rows = [
        [subcell, *(_cell(results, path, name) for name in _BRIEF)]
        for subcell, path in _columns(results).items()
    ]
    header = ("Losses", *(_TITLES[name] for name in _BRIEF))
    return Table(header, rows).without_empty_columns() if rows else None


def _table(results: Results) -> Table:
    columns = _columns(results)
    rows = [
        [title, *(_cell(results, path, name) for path in columns.values())]
        for name, title in _TITLES.items()
    ]
    caption = (
        "The detailed-balance Voc is that of a subcell that absorbs all light between its gap and "
        "the one above. The radiative Voc is that of the measured EQE, if the subcell lost "
        "carriers only as light out of the front. A radiative loss is negative if the subcell "
        "gets light from the band above, or emits less than a step at its gap would."
    )
    return Table(("", *columns), [row for row in rows if set(row[1:]) != {UNKNOWN}], caption)


def sentence(results: Results) -> str:
    """Empty without a Voc, or if a check has failed."""
    stack = results.voltage_losses.stack
    if stack is None or math.isnan(stack.non_radiative_loss_V) or results.failures:
        return ""
    loss, limit = (
        quote(results, f"voltage_losses.stack.{name}", ".3f")
        for name in ("non_radiative_loss_V", "voc_rad_V")
    )
    text = f"The Voc of {stack.voc_V:.3f} V is"
    if stack.non_radiative_loss_V <= _AT_LIMIT_V:
        return f"{text} at the radiative limit of {limit} V, within the uncertainty."
    text += f" {loss} V below the radiative limit of {limit} V"
    if len(results.eqe) > 1:
        return f"{text}."
    kT_V = thermal_voltage_V(results.measurements.temperature_K)
    efficiency = math.exp(-stack.non_radiative_loss_V / kT_V)
    return f"{text}, which is an external radiative efficiency of {100 * efficiency:.2g} %."


def blocks(results: Results) -> list[Block]:
    if not _columns(results):
        return []
    return [*filter(None, [sentence(results)]), _table(results)]


def section(results: Results) -> Section | None:
    """For results that allow no breakdown of the power."""
    if not (found := blocks(results)):
        return None
    caption = (
        "From each gap down to the Voc, or to the radiative Voc where that is all that is known."
    )
    plot = Plot("voltage-losses", caption, lambda axes: _draw(axes, results))
    return Section("Voltage losses", [*found, plot])


def _draw(axes: Axes, results: Results) -> None:
    columns = _columns(results)
    rows = [value_at(results, path) for path in columns.values()]
    places, left = np.arange(len(rows)), np.zeros(len(rows))
    for label, (name, shade) in _BARS.items():
        lost_mV = np.nan_to_num([1e3 * _known(results, row, name) for row in rows])
        if lost_mV.any():
            bars = axes.barh(places, lost_mV, 0.6, left, color=shade, label=label)
            labels = [f"{each:.0f}" if each > 0.03 * left.max() else "" for each in lost_mV]
            axes.bar_label(bars, labels, label_type="center", fontsize=8, color=INK)
            left = left + lost_mV
    axes.set_yticks(places, list(columns))
    axes.set(xlabel="Voltage lost below the gap (mV)", ylim=(len(rows) - 0.4, -1.1), axisbelow=True)
    axes.grid(False, axis="y")
    axes.legend(loc="upper center", ncols=3)


def as_json(results: Results) -> dict[str, Any]:
    def entry(path: str) -> dict[str, Any]:
        row = value_at(results, path)
        values = {name: _known(results, row, name) for name in asdict(row)}
        sigma = {
            name: None if math.isnan(value) else sigma_at(results, f"{path}.{name}")
            for name, value in values.items()
        }
        return values | {"sigma": sigma}

    subcells = [
        {"name": subcell.name, **entry(f"voltage_losses.subcells.{i}")}
        for i, subcell in enumerate(results.eqe)
    ]
    stack = results.voltage_losses.stack and entry("voltage_losses.stack")
    return {"subcells": subcells, "stack": stack}
