"""Warnings of what an I-V series or Suns-Voc cannot tell."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from labrig.analysis import iv
from labrig.analysis.joint import set_lights
from labrig.analysis.joint.method import JointResult
from labrig.analysis.results import Evaluation
from labrig.analysis.uncertainty import hysteresis

_VAGUE_VOC_V = 0.02
_FAR = 4.0
"""A factor in the current."""


def warnings(results: Evaluation) -> Iterator[str]:
    m, joint = results.measurements, results.methods.get("joint")
    if not isinstance(joint, JointResult) or not m.under_set_lights:
        return
    paths = (f"subcells.{i}.voc_V" for i in range(len(joint.subcells)))
    sigma_V = max(float(joint.uncertainty[path].sigma) for path in paths)
    if sigma_V > _VAGUE_VOC_V and len(results.methods) == 1 and len(joint.subcells) > 1:
        yield (
            "The terminals show only the sum of the subcells' voltages. How they share it rests "
            f"largely on their gaps, so each curve may lie {1e3 * sigma_V:.0f} mV to either side, "
            "while their sum stays. Add an EQE and an EL sweep, or Suns-Voc with "
            "the upper subcells quite dark."
        )
    yield from _extrapolated(joint, results)
    if differences := list(_hysteresis(results)):
        share, source = max(differences, key=lambda each: abs(each[0]))
        if abs(share) > hysteresis.NOTABLE:
            yield (
                f"Hysteresis: in the series the reverse scan differs from the forward one by up "
                f"to {share:+.1%} in Pmax ({source}). The circuit lies between them, and may show "
                "the lag as a loss in collection or transport. Scan more slowly."
            )


def _extrapolated(joint: JointResult, results: Evaluation) -> Iterator[str]:
    lit_A_cm2, found = np.array(joint.photocurrents_A_cm2), joint.readings.series
    if len(results.methods) > 1 or not found:
        return
    is_dim = (set_lights.highest_read_A_cm2(found) < lit_A_cm2 / _FAR).any()
    if is_dim or joint.uncertainty["stack.voc_V"].sigma > _VAGUE_VOC_V:
        yield (
            "No reading of the series comes near open circuit under the light of the results, so "
            "Voc, FF and Pmax are extrapolated. Scan beyond Voc, and under a light as bright."
        )
    dimmest_A_cm2 = min(each.photocurrents_A_cm2.max(axis=0).min() for each in found)
    if dimmest_A_cm2 > _FAR * lit_A_cm2.max():
        yield (
            f"Every light of the series is over {dimmest_A_cm2 / lit_A_cm2.max():.0f} times that "
            "of the results, which are therefore extrapolated. Check the units of the "
            "photocurrents, and --irradiance."
        )


def _hysteresis(results: Evaluation) -> Iterator[tuple[float, str]]:
    """The reverse scan's Pmax over the forward one's, less 1, for each light that has both."""
    for pair in pairwise(results.measurements.iv_series):
        figures = {each.direction: iv.figures(each.curve) for each in pair}
        forward, reverse = figures.get("forward"), figures.get("reverse")
        one, other = (each.light.photocurrents_A_cm2 for each in pair)
        if forward and reverse and np.array_equal(one, other):
            yield reverse.pmax_W_cm2 / forward.pmax_W_cm2 - 1, pair[0].source
