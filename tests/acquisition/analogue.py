"""Analogue faults at random moments, lasting or brief: a few for the tests, and many to benchmark.

A run that ends in an error is resumed once the fault is removed, and has to come out right too.
"""

import itertools
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

import numpy as np
import tomli_w

from labrig.acquisition.runner import Step, run_step
from labrig.analysis.reduce import eqe
from labrig.data.events import Notice
from labrig.data.measurements import Measurements
from labrig.errors import MeasurementError
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import read_run
from labrig.virtual.bench import load_cell
from procedures.catalog import PROCEDURES
from sim_instruments.truth import Truth
from tests.acquisition.campaigns import SHORT, wrong_points
from tests.virtual import reopen

PARAMETERS = SHORT | {"eqe": {"from_nm": 620, "to_nm": 930}, "dark-iv": {"points": 12}}
LIGHTS = ("led-405", "laser-803", "laser-975")
LIT = (
    *("light-iv", "mpp", "spectrometric", "suns-voc"),
    *("eqe", "coupling", "pl", "pl-iv", "pulsed-voc"),
)
CHOPPED = ("el-spectrum", "el-sweep", "eqe", "pl", "pl-iv")


@dataclass(frozen=True)
class Trial:
    cause: str = "no error is expected"
    """What an error has to say, as a regular expression."""
    develops: dict = field(default_factory=dict)
    """Flaws that come at a random moment."""
    may_pass: bool = True
    from_the_start: dict = field(default_factory=dict)
    optics: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)


@dataclass(frozen=True)
class Fault:
    procedures: tuple[str, ...]
    draw: Callable[[Random], Trial]


def _dark_light(random):
    light = random.choice(LIGHTS)
    return Trial(f"'{light}'", {"dark_lights": [light]})


def _lamp(random):
    return random.choice((0.0, 0.5, 0.9, 0.98, 1.02, 1.2))


_MONITOR = {"monitor_input": 1}
FAULTS = {
    "dark light": Fault(LIT, _dark_light),
    "switch-on delay": Fault(
        LIT, lambda r: Trial(from_the_start={"switch_on_delay_s": round(r.uniform(0.5, 10), 1)})
    ),
    "capacitance": Fault(
        ("dark-iv",),
        lambda r: Trial(
            "high_capacitance", parameters={"min_mA_cm2": 10 ** r.uniform(-5, -3), "max_mA_cm2": 10}
        ),
    ),
    "open sense leads": Fault(
        tuple(PROCEDURES), lambda r: Trial("sense leads|contacts", {"open_sense_leads": True})
    ),
    "open contact": Fault(tuple(PROCEDURES), lambda r: Trial("contact", {"open_contact": True})),
    "swapped leads": Fault(
        tuple(PROCEDURES), lambda r: Trial("polarity", {"swapped_leads": True}, may_pass=False)
    ),
    "chopper": Fault(
        CHOPPED, lambda r: Trial("chopper", {"chopper": r.choice((0, 0.5, 0.87, 0.98, 1.04, 2))})
    ),
    "lamp drift": Fault(
        ("eqe",), lambda r: Trial("lamp", {"lamp_drift_per_h": r.uniform(-3, 3)}, may_pass=False)
    ),
    # Without a monitor, a lamp that recovers before the last point leaves no trace.
    "lamp step": Fault(("eqe",), lambda r: Trial("lamp", {"lamp": _lamp(r)}, may_pass=False)),
    "monitored lamp": Fault(
        ("eqe",),
        lambda r: Trial(
            "lamp", {"lamp": _lamp(r), "lamp_drift_per_h": r.uniform(-3, 3)}, optics=_MONITOR
        ),
    ),
    "saturated amplifier": Fault(
        ("eqe",), lambda r: Trial("amplifier", {"amplifier_gain": 200.0}, may_pass=False)
    ),
    "hum and 1/f noise": Fault(
        ("dark-iv", "light-iv", "el-spectrum", "eqe"),
        lambda r: Trial(
            develops={"hum": r.uniform(1, 10)},
            from_the_start={"noise": 1.0, "mains_Hz": r.choice((50, 60))},
        ),
    ),
}


class _Bench:
    """Without noise unless a trial asks for it, so that an undisturbed run is the reference."""

    def __init__(self, folder):
        write_virtual(folder, errors={"noise": 0.0})
        self.folder, self._rig = folder, (folder / "rig.toml").read_text(encoding="utf-8")
        self._clean = {}

    def open(self, trial):
        rig = tomllib.loads(self._rig)
        rig["bench"]["errors"] |= trial.from_the_start
        rig["optics"] |= trial.optics
        (self.folder / "rig.toml").write_text(tomli_w.dumps(rig), encoding="utf-8")
        return reopen(self.folder)

    def clean(self, name):
        """The run, and how long it took."""
        if name not in self._clean:
            with self.open(Trial()) as v:
                run = v.run(PROCEDURES[name], **PARAMETERS[name])
                every_point = PARAMETERS[name] | {"adaptive": False}
                full = v.run(PROCEDURES[name], **every_point) if name == "eqe" else run
            self._clean[name] = full, run.duration_s
        return self._clean[name]


