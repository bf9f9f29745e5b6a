"""The stack as a netlist for ngspice."""

import re
from collections.abc import Sequence

from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.elements import Port, Series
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
        "* With less careful pivoting, the current through a blocking subcell is inexact.",
        ".options pivrel=0.5",
        "",
        f".subckt stack plus n{count}",
    ]
    port = Port("", "", "", "", cell.area_cm2, thermal_voltage_V(cell.temperature_K))
    lines += _in_series(cell.series, port._replace(name="series", plus="plus", minus="n0"))
    lines += [] if cell.series else ["Vseries plus n0 0"]
    for index, light in enumerate(photocurrents_A_cm2):
        lines += _subcell(cell, index, light, port)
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


def _anode(cell: Cell, index: int) -> str:
    """The junction's own node, which is its contact unless something lies between them."""
    return f"a{index}" if cell.subcells[index].series else f"n{index}"


def _junction(cell: Cell, index: int, port: Port) -> Port:
    anode, cathode = _anode(cell, index), f"n{index + 1}"
    return port._replace(plus=anode, minus=cathode, junction_V=f"v({anode},{cathode})")


def _subcell(cell: Cell, index: int, photocurrent_A_cm2: float, port: Port) -> list[str]:
    subcell, anode, cathode = cell.subcells[index], _anode(cell, index), f"n{index + 1}"
    port = _junction(cell, index, port)
    contact = port._replace(name=f"contact{index}", plus=f"n{index}", minus=anode)
    lines = [f"* {_plain(subcell.name)}", *_in_series(subcell.series, contact)]
    if subcell.collection is None:
        lines.append(f"Ilight{index} {cathode} {anode} {photocurrent_A_cm2 * port.area_cm2:.12g}")
    else:
        collected = f"-{photocurrent_A_cm2:.12g}*{subcell.collection.spice(port)}"
        lines.append(port._replace(name=f"light{index}").current_source(collected))
    first, *others = subcell.branches
    lines.append(f"Vfirst{index} {anode} m{index} 0")
    lines += first.spice(port._replace(name=f"first{index}", plus=f"m{index}"))
    for k, branch in enumerate(others):
        lines += branch.spice(port._replace(name=f"{type(branch).__name__.lower()}{index}_{k}"))
    if subcell.coupling and index + 1 < len(cell.subcells):
        light = f"coupled{index} n{index + 2} {_anode(cell, index + 1)}"
        shares = [
            each.spice(_junction(cell, k, port))
            for k in (index, index + 1)
            if (each := cell.subcells[k].collection)
        ]
        gain = "*".join([f"{subcell.coupling:.9g}", *shares])
        lines.append(
            f"B{light} I=i(Vfirst{index})*{gain}" if shares else f"F{light} Vfirst{index} {gain}"
        )
    return lines


def _in_series(elements: Sequence[Series], port: Port) -> list[str]:
    nodes = [port.plus, *(f"{port.name}_node{k}" for k in range(1, len(elements))), port.minus]
    return [
        line
        for k, element in enumerate(elements)
        for line in element.spice(
            port._replace(name=f"{port.name}_{k}", plus=nodes[k], minus=nodes[k + 1])
        )
    ]


def _plain(name: str) -> str:
    """A line break in a name would end the comment, and ngspice would run the rest."""
    return re.sub(r"[^A-Za-z0-9 /._-]", "_", name)
