"""Faults and kills at random moments: a few for the tests, and many for the benchmarks."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager, suppress
from random import Random

import numpy as np

from instruments.catalog import open_instrument
from instruments.clock import Clock
from instruments.errors import InstrumentError
from instruments.safety import sources_of
from instruments.spec import RigSpec
from labrig.acquisition.runner import Step, run_step
from labrig.errors import MeasurementError
from labrig.formats.config import tomlfile
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import read_run, run_files
from procedures.photocurrents import Kind
from sim_instruments.faults import FAULTS, Injector
from tests.pixel_rig import write_pixel_rig
from tests.virtual import reopen

LABRIG = [sys.executable, "-m", "labrig"]

SHORT = {
    "dark-iv": {"points": 4},
    "light-iv": {"points": 10, "light": "narrowband"},
    "mpp": {"light": "narrowband", "delay_s": 6},
    "el-spectrum": {"from_nm": 870, "to_nm": 890},
    "el-sweep": {"from_nm": 865, "to_nm": 895, "currents": 3, "min_mA_cm2": 20},
    "eqe": {"from_nm": 985, "to_nm": 1015},
    "absolute-el": {"currents": 3},
    "coupling": {"levels": 3},
    "pl": {"levels": 3},
    "pulsed-voc": {"levels": 3, "pulses": 1},
    "pl-iv": {"levels": 3},
    "spectrometric": {"points": 10, "steps": 1, "dimmed": 0},
    "suns-voc": {"points": 3, "settle_s": 0},
}
"""Parameters that make each procedure quick, and leave it every kind of exchange."""

_SETTINGS = (
    *("set_current_A", "set_voltage_V", "set_wavelength_nm", "route", "kind", "subcell"),
    *("flux_A_cm2", "fluxes_A_cm2", "drives_A", "lights", "grating", "filter"),
    *("curve", "level_suns"),
)
# A reading is right within 1 % of itself, or within this much: a fault delays it, and the cell's
# temperature and the lock-in's settling move on meanwhile.
_READINGS = {
    "current_A": 2e-6,
    "photodiode_A": 1e-11,
    "x_V": 2e-7,
    "y_V": 2e-7,
    "wavelength_nm": 0,
    "voltage_V": 3e-3,
    "trace_V": 0.03,
}
_ABSOLUTE = ("voltage_V", "trace_V", "wavelength_nm")


def _once(folder, procedure, plant=None, seed=0):
    path, error = folder / "trial.h5", None
    try:
        with reopen(folder) as v:
            wire = Injector(v.bench.devices, seed)
            if plant:
                wire.plant(*plant)
            run_step(v.session, Step(procedure, v.sample, SHORT[procedure.NAME]), path)
    except MeasurementError as failure:
        error = failure
    run = read_run(path)
    path.unlink()
    lights = v.rig.spec.lights.items()
    beyond_reach = {name for name, light in lights if (light.instrument or "lockin") in wire.dead}
    return run, error, wire, v.bench.sources_on() - wire.dead - beyond_reach


def _unread(run, index):
    """At zero current a dark subcell's voltage depends on its past. No analysis reads it."""
    point = {name: column[index] for name, column in run.columns.items()}
    is_dark = run.procedure != "light-iv" and point.get("set_current_A") == 0
    is_glowing = point.get("kind") in (Kind.BACKGROUND, Kind.PEAK_SEARCH, Kind.PL)
    return {"voltage_V"} if is_dark or is_glowing else set()


def wrong_points(run, clean, lockin_noise_V=0.0):
    """The unflagged points that no point of the undisturbed run agrees with."""

    def agree(name, index, **tolerance):
        close = np.isclose(
            run.columns[name][index], clean.columns[name], **tolerance, equal_nan=True
        )
        return close.reshape(clean.points, -1).all(axis=1)

    wrong = []
    for index in np.flatnonzero(run.trusted):
        matches = clean.trusted
        for name in run.columns.keys() & _SETTINGS:
            matches = matches & agree(name, index, rtol=5e-3, atol=2e-3 * name.endswith("_V"))
        for name in run.columns.keys() & _READINGS.keys() - _unread(run, index):
            rtol = 0 if name in _ABSOLUTE else 0.01
            atol = _READINGS[name] + lockin_noise_V * (name in ("x_V", "y_V"))
            matches = matches & agree(name, index, rtol=rtol, atol=atol)
        wrong += [] if matches.any() else [int(index)]
    return wrong


