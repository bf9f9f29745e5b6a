"""The report of one sample: the answer first, then each method, then where the data came from."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from labrig.analysis.pipeline import Results
from labrig.data.measurements import Measurements
from labrig.report import (
    absolute_el,
    agreement,
    coupling,
    el,
    eqe,
    joint,
    light_ivs,
    mismatch,
    overview,
    page,
    pl_iv,
    power_losses,
    series,
    stabilised,
)
from labrig.report.figures import Plot, log_axis
from labrig.report.page import Block, Notes, Section, Table

SECTIONS: dict[str, Callable[[Results, Any], Section]] = {
    "joint": joint.section,
    "relative-el": el.relative_section,
    "subcell-voltages": el.voltages_section,
    "absolute-el": absolute_el.section,
    "coupling": coupling.section,
}
"""By method, in the order of the page. Each is given the results and the method's own."""


def write(results: Results, path: Path) -> None:
    measurements = results.measurements
    facts = [
        f"{measurements.temperature_K:.5g} K",
        measurements.area_cm2 and f"{measurements.area_cm2:g} cm²",
        overview.light(results),
        measurements.incomplete_runs and "from incomplete runs",
    ]
    page.write(
        path,
        measurements.name,
        sections(results),
        subtitle="Subcell analysis · " + " · ".join(str(fact) for fact in facts if fact),
        simulated=measurements.simulated,
    )


def sections(results: Results) -> list[Section]:
    methods = results.methods
    found = [
        _answer(results),
        series.section(results),
        agreement.section(results),
        eqe.section(results),
        power_losses.section(results),
        *(section(results, methods[name]) for name, section in SECTIONS.items() if name in methods),
        absolute_el.partial_section(results),
        pl_iv.section(results),
        stabilised.section(results),
        light_ivs.section(results),
        mismatch.section(results),
        _origin(results),
    ]
    return [section for section in found if section is not None]


def _answer(results: Results) -> Section:
    blocks: list[Block | None] = [
        overview.verdict(results),
        stabilised.sentence(results) or None,
        overview.subcell_table(results),
        Notes("Warnings", results.warnings, warning=True),
        overview.stack_table(results),
    ]
    if results.headline is not None:

        def draw(axes: Axes) -> None:
            el.draw_result(axes, results, results.methods[str(results.headline)])
            el.light_legend(axes)

        light = overview.light(results)
        caption = f"The subcells and the stack {light} (method: {results.headline})."
        if results.methods[results.headline].pseudo:
            caption += " These are pseudo-J-V curves."
        blocks.append(Plot("light-iv", caption, draw))
    else:
        blocks.append(_measured_plot(results.measurements))
    blocks.append(Notes("What more data would give", results.more))
    return Section("Result", [block for block in blocks if block is not None])


def _measured_plot(measurements: Measurements) -> Plot | None:
    """For a report with no prediction to draw the measured curves beside."""

    def light(axes: Axes) -> None:
        for each in measurements.light_ivs:
            name = "light" if each.spectrum is None else overview.spectrum_name(each.spectrum.name)
            name += f", {each.direction}" if each.direction else ""
            axes.plot(each.curve.v_V, -1e3 * each.curve.j_A_cm2, ".-", label=name)
        delivered = max(-1e3 * each.curve.j_A_cm2.min() for each in measurements.light_ivs)
        if delivered > 0:
            axes.set_ylim(-0.3 * delivered, 1.15 * delivered)
        axes.set(xlabel="Voltage (V)", ylabel="Delivered current (mA/cm²)")
        axes.legend(loc="lower left")

    def dark(axes: Axes) -> None:
        assert curve is not None
        axes.plot(curve.v_V, 1e3 * abs(curve.j_A_cm2), ".")
        log_axis(axes, "y")
        axes.set(xlabel="Voltage (V)", ylabel="|Dark current| (mA/cm²)")

    curve = measurements.dark_iv
    panels = [light] * bool(measurements.light_ivs)
    panels += [dark] * bool(curve is not None and curve.j_A_cm2.any())

    def draw(*all_axes: Axes) -> None:
        for panel, axes in zip(panels, all_axes, strict=True):
            panel(axes)

    return Plot("measured-iv", "The measured I-V.", draw, len(panels)) if panels else None


def _origin(results: Results) -> Section | None:
    measurements = results.measurements
    blocks: list[Block] = [Notes("Assumed in reading the files", measurements.assumptions)]
    if measurements.provenance:
        blocks.append(Table(("What", "Detail"), measurements.provenance, numeric=False))
    has_any = measurements.assumptions or measurements.provenance
    return Section("Provenance", blocks) if has_any else None
