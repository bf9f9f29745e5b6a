import json

import numpy as np
import pytest
from pytest import approx

import labrig
from labrig.formats.config import cellfile
from labrig.physics.circuit import stack
from tests.analysis.synthetic import STRONGLY_COUPLED, TRIPLE

ABSOLUTE = ("--el-unit", "photons/s/cm2/nm")


@pytest.fixture
def analyze(cli, tmp_path):
    """Write a stack's EQE and EL as a lab would, and analyse them."""

    def run(cell, *options, brighter=1.0, saturates_at=1.0):
        measured = cell.measurements(eqe_noise=0.001, el_noise=0.01)
        nm = measured.eqe[0].wavelength_nm
        np.savetxt(tmp_path / "eqe.txt", np.column_stack([nm, *(c.eqe for c in measured.eqe)]))
        header = ",".join(["nm", *(f"{1e3 * el.j_A_cm2:.6g} mA/cm2" for el in measured.el)])
        table = np.column_stack([nm, *(brighter * el.photons_per_nm for el in measured.el)])
        table[:, 1:] = table[:, 1:].clip(max=saturates_at * table[:, 1:].max())
        np.savetxt(tmp_path / "el.csv", table, delimiter=",", header=header, comments="")
        files = ("--eqe", tmp_path / "eqe.txt", "--el", tmp_path / "el.csv")
        return cli("analyze", *files, "--spectrum", "am0", "--out", tmp_path / "out", *options)

    return run


def test_files_and_a_voc_give_the_json_the_report_and_a_cell_that_predicts(analyze, tmp_path):
    voc_V = TRIPLE.open_circuit().sum()
    found = analyze(TRIPLE, "--el-unit", "photons", "--voc", voc_V, "--json").json
    assert found == json.loads((tmp_path / "out" / "results.json").read_text(encoding="utf-8"))
    assert (found["format_version"], found["simulated"], found["spectrum"]) == (1, False, "am0")
    assert (found["measured"], found["rig_time_s"], found["limiting_subcell"]) == (
        None,
        None,
        "middle",
    )
    lit_mA_cm2 = [subcell["photocurrent_mA_cm2"] for subcell in found["eqe"]["subcells"]]
    assert lit_mA_cm2 == approx(1e3 * TRIPLE.photocurrents(), rel=0.002)
    method = found["methods"]["relative-el"]
    assert set(method["stack"]) == {"voc_V", "jsc_mA_cm2", "pmax_mW_cm2", "ff", "efficiency"}
    assert [s["voc_V"] for s in method["subcells"]] == approx(TRIPLE.open_circuit(), abs=5e-4)
    dark = method["subcells"][1]["dark_curve"]
    assert dark["v_V"][-1] == approx(TRIPLE.voltages(dark["j_mA_cm2"][-1] / 1e3)[1], abs=5e-4)

    fitted = stack.figures(cellfile.read(tmp_path / "out" / "cell.toml"), TRIPLE.photocurrents())
    assert fitted.pmax_W_cm2 == approx(TRIPLE.jsc_and_pmax()[1], rel=0.003)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "the limiting subcell is middle" in report
    assert "25 °C is assumed" in report.split("Assumed in reading the files")[1]
    assert "balance sheets" in report.split("What more data would give")[1]


def test_an_absolute_table_gives_the_sheets_and_the_disagreement(analyze, tmp_path):
    voc = ("--voc", TRIPLE.open_circuit().sum())
    method = analyze(TRIPLE, *ABSOLUTE, *voc, "--json", brighter=1.2).json["methods"]["absolute-el"]
    output = sum(subcell["output"] for subcell in method["energy_sheet"]["subcells"])
    assert output == approx(method["stack"]["efficiency"])
    assert method["radiative_limit"]["stack"]["efficiency"] > output
    assert method["carrier_sheets"]["open_circuit"][1]["coupled_out"] == approx(0.086, abs=0.01)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "differs from the relative one by +4.7 mV in top" in report


def test_a_refusal_that_leaves_no_method_fails_by_name(analyze, tmp_path):
    outcome = analyze(STRONGLY_COUPLED, *ABSOLUTE, "--json", brighter=100)
    assert (outcome.status, outcome.out) == (1, "")
    assert "yield above 1" in outcome.err
    assert not (tmp_path / "out" / "cell.toml").exists()


