"""The stabilised power: its sentence, its entry in results.json and its section of the report."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from labrig.analysis import iv, stabilised
from labrig.analysis.pipeline import Results
from labrig.analysis.stabilised import Stabilised
from labrig.report import overview
from labrig.report.figures import GREY, INK, Plot, color
from labrig.report.numbers import IMPOSSIBLE
from labrig.report.page import Block, Section, Table

_LAST_HOLDS = 4
_TIME_UNITS = (("h", 3600.0), ("min", 60.0), ("s", 1.0))
_FEWEST_UNITS = 5
"""The time axis takes the largest unit of which the run has this many."""


def _of(results: Results) -> Stabilised | None:
    return stabilised.of(results.measurements, results.options.spectrum)


def as_json(results: Results) -> dict[str, Any] | None:
    if (found := _of(results)) is None:
        return None
    is_impossible = partial(results.is_impossible, found.tracking)
    return {
        "pmax_mW_cm2": None if is_impossible("pmax_W_cm2") else 1e3 * found.pmax_W_cm2,
        "efficiency": None if is_impossible("efficiency") else found.efficiency,
        "is_steady": found.is_steady,
        "has_settled": found.has_settled,
        "vmp_V": found.vmp_V,
        "voc_V": found.voc_V,
        "file": found.tracking.source,
    }


def sentence(results: Results) -> str:
    """Empty without a tracked measurement."""
    if (found := _of(results)) is None:
        return ""
    spectrum = results.options.spectrum
    light = spectrum if iv.is_under(found.tracking, spectrum) else found.tracking.spectrum
    power = f"{1e3 * found.pmax_W_cm2:.2f} mW/cm² at {found.vmp_V:.3f} V"
    power += f" under {overview.spectrum_name(light.name)}"
    if found.efficiency:
        power += f", an efficiency of {100 * found.efficiency:.2f} %"
    power += IMPOSSIBLE * results.is_impossible(found.tracking, "efficiency")
    if found.is_steady:
        return f"The stabilised power is {power}."
    if found.has_settled:
        return f"The held power settled at {power}. The maximum may lie at another voltage."
    how = "held" if found.tracking.is_fixed else "tracked"
    return f"The {how} power is not steady. At the end it was {power}."


def section(results: Results) -> Section | None:
    if (found := _of(results)) is None:
        return None
    text = sentence(results)
    if not found.has_settled:
        text += f" It is marked because {found.why_unsteady}."
    if found.voc_V:
        text += f" The steady Voc is {found.voc_V:.4f} V."
    blocks: list[Block] = [text, _plot(found), _table(found)]
    return Section("Stabilised power", blocks)


def _table(found: Stabilised) -> Table:
    rows = [
        [
            f"{hold.v_V:.3f}",
            f"{hold.end_s - hold.start_s:.0f}",
            f"{1e3 * hold.value:.3f}",
            f"{6e3 * hold.drift_per_s:+z.3f} ± {6e3 * hold.sigma_per_s:.3f}"
            if hold.sigma_per_s < float("inf")
            else "too short",
        ]
        for hold in found.tracking.holds[-_LAST_HOLDS:]
    ]
    caption = (
        f"The last holds in {found.tracking.source}. A hold has settled if its drift, with two "
        f"standard errors, is within {6e3 * found.tracking.max_drift_per_s:.3g} % a minute."
    )
    return Table(("Voltage (V)", "Held (s)", "Power (mW/cm²)", "Drift (%/min)"), rows, caption)


def _plot(found: Stabilised) -> Plot:
    tracking = found.tracking
    longest = (each for each in _TIME_UNITS if tracking.time_s[-1] > _FEWEST_UNITS * each[1])
    unit, unit_s = next(longest, _TIME_UNITS[-1])

    def draw(power: Axes, voltage: Axes | None = None) -> None:
        time = tracking.time_s / unit_s
        power.plot(time, 1e3 * tracking.power_W_cm2, color=color(0), label="measured")
        if found.has_settled:
            power.axhline(1e3 * found.pmax_W_cm2, color=INK, ls="--", lw=0.8, label="settled")
        titles = {power: "Power (mW/cm²)"}
        if voltage:
            voltage.plot(time, tracking.v_V, color=color(0))
            titles[voltage] = "Voltage (V)"
        for axes, title in titles.items():
            axes.set(xlabel=f"Time ({unit})", ylabel=title)
            for k, gap_s in enumerate(tracking.gaps_s):
                axes.axvline(gap_s / unit_s, color=GREY, ls=":", label="_" * k + "after the dark")
        power.legend(loc="best")

    if tracking.is_fixed:
        return Plot("stabilised-power", f"The power at {found.vmp_V:.3f} V.", draw)
    return Plot("stabilised-power", "The power and the voltage while they were tracked.", draw, 2)