def fault_campaign(folder, procedures, count, seed=0):
    """Returns how the runs ended, how many kinds of exchange there are, and every broken promise.

    The bench has no noise, so that an undisturbed run says what each reading has to be.
    """
    write_virtual(folder, errors={"noise": 0.0})
    random, clean, targets = Random(seed), {}, []
    for procedure in procedures:
        clean[procedure], error, wire, _ = _once(folder, procedure)
        assert error is None, error
        uses = Counter(exchange.kind for exchange in wire.log)
        targets += [(procedure, kind, times) for kind, times in uses.items()]
    random.shuffle(targets)
    endings, broken = Counter(), []
    for trial, (procedure, kind, times) in zip(range(count), itertools.cycle(targets)):
        plant = random.choice(FAULTS), kind, random.randrange(times)
        run, error, wire, left_on = _once(folder, procedure, plant, trial)
        endings["named error" if error else "right"] += 1
        cause = error and (error.__cause__ or error)
        problems = {
            "never struck": not wire.struck,
            f"left on: {left_on}": left_on,
            f"unnamed error: {error}": error
            and not isinstance(cause, InstrumentError | MeasurementError),
            f"marked {run.status}": not error and run.status != "finished",
            "points are missing": not error and run.points < clean[procedure].trusted.sum(),
            f"wrong points {(wrong := wrong_points(run, clean[procedure]))}": wrong,
        }
        broken += [f"{procedure.NAME} {plant}: {what}" for what, found in problems.items() if found]
    return endings, len(targets), broken


@contextmanager
def served_bench(folder, speed, *options):
    command = [*LABRIG, "bench", "--speed", str(speed), "--out", folder, "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as bench:
        try:
            assert json.loads(bench.stdout.readline())["instruments"]
            yield
        finally:
            bench.kill()


@contextmanager
def onlooker(folder):
    """Gives a function that asks the served instruments themselves which sources are on.

    A switch with a closed relay counts as one.
    """
    spec = tomlfile.load(folder / "rig.toml", RigSpec)
    # A second client would queue behind the monochromator's motors, and its shutter is no source.
    names = spec.instruments.keys() - {"monochromator", "scope"}
    drivers = {n: open_instrument(n, spec.instruments[n], Clock(), None, "@py") for n in names}

    def look():
        on = {name for name, source in sources_of(spec, drivers).items() if source.is_on()}
        return on | ({"switch"} if spec.has_switch and drivers["switch"].closed() else set())

    try:
        yield look
    finally:
        for driver in drivers.values():
            driver.close()


def seconds_until_off(sources_on, timeout_s=30):
    start_s = time.perf_counter()
    while sources_on():
        if time.perf_counter() - start_s > timeout_s:
            return float("inf")
        time.sleep(0.02)
    return time.perf_counter() - start_s


def start(folder, *arguments, **options):
    files = ["--rig", folder / "rig.toml", "--sample", folder / "sample.toml", "--json"]
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE) | {"stdin": subprocess.DEVNULL}
    command = [*LABRIG, *arguments, *files]
    return subprocess.Popen(command, text=True, start_new_session=True, **pipes | options)


def kill(process):
    """With its whole process group, as a closed session or a job scheduler would."""
    if sys.platform == "win32":
        process.kill()
    else:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


KILLED_SEQUENCE = """
[[step]]
procedure = "dark-iv"
[[step]]
procedure = "light-iv"
light = "sun"
[[step]]
procedure = "eqe"
[[step]]
procedure = "el-sweep"
"""
_KILLED_POINTS = 1200
"""A little fewer than that sequence takes."""
_PIXEL_POINTS = 200


