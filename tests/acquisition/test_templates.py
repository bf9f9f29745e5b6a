"""The files of `labrig init`. Their addresses are real ones, so only a bench's copy connects."""

import json
import re
import tomllib
from pathlib import Path

import pytest

import labrig
from instruments.spec import RigSpec, SampleSpec
from labrig.formats.readers import calibration
from labrig.planning.starter import NAMES, TEMPLATES
from labrig.virtual.bench import load_cell, open_bench, wiring_of
from labrig.virtual.calibrations import detector_calibrations, rig_calibrations
from procedures.catalog import PROCEDURES
from sim_instruments.truth import Truth
from tests.benchmarks.slow_cells import slow_cell

RUN = ("run", "standard.toml", "--rig", "rig.toml", "--sample", "sample.toml")
STEPS = {
    "iv": ["dark-iv", "light-iv"],
    "eqe-el": ["dark-iv", "el-sweep", "eqe", "light-iv"],
    "full": ["dark-iv", "el-sweep", "eqe", "light-iv"],
    "perovskite": ["el-sweep", "eqe", "light-iv", "mpp"],
}
each_template = pytest.mark.parametrize("template", TEMPLATES)


@pytest.fixture
def lab(cli, tmp_path, monkeypatch, template):
    assert cli("init", tmp_path, "--template", template).status == 0
    monkeypatch.chdir(tmp_path)
    return tmp_path


def put_on_the_bench(folder, cell="triple"):
    path = folder / "rig.toml"
    path.write_text(path.read_text("utf-8") + f'\n[bench]\ncell = "{cell}"\n', "utf-8")
    spec = RigSpec(**tomllib.loads(path.read_text("utf-8")))
    assert spec.bench.cell == cell
    wired = wiring_of(spec, folder)
    (folder / spec.calibration_folder).mkdir()
    for stated in (*detector_calibrations(wired), *rig_calibrations(spec, wired)):
        calibration.write(stated, folder / spec.calibration_folder)


@each_template
def test_a_template_passes_a_dry_run_as_it_is(cli, lab, template):
    outcome = cli(*RUN, "--dry-run")
    assert outcome.status == 0, outcome.err
    assert sorted(re.findall(r"\d\d-([\w-]+)\.h5", outcome.out)) == STEPS[template]


@pytest.mark.parametrize("template", ["perovskite"])
def test_the_perovskite_template_is_gentle_and_finds_the_steady_state(cli, lab, monkeypatch):
    # The perovskite limits, so its scans are far from steady.
    cell = slow_cell(lab / "slow.toml", "perovskite-si", (1, None), 0.7, wider_eV=0.06)
    text = (lab / "rig.toml").read_text("utf-8")
    assert 'spectrum = "am1.5g"' in text
    (lab / "rig.toml").write_text(text.replace('spectrum = "am1.5g"', 'spectrum = "am0"'), "utf-8")
    put_on_the_bench(lab, cell.name)
    benches = []

    def remembered(*arguments):
        benches.append(open_bench(*arguments))
        return benches[-1]

    monkeypatch.setattr("labrig.virtual.bench.open_bench", remembered)
    outcome = cli(*RUN, "--out", "results")
    assert outcome.status == 0, outcome.err
    stress = benches[-1].world.stress
    assert stress.forward_A <= 0.04 and stress.reverse_bias_s["perovskite"] <= 5
    results = json.loads(Path("results/results.json").read_text("utf-8"))
    truth = Truth(load_cell(cell))
    found_V = [each["voc_V"] for each in results["methods"][results["headline"]]["subcells"]]
    assert found_V == pytest.approx(truth.voc_V("am0"), abs=0.002)
    found_mA_cm2 = [each["photocurrent_mA_cm2"] for each in results["eqe"]["subcells"]]
    assert found_mA_cm2 == pytest.approx(1e3 * truth.photocurrents_A_cm2("am0"), rel=0.01)
    steady_mW_cm2 = 1e3 * truth.figures("am0").pmax_W_cm2
    assert results["stabilised"]["pmax_mW_cm2"] == pytest.approx(steady_mW_cm2, rel=0.005)
    assert [flag["cause"] for flag in results["agreement"]["flags"]] == ["hysteresis"]
    assert not any("predicts" in warning for warning in results["warnings"])
    joint = results["methods"]["joint"]
    assert joint["stack"]["ff"] == pytest.approx(truth.figures("am0").ff, abs=0.003)
    assert joint["stack_sigma"]["ff"] < 0.05


@pytest.mark.parametrize("template", ["iv", "eqe-el", "full"])
def test_a_template_measures_the_benchs_cell(cli, lab, template):
    put_on_the_bench(lab)
    outcome = cli(*RUN, "--out", "results")
    assert outcome.status == 0, outcome.err
    runs = [labrig.read_run(path) for path in Path("results").glob("*.h5")]
    assert sorted(run.procedure for run in runs if run.status == "finished") == STEPS[template]
    if template != "iv":
        methods = labrig.analyze("results", spectrum="am0").json["methods"]
        subcells = methods["relative-el"]["subcells"]
        true_V = Truth(load_cell("triple")).voc_V("am0")
        assert [subcell["voc_V"] for subcell in subcells] == pytest.approx(true_V, abs=0.003)


@each_template
def test_what_a_template_has_in_comments_is_valid_too(lab, template):
    rig, sample, sequence = (
        tomllib.loads(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", (lab / name).read_text("utf-8")))
        for name in NAMES
    )
    assert RigSpec(**rig).mains_Hz == 60
    is_whole = template in ("full", "perovskite")
    assert ("scope" in rig["instruments"]) == (len(sequence["step"]) == 8) == is_whole
    for step in sequence["step"]:
        assert set(step) - {"procedure"} <= set(PROCEDURES[step["procedure"]].parameters())
    assert SampleSpec(**sample).grid and sample["reversed"]


@pytest.mark.parametrize("template", ["full"])
def test_the_default_template_is_the_full_one(cli, lab):
    assert cli("init", "default").status == 0
    assert all(Path("default", name).read_bytes() == Path(name).read_bytes() for name in NAMES)


def test_an_unknown_template_is_refused_with_the_known_ones(cli, tmp_path):
    outcome = cli("init", tmp_path / "lab", "--template", "eqe")
    assert outcome.status == 2 and "iv, eqe-el, full" in outcome.err
    assert not (tmp_path / "lab").exists()
