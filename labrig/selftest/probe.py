"""Readings of the part in the cell's place, which has no sample file."""

from typing import Literal

from instruments.rig import PHOTODIODE_LIMIT_A, Rig
from instruments.roles import SmuReading

_NPLC = 10.0
"""Long enough to average the chopped beam over tens of periods."""
_SETTLING_S = 0.2


def apply(
    rig: Rig, mode: Literal["current", "voltage"], level: float, limit: float, four_wire: bool
) -> SmuReading:
    """Source this level and read the part. The output stays on."""
    smu = rig.smu
    smu.off()
    smu.configure(four_wire, _NPLC)
    (smu.source_current if mode == "current" else smu.source_voltage)(level, limit)
    smu.on()
    rig.clock.wait(_SETTLING_S)
    return smu.read()


def short_circuit(rig: Rig) -> float:
    """Hold the photodiode at 0 V, and return its current.

    Two wires suffice, and with them a broken sense lead cannot drive the diode.
    """
    return apply(rig, "voltage", 0.0, PHOTODIODE_LIMIT_A, four_wire=False).current_A


def current_A(rig: Rig) -> float:
    """Read the photodiode again, after a change of light."""
    rig.clock.wait(_SETTLING_S)
    return rig.smu.read().current_A
