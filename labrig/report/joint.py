"""The report's section on the joint fit."""

from matplotlib.axes import Axes

from labrig.analysis.joint.method import JointResult
from labrig.analysis.joint.misfit import Misfit
from labrig.analysis.pipeline import Results
from labrig.report import circuit
from labrig.report.figures import INK, Plot, color, log_axis
from labrig.report.numbers import quote
from labrig.report.page import Block, Section

_MARKERS = {"relative-el": "o", "absolute-el": "s", "subcell-voltages": "D"}


def section(results: Results, result: JointResult) -> Section:
    count = len(result.subcells)
    lit = ", ".join(quote(result, f"photocurrents_A_cm2.{i}", ".2f", 1e3) for i in range(count))
    guessed = (
        ""
        if not result.readings.is_coupling_guessed
        else " The coupling is not measured, but starts from n² times the front emission."
    )
    blocks: list[Block] = [
        "One coupled circuit, fitted to all the data together with the errors of its "
        "calibrations. It is the fitted cell file's, and has only the elements that the data "
        f"demand. The fit puts the photocurrents at {lit} mA/cm². The series resistance, in Ω cm², "
        f"is {circuit.parameter(result, circuit.RESISTANCE)}.{guessed}",
        *circuit.tables(result),
    ]
    blocks += [
        f"The fit includes {each.cause.words}, but the data do not prove it."
        + f" As good an explanation is {'; or '.join(each.rivals)}." * bool(each.rivals)
        for each in result.findings
        if not each.is_sure
    ]
    if _in_the_dark(result):
        caption = (
            "The readings in the dark less the circuit, once the fitted errors are allowed for."
        )
        blocks.append(Plot("joint-residuals", caption, lambda axes: _draw(axes, result)))
    return Section("Joint fit", blocks)


def _in_the_dark(result: JointResult) -> list[Misfit]:
    misfits = result.readings.misfits
    return [each for each in misfits if not each.block.readings.photocurrents_A_cm2.any()]


def _draw(axes: Axes, result: JointResult) -> None:
    limit_mV = 1.0
    for misfit in _in_the_dark(result):
        block, sigma_V = misfit.block, misfit.block.readings.sigma_V
        # Readings near the noise floor would hide all the others.
        clear = sigma_V < max(1e-3, 3 * sigma_V.min())
        miss_mV = -1e3 * misfit.miss_V[clear]
        axes.plot(
            1e3 * block.readings.j_A_cm2[clear],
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
