"""What any measured curve needs first: its repeats merged, and its noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array


def merged(x: Array, y: Array, sigma: Array | None = None) -> tuple[Array, Array, Array | None]:
    """By ascending x, without what is not finite, and with repeated points averaged."""
    known = np.isfinite(x) & np.isfinite(y)
    unique, group = np.unique(x[known], return_inverse=True)
    count = np.bincount(group)
    merged_sigma = None if sigma is None else np.bincount(group, sigma[known]) / count**1.5
    return unique, np.bincount(group, y[known]) / count, merged_sigma


def scatter(values: Array) -> float:
    """The noise of one point of a smooth curve, from its third differences."""
    if len(values) < 6:
        return 0.0
    return float(1.48 * np.median(np.abs(np.diff(values, 3))) / np.sqrt(20))


def rounding_step(values: Array) -> float:
    """The last digit to which the values were written, or 0 if they have many."""
    steps = 10.0 ** -np.arange(2, 8)
    multiples = values / steps[:, None]
    is_whole = np.all(np.abs(multiples - multiples.round()) < 1e-4, axis=1)
    return float(steps[is_whole].max(initial=0.0))


def running_mean(x: Array, y: Array, width: float) -> tuple[Array, Array]:
    """Over this span of an ascending x around each point. Also the number of points in each."""
    first, last = np.searchsorted(x, x - width / 2), np.searchsorted(x, x + width / 2, "right")
    total, count = np.append(0.0, np.cumsum(y)), 1.0 * (last - first)
    return (total[last] - total[first]) / count, count


def without_spikes(values: Array) -> Array:
    """The running median of three."""
    padded = np.pad(values, 1, "reflect" if values.size > 1 else "edge")
    return np.median([padded[:-2], values, padded[2:]], axis=0)


def evenly(ascending: Array, most: int) -> NDArray[Any]:
    """The indices of at most so many values, about equally far apart."""
    if ascending.size <= most:
        return np.arange(ascending.size)
    return np.unique(np.searchsorted(ascending, np.linspace(ascending[0], ascending[-1], most)))
