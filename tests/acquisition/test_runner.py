import errno
import os
import signal
import threading
import time

import numpy as np
import pytest
from nexusformat.nexus import nxload
from pymeasure.experiment import Procedure, Results, Worker

from instruments.errors import Aborted, InstrumentError
from labrig.acquisition.console import attended
from labrig.acquisition.runner import Step, StepFailed, run_step
from labrig.data import events
from labrig.errors import InputError, MeasurementError
from labrig.planning.sequence import Sample
from labrig.planning.starter import write_virtual
from labrig.runfile.journal import Journal
from labrig.runfile.reader import read_run
from labrig.runfile.writer import WriteError
from procedures.catalog import PROCEDURES
from sim_instruments.faults import Injector
from tests.acquisition.campaigns import SHORT
from tests.acquisition.scripted import raising, scripted
from tests.virtual import reopen, virtual_rig


@pytest.fixture
def v(tmp_path):
    with virtual_rig(tmp_path) as virtual:
        yield virtual


def run(v, procedure, resume=False, **parameters):
    run_step(v.session, Step(procedure, v.sample, parameters), v.folder / "run.h5", resume)


def assert_ended(v, status, points):
    assert v.bench.sources_on() == set()
    stored = read_run(v.folder / "run.h5")
    assert (stored.status, stored.columns["index"].tolist()) == (status, list(range(points)))
    return stored


def test_a_finished_run_holds_all_that_is_needed_to_analyse_it(v):
    lit = []
    run(v, scripted(lambda *_: lit.append(v.bench.sources_on())))
    stored = assert_ended(v, "finished", 5)
    assert {"smu", "led-405", "laser-803", "sun"} <= lit[0]
    assert stored.simulated
    assert stored.parameters == {"current_A": 1e-3, "points": 5}
    assert stored.sample["area_cm2"] == v.sample.area_cm2
    assert "2602B" in stored.instruments["smu"]["identity"]
    assert stored.calibrations == v.session.calibrations
    assert stored.spectra.keys() == {"sun", "blue-poor"}
    assert stored.flag_bits["compliance"] == 1
    assert 0 < sum(stored.time_spent_s.values()) < stored.duration_s <= v.rig.clock.now_s()


def test_a_point_is_in_the_file_when_it_is_announced(v):
    heard = []

    def notify(event):
        heard.append(event)
        if isinstance(event, events.PointStored):
            live = read_run(event.file)
            assert (live.status, live.points) == ("running", event.index + 1)
            assert live.columns["voltage_V"][-1] == event.row["voltage_V"]

    v.session.notify = notify
    run(v, scripted())
    assert isinstance(heard[0], events.StepStarted)
    assert heard[-1] == events.StepEnded(v.folder / "run.h5", "finished", 5, "")
    assert sum(isinstance(event, events.PointStored) for event in heard) == 5


@pytest.mark.parametrize(
    ("error", "raised", "status"),
    [
        (InstrumentError("It broke."), StepFailed, "failed"),
        (ZeroDivisionError("a bug"), StepFailed, "failed"),
        (Aborted("Stopped."), Aborted, "aborted"),
        (KeyboardInterrupt(), KeyboardInterrupt, "aborted"),
    ],
)
def test_any_error_leaves_the_sources_off_and_the_points_stored(v, error, raised, status):
    with pytest.raises(raised):
        run(v, raising(error))
    assert str(error) in assert_ended(v, status, 3).error


def test_a_setpoint_beyond_a_limit_is_refused_before_anything_is_sent(v):
    wire = Injector(v.bench.devices)
    with pytest.raises(InputError, match="max_current_A"):
        run(v, scripted(), current_A=50)
    assert wire.log == []
    assert not (v.folder / "run.h5").exists()


def test_a_laser_needs_permission(tmp_path):
    write_virtual(tmp_path)
    text = (tmp_path / "rig.toml").read_text(encoding="utf-8")
    forbidden = text.replace("allow_lasers = true", "allow_lasers = false")
    (tmp_path / "rig.toml").write_text(forbidden, encoding="utf-8")
    with reopen(tmp_path) as v, pytest.raises(InputError, match="allow_lasers"):
        run(v, scripted())


def test_an_open_interlock_stops_the_step_and_its_reading_is_not_stored(v):
    def open_the_door(_, index):
        if index == 3:
            v.bench.devices[v.rig.spec.lights["laser-803"].instrument].open_interlock()

    with pytest.raises(StepFailed, match="interlock") as failure:
        run(v, scripted(open_the_door))
    assert failure.value.tripped
    assert_ended(v, "failed", 3)


