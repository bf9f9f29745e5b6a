"""Transcripts of whole steps and commands, on the bench in this process."""

import errno
import re
from pathlib import Path

import pytest

from instruments.errors import NoAnswer
from instruments.replay import replay
from instruments.rig import Rig
from instruments.transcript import read_transcript
from labrig.acquisition.runner import Step, StepFailed, run_step
from labrig.acquisition.session import flux_tables, open_rig
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import read_run
from procedures.catalog import PROCEDURES
from sim_instruments.faults import Injector
from tests.acquisition.scripted import raising, scripted
from tests.virtual import virtual_rig


@pytest.fixture
def lab(tmp_path, monkeypatch):
    write_virtual(tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("one.toml").write_text('[[step]]\nprocedure = "dark-iv"\n', encoding="utf-8")
    return tmp_path


def test_a_failed_step_names_a_transcript_that_fails_in_the_same_way(tmp_path):
    dark_iv, path = PROCEDURES["dark-iv"], tmp_path / "run.h5"
    with virtual_rig(tmp_path) as v:
        faults = Injector({"smu": v.bench.devices["smu"]})
        v.run(dark_iv)
        assert not list(tmp_path.rglob("*transcript*"))
        faults.plant("dead", at=len(faults.log) * 2 // 3)
        with pytest.raises(StepFailed) as failure:
            run_step(v.session, Step(dark_iv, v.sample), path)
        faults.dead.clear()
    drivers = replay(re.search(r"replies are in (.*)\.$", str(failure.value))[1])
    for driver in drivers.values():
        driver.connect()
    fluxes = flux_tables(v.session.calibrations.values())
    rig, rows = Rig(v.rig.spec, drivers, drivers["smu"].clock, print, fluxes), []
    procedure = dark_iv(rig, v.sample)
    procedure.emit = lambda topic, row: topic == "results" and rows.append(row)
    procedure.should_stop = lambda: False
    rig.darken()
    procedure.startup()
    with pytest.raises(NoAnswer) as again:
        procedure.execute()
    assert str(again.value) in str(failure.value)
    stored_V = read_run(path).columns["voltage_V"].tolist()
    assert [row["voltage_V"] for row in rows] == stored_V and len(stored_V) > 3


def test_a_second_failure_keeps_the_first_transcript(tmp_path):
    with virtual_rig(tmp_path) as v:
        for name in ("run.transcript.txt", "run.transcript-2.txt"):
            with pytest.raises(StepFailed, match=name):
                run_step(v.session, Step(raising(OSError()), v.sample), tmp_path / "run.h5", True)
    assert len(list(tmp_path.glob("*transcript*"))) == 2


@pytest.mark.parametrize(
    "command",
    [
        "check",
        "measure dark-iv --sample sample.toml --out runs",
        "run one.toml --sample sample.toml --out runs",
    ],
)
def test_the_option_records_from_the_first_command_on(lab, cli, command):
    cli(*command.split(), "--rig", "rig.toml", "--transcript", "logs/wire.txt")
    events = read_transcript(lab / "logs" / "wire.txt")["smu"].events
    assert events[0].kind == "open"
    assert b"2602B" in next(event.value for event in events if event.kind == "<")
    assert any(b"measure.v()" in e.value for e in events if e.kind == ">") == (command != "check")


def test_the_rig_key_appends_and_may_be_added_before_resuming(lab, cli):
    run = ("run", "one.toml", "--rig", "rig.toml", "--sample", "sample.toml", "--out", "runs")
    status = cli(*run).status
    rig = lab / "rig.toml"
    rig.write_text('transcript = "wire.txt"\n' + rig.read_text("utf-8"), encoding="utf-8")
    assert [cli(*run, "--resume").status for _ in range(2)] == [status] * 2
    assert (lab / "wire.txt").read_text("utf-8").count("# labrig transcript") == 2


@pytest.mark.parametrize(
    ("name", "words"), [("sample.toml", "not a transcript"), ("calibration", "cannot be written")]
)
def test_another_file_is_not_written_into(lab, cli, name, words):
    before = (lab / "sample.toml").read_bytes()
    outcome = cli("check", "--rig", "rig.toml", "--transcript", name)
    assert outcome.status == 2 and words in outcome.err
    assert (lab / "sample.toml").read_bytes() == before


def test_a_transcript_on_a_full_drive_does_not_stop_the_measurement(tmp_path):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_the_drive(procedure, index):
        if index == 2:
            session.transcript._file.write = fail

    with virtual_rig(tmp_path) as v:
        sample, told = v.sample, []
    with open_rig(tmp_path / "rig.toml", None, told.append, transcript=tmp_path / "t") as session:
        run_step(session, Step(scripted(fill_the_drive), sample), tmp_path / "run.h5")
    assert read_run(tmp_path / "run.h5").status == "finished"
    assert "ends early: No space left" in told[-1].text