def kill_and_resume(folder, out, kills, seed):
    """Returns the subcells' voltages, and the time from each kill until every source was off."""
    runs, delays_s = _kill_repeatedly(folder, out, KILLED_SEQUENCE, _KILLED_POINTS, kills, seed)
    assert len(runs) == 4
    currents_A = runs[out / "01-dark-iv.h5"].columns["set_current_A"]
    np.testing.assert_allclose(currents_A, np.geomspace(currents_A[0], currents_A[-1], 50))
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    return [each["voc_V"] for each in results["methods"]["relative-el"]["subcells"]], delays_s


@contextmanager
def served_pixels(folder, model):
    """Pixel "b" has twice the area of "a", so that a point on the wrong one shows."""
    options = write_pixel_rig(folder / "own", model, "ab")
    with served_bench(folder, 200, *options):
        shutil.copy(options[-1], folder)
        yield


def kill_pixels(folder, out, kills, seed):
    """Returns each pixel's current densities below 1 V, and the times until all was off."""
    sequence = f'[[step]]\nprocedure = "light-iv"\npoints = {_PIXEL_POINTS}\n'
    runs, delays_s = _kill_repeatedly(folder, out, sequence, 3 * _PIXEL_POINTS // 2, kills, seed)
    densities_A_cm2 = {}
    for path, run in runs.items():
        flat = run.trusted & (run.columns["voltage_V"] < 1)
        densities_A_cm2[path.parent.name] = run.columns["current_A"][flat] / run.sample["area_cm2"]
    return densities_A_cm2, delays_s


def _kill_repeatedly(folder, out, sequence, points, kills, seed):
    """Kill one sequence again and again within its first `points`, and let it finish."""
    (folder / "killed.toml").write_text(sequence, encoding="utf-8")
    random, announced, seen, delays_s = Random(seed), Counter(), {}, []

    def hear(line):
        event = json.loads(line) if line.endswith("\n") else {"event": "torn"}
        if event["event"] == "step":
            # One point may be stored and not yet announced. None may be the other way round.
            assert event["points"] >= announced[event["file"]], "an announced point was lost"
            announced[event["file"]] = event["points"]
        elif event["event"] == "point":
            assert event["index"] == announced[event["file"]], "a gap or a duplicate"
            announced[event["file"]] += 1

    start_up_s = 1.0
    with onlooker(folder) as sources_on:
        for goal in [*sorted(random.randrange(points) for _ in range(kills)), None]:
            with start(folder, "run", folder / "killed.toml", "--out", out, "--resume") as process:
                # One kill in five comes while it starts up, mends or replays.
                is_early = goal is not None and random.random() < 0.2
                started_s = time.perf_counter()
                for number, line in enumerate(() if is_early else process.stdout):
                    start_up_s = start_up_s if number else time.perf_counter() - started_s
                    hear(line)
                    if goal is not None and announced.total() > goal:
                        break
                if goal is not None:
                    time.sleep(random.uniform(0, start_up_s if is_early else 0.02))
                    assert process.poll() is None, "it ended before its kill"
                    kill(process)
                    delays_s.append(seconds_until_off(sources_on))
                for line in process.stdout:
                    hear(line)
                messages = process.stderr.read()
            assert "Traceback" not in messages, messages
            if random.random() < 0.5:  # otherwise the next --resume has to do the mending
                for path in (path for path in _all_run_files(out) if announced[str(path)]):
                    seen[path] = read_run(path).columns["voltage_V"]
        assert (process.returncode, sources_on()) == (0, set()), messages
    runs = {path: read_run(path) for path in _all_run_files(out)}
    assert {run.status for run in runs.values()} == {"finished"}
    assert {str(path): run.points for path, run in runs.items()} == +announced
    for path, voltages_V in seen.items():
        np.testing.assert_array_equal(
            runs[path].columns["voltage_V"][: len(voltages_V)], voltages_V
        )
    return runs, delays_s


def _all_run_files(out):
    return [path for folder in (out, *sorted(out.glob("*/"))) for path in run_files(folder)]
