"""Whether the error bars are honest, on random cells, from run files and from sparse files.

It takes about an hour of processor time. LABRIG_BENCHMARK_RUNS names a folder that keeps the runs,
so that only the analysis is repeated. `python -m tests.honesty` shows single cells in detail.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from labrig.report.results_json import as_json
from labrig.virtual.bench import load_cell
from sim_instruments.truth import Truth
from tests import honesty
from tests.analysis.campaign import FAULTS, analysed
from tests.benchmarks.figure import Figure
from tests.pulls import KINDS, pulls_of
from tests.virtual import random_cell

CELLS, EXACT_CELLS, FAULTY_RIGS, WARMED_CELLS = 200, 12, 2, 8
METHODS = ("relative-el", "absolute-el", "coupling", "joint")


def covered(what, pulls, more=""):
    if not pulls:
        return Figure(what, "none has an error bar", "90 to 99 %", False)
    share = honesty.coverage(pulls)
    measured = f"{share:.1%} of {len(pulls)}, rms pull {honesty.rms(pulls):.2f}{more}"
    return Figure(what, measured, "90 to 99 %", 0.9 <= share <= 0.99)


def of_source(source, outcomes):
    for group, condition in honesty.GROUPS.items():
        for kind in KINDS:
            pulls = honesty.select(outcomes, kind, **condition)
            # The headline from run files has every kind, so that none can vanish unnoticed.
            if pulls or (source, group) == ("runs", "headline"):
                yield covered(f"{source}: 95 % intervals of {kind}, {group}", pulls)
    bias, flagged = honesty.ff_bias_points(outcomes), honesty.flagged_share(outcomes)
    yield Figure(f"{source}: mean error of FF", f"{bias:+.2f} points", "±0.3", abs(bias) <= 0.3)
    yield Figure(f"{source}: healthy cells flagged", f"{flagged:.1%}", "0 to 3 %", flagged <= 0.03)
    failed = [each.seed for each in outcomes if not each.headline]
    yield Figure(f"{source}: seeds without a headline", str(failed), "none", not failed)


def of_methods(outcomes):
    """From run files, on which every method can be tried."""
    for name in METHODS:
        pulls = honesty.select(outcomes, "subcell Voc", method=name)
        answered = sum(name in each.methods for each in outcomes)
        more = f", rms error {rms_mV(pulls, name):.2f} mV in {answered} cells"
        yield covered(f"runs: 95 % intervals of subcell Voc, {name}", pulls, more)
    silent = [
        each.seed
        for each in outcomes
        if each.headline
        and any(name not in "\n".join(each.methods + each.warnings) for name in METHODS)
    ]
    yield Figure(
        "runs: seeds that lack a method and do not say so", str(silent), "none", not silent
    )


def rms_mV(pulls, method):
    """Of the subcells' Voc."""
    errors_V = [each.error for each in pulls if (each.kind, each.method) == ("subcell Voc", method)]
    return 1e3 * np.sqrt(np.mean(np.square(errors_V))) if errors_V else np.inf


def exactly_calibrated(root, stated, seed):
    """The pulls of a two-diode cell. `stated` multiplies every calibration's uncertainty."""
    folder = root / f"exact-{seed}"
    cell = random_cell(folder / "cell", seed)
    results, _ = analysed(folder, cell, seed, None, stated)
    return pulls_of(as_json(results), Truth(load_cell(cell)), honesty.EL_RISE_K)


def accuracy(pool, root):
    for stated, how in ((0.0, "that say so"), (1.0, "that state the usual uncertainty")):
        cells = pool.map(partial(exactly_calibrated, root, stated), range(500, 500 + EXACT_CELLS))
        pulls = [pull for cell in cells for pull in cell]
        errors_mV = {name: rms_mV(pulls, name) for name in METHODS}
        yield Figure(
            f"Rms error of subcell Voc with exact calibrations {how}, {EXACT_CELLS} cells",
            ", ".join(f"{name} {value:.3f} mV" for name, value in errors_mV.items()),
            "joint within 1 mV, and no worse than the best single method",
            errors_mV["joint"] <= min(1.0, *errors_mV.values()),
        )


def is_diagnosed(root, fault, seed):
    errors, *expected = FAULTS[fault]
    try:
        results, _ = analysed(root / f"{fault}-{seed}", "triple", seed, errors | {"random": True})
    except honesty.FAILURES:
        return False
    return {(flag.cause, flag.subject) for flag in results.agreement.flags} == {tuple(expected)}


def diagnoses(pool, root):
    for fault in FAULTS:
        right = sum(pool.map(partial(is_diagnosed, root, fault), range(FAULTY_RIGS)))
        yield Figure(
            f"A faulty {fault}, among random errors, is flagged with that cause alone",
            f"{right} of {FAULTY_RIGS}",
            "all",
            right == FAULTY_RIGS,
        )


def warming(pool):
    with tempfile.TemporaryDirectory() as scratch:
        rises_K = list(pool.map(partial(honesty.el_rise_K, Path(scratch)), range(WARMED_CELLS)))
    mean_K, spread_K = np.mean(rises_K), np.std(rises_K)
    return Figure(
        f"Warming in the EL sweep, which the pulls assume, {WARMED_CELLS} cells",
        f"{mean_K:.3f} ± {spread_K:.3f} K",
        f"{honesty.EL_RISE_K} ± 0.005 K",
        abs(mean_K - honesty.EL_RISE_K) <= 0.005 and spread_K < 0.005,
    )


def run():
    with honesty.kept_files() as root, ProcessPoolExecutor() as pool:
        for source in honesty.SOURCES:
            outcomes = list(pool.map(partial(honesty.outcome, root, source), range(CELLS)))
            yield from of_source(source, outcomes)
            if source == "runs":
                yield from of_methods(outcomes)
        yield warming(pool)
        yield from accuracy(pool, root)
        yield from diagnoses(pool, root)