def _wrong_eqe(run, clean):
    """Within 1 % of the light, and twice the stated sigma. A failed run gives no EQE at all."""
    if run.status != "finished":
        return []
    found, true = (eqe.reduce(one, Measurements("", 298.0)) for one in (run, clean))
    skipped = [subcell.name for subcell in found.without_eqe]
    names = [subcell["name"] for subcell in run.sample["subcell"]]
    kept = [(n, curve) for n, curve in zip(names, true.eqe, strict=True) if n not in skipped]
    wrong = []
    for (name, right), curve in zip(kept, found.eqe, strict=True):
        error = curve.eqe - np.interp(curve.wavelength_nm, right.wavelength_nm, right.eqe)
        sigma = np.hypot(curve.sigma, curve.height_sigma * curve.eqe)
        wrong += [(name, nm) for nm in curve.wavelength_nm[abs(error) > 0.01 + 2 * sigma]]
    return wrong


def _wrong(run, clean, trial):
    if run.procedure == "eqe":
        return _wrong_eqe(run, clean)
    if "min_mA_cm2" in trial.parameters:
        j_A_cm2 = run.columns["set_current_A"] / run.sample["area_cm2"]
        error_V = run.columns["voltage_V"] - Truth(load_cell("triple")).dark_iv_V(j_A_cm2)
        return np.flatnonzero(run.trusted & ~(abs(error_V) < 3e-3)).tolist()
    # Noise has to stay within half a percent of the spectrum's peak.
    is_noisy = "noise" in trial.from_the_start and "r_V" in clean.columns
    return wrong_points(run, clean, 0.005 * clean.columns["r_V"].max() if is_noisy else 0.0)


def try_once(bench, name, trial, at_s, lasts_s):
    """Returns how the run ended, and every broken promise."""
    clean, path, notices = bench.clean(name)[0], bench.folder / "trial.h5", []
    with bench.open(trial) as v:
        world, step = (
            v.bench.world,
            Step(PROCEDURES[name], v.sample, PARAMETERS[name] | trial.parameters),
        )
        healthy = {flaw: getattr(world.flaws, flaw) for flaw in trial.develops}
        start_s, error = v.rig.clock.now_s(), None
        world.develop(start_s + at_s, **trial.develops)
        world.develop(start_s + at_s + lasts_s, **healthy)
        v.session.notify = lambda event: isinstance(event, Notice) and notices.append(str(event))
        try:
            run_step(v.session, step, path)
        except MeasurementError as failure:
            error = str(failure).replace(str(path), "")
        run, left_on = read_run(path), v.bench.sources_on()
        skips = [notice for notice in notices if re.search("skipped|not settle", notice)]
        said = error or " ".join(skips)
        problems = {
            f"left on: {left_on}": left_on,
            f"wrong cause: {said}": said and not re.search(trial.cause, said),
            f"wrong points {(wrong := _wrong(run, clean, trial))}": wrong,
            "points are missing": not said and name != "eqe" and _is_short(run, clean),
            f"reverse voltage of {world.stress.lowest_V:.2f} V": at_s == 0
            and "swapped_leads" in trial.develops
            and world.stress.lowest_V < -0.01,
        }
        if error:
            world.develop(0.0, **healthy)
            v.rig.clock.wait(lasts_s if lasts_s < 1e3 else 0.0)
            try:
                run_step(v.session, step, path, resume=True)
                wrong = _wrong(read_run(path), clean, trial)
                problems[f"wrong points after resuming {wrong}"] = wrong
            except MeasurementError as failure:
                problems[f"could not be resumed: {failure}"] = True
    path.unlink()
    ending = "named error" if error else "named gap" if skips else "right"
    return ending, [what for what, found in problems.items() if found]


def _is_short(run, clean):
    return run.trusted.sum() < clean.trusted.sum()


def analogue_campaign(folder, faults, count, seed=0):
    """Returns how the runs ended, and every broken promise."""
    bench, random, endings, broken = _Bench(folder), Random(seed), Counter(), []
    # Each fault with each of its procedures, and a dark light as often as it has lights.
    pairs = [(fault, name) for fault in faults for name in FAULTS[fault].procedures]
    pairs += [pair for pair in pairs if pair[0] == "dark light"] * (len(LIGHTS) - 1)
    random.shuffle(pairs)
    for _, (fault, name) in zip(range(count), itertools.cycle(pairs)):
        trial = FAULTS[fault].draw(random)
        at_s = max(random.uniform(-0.15, 1), 0.0) * bench.clean(name)[1]
        lasts_s = (
            10 ** random.uniform(-0.5, 1.5) if trial.may_pass and random.random() < 0.5 else 1e6
        )
        ending, problems = try_once(bench, name, trial, at_s, lasts_s)
        endings[ending] += 1
        what = f"{name}, {fault} {trial.develops or trial} at {at_s:.2f} s for {lasts_s:.2f} s"
        broken += [f"{what}: {problem}" for problem in problems]
    return endings, broken
