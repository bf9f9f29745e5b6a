"""Whether matched lights gave each subcell its standard photocurrent, by the analysis's own EQE."""

from collections.abc import Iterator

import numpy as np

from labrig.analysis.eqe.subcells import photocurrents_A_cm2
from labrig.analysis.results import Evaluation

_MATCHED = 0.01


def warnings(results: Evaluation) -> Iterator[str]:
    for scan in results.measurements.light_ivs if results.eqe else ():
        if scan.lamps and scan.spectrum:
            lit, wanted = (photocurrents_A_cm2(results.eqe, s) for s in (scan.lamps, scan.spectrum))
            misses = lit / np.maximum(wanted, 1e-12) - 1
            worst = int(np.argmax(np.abs(misses)))
            if abs(misses[worst]) > _MATCHED:
                yield (
                    f"By the EQE of this analysis, the matched lights of {scan.source} gave "
                    f"{results.eqe[worst].name} {misses[worst]:+.1%} of photocurrent against "
                    f"{scan.spectrum.name.upper()}, and its measured figures are off accordingly. "
                    "Check that the lights were set from this cell's EQE, and at this irradiance."
                )
