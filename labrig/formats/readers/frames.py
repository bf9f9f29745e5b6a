"""Camera frames of luminescence, reduced to one signal each."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labrig.data.measurements import Array
from labrig.errors import InputError

MAX_PIXELS = 200_000_000
_MOST_DEFECTIVE = 0.05


@dataclass(frozen=True, eq=False)
class Image:
    counts: Array
    """The mean of the frames, less the mean of the dark ones."""
    defective: NDArray[np.bool_]


def image(paths: Sequence[Path], dark_paths: Sequence[Path]) -> Image:
    lit = _mean(paths)
    dark = _mean(dark_paths) if dark_paths else np.zeros(lit.shape)
    if dark.shape != lit.shape:
        raise InputError(f"{dark_paths[0]} and {paths[0]} differ in size. Use one camera setting.")
    defective = _outliers(lit) | _outliers(dark)
    if defective.mean() > _MOST_DEFECTIVE:
        raise InputError(
            f"{paths[0]}: {defective.mean():.0%} of the pixels are defective. Check that these "
            "are the camera's frames, as it took them."
        )
    return Image(lit - dark, defective)


def signals(images: Sequence[Image], where: Path) -> tuple[Array, int]:
    """Each image's mean over the pixels that are sound in all of them, and how many are not."""
    if len({each.counts.shape for each in images}) > 1:
        raise InputError(f"{where}: the frames of one PL series differ in size. Crop them alike.")
    defective = np.logical_or.reduce([each.defective for each in images])
    if defective.all():
        raise InputError(f"{where}: no pixel is sound in every frame. Check the frames.")
    return np.array([each.counts[~defective].mean() for each in images]), int(defective.sum())


def _mean(paths: Sequence[Path]) -> Array:
    total, count = None, 0
    for path in paths:
        stack = _frames(path)
        if total is not None and total.shape != stack.shape[1:]:
            raise InputError(f"{path} and {paths[0]} differ in size. Use one camera setting.")
        _refuse_saturation(stack, path)
        total = stack.sum(axis=0, dtype=float) + (0 if total is None else total)
        count += len(stack)
    return np.asarray(total) / count


def _frames(path: Path) -> NDArray[np.generic]:
    """Shape (frame, row, column)."""
    try:
        if path.suffix.lower() == ".npy":
            stack = np.load(path, mmap_mode="r", allow_pickle=False)
            stack = np.array(stack) if stack.size <= MAX_PIXELS else None
        else:
            stack = _tiff(path)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except Exception as error:  # A damaged file fails in many ways, in its header or its codec.
        raise InputError(
            f"{path} cannot be read as frames ({error}). Save it as uncompressed TIFF, or .npy."
        ) from None
    if stack is None:
        raise InputError(f"{path} has more than {MAX_PIXELS:,} pixels. Split it into several.")
    is_grey = stack.ndim in (2, 3) and min(stack.shape[-2:]) > 4 and stack.dtype.kind in "uif"
    if not is_grey or not stack.size:
        raise InputError(f"{path} holds no grey frames. Save one number per pixel, not colours.")
    return stack.reshape(-1, *stack.shape[-2:])


def _tiff(path: Path) -> NDArray[np.generic] | None:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # It logs what it then raises.
    with tifffile.TiffFile(path) as file:
        if sum(series.size for series in file.series) > MAX_PIXELS:
            return None
        parts = [series.asarray() for series in file.series]
    return np.concatenate([part.reshape(-1, *part.shape[-2:]) for part in parts])


def _refuse_saturation(stack: NDArray[np.generic], path: Path) -> None:
    """A few pixels at full scale are hot ones; a patch of them has lost signal."""
    from scipy.ndimage import binary_erosion

    brightest = np.fmax.reduce(stack, axis=0)
    top = np.fmax.reduce(brightest, axis=None)
    is_full_scale = any(top == 2**bits - 1 for bits in (8, 10, 12, 14, 16))
    if is_full_scale and binary_erosion(brightest == top, np.ones((3, 3))).any():
        raise InputError(f"{path} is saturated at {top} counts. Take it with a shorter exposure.")


def _outliers(counts: Array) -> NDArray[np.bool_]:
    """Hot and dead pixels stand out from their neighbours by far more than the noise."""
    from scipy.ndimage import median_filter

    unknown = ~np.isfinite(counts)
    counts = np.where(unknown, 0.0, counts)
    local = median_filter(counts, size=3, mode="mirror")
    excess = abs(counts - local)
    noise = max(1.5 * np.quantile(excess, 0.75), 1.0 if (counts == counts.round()).all() else 0.0)
    return unknown | (excess > 6 * noise + 0.2 * abs(local - np.quantile(local, 0.01)))
