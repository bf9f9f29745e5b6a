"""Errors of the photocurrents, carried across the kink at current matching.

Jsc follows the least photocurrent, so a slope taken at one point can be 0 for the very subcell that
may turn out to limit. The slopes are therefore fitted over the whole cloud of likely photocurrents
(statistical linearisation), and what no slope explains is an error of its own.
"""

import numpy as np

from labrig.analysis.results import Variant
from labrig.data.measurements import Array
from labrig.physics.circuit import stack

LABEL = "current matching"
_PAIRS = 100
_PATHS = ("voc_V", "jsc_A_cm2", "vmp_V", "jmp_A_cm2", "pmax_W_cm2", "ff", "efficiency")


def corrections(
    variant: Variant, incident_W_cm2: float | None, steps_A_cm2: Array, weights: Array
) -> tuple[dict[str, Array], dict[str, float]]:
    """By path, what to add to the change that each step made; and the part that none explains.

    The steps have shape (step, subcell). `weights`, of shape (step, error), make errors of them.
    """
    lit_A_cm2 = np.array(variant.photocurrents_A_cm2)
    _, sizes, axes = np.linalg.svd(weights.T @ steps_A_cm2, full_matrices=False)
    scores = np.random.default_rng(0).standard_normal((_PAIRS, sizes.size))
    # In opposite pairs and with exactly unit covariance, a linear function is met exactly.
    scores = np.linalg.qr(scores)[0] * np.sqrt(_PAIRS)
    draws_A_cm2 = np.vstack([scores, -scores]) * sizes @ axes
    points_A_cm2 = np.maximum(lit_A_cm2 + np.vstack([0 * lit_A_cm2, steps_A_cm2, draws_A_cm2]), 0)
    voc, jsc, vmp, jmp = stack.batch_figures(variant.cell, points_A_cm2.T)
    pmax = vmp * jmp
    ff = pmax / np.maximum(voc * jsc, 1e-300)
    figures = np.array([voc, jsc, vmp, jmp, pmax, ff, pmax / (incident_W_cm2 or np.inf)]).T
    stepped, drawn = np.split(figures[1:] - figures[0], [len(steps_A_cm2)])
    slopes = np.linalg.lstsq(draws_A_cm2, drawn, rcond=1e-6)[0]
    left = np.sqrt(np.mean((drawn - draws_A_cm2 @ slopes) ** 2, axis=0))
    paths = [f"stack.{name}" for name in _PATHS]
    added = (steps_A_cm2 @ slopes - stepped).T
    return dict(zip(paths, added, strict=True)), dict(zip(paths, left.tolist(), strict=True))
