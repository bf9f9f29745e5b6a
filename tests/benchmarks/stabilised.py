"""mpp with its defaults on random slow cells, against their steady state."""

from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import numpy as np

from procedures.mpp import Mpp
from tests.benchmarks.figure import Figure
from tests.procedures.slow import judged, slow_rig

CELLS = 21
_LIMITING = ("perovskite", "silicon", "neither")


def _measure(seed):
    """The relative error of the power, the error of the Voc, the verdict and the rig time."""
    time_s = np.geomspace(0.1, 100, CELLS // 3)[seed // 3]
    strength = 1.0 if seed % 4 == 0 else Random(seed).uniform(0.05, 1)
    with (
        TemporaryDirectory() as folder,
        slow_rig(Path(folder), float(time_s), strength, _LIMITING[seed % 3], seed) as v,
    ):
        held, true = judged(run := v.run(Mpp)), v.bench.truth.figures("am0")
    error_V = held.voc_V - true.voc_V if held.voc_V else np.nan
    return held.pmax_W_cm2 / true.pmax_W_cm2 - 1, error_V, held.is_steady, run.duration_s


def run() -> list[Figure]:
    errors, errors_V, steady, times_s = np.array([_measure(seed) for seed in range(CELLS)]).T
    worst, worst_V = abs(errors[steady == 1]).max(), np.nanmax(abs(errors_V))
    minutes = f"{times_s.min() / 60:.0f} to {times_s.max() / 60:.0f} min"
    return [
        Figure("Worst steady power", f"{worst:.3%}", "within 0.5 %", worst <= 0.005),
        Figure("Worst steady Voc", f"{1e3 * worst_V:.2f} mV", "within 2 mV", worst_V <= 2e-3),
        Figure(
            "Cells found steady",
            f"{steady.sum():.0f} of {CELLS}, in {minutes}",
            "at least 90 %",
            steady.mean() >= 0.9,
        ),
    ]
