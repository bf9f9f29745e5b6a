"""Whether the error bars hold on simulated random cells, from run files and from sparse files.

    python -m tests.honesty sparse 0 40            # the table for seeds 0 to 39
    python -m tests.honesty runs 7 8 --beyond 0    # with every pull of seed 7

LABRIG_BENCHMARK_RUNS names a folder that keeps the files, so that only the analysis is repeated.
"""

import argparse
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from unittest.mock import patch

import numpy as np

from calibration.spectra import reference_spectrum
from labrig.analysis import pipeline
from labrig.analysis.results import Options
from labrig.errors import AnalysisError, InputError, MeasurementError
from labrig.formats import files
from labrig.report.results_json import as_json
from labrig.virtual.bench import load_cell
from procedures.catalog import PROCEDURES
from sim_instruments.connectors import LockInInput
from sim_instruments.truth import Truth
from tests.analysis.campaign import measured
from tests.pulls import KINDS, WITHIN_95, Pull, pulls_of
from tests.real_cells import real_cell
from tests.sparse_files import write_sparse
from tests.virtual import virtual_rig

SOURCES = {"runs": "random", "sparse": "sparse"}
"""Each kind of data, and what its folders are called before the seed."""
GROUPS = {"headline": {"headline": True}, "other methods": {"headline": False}}
"""Each group of pulls that is judged apart, and its condition for `select`."""
FAILURES = (AnalysisError, InputError, MeasurementError)
EL_RISE_K = 0.075
"""The bench's own temperature during the readings at the highest current is 0.068 to 0.080 K up.

The sweep limits the mean power to 0.5 W/cm², which would in time give 0.1 K in any cell.
"""


@dataclass(frozen=True)
class Outcome:
    seed: int
    effects: tuple[str, ...]
    is_matched: bool
    pulls: list[Pull] = field(default_factory=list)
    flags: list[tuple[str, str | None]] = field(default_factory=list)
    """Each one's cause and subject."""
    headline: str | None = None
    methods: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """If the measurement or the analysis failed, the reason."""


@contextmanager
def kept_files() -> Iterator[Path]:
    """The folder that LABRIG_BENCHMARK_RUNS names, or else a temporary one."""
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(os.environ.get("LABRIG_BENCHMARK_RUNS", scratch))


def outcome(root: Path, source: str, seed: int) -> Outcome:
    """Analyse one cell in a folder below `root`, and leave its results.json there."""
    folder = root / f"{SOURCES[source]}-{seed}"
    cell = real_cell(folder / "cell", seed)
    truth = Truth(load_cell(cell.path))
    try:
        if source == "runs":
            data, rise_K = _from_runs(folder, cell.path, seed), EL_RISE_K
        else:
            data, rise_K = files.measurements(files.manifest(write_sparse(folder, truth, seed))), 0
        content = as_json(pipeline.analyze(data, Options(reference_spectrum("am0"))))
    except FAILURES as error:
        return Outcome(seed, cell.effects, cell.is_matched, warnings=(str(error),))
    (folder / "results.json").write_text(json.dumps(content | {"simulated": True}), "utf-8")
    return Outcome(
        seed,
        cell.effects,
        cell.is_matched,
        pulls_of(content, truth, rise_K),
        [(flag["cause"], flag["subject"]) for flag in content["agreement"]["flags"]],
        content["headline"],
        tuple(content["methods"]),
        tuple(content["warnings"]),
    )


def _from_runs(folder, cell_path, seed):
    on_the_bench = folder / "virtual-cell.toml"
    if on_the_bench.exists() and on_the_bench.read_bytes() != cell_path.read_bytes():
        (folder / "truth.json").unlink(missing_ok=True)  # The kept runs are of another cell.
    return measured(folder, cell_path, seed, {"random": True})[0]


def el_rise_K(root: Path, seed: int) -> float:
    """How much a random cell really warms at the highest current of the EL sweep."""
    folder = root / f"warming-{seed}"
    readings, read = [], LockInInput.output_V
    with virtual_rig(folder, real_cell(folder, seed).path) as virtual:
        world = virtual.bench.world

        def noted(lockin):
            readings.append((world.now().point.j, world.specimen._warming_K))
            return read(lockin)

        with patch.object(LockInInput, "output_V", noted):
            virtual.run(PROCEDURES["el-sweep"])
    j_A_cm2, rise_K = np.transpose(readings)
    return rise_K[j_A_cm2 > 0.99 * j_A_cm2.max()].mean()


