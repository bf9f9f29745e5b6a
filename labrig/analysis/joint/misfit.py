"""How far the readings lie from the joint fit's circuit, and whether that is too far."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis.joint.data import Block
from labrig.data.measurements import Array, Figures
from labrig.errors import AnalysisError

_WORST_MISFIT_V, _NOTABLE_MISFIT_V = 0.015, 0.003
_WORST_LIGHT_MISFIT, _NOTABLE_LIGHT_MISFIT = 0.02, 0.005
"""The rms distance from a light I-V, with currents as shares of Jsc and voltages of Voc."""
_NEAR_PHOTOCURRENT = 1.5
"""In the logarithm of the current."""


@dataclass(frozen=True, eq=False)
class Misfit:
    """The circuit less one kind of reading, once the fitted errors are allowed for."""

    block: Block
    miss_V: Array


def judged(
    misfits: Sequence[Misfit], misfit_V: Sequence[float], names: Sequence[str]
) -> Iterator[str]:
    """Warnings of what the circuit misses. It is refused if it misses too much."""
    for name, miss_V in zip(names, misfit_V, strict=True):
        if miss_V > _WORST_MISFIT_V:
            raise AnalysisError(
                "No two-diode circuit, with or without further elements, comes within "
                f"{1e3 * miss_V:.0f} mV of the readings of {name}. The single methods follow the "
                "readings as they are."
            )
        if miss_V > _NOTABLE_MISFIT_V:
            yield (
                f"The circuit of the joint fit misses the readings of {name} by {1e3 * miss_V:.0f} "
                "mV near its photocurrent. Its uncertainty includes this."
            )
    for misfit in misfits:
        block = misfit.block
        if block.figures:
            share = _light_misfit(misfit, block.figures)
            finding = f"misses the {block.name} by {share:.1%} of its Jsc and Voc (rms)"
            if share > _WORST_LIGHT_MISFIT:
                raise AnalysisError(
                    f"The best circuit {finding}. Check that the scan is of this cell, and that "
                    "the light and the cell were steady."
                )
            if share > _NOTABLE_LIGHT_MISFIT:
                yield f"The circuit of the joint fit {finding}. Its uncertainty includes this."
        elif not block.method and (miss_V := np.median(np.abs(misfit.miss_V))) > _WORST_MISFIT_V:
            yield (
                f"The joint fit misses the {block.name} by {1e3 * miss_V:.0f} mV, and gives it "
                "little weight. Check its units, and that it is of this cell."
            )


def _light_misfit(misfit: Misfit, figures: Figures) -> float:
    """Beyond the noise: in current up to maximum power, and in voltage beyond it."""
    read = misfit.block.readings
    is_flat = read.v_V < figures.vmp_V
    units = np.where(is_flat, read.sigma_A_cm2 / figures.jsc_A_cm2, read.sigma_V / figures.voc_V)
    excess = np.mean(((misfit.miss_V / read.sigma_V) ** 2 - 1) * units**2)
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
