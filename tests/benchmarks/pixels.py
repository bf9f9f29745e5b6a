"""Faults on the wire while two pixels are measured through each switch, under an LED simulator."""

import itertools
import tempfile
from collections import Counter
from pathlib import Path
from random import Random

from labrig.acquisition.runner import Step, run_step
from labrig.acquisition.session import open_rig
from labrig.errors import MeasurementError
from labrig.planning.sequence import Sample
from labrig.runfile.reader import read_run, run_files
from procedures.catalog import PROCEDURES
from sim_instruments.faults import FAULTS, Injector
from tests.acquisition.campaigns import wrong_points
from tests.benchmarks.figure import Figure
from tests.pixel_rig import FIRST_CHANNEL, write_pixel_rig

TRIALS = 100
"""For each switch."""
_HARMLESS_A = 1e-6


def _once(folder, plant=None, seed=0):
    sample, error = Sample.load(folder / "sample.toml"), None
    try:
        with open_rig(folder / "rig.toml") as session:
            wire = Injector(session.bench.devices, seed)
            if plant:
                wire.plant(*plant)
            session.mount(sample.spec, sample.path)
            for name, pixel in sample.parts().items():
                step = Step(PROCEDURES["light-iv"], pixel, {"points": 10})
                run_step(session, step, folder / f"{name}.h5")
    except MeasurementError as failure:
        error = failure
    runs = [read_run(path) for path in run_files(folder)]
    for each in runs:
        each.path.unlink()
    return runs, error, wire, session.bench


def _campaign(folder, model, endings, broken):
    write_pixel_rig(folder, model, "ab", noise=0.0)
    random, (clean, _, wire, _) = Random(0), _once(folder)
    uses = list(Counter(exchange.kind for exchange in wire.log).items())
    # Half of the faults strike the switch, which has few kinds of exchange.
    own = [use for use in uses if use[0].startswith("switch")]
    for trial, choices in zip(range(TRIALS), itertools.cycle([uses, own])):
        kind, times = random.choice(choices)
        plant = random.choice(FAULTS), kind, random.randrange(times)
        runs, error, wire, bench = _once(folder, plant, trial)
        bench.world.now()
        stress = bench.world.stress
        endings["with a named error" if error else "right"] += 1
        if any(map(wrong_points, runs, clean)):
            broken.append(f"{model}, {plant}: a wrong point")
        if stress.switched_live or stress.switched_A > _HARMLESS_A:
            broken.append(f"{model}, {plant}: switched under load")
        if not wire.dead and bench.sources_on():
            broken.append(f"{model}, {plant}: a source was left on")


def run() -> list[Figure]:
    endings, broken = Counter(), []
    for model in FIRST_CHANNEL:
        with tempfile.TemporaryDirectory() as folder:
            _campaign(Path(folder), model, endings, broken)
    ended = ", ".join(f"{count} {ending}" for ending, count in endings.most_common())
    return [
        Figure(f"Pixel runs with one of {endings.total()} faults", ended, "no other", not broken),
        *(Figure("Broken promise", what, "none", False) for what in broken),
    ]
