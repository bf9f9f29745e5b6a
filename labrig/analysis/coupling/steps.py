"""The steps of Nesswetter et al. (2015) as published: ideal second diodes, and no shunts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from labrig.data.measurements import Array, SteadyVoc
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.constants import thermal_voltage_V


@dataclass(frozen=True)
class Shape:
    """All of a subcell but its scale of voltage."""

    ratio: float
    """J02 over the square root of J01."""
    coupling: float = 0.0


def alpha_beta(photocurrent_A_cm2: Array, response: Array) -> tuple[float, float]:
    """Fit photocurrent = α·response + β·√response (Eqs. 12 and 20), in relative terms."""
    design = np.column_stack([response, np.sqrt(response)]) / photocurrent_A_cm2[:, None]
    scale = design.max(axis=0)
    alpha, beta = nnls(design / scale, np.ones(len(design)))[0] / scale
    return float(alpha), float(beta)


def shape_from_coupling(alpha: float, beta: float) -> Shape:
    """Eqs. 13 and 14."""
    return Shape(beta / math.sqrt(alpha - 1), 1 / (alpha - 1))


def shape_from_pl(alpha: float, beta: float) -> Shape:
    """Eq. 22."""
    return Shape(beta / math.sqrt(alpha))


def solve(blank: Cell, shapes: Sequence[Shape], voltages: Sequence[SteadyVoc]) -> Cell:
    """Give `blank` its diodes, bottom first (Eqs. 23 and 24).

    Each voltage is measured with the subcell of the same index lit, and those above it dark.
    """
    kT_V = thermal_voltage_V(blank.temperature_K)
    solved = replace(blank, subcells=())
    for k in reversed(range(len(shapes))):
        shape, lit_A_cm2 = shapes[k], voltages[k].photocurrents_A_cm2[k:]
        below, j01 = solved.subcells, 1e-20
        # At a fixed shape the voltage is linear in ln J01, but for the diode equation's -1.
        for _ in range(20):
            subcell = replace(
                blank.subcells[k],
                j01_A_cm2=j01,
                j02_A_cm2=shape.ratio * math.sqrt(j01),
                coupling=shape.coupling,
            )
            solved = replace(blank, subcells=(subcell, *below))
            excess_V = float(stack.terminal_voltage_V(solved, lit_A_cm2, 0.0)) - voltages[k].voc_V
            if abs(excess_V) < 1e-5:
                break
            j01 = math.exp(min(max(math.log(j01) + excess_V / kT_V, -250.0), 0.0))
    return solved
