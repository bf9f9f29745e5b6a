"""The loss breakdown, as sentences, a waterfall, a table and JSON."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from labrig.analysis.methods import listed
from labrig.analysis.pipeline import Results
from labrig.analysis.power_losses.chain import NEGLIGIBLE, PowerLosses, Step
from labrig.analysis.power_losses.circuits import Loss
from labrig.report import voltage_losses
from labrig.report.figures import GREY, INK, Plot, color
from labrig.report.numbers import UNKNOWN
from labrig.report.overview import spectrum_name
from labrig.report.page import Block, Section, Table

# Each loss's heading, and its name in a sentence.
_NAMES = {
    Loss.CURRENT: ("Current", "the loss of photocurrent"),
    Loss.MISMATCH: ("Mismatch", "the current mismatch"),
    Loss.RADIATIVE: ("Radiative", "the radiative loss of voltage"),
    Loss.NON_RADIATIVE: ("Non-radiative", "the non-radiative loss of voltage"),
    Loss.IDEALITY: ("Ideality", "the ideality loss"),
    Loss.COUPLING: ("Coupling", "luminescent coupling"),
    Loss.SHUNT: ("Shunt", "the shunt loss"),
    Loss.TRANSPORT: ("Transport", "the transport loss"),
    Loss.SERIES: ("Series resistance", "the series resistance"),
    Loss.FILL_FACTOR: ("Fill factor", "the loss of fill factor"),
    Loss.UNEXPLAINED: ("Unexplained", "what is unexplained"),
}
_STARTS = {
    "detailed-balance": ("Limit", "the detailed-balance limit"),
    "photocurrents": ("Limit", "the detailed-balance limit at the measured photocurrents"),
    "ideal-diodes": ("Ideal diodes", "ideal diodes with the subcells' photocurrents and voltages"),
}
_ENDS = {
    "stabilised": ("Stabilised", "the stabilised"),
    "measured": ("Measured", "the measured"),
    "model": ("Model", "the fitted circuit's"),
    "pseudo": ("Pseudo-J-V", "the pseudo-J-V's"),
    "ideal-diodes": ("Ideal diodes", "an upper bound of"),
}
_OPEN = " ?"
_HATCHED = {"hatch": "////", "fill": False, "lw": 0.5}
_BREAKS = {
    "Mismatch": "Mis-\nmatch",
    "Non-": "Non-\n",
    "Unex": "Unex-\n",
    " resistance": "",
    " ": "\n",
}
_NOTABLY_UNEXPLAINED = 4 * NEGLIGIBLE


def _scale(found: PowerLosses) -> float:
    """To percent of the incident power, or to mW/cm² where that is not known."""
    return 100 / found.incident_W_cm2 if found.incident_W_cm2 else 1e3


def _amount(found: PowerLosses, power_W_cm2: float, unit: str) -> str:
    return f"{_scale(found) * power_W_cm2:.1f} {unit if found.incident_W_cm2 else 'mW/cm²'}"


def sentence(results: Results) -> str:
    """From where to where the breakdown runs, and what would gain most. Empty without one."""
    if (found := results.power_losses) is None:
        return ""
    end = found.end
    limit, last = (_amount(found, each, "%") for each in (found.limit_W_cm2, end.pmax_W_cm2))
    text = f"The losses lead from {limit}, for {_STARTS[found.start][1]}, to "
    text += f"{_ENDS[end.kind][1]} {last}"
    if end.corrected_from:
        standard = spectrum_name(results.options.spectrum.name)
        text += f" (corrected from {spectrum_name(end.corrected_from)} to {standard})"
    return " ".join(filter(None, [f"{text}.", _largest(found), *_caveats(results, found)]))


def _largest(found: PowerLosses) -> str:
    if (step := found.largest) is None:
        return ""
    gain = _amount(found, step.gain_W_cm2, "points")
    text = f"Removing {_NAMES[step.loss][1]} would gain most: {gain}"
    if len(step.subcells) < 2 or not all(each.is_determined for each in step.subcells):
        return f"{text}."
    name, part = max(zip(found.names, step.subcells, strict=True), key=lambda x: x[1].gain_W_cm2)
    return f"{text}, or {_amount(found, part.gain_W_cm2, 'points')} in {name} alone."


def _caveats(results: Results, found: PowerLosses) -> list[str]:
    sentences = []
    for step in found.ties:
        gain = _amount(found, step.gain_W_cm2, "points")
        sentences.append(f"Removing {_NAMES[step.loss][1]} may gain as much: about {gain}.")
    if names := [_NAMES[step.loss][1] for step in found.contenders]:
        sentences.append(f"The data do not determine {listed(names)}, which could gain more.")
    if found.end.kind == "ideal-diodes":
        sentences.append("Without a light I-V, the loss of fill factor is not known.")
    if not results.eqe and found.start != "ideal-diodes":
        sentences.append("The gaps are nominal, and the non-radiative loss includes the radiative.")
    last = found.steps[-1]
    is_notable = abs(last.lost_W_cm2) > _NOTABLY_UNEXPLAINED * found.end.pmax_W_cm2
    if last.loss is Loss.UNEXPLAINED and is_notable:
        amount = _amount(found, abs(last.lost_W_cm2), "points")
        side = "less" if last.lost_W_cm2 > 0 else "more"
        sentences.append(f"The cell gives {amount} {side} than these losses explain.")
    return sentences


def section(results: Results) -> Section | None:
    """The voltage losses follow, since they are two of its steps in volts."""
    if (found := results.power_losses) is None:
        return voltage_losses.section(results)
    caption = (
        "Each bar is a loss in the table, drawn downward. A hatched one is not determined by the "
        "data."
    )
    if len(found.names) > 1:
        caption += (
            " Before the mismatch, each subcell works at its own maximum power. In series, more "
            "current gains little except where it limits, so the longest bar need not gain most."
        )
    blocks: list[Block] = [
        sentence(results),
        Plot("losses", caption, lambda axes: _draw(axes, found)),
        _table(found),
        *voltage_losses.blocks(results),
    ]
    return Section("Losses", blocks)


def _table(found: PowerLosses) -> Table:
    names, scale = found.names if len(found.names) > 1 else (), _scale(found)

    def cell(step: Step, power_W_cm2: float) -> str:
        if math.isnan(power_W_cm2):
            return UNKNOWN
        return f"{scale * power_W_cm2:z.2f}" + _OPEN * (not step.is_determined)

    def row(step: Step) -> list[str]:
        parts = [cell(each, each.lost_W_cm2) for each in step.subcells][: len(names)]
        parts += [UNKNOWN] * (len(names) - len(parts))
        totals = (cell(step, each) for each in (step.lost_W_cm2, step.gain_W_cm2))
        return [_NAMES[step.loss][0], *parts, *totals]

    def level(title: str, power_W_cm2: float) -> list[str]:
        return [title, *[""] * len(names), f"{scale * power_W_cm2:.2f}", ""]

    unit = "points of efficiency" if found.incident_W_cm2 else "mW/cm²"
    caption = (
        f"In {unit}. The losses are switched on in this order, top subcell first, so they add up "
        "exactly, and their sizes depend on the order. A negative one is a gain. The last column "
        "removes each loss alone from the real cell. A question mark follows what the data do not "
        "determine."
    )
    rows = [
        level(_STARTS[found.start][0], found.limit_W_cm2),
        *map(row, found.steps),
        level(_ENDS[found.end.kind][0], found.end.pmax_W_cm2),
    ]
    return Table(("Loss", *names, "Stack" if names else "Step", "Gain if removed"), rows, caption)


def _draw(axes: Axes, found: PowerLosses) -> None:
    """With plain patches and texts, since `Axes.bar` and ticks are slow to set up."""
    scale, level = _scale(found), _scale(found) * found.limit_W_cm2
    last, count = scale * found.end.pmax_W_cm2, len(found.steps) + 2
    bars = [(0, 0.0, level, INK, True), (count - 1, 0.0, last, INK, True)]
    labels = [(0, level, f"{level:.1f}"), (count - 1, last, f"{last:.1f}")]
    reached = [level]
    for place, step in enumerate(found.steps, 1):
        levels = [level]
        for i, part in enumerate(step.subcells or [step]):
            levels.append(level := level - scale * part.lost_W_cm2)
            shade = color(i) if step.subcells else GREY
            bars.append((place, levels[-2], level, shade, part.is_determined))
        text = f"{-scale * step.lost_W_cm2:+z.1f}".replace("-", "−").replace("+0.0", "0.0")
        labels.append((place, max(levels), text + _OPEN * (not step.is_determined)))
        reached.append(level)
    axes.step(range(count), [*reached, last], where="post", color=GREY, lw=0.6, zorder=0.8)
    for place, first, second, shade, is_determined in bars:
        style: dict[str, Any] = {"lw": 0} if is_determined else _HATCHED
        patch = Rectangle((place - 0.35, first), 0.7, second - first, color=shade, **style)
        axes.add_artist(patch)
    top = 1.1 * max(height for _, height, _ in labels)
    for place, height, text in labels:
        axes.text(place, height + 0.012 * top, text, ha="center")
    titles = [_NAMES[step.loss][0] for step in found.steps]
    titles = [_STARTS[found.start][0], *titles, _ENDS[found.end.kind][0]]
    for place, title in enumerate(titles):
        axes.text(place, -0.02 * top, _wrapped(title), ha="center", va="top", fontsize=7)
    axes.set(xlim=(-0.6, count - 0.4), ylim=(0, top), xticks=[], axisbelow=True)
    axes.set_ylabel("Efficiency (%)" if found.incident_W_cm2 else "Pmax (mW/cm²)")
    if len(found.names) > 1:
        handles = [Patch(color=color(i), label=name) for i, name in enumerate(found.names)]
        axes.legend(
            handles=[*handles, Patch(color=GREY, label="stack")], loc="lower center", ncols=4
        )


def _wrapped(title: str) -> str:
    for whole, broken in _BREAKS.items():
        title = title.replace(whole, broken)
    return title


def as_json(results: Results) -> dict[str, Any] | None:
    if (found := results.power_losses) is None:
        return None

    def level(kind: str, power_W_cm2: float) -> dict[str, Any]:
        efficiency = power_W_cm2 / found.incident_W_cm2 if found.incident_W_cm2 else None
        return {"kind": kind, "pmax_mW_cm2": 1e3 * power_W_cm2, "efficiency": efficiency}

    def amounts(step: Step) -> dict[str, Any]:
        return {
            "lost_mW_cm2": 1e3 * step.lost_W_cm2,
            "gain_mW_cm2": 1e3 * step.gain_W_cm2,
            "is_determined": step.is_determined,
        }

    def entry(step: Step) -> dict[str, Any]:
        parts = zip(found.names, step.subcells, strict=False)
        subcells = [{"name": name, **amounts(part)} for name, part in parts]
        return {"loss": step.loss.value, **amounts(step), "subcells": subcells}

    return {
        "start": level(found.start, found.limit_W_cm2),
        "steps": [entry(step) for step in found.steps],
        "end": level(found.end.kind, found.end.pmax_W_cm2)
        | {"corrected_from": found.end.corrected_from},
        "largest_gain": found.largest and found.largest.loss.value,
    }
