"""The mistakes that people make on their first day, and the names that they give to samples."""

import csv
import errno
import json
import os
import signal
import sys
import threading
import time
from pathlib import Path

import pytest

import labrig
from labrig.formats.config import tomlfile
from labrig.planning.starter import write_toml, write_virtual
from labrig.virtual import bench as virtual
from sim_instruments.faults import Injector

DARK = {"procedure": "dark-iv", "points": 3}
FILES = {"rig": "rig.toml", "sample": "sample.toml"}
OPTIONS = ("--rig", "rig.toml", "--sample", "sample.toml")


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    write_virtual(tmp_path / "lab")
    monkeypatch.chdir(tmp_path / "lab")
    return tmp_path / "lab"


def change(path, into=None, **keys):
    write_toml(Path(into or path), tomlfile.read(path) | keys)


def test_a_samples_name_reaches_no_instrument_and_stays_text_everywhere(lab, monkeypatch):
    names = ["a;*RST", "../x", "<script>", "=1+1", "Zelle Ä/β", "CON", "b\n*RST\n"]
    wires, open_bench = [], virtual.open_bench

    def tapped(*arguments):
        bench = open_bench(*arguments)
        wires.append(Injector(bench.devices))
        return bench

    def measure(out, names):
        for number, name in enumerate(names):
            change("sample.toml", into=f"{number}.toml", name=name)
        samples = [f"{number}.toml" for number in range(len(names))]
        return labrig.run_sequence({"step": [DARK]}, rig="rig.toml", sample=samples, out=out)

    monkeypatch.setattr(virtual, "open_bench", tapped)
    outcomes = measure("out", names)
    measure("plain", [f"cell{number}" for number in range(len(names))])
    assert len(wires[0].log) > 100
    assert wires[0].log == wires[1].log

    folders = ["a_RST", "x", "script", "1_1", "Zelle_Ä_β", "_CON", "b_RST"]
    assert [outcome.folder for outcome in outcomes] == [Path("out", name) for name in folders]
    assert list(lab.parent.iterdir()) == [lab]
    stored = [labrig.read_run(outcome.folder / "01-dark-iv.h5") for outcome in outcomes]
    assert [run.sample["name"] for run in stored] == names
    for page in (outcomes[2].report, Path("out/summary.html")):
        text = page.read_text(encoding="utf-8")
        assert "&lt;script&gt;" in text
        assert "<script>" not in text
    with Path("out/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        shown = [row["sample"] for row in csv.DictReader(file)]
    assert shown[3:5] == ["'=1+1", "Zelle Ä/β"]


@pytest.mark.parametrize(
    ("sequence", "words"),
    [
        ({"temperatures_K": [25, 50], "step": [DARK]}, "for 25 °C, write 298.15"),
        ({"temperatures_K": [-20], "step": [DARK]}, "for -20 °C, write 253.15"),
        ({"step": [DARK | {"temperatures_K": [300]}]}, "Move it above the first"),
        ({"step": [DARK | {"samples": ["sample.toml"]}]}, "Move it above the first"),
        ({"step": [DARK | {"temperature_C": 25}]}, "Give temperatures_K"),
        ([DARK], "a dictionary such as"),
    ],
)
def test_a_mistake_in_a_sequence_is_told_its_mend(sequence, words):
    with pytest.raises(labrig.InputError, match=words):
        labrig.dry_run(sequence, **FILES)


def test_a_sample_in_celsius_is_told_its_kelvin():
    change("sample.toml", temperature_K=25)
    with pytest.raises(labrig.InputError, match=r"sample.toml: .* write 298.15"):
        labrig.measure("dark-iv", out="out", **FILES)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("wavelength_nm = 405.0", "wavelength_nm = 0.405", "wavelength_nm in [lights.led-405]"),
        ("from_nm = 900.0", "from_nm = 1700.0", "[detectors.ingaas], from_nm must be below"),
        ("[optics]", "[optics]\nchopper_Hz = 173000", "chopper_Hz in [optics]"),
        ('"am0"', '"AM1.5"', "rig.toml, [lights.sun]: The spectrum"),
    ],
)
def test_a_dry_run_names_the_place_of_a_mistake_in_the_rig_file(lab, cli, old, new, words):
    text = (lab / "rig.toml").read_text(encoding="utf-8")
    (lab / "rig.toml").write_text(text.replace(old, new, 1), encoding="utf-8")
    outcome = cli("run", "standard.toml", *OPTIONS, "--dry-run")
    assert outcome.status == 2
    assert words in outcome.err


