"""What users correct after measuring, and that no option is silently ignored."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import labrig
from labrig.analysis.reduce import iv, runs
from labrig.analysis.results import numbers
from labrig.analysis.uncertainty import budget
from labrig.analysis.uncertainty.conditions import LightVoltage
from labrig.data.measurements import IvCurve, LightIv, Measurements
from labrig.formats.config import cellfile
from labrig.workflow import analyze_many, cell_files
from procedures.catalog import PROCEDURES
from tests.analysis.synthetic import AM0
from tests.physics.cells import NESSWETTER
from tests.virtual import virtual_rig
from tests.workflow.conftest import save

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Two lights, the first one repeated, and then an EL spectrum."""
    with virtual_rig(tmp_path_factory.mktemp("rig")) as virtual:
        lights = ("sun", "blue-poor", "sun")
        made = [virtual.run(PROCEDURES["light-iv"], light=light) for light in lights]
        return [*made, virtual.run(PROCEDURES["el-spectrum"])]


@pytest.fixture
def folder(measured):
    return measured[0].path.parent


def with_area(run, area_cm2):
    return replace(run, sample={**run.sample, "area_cm2": area_cm2})


def test_the_area_rescales_runs_as_the_sample_file_would(measured, folder, tmp_path):
    area_cm2 = 2 * measured[0].sample["area_cm2"]
    plain, doubled = (
        labrig.analyze(folder, area_cm2=a, out=tmp_path).json for a in (None, area_cm2)
    )
    for key, factor in (("jsc_mA_cm2", 0.5), ("efficiency", 0.5), ("voc_V", 1)):
        assert doubled["measured"][key] == approx(factor * plain["measured"][key])

    mixed = [with_area(run, 1.0 + k) for k, run in enumerate(measured)]
    with pytest.raises(labrig.InputError, match="--area"):
        runs.measurements(mixed)
    stated = runs.measurements([with_area(run, area_cm2) for run in measured])
    np.testing.assert_equal(numbers(runs.measurements(mixed, area_cm2)), numbers(stated))


def test_the_latest_light_iv_counts_unless_it_is_excluded(cli, folder, tmp_path):
    def analyze(*options):
        return cli("analyze", folder, "--out", tmp_path, "--json", *options).json

    found = analyze()
    assert [each["file"] for each in found["light_ivs"]] == ["03-light-iv.h5", "02-light-iv.h5"]
    assert found["spectrum"] == "am0"
    assert any("01-light-iv.h5 was left out: 03-light-iv.h5" in each for each in found["warnings"])
    for name in ("03-light-iv.h5", "03-light-iv", "03*", folder / "03-light-iv.h5"):
        found = analyze("--exclude", name, "--exclude", "0[24]-*")
        assert [each["file"] for each in found["light_ivs"]] == ["01-light-iv.h5"]


def test_an_excluded_run_is_not_read_and_need_be_in_only_one_folder(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "05-eqe.h5").write_bytes(b"damaged")
    provenance = labrig.analyze(copy, exclude="05*").results.measurements.provenance
    assert ("05-eqe.h5", "Left out by --exclude") in provenance
    assert not analyze_many.analyze_one(folder, tmp_path, {"exclude": ["05*"]}).error
    with pytest.raises(labrig.InputError, match=r"06\* matches no run"):
        analyze_many.analyze_many([folder, copy], exclude=["05*", "06*"])


@pytest.mark.parametrize(
    ("scans", "kept"), [("fr", "01"), ("frfr", "23"), ("frr", "02"), ("ff", "1"), ("f-", "01")]
)
def test_a_pair_of_scans_stays_a_pair_and_a_failed_scan_supersedes_nothing(scans, kept):
    v_V = np.linspace(0, 1.05, 50)
    curves = dict.fromkeys("fr", IvCurve(v_V, 0.02 * np.expm1((v_V - 1) / 0.04)))
    curves["-"] = IvCurve(v_V, 0 * v_V)
    lights = tuple(
        LightIv(curves[way], AM0, "reverse" if way == "r" else "forward", source=str(k))
        for k, way in enumerate(scans)
    )
    found = iv.without_repeats(Measurements("cell", 300.0, light_ivs=lights))
    assert "".join(scan.source for scan in found.light_ivs) == kept


def test_a_cell_file_is_replaced_only_while_it_is_unedited(tmp_path):
    path = tmp_path / "cell.toml"

    def written():
        return cell_files.save(NESSWETTER, "Fitted by labrig analyze", path, "fitted-cell").name

    assert written() == "cell.toml"
    assert cellfile.read(path).name == NESSWETTER.name
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode())
    assert written() == "cell.toml"
    cellfile.write(NESSWETTER, path, "Fitted by labrig analyze")  # as release 1.0 did
    assert [written(), written()] == ["fitted-cell.toml"] * 2
    with (tmp_path / "fitted-cell.toml").open("a", encoding="utf-8") as file:
        file.write("# checked\n")
    assert written() == "fitted-cell-2.toml"
    shutil.copy(tmp_path / "fitted-cell-2.toml", tmp_path / "fitted-cell-best.toml")
    cell_files.discard(path, "fitted-cell")
    left = {each.stem for each in tmp_path.iterdir()}
    assert left == {"cell", "fitted-cell", "fitted-cell-best"}


def test_a_read_only_cell_file_is_kept_and_a_kept_one_is_named(lab):
    lab.out.mkdir()
    path = cell_files.save(NESSWETTER, "", lab.out / "cell.toml", "fitted-cell")
    path.chmod(0o444)
    (warning,) = labrig.analyze(eqe=lab.eqe, out=lab.out).json["warnings"]
    assert "cell.toml is kept" in warning
    assert "not from this analysis" in warning
    assert path.exists()


