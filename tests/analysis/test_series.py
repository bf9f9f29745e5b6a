"""I-V series and Suns-Voc from files, for cells whose laws are the bench's and not the fit's."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import labrig
from calibration.spectra import reference_spectrum
from labrig.analysis.pipeline import analyze
from labrig.analysis.results import Options
from labrig.data.measurements import IvCurve
from labrig.errors import AnalysisError, InputError
from labrig.formats import files
from labrig.formats.config import cellfile
from labrig.report.results_json import as_json
from sim_instruments.cell import Cell
from sim_instruments.truth import Truth
from tests import series_files
from tests.series_files import BREAKDOWN, COLLECTION, curve_errors, tandem, write

STANDARD_A_CM2 = [20.883e-3, 19.255e-3]
OPTIONS = Options(reference_spectrum("am1.5g"))


def read(manifest):
    return files.measurements(files.manifest(manifest))


@pytest.fixture(scope="module")
def broken_down(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    manifest, _ = write(folder, tandem(BREAKDOWN), STANDARD_A_CM2)
    return labrig.analyze(manifest, out=folder / "out")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return write(tmp_path_factory.mktemp("plain"), tandem(), STANDARD_A_CM2)[0]


def test_breakdown_is_recovered_in_a_subcell_that_does_not_limit(broken_down):
    subcells = broken_down.json["methods"]["joint"]["subcells"]
    for error, pull in curve_errors(tandem(BREAKDOWN), STANDARD_A_CM2, subcells):
        assert error < 0.005 and pull < 2
    assert subcells[0]["whole_curve"]["v_V"][0] < -0.6
    flags = broken_down.json["agreement"]["flags"]
    assert [(each["cause"], each["subject"]) for each in flags] == [("breakdown", "perovskite")]


def test_the_law_of_a_breakdown_does_not_decide_how_the_voltage_is_shared(broken_down):
    found_V = [each["voc_V"] for each in broken_down.json["methods"]["joint"]["subcells"]]
    assert found_V == approx(series_files.true_vocs_V(tandem(BREAKDOWN), STANDARD_A_CM2), abs=0.002)


def test_current_matching_is_that_of_the_closed_form(broken_down):
    matching = broken_down.json["methods"]["joint"]["current_matching"]
    assert matching["factors"] == approx([1 - 0.04056, 1 + 0.04056], abs=0.002)
    assert matching["photocurrent_mA_cm2"] == approx(20.036, rel=0.003)


def test_the_stated_standard_light_gives_an_efficiency(broken_down):
    joint = broken_down.json["methods"]["joint"]
    true = Truth(tandem(BREAKDOWN)).figures(STANDARD_A_CM2)
    assert joint["stack"]["efficiency"] == approx(true.pmax_W_cm2 / 0.100037, rel=0.003)
    assert not joint["pseudo"]
    assert "Whole curves" in broken_down.report.read_text(encoding="utf-8")


def test_the_keys_of_a_series_are_those_of_the_manual(broken_down):
    results, joint = broken_down.json, broken_down.json["methods"]["joint"]
    pmax = {"pmax_mW_cm2", "pmax_sigma_mW_cm2"}
    assert set(joint["subcells"][0]["whole_curve"]) == pmax | {
        *("v_V", "j_mA_cm2", "j_sigma_mA_cm2", "collection_loss", "collection_loss_sigma"),
        *("breakdown_mA_cm2", "breakdown_sigma_mA_cm2"),
    }
    assert set(joint["current_matching"]) == pmax | {
        *("factors", "factors_sigma", "photocurrent_mA_cm2", "photocurrent_sigma_mA_cm2")
    }
    shared = {"file", "photocurrents_mA_cm2"}
    curve = {"direction", "v_V", "j_mA_cm2", "fitted_j_mA_cm2"}
    assert set(results["iv_series"][0]) == shared | curve
    assert set(results["suns_voc"][0]) == shared | {"voc_V", "fitted_voc_V"}


def test_the_bench_reads_the_fitted_breakdown(broken_down):
    path = broken_down.report.with_name("cell.toml")
    assert cellfile.read(path).subcells[0].elements[0].onset_V > 0
    fitted = Truth(Cell(**tomllib.loads(path.read_text(encoding="utf-8"))))
    true, light = Truth(tandem(BREAKDOWN)), [0.015, 0.022]
    assert fitted.figures(light).jsc_A_cm2 == approx(true.figures(light).jsc_A_cm2, rel=0.01)


def test_collection_and_photocurrents_are_found_under_lights_that_are_3_percent_off(tmp_path):
    errors = np.array([0.03, -0.03])
    m = read(write(tmp_path, tandem(COLLECTION), STANDARD_A_CM2, errors=errors)[0])
    subcells = as_json(analyze(m, OPTIONS))["methods"]["joint"]["subcells"]
    for error, _ in curve_errors(tandem(COLLECTION), STANDARD_A_CM2 * (1 + errors), subcells):
        assert error < 0.005
    assert subcells[0]["whole_curve"]["collection_loss"] > 0.03
    assert subcells[1]["whole_curve"]["collection_loss"] == 0


def test_without_a_dark_subcell_the_share_of_the_voltage_is_said_to_be_open(plain):
    m = read(plain)
    results = analyze(
        replace(m, suns_voc=(), standard_A_cm2=(), from_files=("iv_series",)), OPTIONS
    )
    assert results.best.uncertainty["subcells.0.voc_V"].sigma > 0.08
    assert results.best.uncertainty["stack.voc_V"].sigma < 0.001
    assert any("only the sum" in each for each in results.warnings)
    assert results.best.stack.efficiency is None


def test_a_subcell_that_never_limits_is_named(plain):
    m = read(plain)
    results = analyze(replace(m, iv_series=m.iv_series[4:]), OPTIONS)
    assert any("perovskite limits the current in no curve" in each for each in results.warnings)
    assert results.best.matching is None


def test_suns_voc_alone_gives_a_pseudo_curve(plain):
    joint = analyze(replace(read(plain), iv_series=()), OPTIONS).best
    true = Truth(tandem()).pseudo(series_resistance=False).figures(STANDARD_A_CM2)
    assert joint.pseudo and joint.matching is None
    assert joint.stack.ff == approx(true.ff, abs=0.005)


def test_suns_voc_alone_finds_a_shunt_and_invents_no_resistance(tmp_path):
    m = read(write(tmp_path, tandem({"shunt_ohm_cm2": 1e3}), STANDARD_A_CM2)[0])
    cell = analyze(replace(m, iv_series=()), OPTIONS).best.cell
    assert cell.subcells[0].shunt_ohm_cm2 == approx(1e3, rel=0.06)
    assert cell.series_resistance_ohm_cm2 == 0


def test_one_curve_under_a_wrong_light_is_named(plain):
    m = read(plain)
    *others, last = m.iv_series
    light = replace(last.light, photocurrents_A_cm2=last.light.photocurrents_A_cm2 / 1.1)
    warnings = analyze(
        replace(m, iv_series=(*others, replace(last, light=light))), OPTIONS
    ).warnings
    assert any("iv-6.csv) has +10." in each or "iv-6.csv) has +9." in each for each in warnings)


def test_concentrated_light_keeps_its_error_bars_and_gives_no_efficiency_at_one_sun(tmp_path):
    unshunted = {"shunt_ohm_cm2": 1e9}
    cell = tandem(unshunted, unshunted, series_resistance_ohm_cm2=0.02)
    m = read(write(tmp_path, cell, [2.0, 1.9], dark=False)[0])
    joint = as_json(analyze(m, OPTIONS))["methods"]["joint"]
    # The area is known to 1 %, and each of two photocurrents to 2 %.
    expected = (1 / 0.01**2 + 2 / 0.02**2) ** -0.5
    share = joint["stack_sigma"]["jsc_mA_cm2"] / joint["stack"]["jsc_mA_cm2"]
    assert share == approx(expected, rel=0.1)
    assert joint["stack"]["efficiency"] is None


def test_scans_that_lag_give_way_to_a_steady_suns_voc(plain):
    m = read(plain)
    low = (IvCurve(0.993 * each.curve.v_V, each.curve.j_A_cm2) for each in m.iv_series)
    scans = (replace(each, curve=x, lag=0.005) for each, x in zip(m.iv_series, low, strict=True))
    joint = analyze(replace(m, iv_series=tuple(scans)), OPTIONS).best
    assert joint.stack.voc_V == approx(Truth(tandem()).figures(STANDARD_A_CM2).voc_V, abs=0.001)


def test_hysteresis_in_a_series_is_named(plain):
    m = read(plain)
    first = m.iv_series[0]
    later = IvCurve(first.curve.v_V * 1.01, first.curve.j_A_cm2)
    scans = (replace(first, curve=later, direction="reverse"), *m.iv_series)
    warnings = analyze(replace(m, iv_series=scans), OPTIONS).warnings
    assert any(each.startswith("Hysteresis") and "+1.0%" in each for each in warnings)


def test_a_wrong_area_is_refused(plain, tmp_path):
    with pytest.raises(AnalysisError, match=r"deliver 10\S* times .* Check the area"):
        labrig.analyze(plain, area_cm2=0.1, out=tmp_path)
    assert not (tmp_path / "cell.toml").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bandgaps_eV", "# bandgaps_eV", "need the subcells' nominal gaps"),
        ("[1.7, 1.1]", "[1.1, 1.7]", "top first"),
        ("[20, 19]", "[20]", "iv-0.csv has 1 value"),
        ("[20, 19]", "[0, 0]", "give the lit subcells"),
        ("all.csv", "iv-0.csv", "each of the 2 subcell"),
    ],
)
def test_a_manifest_that_cannot_be_right_is_refused(plain, old, new, message):
    text = (
        "bandgaps_eV = [1.7, 1.1]\narea_cm2 = 1\nsuns_voc = {file = 'all.csv'}\n"
        "[[iv_series]]\nfile = 'iv-0.csv'\nphotocurrents_mA_cm2 = [20, 19]\n"
    )
    path = plain.with_name("wrong.toml")
    path.write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize(
    "text",
    [
        "top (mA/cm2),bottom (mA/cm2),Voc (V)\n1,0,0.9\n2,0,1.0\n3,0,1.1\n",
        "Voc (mV);Bottom (A/cm2);Top (A/cm2)\n900;0;0,001\n1000;0;0,002\n1100;0;0,003\n",
        "n,Jph 1 (mA),Jph 2 (mA),V\n1,-2,0,-0.9\n2,-4,0,-1.0\n3,-6,0,-1.1\n",
    ],
)
def test_suns_voc_is_read_in_any_order_unit_and_sign(tmp_path, text):
    (tmp_path / "suns.csv").write_text(text, encoding="utf-8")
    manifest = "bandgaps_eV = [1.7, 1.1]\narea_cm2 = 2\n[[suns_voc]]\nfile = 'suns.csv'\n"
    (tmp_path / "files.toml").write_text(manifest, encoding="utf-8")
    (suns,) = read(tmp_path / "files.toml").suns_voc
    assert suns.voc_V == approx([0.9, 1.0, 1.1])
    assert suns.light.photocurrents_A_cm2 == approx(np.array([[1e-3, 2e-3, 3e-3], [0, 0, 0]]))


def test_another_groups_tandem_is_predicted_under_lights_that_were_left_out(real_data):
    m = read(real_data / "tandem-series" / "files.toml")
    kept = (*m.iv_series[3:8], *m.iv_series[11:])
    cell = analyze(replace(m, iv_series=kept), OPTIONS).best.cell
    for each in (*m.iv_series[:3], *m.iv_series[8:11]):
        power, voc_V = series_files.prediction_errors(cell, each)
        assert abs(power) < 0.003 and abs(voc_V) < 0.001
