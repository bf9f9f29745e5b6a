"""Files of format version 1, which every later release has to open."""

import json
import shutil
from pathlib import Path

import pytest
from nexusformat.nexus import nxload

import labrig
from labrig.formats.readers import calibration


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "fixtures" / "version-1", tmp_path / "old")


def test_the_run_file_opens_and_gives_the_voltage_that_it_gave(old):
    run = labrig.read_run(old / "run.h5")
    assert (run.procedure, run.status, run.points, run.simulated) == (
        "light-iv",
        "finished",
        30,
        True,
    )
    assert run.calibrations == calibration.read_folder(old / "calibration")
    assert len(run.calibrations) == 4
    assert nxload(old / "run.h5").plottable_data.nxsignal.nxname == "current_A"
    then = json.loads((old / "results.json").read_text(encoding="utf-8"))["measured"]
    now = labrig.analyze([old / "run.h5"], out=old / "again").json["measured"]
    assert now["voc_V"] == pytest.approx(then["voc_V"], abs=1e-3)


def test_the_results_file_opens(old, cli):
    outcome = cli("export", old / "results.json")
    assert outcome.status == 0, outcome.err
    written = [Path(line).read_text(encoding="utf-8-sig") for line in outcome.out.splitlines()]
    assert any("relative-el" in text for text in written)


def test_the_toml_files_open(old, cli):
    plan = labrig.dry_run(old / "sequence.toml", rig=old / "rig.toml")
    assert [len(batch.tasks) for batch in plan.batches] == [2, 2]
    predicted = cli("predict", old / "cell.toml", "--photocurrents", "20,20", "--json").json
    assert 1.7 < predicted["stack"]["voc_V"] < 2.1
