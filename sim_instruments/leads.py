"""The leads between the source-measure unit and the cell, which may be swapped or open."""

from dataclasses import replace
from math import copysign

from sim_instruments.ports import Drive
from sim_instruments.wiring import Flaws

_UNREGULATED_V = 40.0
"""Without its sense leads, only the instrument's own supply limits the voltage."""


def at_the_cell(drive: Drive | None, flaws: Flaws) -> Drive | None:
    if drive is None or flaws.open_contact:
        return None
    if flaws.open_sense_leads and drive.four_wire:
        # It sees 0 V, so as a voltage source it drives all that its limit allows.
        runaway_A = drive.level and copysign(drive.limit, drive.level)
        level = drive.level if drive.mode == "current" else runaway_A
        drive = replace(drive, mode="current", level=level, limit=_UNREGULATED_V)
    return replace(drive, level=-drive.level) if flaws.swapped_leads else drive


def at_the_instrument(
    drive: Drive | None, flaws: Flaws, voltage_V: float, current_A: float, at_limit: bool
) -> tuple[float, float, bool]:
    """What it reads while the cell is at this voltage and current."""
    if drive is None:
        return 0.0, 0.0, False
    if flaws.open_contact:
        at_limit = drive.mode == "current" and bool(drive.level)
        return copysign(drive.limit, drive.level) if at_limit else drive.level, 0.0, at_limit
    sign = -1 if flaws.swapped_leads else 1
    if flaws.open_sense_leads and drive.four_wire:
        return 0.0, sign * current_A, drive.mode == "voltage" and bool(drive.level)
    return sign * voltage_V, sign * current_A, at_limit
