"""The stack as a netlist for ngspice."""

import math
import re
from collections.abc import Sequence

from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.stack import figures
from labrig.physics.constants import thermal_voltage_V


def netlist(cell: Cell, photocurrents_A_cm2: Sequence[float]) -> str:
    """A subcircuit `stack` of the whole area, and a voltage sweep that prints its current."""
    celsius = cell.temperature_K - 273.15
    count = len(cell.subcells)
    lines = [
        f"* {_plain(cell.name)}: {cell.area_cm2:g} cm2 at {cell.temperature_K:g} K",
        "* Without a lower epsmin, ngspice raises a small saturation current to 1e-28 A.",
        ".options epsmin=1e-300 gmin=1e-16 reltol=1e-9 vntol=1e-9 abstol=1e-13",
        f".options temp={celsius:.9g} tnom={celsius:.9g} itl1=1000 itl2=1000 nopage",
        "",
        f".subckt stack plus n{count}",
        "* What the diode equation adds to SPICE's approximation of it below -3 n kT/q.",
        f".func reverse(x) {{exp(min(x,-3)) - pow(-{3 / math.e:.12g}/min(x,-3), 3)}}",
    ]
    if cell.series_resistance_ohm_cm2:
        lines.append(f"Rseries plus n0 {cell.series_resistance_ohm_cm2 / cell.area_cm2:.9g}")
    else:
        lines.append("Vseries plus n0 0")
    for index, (subcell, light) in enumerate(zip(cell.subcells, photocurrents_A_cm2, strict=True)):
        lines += _subcell(cell, index, subcell, light)
    end_V = figures(cell, photocurrents_A_cm2).voc_V + 0.05 * count
    lines += [
        ".ends",
        "",
        "Xstack out 0 stack",
        "* i(Vload) is the current that the cell delivers.",
        "Vload out 0 0",
        f".dc Vload {end_V:.2f} -0.5 -0.01",
        ".print dc i(Vload)",
        ".end",
    ]
    return "\n".join(lines) + "\n"


def _subcell(cell: Cell, index: int, subcell: Subcell, photocurrent_A_cm2: float) -> list[str]:
    anode, cathode = f"n{index}", f"n{index + 1}"
    lines = [
        f"* {_plain(subcell.name)}",
        f"Ilight{index} {cathode} {anode} {photocurrent_A_cm2 * cell.area_cm2:.12g}",
        f"Vfirst{index} {anode} m{index} 0",
    ]
    diodes = [("first", f"m{index}", subcell.j01_A_cm2, 1.0)]
    if subcell.j02_A_cm2:
        diodes.append(("second", anode, subcell.j02_A_cm2, subcell.n2))
    for kind, node, j0_A_cm2, ideality in diodes:
        name, i0_A = f"{kind}{index}", j0_A_cm2 * cell.area_cm2
        scale_V = ideality * thermal_voltage_V(cell.temperature_K)
        lines += [
            f"D{name} {node} {cathode} {name}",
            f".model {name} D(IS={i0_A:.9g} N={ideality:.9g})",
            f"B{name} {node} {cathode} I={i0_A:.9g}*reverse(v({node},{cathode})/{scale_V:.9g})",
        ]
    if math.isfinite(subcell.shunt_ohm_cm2):
        lines.append(f"Rshunt{index} {anode} {cathode} {subcell.shunt_ohm_cm2 / cell.area_cm2:.9g}")
    if subcell.coupling and index + 1 < len(cell.subcells):
        lines.append(f"Fcoupled{index} n{index + 2} {cathode} Vfirst{index} {subcell.coupling:.9g}")
    return lines


def _plain(name: str) -> str:
    """A line break in a name would end the comment, and ngspice would run the rest."""
    return re.sub(r"[^A-Za-z0-9 /._-]", "_", name)
