import csv
import json
import os
import shutil

import numpy as np
import pytest

import labrig
from instruments.errors import Aborted, InstrumentError, TripError
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import run_files
from procedures.catalog import PROCEDURES
from tests.acquisition.scripted import raising, scripted
from tests.acquisition.sequences import DARK, SCRIPTED, edit, events, statuses


def test_lists_are_loops_and_every_point_is_announced_once(lab, run):
    loops = '[[step]]\nprocedure = "dark-iv"\npoints = [2, 3]\nmax_mA_cm2 = [1, 10]\n'
    outcome = run(loops, "--json")
    assert outcome.status == 0, outcome.err
    runs = [labrig.read_run(path) for path in run_files(lab / "out")]
    assert [(r.points, r.parameters["max_mA_cm2"]) for r in runs] == [
        (2, 1),
        (2, 10),
        (3, 1),
        (3, 10),
    ]
    assert events(outcome, "point") == [
        {"event": "point", "file": str(r.path), "index": i} for r in runs for i in range(r.points)
    ]
    assert events(outcome, "analysis")[0]["report"] == str(lab / "out" / "report.html")
    assert "of rig time left" in outcome.err


def test_samples_and_temperatures_get_a_folder_each_and_a_summary(lab, run):
    name = labrig.dry_run("standard.toml", rig="rig.toml", sample="sample.toml")
    name = json.dumps(name.batches[0].sample.spec.name)
    other = '"../x"\nvirtual_cell = "nesswetter"'
    edit(lab / "sample.toml", name, '"=1+1"', into=lab / "a.toml")
    edit(lab / "sample.toml", name, other, into=lab / "b.toml")
    text = f'samples = ["a.toml", "b.toml"]\ntemperatures_K = [290, 320]\n{DARK}max_mA_cm2 = 10'
    outcome = run(text, "--json", sample=())
    assert outcome.status == 0, outcome.err
    order = [e["event"] for e in map(json.loads, outcome.out.splitlines())]
    assert [kind for kind in order if kind in ("prompt", "end", "analysis")] == 2 * [
        *("prompt", "end", "analysis", "end", "analysis")
    ]
    folders = ["1_1_290K", "1_1_320K", "x_290K", "x_320K"]
    runs = [labrig.read_run(lab / "out" / folder / "01-dark-iv.h5") for folder in folders]
    measured_K = [r.columns["temperature_K"].mean() for r in runs]
    assert measured_K == pytest.approx([290, 320, 290, 320], abs=0.1)
    cold_V, hot_V, other_V, _ = (r.columns["voltage_V"][-1] for r in runs)
    assert 0.1 < cold_V - hot_V < 0.25  # three junctions lose about 2 mV/K each
    assert abs(other_V - cold_V) > 0.005
    with (lab / "out" / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        assert len(list(csv.reader(file))) == 5
    planned = run(text, "--json", "--dry-run", sample=())
    rig_time_s = sum(r.duration_s for r in runs)
    assert events(planned, "estimate")[0]["rig_time_s"] == pytest.approx(rig_time_s, rel=0.15)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{DARK}{DARK}max_mA_cm2 = [1, 9e4]", "step 2 (dark-iv)"),
        (f'{DARK}[[step]]\nprocedure = "dark-vi"', "Did you mean dark-iv?"),
        (f"{DARK}pionts = 3", "Did you mean points?"),
        (f"{DARK}max_mA_cm2 = []", "list of max_mA_cm2 is empty"),
        (f"{DARK}max_mA_cm2 = nan", "must be a number"),
        (f"{DARK}max_mA_cm2 = [[1]]", "must be a number"),
        (f"{DARK}max_mA_cm2 = {[1] * 400}\nmin_mA_cm2 = {[1] * 400}", "160,000 steps"),
        (f"temperatures_K = [300, 499]\n{DARK}", "cannot hold 499 K"),
        (f"temperatures_K = [25]\n{DARK}", "temperatures_K"),
        (f'on_failure = "ignore"\n{DARK}', "on_failure"),
        (f"format_version = 2\n{DARK}", "format_version 2"),
        (f'samples = ["other.toml"]\n{DARK}', "lists its own samples"),
        (f'samples = ["sample.toml", "sample.toml"]\n{DARK}', "share a folder"),
        ('[[step]]\nprompt = "Wave."', "has a procedure"),
        ("[[step]]\npoints = 3", "procedure"),
        ("", "step"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_sequence_is_refused_before_its_first_step(lab, run, text, words):
    outcome = run(text)
    assert (outcome.status, (lab / "out").exists()) == (2, False)
    assert words in outcome.err


def test_an_output_folder_that_cannot_be_made_is_refused(lab, run):
    (lab / "out").touch()
    outcome = run(DARK)
    assert outcome.status == 2
    assert "cannot take the run files" in outcome.err


@pytest.mark.parametrize(
    ("policy", "error", "times", "status", "expected"),
    [
        ("stop", InstrumentError, 1, 1, [("failed", 3)]),
        ("skip", InstrumentError, 1, 1, [("failed", 3), ("finished", 5)]),
        ("retry", InstrumentError, 2, 0, [("finished", 5), ("finished", 5)]),
        ("retry", InstrumentError, 3, 1, [("failed", 3), ("finished", 5)]),
        ("retry", TripError, 1, 1, [("failed", 3), ("finished", 5)]),
        ("retry", Aborted, 1, 130, [("aborted", 3)]),
    ],
)
def test_the_policy_on_failure(lab, run, monkeypatch, policy, error, times, status, expected):
    monkeypatch.setitem(PROCEDURES, "scripted", raising(error("It broke."), times=times))
    outcome = run(f'{SCRIPTED}on_failure = "{policy}"\n{DARK}')
    assert (outcome.status, statuses(lab / "out")) == (status, expected), outcome.err


def test_a_procedures_warnings_come_before_it_and_its_notices_as_it_runs(run, cli, monkeypatch):
    procedure = scripted(lambda self, index: index == 2 and self.emit("notice", "Halfway."))
    procedure.warnings = lambda self: ["It is bright."]
    monkeypatch.setitem(PROCEDURES, "scripted", procedure)
    assert "Warning: It is bright." in run(SCRIPTED, "--dry-run").out
    files = ("--rig", "rig.toml", "--sample", "sample.toml", "--out", "one")
    for outcome in (run(SCRIPTED, "--json"), cli("measure", "scripted", *files, "--json")):
        texts = [event["text"] for event in events(outcome, "notice")]
        assert texts == ["Warning: It is bright.", "Halfway."]


def test_a_failed_analysis_does_not_stop_the_night(lab, run, monkeypatch):
    monkeypatch.setattr("labrig.analysis.pipeline.analyze", lambda *_: 1 / 0)
    outcome = run(f"temperatures_K = [300, 301]\n{DARK}")
    assert outcome.status == 1
    assert outcome.err.count("finished: 5 points") == 2
    assert (lab / "out" / "summary.html").exists()


@pytest.mark.parametrize("lost", ["everything", "second step", "analysis", "torn journal"])
def test_resume_goes_on_wherever_the_kill_came(lab, run, lost):
    out, text = lab / "out", f'{DARK}[[step]]\nprompt = "Look."\n{DARK}'
    assert run(text).status == 0
    first = (out / "01-dark-iv.h5").read_bytes()
    (out / "report.html").unlink()
    if lost != "analysis":
        (out / "02-dark-iv.h5").unlink()
    if lost == "torn journal":
        (out / "02-dark-iv.h5.journal").write_bytes(b"H\xff")
    if lost == "everything":
        shutil.rmtree(out)
    outcome = run(text, "--resume", "--json")
    assert (outcome.status, statuses(out)) == (0, 2 * [("finished", 5)])
    assert len(events(outcome, "point")) == {"everything": 10, "analysis": 0}.get(lost, 5)
    assert len(events(outcome, "prompt")) == (lost != "analysis")
    assert (out / "report.html").exists()
    assert lost == "everything" or (out / "01-dark-iv.h5").read_bytes() == first


def test_a_used_folder_takes_only_the_same_sequence_resumed(lab, run):
    def refusal(*arguments):
        outcome = run(*arguments)
        assert outcome.status == 2
        return outcome.err

    assert run(DARK).status == 0
    assert "Add --resume" in refusal(DARK)
    assert "step.1.points was 5 and is now 6" in refusal(DARK.replace("5", "6"), "--resume")
    assert run(f"# Only a comment.\n{DARK}", "--resume").status == 0
    next((lab / "calibration").glob("source-*.toml")).unlink()
    assert "calibration has changed" in refusal(DARK, "--resume")
    edit(lab / "rig.toml", "seed = 0", "seed = 1")
    assert "The rig has changed" in refusal(DARK, "--resume")
    edit(lab / "sample.toml", "area_cm2 = ", "area_uncertainty = 0.1\narea_cm2 = ")
    assert "The sample has changed" in refusal(DARK, "--resume")


def test_a_partial_rig_orders_its_steps_and_foresees_its_prompts(lab, run):
    write_virtual(lab, kind="partial")
    spectrum = '[[step]]\nprocedure = "el-spectrum"\nfrom_nm = 660\nto_nm = 680\n'
    text = 2 * (DARK + spectrum)
    planned, outcome = run(text, "--json", "--dry-run"), run(text, "--json")
    assert [e["procedure"] for e in events(planned, "planned")] == [
        *(2 * ["dark-iv"] + 2 * ["el-spectrum"])
    ]
    assert events(planned, "prompt") == events(outcome, "prompt")
    assert len(events(outcome, "prompt")) == 2
    kept = run(f'{DARK}{spectrum}[[step]]\nprompt = "Wait."\n{DARK}', "--dry-run")
    assert "03-dark-iv.h5" in kept.out
    assert "[instruments.scope]" in run('[[step]]\nprocedure = "pulsed-voc"', "--dry-run").err


def test_a_dry_run_needs_no_instrument_and_writes_nothing(lab, cli):
    assert cli("init", "real").status == 0
    os.chdir("real")
    edit(lab / "real" / "rig.toml", "allow_lasers = false", "allow_lasers = true")
    outcome = cli(
        "run", "standard.toml", "--rig", "rig.toml", "--sample", "sample.toml", "--dry-run"
    )
    assert outcome.status == 0, outcome.err
    assert "Rig time: about" in outcome.out
    assert len(list((lab / "real").iterdir())) == 3


def test_a_temperature_series_is_a_few_lines_of_python(lab):
    asked = []
    outcomes = labrig.run_sequence(
        {
            "temperatures_K": np.linspace(300, 310, 2),
            "step": [{"prompt": "Close the lid.", "procedure": "dark-iv", "points": range(2, 4)}],
        },
        rig="rig.toml",
        sample="sample.toml",
        out="series",
        ask=asked.append,
    )
    assert asked == 2 * ["Close the lid."]
    assert [statuses(each.folder) for each in outcomes] == 2 * [[("finished", 2), ("finished", 3)]]
    assert all(each.report.exists() and each.json["simulated"] for each in outcomes)