def test_a_failed_write_switches_off_and_keeps_the_points(v, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_the_disk(_, index):
        if index == 3:
            monkeypatch.setattr(Journal, "_write", refuse)

    with pytest.raises(WriteError, match="disk is full"):
        run(v, scripted(fill_the_disk))
    assert_ended(v, "interrupted", 3)


def test_a_source_that_cannot_be_reached_is_named_and_the_others_go_off(tmp_path):
    def pull_the_plug(_, index):
        if index == 3:
            Injector({"smu": v.bench.devices["smu"]}).plant("dead")

    with pytest.raises(MeasurementError) as failure, virtual_rig(tmp_path) as v:
        run(v, scripted(pull_the_plug))
    assert v.bench.sources_on() == {"smu"}
    assert "did not answer" in str(failure.value)
    assert "NOT CONFIRMED OFF: smu" in failure.value.__notes__[0]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"])
def test_a_signal_ends_in_the_safe_state_however_often_it_comes(tmp_path, name):
    if not (number := getattr(signal, name, None)):
        pytest.skip(f"this system has no {name}")

    def keep_signalling(procedure, index):
        if index == 3:
            for device in session.bench.devices.values():
                device.tamper = lambda line, *message: (
                    signal.raise_signal(number) or line.device.respond(line, *message)
                )

    write_virtual(tmp_path)
    step = Step(scripted(keep_signalling), Sample.load(tmp_path / "sample.toml").spec, {}, 310.0)
    before = signal.signal(number, signal.SIG_DFL)
    try:
        with pytest.raises(KeyboardInterrupt), attended(tmp_path / "rig.toml") as session:
            run_step(session, step, tmp_path / "run.h5")
    finally:
        assert signal.signal(number, before) == signal.SIG_DFL
    assert session.bench.sources_on() == set()
    stored = read_run(tmp_path / "run.h5")
    assert (stored.status, stored.points) == ("aborted", 3)


def test_a_resumed_run_measures_only_what_is_missing(v):
    with pytest.raises(StepFailed):
        run(v, raising(InstrumentError("It broke.")))
    first, measured = read_run(v.folder / "run.h5"), []
    run(v, scripted(lambda _, index: measured.append(index)), resume=True)
    stored = assert_ended(v, "finished", 5)
    assert (measured, stored.error) == ([3, 4], "")
    assert stored.columns["voltage_V"][:3].tolist() == first.columns["voltage_V"].tolist()
    assert (np.diff(stored.columns["time_s"]) > 0).all()
    assert stored.duration_s > first.duration_s


def test_a_run_is_not_resumed_with_another_instrument(v):
    with pytest.raises(StepFailed):
        run(v, raising(InstrumentError("It broke.")))
    v.rig.smu.identity += " (a spare)"
    with pytest.raises(InputError, match="a spare"):
        run(v, scripted(), resume=True)


def test_another_thread_can_pause_in_the_dark_and_go_on(v):
    reached = threading.Event()

    def pause(_, index):
        if index == 2:
            v.rig.clock.pause()
            reached.set()

    worker = threading.Thread(target=run, args=(v, scripted(pause)))
    worker.start()
    assert reached.wait(60)
    for _ in range(3000):
        if not v.rig.sources_on:
            break
        time.sleep(0.01)
    assert (v.bench.sources_on(), read_run(v.folder / "run.h5").points) == (set(), 3)
    v.rig.clock.resume()
    worker.join()
    assert_ended(v, "finished", 5)


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_procedure_also_runs_under_pymeasures_own_worker_and_its_file_plots(v, name):
    procedure = PROCEDURES[name](v.rig, v.sample, **SHORT[name])
    results = Results(procedure, os.fspath(v.folder / "worker.csv"))
    worker = Worker(results, port=None)
    worker.start()
    worker.join(timeout=120)
    assert procedure.status == Procedure.FINISHED
    assert v.bench.sources_on() == set()
    run = v.run(PROCEDURES[name], **SHORT[name])
    by_worker_V = results.data["voltage_V"].to_numpy(float)
    assert np.nanmax(by_worker_V) == pytest.approx(np.nanmax(run.columns["voltage_V"]), abs=5e-3)
    plot = nxload(run.path).plottable_data
    assert (plot.nxaxes[0].nxname, plot.nxsignal.nxname) == procedure.AXES
