"""A connected virtual rig for tests, and random cells to put on it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from random import Random

import tomli_w

from calibration.spectra import reference_spectrum
from instruments.rig import Rig
from instruments.spec import SampleSpec
from labrig.acquisition.folders import next_run_file
from labrig.acquisition.runner import Step, run_step
from labrig.acquisition.session import Session, open_rig
from labrig.analysis.pipeline import Results, analyze
from labrig.analysis.reduce.runs import measurements
from labrig.analysis.results import Options
from labrig.data.run import Run
from labrig.formats.config import tomlfile
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import read_run
from labrig.virtual.bench import Bench, open_bench
from procedures.catalog import PROCEDURES
from sim_instruments.cell import BOLTZMANN_EV_K, Cell
from sim_instruments.faults import Injector
from sim_instruments.truth import Truth


@dataclass
class Virtual:
    folder: Path
    session: Session
    rig: Rig
    sample: SampleSpec
    bench: Bench

    def run(self, procedure, **parameters) -> Run:
        """Run a procedure class into a file in `folder / "runs"`, and read it back."""
        (self.folder / "runs").mkdir(exist_ok=True)
        path = next_run_file(self.folder / "runs", procedure.NAME)
        run_step(self.session, Step(procedure, self.sample, parameters), path)
        return read_run(path)

    def analyzed(self, *procedures: str) -> Results:
        """Run these with their defaults, and analyse them under AM0."""
        runs = [self.run(PROCEDURES[name]) for name in procedures]
        return analyze(measurements(runs), Options(reference_spectrum("am0")))


@contextmanager
def reopen(folder: Path) -> Iterator[Virtual]:
    """The bench of files that are already written, and perhaps edited."""
    sample = tomlfile.load(folder / "sample.toml", SampleSpec)
    with open_rig(folder / "rig.toml") as session:
        yield Virtual(folder, session, session.rig, sample, session.bench)


def virtual_rig(folder: Path, cell="triple", seed=0, **options):
    """A context manager. The options are those of `write_virtual`, such as `errors`."""
    write_virtual(folder, cell, seed, **options)
    return reopen(folder)


def switched_off(monkeypatch, *names: str) -> set[str]:
    """These instruments are silent on every bench that is opened, while they are in the set."""
    silent = set(names)

    def open_without_them(*arguments):
        bench = open_bench(*arguments)
        Injector(bench.devices).dead = silent
        return bench

    monkeypatch.setattr("labrig.virtual.bench.open_bench", open_without_them)
    return silent


_GAPS_EV = {2: (1.72, 1.12), 3: (1.88, 1.41, 0.7), 4: (1.9, 1.43, 1.04, 0.72)}


def random_cell(folder: Path, seed: int) -> Path:
    """Write a plausible cell of two to four subcells."""
    random = Random(seed)

    def spread(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    gaps_eV = [gap + random.uniform(-0.04, 0.04) for gap in _GAPS_EV[random.randint(2, 4)]]
    subcells = [
        {"name": f"subcell-{number}", "bandgap_eV": round(gap_eV, 3), "j01_A_cm2": 1.0}
        for number, gap_eV in enumerate(gaps_eV, 1)
    ]
    cell = {
        "name": f"Random {seed}",
        "area_cm2": round(spread(0.25, 5), 2),
        "temperature_K": round(random.uniform(293, 305), 1),
        "series_resistance_ohm_cm2": spread(0.03, 0.8),
        "subcell": subcells,
    }
    thermal_V = BOLTZMANN_EV_K * cell["temperature_K"]
    for subcell, radiative in zip(subcells, Truth(Cell(**cell)).j0_rad_A_cm2(), strict=True):
        efficiency, n2 = spread(4e-4, 0.03), random.uniform(1.8, 2.4)
        j01 = float(radiative) / efficiency
        crossover = spread(2e-4, 6e-3)  # where the two diodes carry the same current
        crossover_V = thermal_V * math.log1p(crossover / j01)
        subcell |= {
            "j01_A_cm2": j01,
            "j02_A_cm2": crossover / math.expm1(crossover_V / (n2 * thermal_V)),
            "n2": n2,
            "shunt_ohm_cm2": spread(1e5, 1e7),
            "coupling": 0.0 if subcell is subcells[-1] else efficiency * random.uniform(11, 14),
        }
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"random-{seed}.toml"
    path.write_text(tomli_w.dumps(cell), encoding="utf-8")
    return path
