"""The power of a cell that was tracked, or held at voltages around its maximum power point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calibration.spectra import Spectrum


@dataclass(frozen=True)
class Hold:
    """A stay at one voltage, as a line through its last readings."""

    start_s: float
    end_s: float
    set_V: float
    v_V: float
    value: float
    """At its end: the power in W/cm², or the voltage of a hold at open circuit."""
    drift_per_s: float
    """As a share of the value."""
    sigma_per_s: float
    """Infinite if the hold was too short to judge."""


@dataclass(frozen=True, eq=False)
class Tracking:
    spectrum: Spectrum
    holds: tuple[Hold, ...]
    """Since the cell was last dark, in their order."""
    open_circuit: Hold | None
    max_drift_per_s: float
    """The run's own limit for a steady power."""
    jump: float
    """The share by which sudden steps have changed the power during those holds, in all."""
    time_s: NDArray[np.float64]
    v_V: NDArray[np.float64]
    power_W_cm2: NDArray[np.float64]
    """These three are for a plot of the whole run. A long one keeps its extremes."""
    span_s: tuple[float, float]
    """The POSIX times of its start and its end, which leave out the wait for any resumption."""
    is_fixed: bool = False
    """It held one voltage, and did not look for the maximum."""
    gaps_s: tuple[float, ...] = ()
    """When the run went on after the cell had been dark."""
    source: str = ""
    lamps: Spectrum | None = None
    """Of matched lights, which stood in for the `spectrum`."""


@dataclass(frozen=True)
class Correction:
    """From the figures of a light I-V to those of the steady state under the same light."""

    voc_V: float | None
    """What is added. None where no steady Voc was measured."""
    vmp_V: float
    jmp: float
    """A factor."""
    unsteadiness: float
    """The largest share by which the scans' Pmax or Jmp differ from the steady one."""
