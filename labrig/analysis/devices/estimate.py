"""What the fits of the device models return: a value, and how well the data pins it down."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from labrig.data.measurements import Array

_WIDEST_RATIO = 4.0
_SYSTEMATIC_CORRELATION = 0.8


@dataclass(frozen=True)
class Estimate:
    name: str
    unit: str
    value: float
    low: float | None
    high: float | None
    """The ends of the 95 % interval; None where the data sets no limit."""

    @property
    def determined(self) -> bool:
        if self.low is None or self.high is None:
            return False
        return self.high <= _WIDEST_RATIO * self.low


@dataclass(frozen=True)
class ResidualNoise:
    sigma: float
    """Of independent points that would say as much. Twice it is the 95 % level."""
    is_systematic: bool
    """The residuals are a smooth curve more than they are noise."""


def residual_noise(residuals: Array, parameters: int, floor: float) -> ResidualNoise:
    """Residuals that follow their neighbours count as fewer points. `floor` is the least sigma."""
    freedom = residuals.size - parameters
    variance = float(residuals @ residuals) / freedom + floor**2
    noise = float(np.mean(np.diff(residuals) ** 2)) / 2 + floor**2
    correlation = max(1 - noise / variance, 0.0)
    points_per_free_one = min((1 + correlation) / (1 - correlation), freedom)
    student = stdtrit(freedom, 0.975) / 2
    return ResidualNoise(
        student * math.sqrt(variance * points_per_free_one), correlation > _SYSTEMATIC_CORRELATION
    )