def test_a_solar_simulator_that_is_worked_by_hand_is_given_no_drive(lab):
    rig, asked = tomlfile.read("rig.toml"), []
    rig["instruments"]["sun"] = {"model": "manual"}
    rig["lights"]["sun"] = {"instrument": "sun", "spectrum": "am0"}
    write_toml(lab / "rig.toml", rig)
    run = labrig.measure("light-iv", light="sun", out="out", ask=asked.append, **FILES)
    assert asked == ["Switch 'sun' on.", "Switch 'sun' off."]
    assert run.columns["current_A"].min() < -0.05


def test_a_series_without_a_stage_is_offered_a_manual_one_whose_prompts_are_foreseen(lab):
    series, rig = {"temperatures_K": [290, 300], "step": [DARK]}, tomlfile.read("rig.toml")
    del rig["instruments"]["stage"]
    write_toml(lab / "rig.toml", rig)
    with pytest.raises(labrig.InputError, match='model = "manual"'):
        labrig.dry_run(series, **FILES)
    rig["instruments"]["stage"], asked = {"model": "manual"}, []
    write_toml(lab / "rig.toml", rig)
    labrig.run_sequence(series, out="out", ask=asked.append, **FILES)
    assert asked == [*labrig.dry_run(series, **FILES).prompts, "Switch 'stage' off."]


@pytest.mark.parametrize("resume", [False, True])
def test_a_series_keeps_its_folder_from_a_sequence_with_other_subfolders(resume):
    series = {"temperatures_K": [300], "step": [DARK]}
    labrig.run_sequence(series, out="out", **FILES)
    for other in ({"step": [DARK]}, series | {"temperatures_K": [301]}):
        with pytest.raises(labrig.InputError, match="has changed" if resume else "already holds"):
            labrig.run_sequence(other, out="out", resume=resume, **FILES)
    assert len(labrig.run_sequence(series, out="out", resume=True, **FILES)) == 1


def test_a_run_measured_in_between_is_not_taken_for_a_step_on_resuming():
    sequence = {"step": [DARK, DARK | {"prompt": "Wait."}]}

    def leave(text):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        labrig.run_sequence(sequence, out="out", ask=leave, **FILES)
    assert labrig.measure("dark-iv", points=5, out="out", **FILES).path.name == "03-dark-iv.h5"
    labrig.run_sequence(sequence, out="out", resume=True, **FILES)
    assert labrig.read_run("out/02-dark-iv.h5").points == 3


def test_resume_refuses_routes_in_another_order():
    labrig.run_sequence({"step": [DARK]}, out="out", **FILES)
    change("rig.toml", routes=dict(reversed(tomlfile.read("rig.toml")["routes"].items())))
    with pytest.raises(labrig.InputError, match="the order in routes"):
        labrig.run_sequence({"step": [DARK]}, out="out", resume=True, **FILES)


def test_a_script_hears_that_there_was_nothing_to_resume(caplog):
    labrig.run_sequence({"step": [DARK]}, out="misspelt", resume=True, **FILES)
    assert "misspelt holds nothing to resume" in caplog.text


def test_a_missing_calibration_is_told_ahead_and_only_to_the_steps_that_need_it(lab, cli):
    for path in (lab / "calibration").glob("*.toml"):
        path.unlink()
    for procedure, expected in (("dark-iv", False), ("eqe", True), ("el-sweep", True)):
        write_toml(lab / "one.toml", {"step": [{"procedure": procedure}]})
        planned = cli("run", "one.toml", *OPTIONS, "--dry-run")
        assert planned.status == 0
        assert ("Warning" in planned.out, "never be analysed" in planned.out) == 2 * (expected,)
    assert "Warning" not in cli("measure", "dark-iv", *OPTIONS, "--out", "out").err


def test_a_dry_run_lists_a_prompt_before_the_step_that_needs_it(lab, cli):
    write_virtual(lab, kind="partial")
    planned = cli("run", "standard.toml", *OPTIONS, "--dry-run", "--json").out
    assert [json.loads(line)["event"] for line in planned.splitlines()[:2]] == ["prompt", "planned"]


@pytest.mark.skipif(sys.platform == "win32", reason="it sends itself a signal")
def test_ctrl_c_breaks_into_a_scripts_own_prompt():
    answered = []

    def ask(text):
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        time.sleep(10)
        answered.append(text)

    with pytest.raises(KeyboardInterrupt):
        labrig.run_sequence({"step": [DARK | {"prompt": "Wait."}]}, out="out", ask=ask, **FILES)
    assert not answered


def test_a_result_that_another_program_holds_is_named_with_the_mend(cli, monkeypatch):
    def held(*arguments):
        raise PermissionError(errno.EACCES, "Permission denied", "summary.csv")

    monkeypatch.setattr("labrig.planning.starter.write_real", held)
    assert "summary.csv could not be used: Permission denied. Close any" in cli("init", "x").err
