"""The report's section on the measured light I-Vs, against the methods and the fitted curve."""

from matplotlib.axes import Axes

from labrig.analysis.diagnostics.light_checks import LightCheck
from labrig.analysis.pipeline import Results
from labrig.analysis.uncertainty import hysteresis
from labrig.report import overview
from labrig.report.figures import GREY, INK, Plot
from labrig.report.numbers import plus_minus
from labrig.report.page import Block, Section, Table

_MOST_PANELS = 4
_ZOOM = 0.85
"""The plot shows the currents above this share of Jmp, where a loss changes the curve's shape."""


def section(results: Results) -> Section | None:
    if not results.light_ivs:
        return None
    blocks: list[Block] = ["Each measured light I-V, and how far each method's result is from it."]
    blocks += [
        f"The hysteresis index of {pair.files}, (P reverse − P forward) / P reverse, is "
        f"{pair.described}."
        for pair in hysteresis.pairs(results.measurements)
    ]
    blocks += [_table(results, check) for check in results.light_ivs]
    if fitted := [check for check in results.light_ivs if check.fitted_curve][:_MOST_PANELS]:
        blocks.append(_plot(results, fitted))
    return Section("Light I-V", blocks)


def _name(check: LightCheck) -> str:
    name = overview.spectrum_name(check.spectrum.name)
    return f"{name}, {check.direction} scan" if check.direction else name


def _table(results: Results, check: LightCheck) -> Table:
    measured = overview.marked(overview.figures_row(check.measured), check.measured, results)
    rows = [["measured", *measured]]
    for name, predicted in check.predicted.items():
        row = overview.deviation_row(predicted, check.measured)
        rows.append([name, *overview.labelled(row, results.methods[name])])
    deviations = " and ".join(
        f"the {each.name} differs by {plus_minus(100 * each.share, 100 * each.sigma)} % "
        f"({abs(each.share) / each.sigma:.1f} σ)"
        for each in check.deviations
        if each.sigma
    )
    caption = f"For {check.tested}, {deviations}." if deviations else ""
    rate = f", at {check.rate_V_s:.2g} V/s" if check.rate_V_s else ""
    caption = f"From {check.source}{rate}. {caption}".strip() if check.source else caption
    return Table((_name(check), *overview.FIGURES_HEADER), rows, caption)


def _plot(results: Results, checks: list[LightCheck]) -> Plot:
    label = f"{results.headline}" + " (pseudo)" * bool(results.best and results.best.pseudo)

    def draw(*panels: Axes) -> None:
        for axes, check in zip(panels, checks, strict=False):
            assert check.fitted_curve
            v_V, figures = check.curve.v_V, check.measured
            measured, fitted = (-1e3 * c.j_A_cm2 for c in (check.curve, check.fitted_curve))
            axes.plot(v_V, measured, "o", color=GREY, fillstyle="none", label="measured")
            axes.plot(v_V, fitted, color=INK, label=label)
            lowest, highest = 1e3 * _ZOOM * figures.jmp_A_cm2, 1e3 * figures.jsc_A_cm2
            highest = max(highest, *fitted[v_V >= 0])
            axes.set(xlim=(0, figures.voc_V), ylim=(lowest, highest + 0.1 * (highest - lowest)))
            axes.set(xlabel="Voltage (V)", ylabel="Delivered current (mA/cm²)", title=_name(check))
            axes.legend(loc="lower left")
        for axes in panels[len(checks) :]:
            axes.set_axis_off()

    caption = "The top of each measured curve, and the headline's circuit under the same light."
    return Plot("light-iv-fit", caption, draw, min(len(checks), 2), (len(checks) + 1) // 2)