def test_python_takes_a_lone_path_and_the_options_as_keywords(tmp_path):
    nm = np.arange(300.0, 2100.0, 5.0)
    np.savetxt(tmp_path / "eqe.txt", np.column_stack([nm, *TRIPLE.eqe(nm)]))
    (tmp_path / "cell.toml").write_text('name = "Cell 7"', encoding="utf-8")
    manifest, eqe = str(tmp_path / "cell.toml"), str(tmp_path / "eqe.txt")
    found = labrig.analyze(manifest, eqe=eqe, temperature_K=300, spectrum="am0", out=tmp_path).json
    assert (found["sample"], found["temperature_K"]) == ("Cell 7", 300)
    lit_mA_cm2 = [subcell["photocurrent_mA_cm2"] for subcell in found["eqe"]["subcells"]]
    assert lit_mA_cm2 == approx(1e3 * TRIPLE.photocurrents(), rel=0.002)


def test_a_saturated_peak_is_read_from_its_flanks(analyze):
    found = analyze(TRIPLE, *ABSOLUTE, "--json", saturates_at=0.25).json
    dark = found["methods"]["absolute-el"]["subcells"][1]["dark_curve"]
    assert dark["v_V"][-1] == approx(TRIPLE.voltages(dark["j_mA_cm2"][-1] / 1e3)[1], abs=1e-3)
    assert any("saturated" in note for note in found["assumptions"])


def test_part_of_the_data_gives_a_table_and_says_what_more_would_give(analyze, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "cell.toml").write_text("name = 'mine'", encoding="utf-8")
    outcome = analyze(TRIPLE, "--el-unit", "photons")
    assert outcome.status == 0
    assert "middle (limits)" in outcome.out
    assert "--voc" in outcome.out
    assert "The EL gives no I-V curves without one Voc" in outcome.err
    assert outcome.out.strip().endswith("report.html")
    assert (tmp_path / "out" / "cell.toml").read_text(encoding="utf-8") == "name = 'mine'"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((), "nothing to analyse"), (("missing",), "does not exist"), ((".",), "no run files")],
)
def test_bad_input_is_a_sentence(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    outcome = cli("analyze", *arguments)
    assert outcome.status == 2
    assert words in outcome.err
    assert not list(tmp_path.iterdir())


def test_nrels_four_junction_cell_matches_pvcircuit_and_its_own_light_iv(nrel_analysis):
    found = nrel_analysis

    def column(key):
        return np.array([subcell[key] for subcell in found["eqe"]["subcells"]])

    assert column("photocurrent_mA_cm2") == approx([13.33, 12.81, 12.15, 11.52], rel=0.002)
    assert column("j0_rad_A_cm2") / [1.61e-28, 1.22e-21, 6.33e-16, 6.37e-11] == approx(1, rel=0.1)
    assert column("bandgap_eV") == approx([1.830, 1.410, 1.058, 0.744], abs=0.01)
    measured, predicted = found["measured"], found["methods"]["subcell-voltages"]["stack"]
    assert (measured["voc_V"], measured["ff"]) == approx((3.449, 0.846), abs=1e-3)
    assert predicted["voc_V"] == approx(3.449, abs=0.015)
    assert predicted["pmax_mW_cm2"] == approx(35.34, rel=0.04)


def test_the_organic_cells_peak_is_not_the_rise_at_its_detectors_end(cli, real_data, tmp_path):
    eqe, el = (real_data / "el" / f"organic_cell_{kind}.csv" for kind in ("eqe", "el"))
    found = cli("analyze", "--eqe", eqe, "--el", el, "--out", tmp_path, "--json").json
    (peak,) = (peak for peak in found["el_peaks"] if peak["subcell"])
    assert peak["energy_eV"] == approx(1.425, abs=0.005)
    assert found["eqe"]["subcells"][0]["bandgap_eV"] == approx(1.45, abs=0.01)


def test_the_organic_cells_voltage_losses_are_those_that_its_source_states(real_data, tmp_path):
    eqe, el = (real_data / "el" / f"organic_cell_{kind}.csv" for kind in ("eqe", "el"))
    found = labrig.analyze(eqe=eqe, el=el, voc_V=0.916, out=tmp_path).json
    assert found["voltage_losses"]["stack"]["non_radiative_loss_V"] == approx(0.227, abs=0.01)
    assert not any("ambiguous" in warning for warning in found["warnings"])
