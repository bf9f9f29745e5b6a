"""The plateau of a pulsed open-circuit voltage, taken back to the start of the pulse.

The dark subcells above the lit ones act as capacitors. Light that they absorb by accident makes
the plateau climb in a straight line, and the probe's current makes it sag exponentially. Neither
has acted yet at time 0 (Nesswetter et al. 2015, Fig. 9).
"""

from dataclasses import dataclass

import numpy as np

from labrig.data.measurements import Array, Pulse
from labrig.errors import AnalysisError

MAX_SAG = 0.05
"""The share of the voltage that may be lost within the pulse."""
_MAX_BEND_V = 0.002
_STARTS = (0.1, 0.25, 0.5)
"""Shares of the pulse that may be left out as its rise."""
_END = 0.96


@dataclass(frozen=True)
class Plateau:
    voc_V: float
    sigma_V: float
    slope_V_s: float


def plateau(pulse: Pulse) -> Plateau:
    """Raises AnalysisError, with the reason as a phrase, if the trace has no plateau."""
    for start in _STARTS:
        share = pulse.time_s / pulse.width_s
        inside = (share > start) & (share < _END)
        share, v_V = share[inside], pulse.v_V[inside]
        if share.size < 20 or not np.isfinite(v_V).all():
            raise AnalysisError("its trace does not cover the pulse")
        (voc_V, change_V), (sigma_V, _) = _polynomial(share, v_V, 1)
        if voc_V < 20 * sigma_V or voc_V < 0.01:
            raise AnalysisError("its trace shows no voltage")
        if change_V < -MAX_SAG * voc_V:
            raise AnalysisError(f"its plateau sags by {-change_V / voc_V:.0%}")
        if change_V < 0:
            # Straighten the exponential. Unlike a logarithm, this leaves the noise unbiased.
            decay = change_V / voc_V * share
            straight_V = v_V - voc_V * (np.expm1(decay) - decay)
        else:
            straight_V = v_V
        (voc_V, _), _ = _polynomial(share, straight_V, 1)
        (bent_V, *_), (bent_sigma_V, *_) = _polynomial(share, straight_V, 2)
        if abs(bent_V - voc_V) < max(_MAX_BEND_V, 3.5 * bent_sigma_V):
            return Plateau(float(voc_V), float(sigma_V), float(change_V / pulse.width_s))
    raise AnalysisError("its voltage does not level off within the pulse")


def _polynomial(x: Array, y: Array, degree: int) -> tuple[Array, Array]:
    """The coefficients, constant first, and their standard deviations."""
    design = np.vander(x, degree + 1, increasing=True)
    inverse = np.linalg.inv(design.T @ design)
    coefficients = inverse @ (design.T @ y)
    variance = np.sum((y - design @ coefficients) ** 2) / (x.size - degree - 1)
    return coefficients, np.sqrt(variance * np.diag(inverse))
