"""The monochromator's lamp during an EQE scan.

A monitor photodiode follows it from point to point. One point that is read before and after all the
others shows whatever drift remains.
"""

import math
from collections.abc import Callable

from instruments.errors import MissingEquipment
from instruments.rig import Rig
from instruments.roles import AuxiliaryInputs
from instruments.spec import HC_EV_NM, OpticsSpec, SampleSpec
from procedures.base import Flag
from procedures.checks import CheckError, Row
from procedures.lockin import Background
from procedures.scan import shifted_nm

TIME_CONSTANT_S = 0.1
_ABOVE_GAP_EV = 0.4
MONITOR_RANGE_V = (0.05, 10.0)
_FLICKER = 0.02
"""How far the monitor may move during one reading."""
_CLEAR = 10.0
"""The signal-to-noise ratio that shows that the chopped beam arrives."""
_NO_SIGNAL = (
    "No chopped signal comes from the cell at {:.0f} nm. Either the lamp is off or its beam misses "
    "the cell, or the amplifier is saturated by the bias current. Check the lamp, and the "
    "amplifier's gain against gain_V_A."
)


def check_monitor(rig: Rig) -> None:
    if rig.optics.monitor_input and not isinstance(rig.lockin, AuxiliaryInputs):
        raise MissingEquipment(
            "The lock-in's driver cannot read an auxiliary input. Give it a method aux_input_V, or "
            "remove monitor_input from [optics]."
        )


def monitored(rig: Rig, read: Callable[[], Row]) -> Row:
    """`read`, with the lamp's brightness around it, where the rig has a monitor."""
    number, lockin = rig.optics.monitor_input, rig.lockin
    if not (number and isinstance(lockin, AuxiliaryInputs)):
        return read()
    before_V, row, after_V = lockin.aux_input_V(number), read(), lockin.aux_input_V(number)
    is_in_range = MONITOR_RANGE_V[0] < abs(after_V) < MONITOR_RANGE_V[1]
    is_steady = math.isclose(before_V, after_V, rel_tol=_FLICKER)
    flags = row["flags"] | Flag.MONITOR * (not (is_in_range and is_steady))
    return row | {"monitor_V": abs(before_V + after_V) / 2, "flags": flags}


def check_nm(optics: OpticsSpec, sample: SampleSpec, subcell: int) -> float | None:
    """Well inside the subcell's band, where its temperature does not move its EQE."""
    low_nm, gap_nm = sample.band_nm(subcell)
    width_eV = HC_EV_NM / low_nm - HC_EV_NM / gap_nm if low_nm else math.inf
    nm = round(shifted_nm(gap_nm, min(_ABOVE_GAP_EV, width_eV / 2)), 0)
    nm = min(max(nm, optics.from_nm), optics.to_nm)
    return nm if low_nm < nm < shifted_nm(gap_nm, 0.05) else None


def require_signal(first: Row, background: Background) -> None:
    if background.signal_to_noise(first) < _CLEAR:
        raise CheckError(_NO_SIGNAL.format(first["set_wavelength_nm"]))


def require_steady(first: Row, last: Row, background: Background, max_drift: float) -> None:
    require_signal(last, background)
    first_V, last_V = map(background.signal_V, (first, last))
    seen = last["monitor_V"] / first["monitor_V"]
    drift = last_V / first_V / (seen if math.isfinite(seen) else 1.0) - 1
    if abs(drift) > max_drift + 5 * background.sigma_V(last["time_constant_s"]) / first_V:
        raise CheckError(
            f"The signal at {first['set_wavelength_nm']:.0f} nm changed by {100 * drift:+.1f} % "
            "during the step, so the lamp or the amplifier's gain drifts. Let the lamp warm up, "
            "fit a monitor photodiode (monitor_input in [optics]), or raise max_drift."
        )
