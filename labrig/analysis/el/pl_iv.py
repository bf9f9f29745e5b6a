"""The I-V from PL under a laser spot, and where lateral transport bends the one from EL.

At low injection the carriers spread from the spot over the whole mesa, so the current per area of
the spot is too high by the ratio of the two areas. At high injection they stay where they arise.
"""

from dataclasses import dataclass

import numpy as np

from labrig.data.measurements import Array, Grid, IvCurve, PlSeries
from labrig.physics.constants import thermal_voltage_V


@dataclass(frozen=True, eq=False)
class PlIv:
    v_V: Array
    spot_A_cm2: Array
    """The photocurrent over the spot's area: right at high injection."""
    mesa_A_cm2: Array
    """Over the mesa's: right at low injection."""
    over_el: Array
    """The first over the EL-based current at the same voltage; NaN beyond the EL-based curve."""


def curve(series: PlSeries, el: IvCurve, temperature_K: float) -> PlIv | None:
    """`el` is the subcell's dark curve. None if the series is not tied to a point on it."""
    log_j, kT_V = np.log(el.j_A_cm2), thermal_voltage_V(temperature_K)
    if series.el_A_cm2 is None or not log_j[0] <= np.log(series.el_A_cm2) <= log_j[-1]:
        return None
    reference_V = np.interp(np.log(series.el_A_cm2), log_j, el.v_V)
    order = np.argsort(series.photocurrent_A_cm2)
    v_V = kT_V * np.log1p(series.signal[order] * np.expm1(reference_V / kT_V))
    spot_A_cm2 = series.photocurrent_A_cm2[order]
    el_A_cm2 = np.exp(np.interp(v_V, el.v_V, log_j, left=np.nan, right=np.nan))
    return PlIv(v_V, spot_A_cm2, spot_A_cm2 * series.spot_share, spot_A_cm2 / el_A_cm2)


def bending_current_A_cm2(grid: Grid, temperature_K: float) -> float:
    """The injection at which the junction midway between two fingers is kT/q below them.

    An even current J drops J·R·p²/8 across a sheet of resistance R between fingers p apart.
    """
    return (
        8
        * thermal_voltage_V(temperature_K)
        / grid.sheet_resistance_ohm_sq
        / grid.finger_pitch_cm**2
    )