def select(outcomes, kind=None, *, headline=None, ideal=None, method=None) -> list[Pull]:
    """The pulls that meet every condition that is not None."""
    return [
        pull
        for each in outcomes
        if ideal in (None, not each.effects)
        for pull in each.pulls
        if kind in (None, pull.kind)
        and headline in (None, pull.is_headline)
        and method in (None, pull.method)
    ]


def coverage(pulls) -> float:
    """The share of the 95 % intervals that hold the truth."""
    return float(np.mean([abs(each.pull) < WITHIN_95 for each in pulls]))


def rms(pulls) -> float:
    return float(np.sqrt(np.mean([each.pull**2 for each in pulls])))


def ff_bias_points(outcomes, ideal=None) -> float:
    """The mean error of the headline's fill factor."""
    errors = [each.error for each in select(outcomes, "FF", headline=True, ideal=ideal)]
    return 100 * float(np.mean(errors)) if errors else np.nan


def flagged_share(outcomes) -> float:
    """Of the healthy cells."""
    flagged = [bool(each.flags) for each in outcomes if not each.effects]
    return float(np.mean(flagged)) if flagged else np.nan


def table(outcomes, by_method=False) -> str:
    """Each kind's count, coverage and rms pull, for all, ideal and non-ideal cells."""
    groups = GROUPS
    if by_method:
        groups = {each.method: {"method": each.method} for each in select(outcomes)}
    lines = []
    for title, condition in groups.items():
        lines.append(f"\n{title:<28}{'all':>22}{'ideal':>22}{'non-ideal':>22}")
        for kind in KINDS:
            parts = [select(outcomes, kind, ideal=x, **condition) for x in (None, True, False)]
            cells = (f"{len(p)} {coverage(p):6.1%} {rms(p):7.3g}" if p else "" for p in parts)
            if parts[0]:
                lines.append(f"  {kind:<26}" + "".join(f"{cell:>22}" for cell in cells))
    biases = (ff_bias_points(outcomes, ideal) for ideal in (None, True, False))
    return "\n".join(
        [
            f"{len(outcomes)} simulated cells: count, coverage of the 95 % intervals, rms pull",
            *lines,
            f"\n{'mean FF error in points':<28}" + "".join(f"{each:>+22.2f}" for each in biases),
            f"Healthy cells with a flag: {flagged_share(outcomes):.1%}",
            f"Seeds without a headline: {[each.seed for each in outcomes if not each.headline]}",
        ]
    )


def described(one: Outcome, beyond=3.0) -> str:
    """One cell, with its flags and each pull that is larger than `beyond`."""
    kind = "+".join(one.effects or ["ideal"]) + ", matched" * one.is_matched
    lines = [f"seed {one.seed} ({kind}): headline {one.headline}, flags {one.flags}"]
    lines += [
        f"  {p.pull:+8.1f}  {p.method} {p.kind} {p.subcell or ''}: "
        f"{p.value:.5g} ± {p.sigma:.2g}, true {p.true:.5g}"
        for p in one.pulls
        if abs(p.pull) >= beyond
    ]
    return "\n".join(lines + [f"  {each}" for each in one.warnings if not one.headline])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", choices=SOURCES)
    parser.add_argument("seeds", type=int, nargs="+", help="as for range: [START] STOP [STEP]")
    parser.add_argument("--beyond", type=float, default=np.inf, help="list pulls of this size")
    parser.add_argument("--by-method", action="store_true", help="a table for each method")
    arguments, outcomes = parser.parse_args(), []
    with kept_files() as root:
        for seed in range(*arguments.seeds):
            outcomes.append(outcome(root, arguments.source, seed))
            print(described(outcomes[-1], arguments.beyond), flush=True)
    print(f"\n{table(outcomes, arguments.by_method)}")


if __name__ == "__main__":
    main()
