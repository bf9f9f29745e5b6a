"""How far the readings lie from the joint fit's circuit, and whether that is too far."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis.joint.data import Block
from labrig.analysis.points import without_spikes
from labrig.data.measurements import Array, Figures
from labrig.errors import AnalysisError

_WORST_MISFIT_V, _NOTABLE_MISFIT_V = 0.015, 0.003
WORST_LIGHT_MISFIT, NOTABLE_LIGHT_MISFIT = 0.02, 0.005
"""The rms distance from a light I-V, with currents as shares of Jsc and voltages of Voc."""
_NOTABLE = "The circuit of the joint fit {}. Its uncertainty includes this."
_NEAR_PHOTOCURRENT = 1.5
"""In the logarithm of the current."""


@dataclass(frozen=True, eq=False)
class Misfit:
    """The circuit less one kind of reading, once the fitted errors are allowed for."""

    block: Block
    miss_V: Array


class MisfitError(AnalysisError):
    def __init__(self, message: str, miss_V: float = 0.0) -> None:
        """`miss_V` is by how much any subcell's voltage may therefore be off."""
        super().__init__(message)
        self.miss_V = miss_V


def judged(
    misfits: Sequence[Misfit], misfit_V: Sequence[float], names: Sequence[str]
) -> Iterator[str]:
    """Warnings of what the circuit misses. It is refused if it misses too much."""
    parts = [
        (f"the readings of {n} near its photocurrent", x)
        for n, x in zip(names, misfit_V, strict=True)
    ]
    parts += [
        (f"the {each.block.name}", float(np.percentile(np.abs(each.miss_V), 75)))
        for each in misfits
        if not (each.block.method or each.block.scan or each.block.series)
    ]
    for what, miss_V in sorted(parts, key=lambda part: -part[1]):
        if miss_V > _WORST_MISFIT_V:
            raise MisfitError(
                "No two-diode circuit, with or without further elements, comes within "
                f"{1e3 * miss_V:.0f} mV of {what}. Check the units and the temperature, and that "
                "all the data are of one cell. The single methods follow the readings as they are.",
                miss_V,
            )
        if miss_V > _NOTABLE_MISFIT_V:
            yield _NOTABLE.format(f"misses {what} by {1e3 * miss_V:.0f} mV")
    for misfit in misfits:
        if figures := misfit.block.figures:
            share = _light_misfit(misfit, figures)
            finding = f"misses the {misfit.block.name} by {share:.1%} of its Jsc and Voc (rms)"
            if share > WORST_LIGHT_MISFIT:
                raise MisfitError(
                    f"The best circuit {finding}. Check that the scan is of this cell, and that "
                    "the light and the cell were steady."
                )
            if share > NOTABLE_LIGHT_MISFIT:
                yield _NOTABLE.format(finding)


def _light_misfit(misfit: Misfit, figures: Figures) -> float:
    """Beyond the noise: in current up to maximum power, and in voltage beyond it."""
    read = misfit.block.readings
    is_flat = read.v_V < figures.vmp_V
    units = np.where(is_flat, read.sigma_A_cm2 / figures.jsc_A_cm2, read.sigma_V / figures.voc_V)
    excess = np.mean(((without_spikes(misfit.miss_V) / read.sigma_V) ** 2 - 1) * units**2)
    return math.sqrt(max(excess, 0.0))


def near_V(misfits: Sequence[Misfit], subcell: int, j_A_cm2: float) -> float:
    """What the circuit misses of a subcell's readings near this current, beyond their noise."""
    excesses = []
    for misfit in misfits:
        if misfit.block.subcell == subcell:
            read = misfit.block.readings
            distance = np.abs(np.log(read.j_A_cm2 / j_A_cm2))
            near = distance <= distance.min() + _NEAR_PHOTOCURRENT
            excesses.append(np.percentile(misfit.miss_V[near] ** 2 - read.sigma_V[near] ** 2, 68))
    return math.sqrt(max(min(excesses, default=0.0), 0.0))
