"""The lateral model's tables and plots: voltage maps, and the apparent I-V beside the true one."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from labrig.analysis.devices.lateral import LateralFit
from labrig.data.measurements import IvCurve
from labrig.physics.lateral.device import Device
from labrig.physics.lateral.luminescence import Subcell
from labrig.report import estimates
from labrig.report.figures import INK, Plot, color, log_axis
from labrig.report.numbers import plus_minus
from labrig.report.page import Notes, Section, Table

_STYLES = {"el": "-", "pl": "--"}


def sheet_table(device: Device) -> Table:
    rows = [
        (
            each.name,
            f"{each.j01_A_cm2:.2e}",
            f"{each.j02_A_cm2:.2e}",
            f"{each.sheet_above_ohm_sq:.4g}",
            plus_minus(each.nominal_ohm_sq),
        )
        for each in device.junctions
    ]
    return Table(
        ("Subcell", "J01 (A/cm²)", "J02 (A/cm²)", "Sheet above (Ω/sq)", "Nominal (Ω/sq)"),
        rows,
        "The nominal sheet resistance is from the thickness, doping and mobility of the layers.",
    )


def error_table(device: Device, index: int, subcell: Subcell) -> Table:
    junction = device.junctions[index]
    columns = [[f"{1e3 * current_A:.4g}" for current_A in device.currents_A]]
    for curve in (subcell.el.curve, subcell.pl.curve):
        error_V = curve.v_V - junction.voltage_V(curve.j_A_cm2, device.temperature_K)
        columns += [[f"{v:.4f}" for v in curve.v_V], [f"{1e3 * v:+z.1f}" for v in error_V]]
    rows = list(zip(*columns, strict=True))
    return Table(
        ("Current (mA)", "EL (V)", "EL error (mV)", "PL (V)", "PL error (mV)"),
        rows[:: max(len(rows) // 5, 1)],
        f"{subcell.name}: the voltage that luminescence shows, and its distance from the true "
        "curve at the current density that the experiment assumes. The mesa is "
        f"{device.mesa.area_cm2 / device.laser_area_cm2:.2f} times as large as the laser spot.",
    )


def sections(
    device: Device, families: Mapping[float, Sequence[Subcell]], fit: LateralFit | None
) -> list[Section]:
    """`families` holds the subcells for several factors on every sheet resistance, 1 included."""
    result = [_fit_section(fit)] if fit else []
    result.append(Section("Device", [sheet_table(device)]))
    for index, subcell in enumerate(families[1]):
        blocks = (
            _curves_plot(device, families, index),
            error_table(device, index, subcell),
            _maps_plot(device, index, subcell),
        )
        result.append(Section(subcell.name, blocks))
    return result


def _fit_section(fit: LateralFit) -> Section:
    junction = fit.device.junctions[fit.subcell]
    j_A_cm2 = np.unique(np.concatenate([curve.j_A_cm2 for curve in fit.measured.values()]))
    true = IvCurve(junction.voltage_V(j_A_cm2, fit.device.temperature_K), j_A_cm2)

    def draw(axes: Axes) -> None:
        _line(axes, true, ":", INK, "true")
        for i, (kind, curve) in enumerate(fit.measured.items()):
            _line(axes, curve, "o", color(i), f"{kind.upper()}, measured")
            _line(axes, fit.modelled[kind], _STYLES[kind], color(i), f"{kind.upper()}, model")
        _label(axes)

    caption = f"{junction.name}: the fit misses the points by {fit.rms_V * 1e3:.2f} mV rms."
    return Section(
        "Fit",
        [
            Notes("Warnings", fit.warnings, warning=True),
            estimates.table(fit.parameters),
            Plot("lateral-fit", caption, draw),
        ],
    )


def _curves_plot(device: Device, families: Mapping[float, Sequence[Subcell]], index: int) -> Plot:
    def draw(curves: Axes, ratios: Axes) -> None:
        _line(curves, families[1][index].true, ":", INK, "true")
        for number, (factor, subcells) in enumerate(families.items()):
            label = f"{factor * device.junctions[index].sheet_above_ohm_sq:.5g} Ω/sq"
            el, pl = subcells[index].el.curve, subcells[index].pl.curve
            _line(curves, el, _STYLES["el"], color(number), label)
            _line(curves, pl, _STYLES["pl"], color(number), "")
            pl_A_cm2 = np.exp(np.interp(el.v_V, pl.v_V, np.log(pl.j_A_cm2), np.nan, np.nan))
            ratios.plot(el.v_V, pl_A_cm2 / el.j_A_cm2, color=color(number))
        _label(curves)
        areas = device.mesa.area_cm2 / device.laser_area_cm2
        ratios.axhline(areas, linestyle=":", color=INK, label="mesa area / spot area")
        ratios.set(xlabel="Voltage (V)", ylabel="PL-based / EL-based current", ylim=(0, None))
        ratios.legend(loc="lower left")

    caption = (
        "The EL-based (solid) and PL-based (dashed) I-V, and their ratio, with every sheet "
        "resistance as given, a tenth of it and ten times it."
    )
    return Plot(f"lateral-iv-{index + 1}", caption, draw, columns=2)


def _maps_plot(device: Device, index: int, subcell: Subcell) -> Plot:
    maps = [
        (f"{kind}, {1e3 * current_A:.4g} mA", map_V)
        for kind, sweep in (("EL", subcell.el), ("PL", subcell.pl))
        for current_A, map_V in sweep.maps_V.items()
    ]
    x_mm, y_mm = device.mesa.width_um / 2e3, device.mesa.length_um / 2e3

    def draw(*panels: Axes) -> None:
        for axes, (title, map_V) in zip(panels, maps, strict=True):
            image = axes.imshow(map_V, extent=(-x_mm, x_mm, -y_mm, y_mm), interpolation="none")
            spot = Circle((0, 0), device.collection_diameter_um / 2e3, fill=False, color="white")
            axes.add_patch(spot)
            axes.set(title=title, xlabel="x (mm)", ylabel="y (mm)")
            axes.grid(visible=False)
            axes.figure.colorbar(
                image, location="bottom", pad=0.2, fraction=0.05, ticks=MaxNLocator(3)
            )

    caption = (
        "The junction's voltage in V, each map on its own scale. The circle is the collection spot."
    )
    return Plot(f"lateral-maps-{index + 1}", caption, draw, columns=len(maps) // 2, rows=2)


def _line(axes: Axes, curve: IvCurve, style: str, shade: str, label: str) -> None:
    axes.plot(curve.v_V, 1e3 * curve.j_A_cm2, style, color=shade, label=label)


def _label(axes: Axes) -> None:
    log_axis(axes, "y")
    axes.set(xlabel="Voltage (V)", ylabel="Current density (mA/cm²)")
    axes.legend()
