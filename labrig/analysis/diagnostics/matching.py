"""Whether matched lights gave each subcell its standard photocurrent, by the analysis's own EQE."""

from collections.abc import Iterator

import numpy as np

from labrig.analysis.eqe.subcells import photocurrents_A_cm2
from labrig.analysis.results import Evaluation
from labrig.data.measurements import LightIv
from labrig.data.tracking import Tracking

_MATCHED = 0.01


def warnings(results: Evaluation) -> Iterator[str]:
    m = results.measurements
    # Part of a band says nothing of a subcell's photocurrent.
    eqe = tuple(each for each in results.eqe if not each.is_photocurrent_bound)
    measured: tuple[LightIv | Tracking, ...] = (*m.light_ivs, *m.trackings)
    for each in measured if eqe else ():
        if each.lamps and each.spectrum:
            lit, wanted = (photocurrents_A_cm2(eqe, s) for s in (each.lamps, each.spectrum))
            misses = lit / np.maximum(wanted, 1e-12) - 1
            worst = int(np.argmax(np.abs(misses)))
            if abs(misses[worst]) > _MATCHED:
                yield (
                    f"By the EQE of this analysis, the matched lights of {each.source} gave "
                    f"{eqe[worst].name} {misses[worst]:+.1%} of photocurrent against "
                    f"{each.spectrum.name.upper()}, and its measured figures are off accordingly. "
                    "Check that the lights were set from this cell's EQE, and at this irradiance."
                )