def test_a_file_beside_runs_has_a_files_uncertainty(folder, lab):
    def light_voltage_V(**files):
        results = labrig.analyze(folder, out=lab.out, **files).results
        (source,) = (each for each in budget.of(results) if isinstance(each, LightVoltage))
        return source.sigma

    assert (light_voltage_V(), light_voltage_V(light_iv=lab.iv)) == (3e-4, 3e-3)


NO_EFFECT = "had no effect"


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("analyze RUNS --temperature 350K", 0, "The temperature is 350 K, as given"),
        ("analyze RUNS --area -1", 2, "An area of -1"),
        ("analyze RUNS --el-unit photons", 0, f"--el-unit {NO_EFFECT}"),
        ("analyze RUNS --el-response RESPONSE", 2, "this EL is from runs"),
        ("analyze RUNS --current-unit A", 0, f"--current-unit {NO_EFFECT}"),
        ("analyze RUNS --exclude 07*", 2, "matches no run"),
        ("analyze RUNS --exclude *", 2, "every run"),
        ("analyze RUNS --light-iv IV", 0, "01-light-iv.h5 is not used"),
        ("analyze RUNS --irradiance 1300", 0, "AM0 is scaled"),
        ("analyze RUNS OTHER --temperature 25C", 2, "one folder only"),
        ("analyze --light-iv IV --exclude 01*", 2, "matches no run"),
        ("analyze --light-iv SIZED --light-iv IV", 0, "--light-iv takes one file"),
        ("analyze --light-iv IV --area 4", 0, f"--area {NO_EFFECT}"),
        ("analyze --light-iv IV --current-unit A", 0, f"--current-unit {NO_EFFECT}"),
        ("analyze --light-iv IV --voc 1.1", 0, f"--voc {NO_EFFECT}"),
        ("analyze --light-iv IV --correct-eqe", 0, f"--correct-eqe {NO_EFFECT}"),
        ("analyze --light-iv IV --el-response RESPONSE", 0, f"--el-response {NO_EFFECT}"),
        ("analyze --light-iv IV --spectrum-unit W/m2/nm", 0, f"--spectrum-unit {NO_EFFECT}"),
        ("analyze --light-iv IV --irradiance 0", 2, "--irradiance is 0"),
        ("analyze --light-iv MILLIAMPS --area 4", 0, ""),
        ("analyze --light-iv SIZED --area 2", 0, "states an area of 4 cm², but"),
        ("analyze --light-iv IV --eqe EQE --voc 1.1", 0, "the light I-V in iv.csv has 1.15"),
        ("analyze --dark-iv DARK --spectrum am0", 0, f"--spectrum {NO_EFFECT}"),
        ("analyze --eqe EQE --axis-unit eV", 0, f"--axis-unit {NO_EFFECT}"),
        ("analyze --eqe EQE --keep-subgap", 0, f"--keep-subgap {NO_EFFECT}"),
        ("analyze --eqe EQE --kirchartz", 0, f"--kirchartz {NO_EFFECT}"),
        ("analyze --eqe EQE --no-correct-eqe", 0, f"--no-correct-eqe {NO_EFFECT}"),
        ("analyze --eqe EQE --refractive-index 3", 0, f"--refractive-index {NO_EFFECT}"),
        ("analyze --el WATTS --el-unit photons", 0, "--el-unit outranks a heading"),
        ("analyze MANIFEST", 0, f"Note: The manifest's refractive_index {NO_EFFECT}"),
        ("analyze MANIFEST", 0, f"Note: --el-response (el_response) {NO_EFFECT}"),
        ("predict CELL --photocurrents 9 --no-coupling", 0, f"--no-coupling {NO_EFFECT}"),
        ("predict CELL --photocurrents 9 --spectrum-unit W/m2/nm", 0, f"-unit {NO_EFFECT}"),
        ("predict CELL --photocurrents 9 --spectrum am0", 2, "either"),
        ("predict CELL --photocurrents 9 --csv OUT --spice OUT", 2, "both name"),
    ],
)
def test_every_option_acts_or_says_why_not(cli, folder, lab, tmp_path, command, status, words):
    def text(name, content):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    nm, v_V = np.arange(700.0, 850), np.linspace(0, 1.2, 30)
    band, cell = (
        np.exp(-(((nm - 775) / 20) ** 2)),
        replace(NESSWETTER, subcells=NESSWETTER.subcells[-1:]),
    )
    paths = {
        "RUNS": folder,
        "OTHER": tmp_path,
        "OUT": lab.out,
        "EQE": lab.eqe,
        "IV": lab.iv,
        "MILLIAMPS": lab.iv_mA,
        "SIZED": text("sized.csv", "Area: 4 cm2\n" + lab.iv_mA.read_text()),
        "DARK": save(tmp_path / "dark.csv", "V (V),J (mA/cm2)", v_V, 1e-9 * np.expm1(v_V / 0.05)),
        "WATTS": save(tmp_path / "el.csv", "nm,EL (W/cm2/nm)", nm, band),
        "RESPONSE": save(tmp_path / "response.csv", "nm,counts/photon", nm, nm),
        "MANIFEST": text("m.toml", 'eqe="eqe.csv"\nrefractive_index=3\nel_response="response.csv"'),
        "CELL": text("cell.toml", cellfile.as_text(cell)),
    }
    arguments = [paths.get(word, word) for word in command.split()]
    outcome = cli(*arguments, *["--out", lab.out] * command.startswith("analyze"))
    assert outcome.status == status, outcome.err
    assert words in " ".join(outcome.err.split())
    assert (NO_EFFECT in outcome.err) == (NO_EFFECT in words)
