"""Simulated files of cells that are more than two diodes, with loss laws unlike the fit's."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from labrig.analysis import pipeline
from labrig.analysis.results import Options
from labrig.analysis.uncertainty.sources import Area
from labrig.data.measurements import IvCurve, Systematic
from labrig.formats import files
from labrig.formats.config import cellfile
from labrig.physics.circuit import stack
from labrig.report.results_json import as_json
from labrig.virtual.bench import load_cell
from sim_instruments.cell import Cell
from sim_instruments.lossy import stack_of
from sim_instruments.truth import Truth
from tests.analysis.synthetic import AM0
from tests.sparse_files import drawn_errors, write_sparse

WITH_IV, WITH_VOC = 2, 4
"""Seeds of `write_sparse`."""
CALIBRATIONS = {"scale", "detector", "temperature", "wavelength", "area", "spectrum", "subcell"}
HEALTHY = tomllib.loads("""
name = "tandem"
area_cm2 = 1.0
temperature_K = 298.15
series_resistance_ohm_cm2 = 0.5
subcell = [
    { name = "top", bandgap_eV = 1.72, j01_A_cm2 = 1e-24, j02_A_cm2 = 2e-14, coupling = 0.19 },
    { name = "bottom", bandgap_eV = 1.12, j01_A_cm2 = 2e-14, j02_A_cm2 = 2e-9 },
]
""")
# By the flag's cause: what is added to the bottom subcell, which limits, and to the stack.
LOSSES = {
    "breakdown": ({"breakdown": {"j_A_cm2": 8e-4, "reverse_V": 1.0, "scale_V": 0.4}}, {}),
    "collection": ({"collection": {"field_share": 0.7, "built_in_V": 0.95, "drift_V": 0.15}}, {}),
    "transport": ({"transport": {"resistance_ohm_cm2": 1.0, "at_V": 0.7}}, {}),
    "barrier": (
        {},
        {"barrier": {"resistance_ohm_cm2": 15.0, "forward_V": 0.05, "reverse_V": 0.07}},
    ),
    "shunt": ({"shunt_ohm_cm2": 1000.0}, {}),
}


def cell(of_bottom=None, of_stack=None):
    top, bottom = HEALTHY["subcell"]
    subcells = [top, bottom | {"bench": {"eqe": 0.82}} | (of_bottom or {})]
    return Truth(Cell(**HEALTHY | {"subcell": subcells} | (of_stack or {})))


def exact_files(folder, truth, seed=WITH_IV):
    errors = {name: 0 * x for name, x in drawn_errors(seed, len(truth.cell.subcell)).items()}
    return write_sparse(folder, truth, seed, errors)


def measurements(folder, truth, seed=WITH_IV):
    return files.measurements(files.manifest(exact_files(folder, truth, seed)))


def analysed(data):
    return pipeline.analyze(data, Options(AM0))


def causes(results):
    return {flag.cause for flag in results.agreement.flags}


def assert_right(results, truth):
    best, true = results.best, truth.figures()
    assert (results.headline, best.pseudo) == ("joint", False)
    assert [each.voc_V for each in best.subcells] == approx(truth.voc_V(), abs=0.002)
    assert best.stack.ff == approx(true.ff, abs=0.005)
    assert best.stack.jsc_A_cm2 == approx(true.jsc_A_cm2, rel=0.01)
    (check,) = results.light_ivs
    flat = check.curve.v_V < check.measured.vmp_V
    miss_A_cm2 = (check.fitted_curve.j_A_cm2 - check.curve.j_A_cm2)[flat]
    assert np.sqrt(np.mean(miss_A_cm2**2)) < 0.003 * true.jsc_A_cm2


@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_is_fitted_and_named_and_the_cell_file_predicts_another_light(tmp_path, loss):
    truth = cell(*LOSSES[loss])
    results = analysed(measurements(tmp_path, truth))
    assert_right(results, truth)
    assert causes(results) == {loss}

    cellfile.write(results.best.cell, tmp_path / "fitted.toml", "")
    dimmer_A_cm2 = 0.8 * truth.photocurrents_A_cm2()
    predicted = stack.figures(cellfile.read(tmp_path / "fitted.toml"), dimmer_A_cm2)
    assert predicted.pmax_W_cm2 == approx(truth.figures(dimmer_A_cm2).pmax_W_cm2, rel=0.01)


def test_a_healthy_cell_gets_no_further_element_and_no_flag(tmp_path):
    results = analysed(measurements(tmp_path, cell()))
    assert_right(results, cell())
    assert results.best.cell.is_two_diode
    assert [each.shunt_ohm_cm2 for each in results.best.cell.subcells] == [np.inf, np.inf]
    assert not causes(results)


def test_auger_recombination_is_a_diode_and_no_wrong_temperature(tmp_path):
    truth = cell({"diode": [{"j0_A_cm2": 2e-20, "ideality": 2 / 3}]})
    results = analysed(measurements(tmp_path, truth))
    assert_right(results, truth)
    (diode,) = results.best.cell.subcells[1].elements
    assert (diode.ideality, np.log(diode.j0_A_cm2 / 2e-20)) == (2 / 3, approx(0, abs=0.3))
    assert not causes(results)


@pytest.mark.parametrize("name", ["dilute-nitride", "perovskite-si-transport", "triple-barrier"])
def test_the_cell_file_gives_the_headlines_curve(cli, tmp_path, name):
    manifest = exact_files(tmp_path, Truth(load_cell(name)))
    found = cli("analyze", manifest, "--spectrum", "am0", "--out", tmp_path, "--json").json
    assert not {flag["cause"] for flag in found["agreement"]["flags"]} & CALIBRATIONS
    best = found["methods"][found["headline"]]
    assert best["stack"]["ff"] == approx(Truth(load_cell(name)).figures().ff, abs=0.01)

    fitted = tmp_path / "cell.toml"
    assert not cellfile.read(fitted).is_two_diode
    lit = fitted.read_text(encoding="utf-8").partition("--photocurrents ")[2].partition("`")[0]
    again = cli("predict", fitted, "--photocurrents", lit, "--json").json
    for key in ("voc_V", "jsc_mA_cm2", "ff"):
        assert again["stack"][key] == approx(best["stack"][key], rel=1e-4)


def test_a_wrong_calibration_is_told_from_a_loss_in_the_same_data(tmp_path):
    truth = cell(*LOSSES["collection"])
    data = measurements(tmp_path, truth)
    (scan,) = data.light_ivs
    dim = truth.current_A_cm2(scan.curve.v_V, 0.7 * truth.photocurrents_A_cm2())
    dim += np.random.default_rng(0).normal(0, 1e-5, dim.size)
    results = analysed(
        replace(data, light_ivs=(replace(scan, curve=IvCurve(scan.curve.v_V, dim)),))
    )
    assert len(results.agreement.flags) == 2
    assert "collection" in causes(results)
    assert "--spectrum is not that light" in results.warnings[0]
    sigma_A_cm2 = results.best.uncertainty["stack.jsc_A_cm2"].sigma
    assert abs(results.best.stack.jsc_A_cm2 - truth.figures().jsc_A_cm2) < 2 * sigma_A_cm2


def test_without_a_light_iv_every_curve_is_marked_as_pseudo(cli, tmp_path):
    manifest = exact_files(tmp_path, cell(*LOSSES["transport"]), WITH_VOC)
    done = cli("analyze", manifest, "--spectrum", "am0", "--out", tmp_path)
    found = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    assert [each["pseudo"] for each in found["methods"].values()] == [True, True]
    assert "pseudo-efficiency" in done.out
    assert done.out.count("pseudo\u00a0") == 2
    for name in ("report.html", "cell.toml"):
        assert "pseudo-J-V" in (tmp_path / name).read_text(encoding="utf-8")
    predict = ("predict", tmp_path / "cell.toml", "--photocurrents", "20,20")
    assert "pseudo-FF" in cli(*predict).out
    assert cli(*predict, "--json").json["pseudo"] is True
    joint = found["methods"]["joint"]
    assert joint["stack"]["ff"] == approx(cell().pseudo(False).figures().ff, abs=0.005)
    assert [each["shunt_ohm_cm2"] for each in joint["subcells"]] == [None, None]


def test_the_pseudo_ff_is_compared_with_the_measured_one_in_sigmas(tmp_path):
    truth = cell(*LOSSES["collection"])
    results = analysed(measurements(tmp_path, truth))
    _, ff = results.light_ivs[0].deviations
    assert ff.share == approx(
        truth.pseudo().figures().ff / truth.figures().ff - 1, abs=2 * ff.sigma
    )
    assert sum("pseudo-FF that relative-el predicts" in each for each in results.warnings) == 1


def test_at_current_matching_jsc_is_as_uncertain_as_either_photocurrent(tmp_path):
    """The least of two equal photocurrents with independent errors σ has an rms error of σ."""
    top_A_cm2, bottom_A_cm2 = cell().photocurrents_A_cm2()
    top = HEALTHY["subcell"][0] | {"coupling": 0.0, "j01_A_cm2": 1e-22}
    bottom = HEALTHY["subcell"][1] | {"bench": {"eqe": float(0.82 * top_A_cm2 / bottom_A_cm2)}}
    data = measurements(tmp_path, cell(of_stack={"subcell": [top, bottom]}), WITH_VOC)
    results = analysed(replace(data, systematics=(Systematic("detector", "", 0.0),)))
    for result in results.methods.values():
        sigma_A_cm2 = result.uncertainty["stack.jsc_A_cm2"].sigma
        assert sigma_A_cm2 / top_A_cm2 == approx(0.02, rel=0.1)


def test_opposite_scans_stay_apart_and_the_error_bars_span_both(tmp_path):
    data = measurements(tmp_path, cell())
    (scan,) = data.light_ivs
    scans = tuple(
        replace(scan, curve=IvCurve(scan.curve.v_V + lag_V, scan.curve.j_A_cm2), direction=way)
        for way, lag_V in (("forward", -0.02), ("reverse", 0.02))
    )
    results = analysed(replace(data, light_ivs=scans))
    assert causes(results) == {"hysteresis"}
    entries = as_json(results)["light_ivs"]
    assert [each["direction"] for each in entries] == ["forward", "reverse"]
    assert np.ptp([each["measured"]["voc_V"] for each in entries]) == approx(0.04, abs=1e-4)
    assert results.best.stack.voc_V == approx(cell().voc_V().sum(), abs=0.002)
    assert results.best.uncertainty["stack.voc_V"].sigma == approx(0.01, rel=0.1)


def test_el_without_a_unit_is_flagged_and_its_error_bars_cover_raw_counts(tmp_path):
    data = measurements(tmp_path, cell(), WITH_VOC)
    el = (
        replace(x, photons_per_nm=x.photons_per_nm / np.where(x.wavelength_nm > 950, 4, 1))
        for x in data.el
    )
    results = analysed(replace(data, el=tuple(el), el_unit_is_stated=False))
    assert causes(results) == {"el-response"}
    for result in results.methods.values():
        miss_V = abs(result.subcells[0].voc_V - cell().voc_V()[0])
        assert 0.015 < miss_V < 2 * result.uncertainty["subcells.0.voc_V"].sigma


def test_a_joint_fit_that_misses_the_light_iv_is_not_the_headline(tmp_path):
    data = measurements(tmp_path, cell())
    (scan,) = data.light_ivs
    flicker = 1 + 0.15 * np.sin(12 * scan.curve.v_V)
    flickering = replace(scan, curve=IvCurve(scan.curve.v_V, flicker * scan.curve.j_A_cm2))
    results = analysed(replace(data, light_ivs=(flickering,)))
    assert (results.headline, results.best.pseudo) == ("relative-el", True)
    assert "misses the light I-V" in results.refusals["joint"]
    miss_W_cm2 = abs(results.best.stack.pmax_W_cm2 - results.measured.pmax_W_cm2)
    assert miss_W_cm2 < 2 * results.best.uncertainty["stack.pmax_W_cm2"].sigma


@pytest.mark.parametrize(("suns", "area_factor"), [(0.1, 1), (0.33, 1), (3, 1), (1, 10), (1, 0.1)])
def test_a_gross_error_of_scale_is_a_fault_and_no_loss(tmp_path, suns, area_factor):
    truth = cell()
    data = measurements(tmp_path, truth)
    lit_A_cm2 = suns * truth.photocurrents_A_cm2()
    v_V = np.arange(0, truth.voc_V(lit_A_cm2).sum() + 0.03, 0.01)
    scan = replace(data.light_ivs[0], curve=IvCurve(v_V, truth.current_A_cm2(v_V, lit_A_cm2)))
    results = analysed(Area(0).moved(replace(data, light_ivs=(scan,)), np.log(area_factor)))
    (flag,) = results.agreement.flags
    assert ("a wrong area" if suns == 1 else "--spectrum is not that light") in flag.message
    assert results.best.cell.is_two_diode
    true = truth.figures()
    for name, value in (("voc_V", truth.voc_V().sum()), ("pmax_W_cm2", true.pmax_W_cm2)):
        sigma = results.best.uncertainty[f"stack.{name}"].sigma
        assert abs(getattr(results.best.stack, name) - value) < 2.1 * sigma


@pytest.mark.parametrize("factor", [0.25, 4])
def test_a_dark_iv_per_another_area_is_named_and_moves_no_voc(tmp_path, factor):
    truth = cell(*LOSSES["collection"])
    data = measurements(tmp_path, truth)
    dark = IvCurve(data.dark_iv.v_V, factor * data.dark_iv.j_A_cm2)
    results = analysed(replace(data, dark_iv=dark))
    assert_right(results, truth)
    assert causes(results) == {"area", "collection"}
    assert "the dark I-V alone (by a factor of about" in results.agreement.flags[0].message


def test_a_cell_that_is_warm_under_the_light_is_no_transport_loss(tmp_path):
    truth = cell()
    data = measurements(tmp_path, truth)
    warm = cell()
    warm._stack = stack_of(truth.cell, truth.cell.temperature_K + 20)
    lit_A_cm2 = truth.photocurrents_A_cm2()
    v_V = np.arange(0, warm.voc_V(lit_A_cm2).sum() + 0.03, 0.01)
    scan = replace(data.light_ivs[0], curve=IvCurve(v_V, warm.current_A_cm2(v_V, lit_A_cm2)))
    results = analysed(replace(data, light_ivs=(scan,)))
    assert causes(results) == {"temperature"}
    for i, true_V in enumerate(truth.voc_V()):
        sigma_V = results.best.uncertainty[f"subcells.{i}.voc_V"].sigma
        assert abs(results.best.subcells[i].voc_V - true_V) < 2 * sigma_V


def test_opposite_scans_of_unlike_jsc_keep_a_fault_of_scale_and_doubt_the_light(tmp_path):
    data = measurements(tmp_path, cell())
    (scan,) = data.light_ivs
    v_V, j_A_cm2 = scan.curve.v_V, scan.curve.j_A_cm2
    scans = (
        replace(scan, curve=IvCurve(v_V - 0.15, 1.3 * j_A_cm2), direction="forward"),
        replace(scan, curve=IvCurve(v_V, 1.55 * j_A_cm2), direction="reverse"),
    )
    fault, *_, last = analysed(replace(data, light_ivs=scans)).agreement.flags
    assert "by a factor of about" in fault.message
    assert last.cause == "hysteresis"
    assert "the light may have changed" in last.message


def test_one_wild_point_of_a_light_iv_does_not_widen_the_error_bars(tmp_path):
    data = measurements(tmp_path, cell())
    (scan,) = data.light_ivs
    glitch = 1 + 0.3 * (np.arange(scan.curve.v_V.size) == np.argmin(abs(scan.curve.v_V - 1.7)))
    wild = replace(scan, curve=IvCurve(scan.curve.v_V, glitch * scan.curve.j_A_cm2))
    plain, results = analysed(data), analysed(replace(data, light_ivs=(wild,)))
    sigmas = [each.best.uncertainty["stack.ff"].sigma for each in (plain, results)]
    assert sigmas[1] == approx(sigmas[0], rel=0.2)
    assert any("pseudo-FF that relative-el predicts" in each for each in results.warnings)


def test_one_band_that_no_circuit_follows_widens_every_subcells_voc(tmp_path):
    truth = cell()
    data = measurements(tmp_path, truth)
    el = (
        replace(
            x,
            photons_per_nm=x.photons_per_nm * np.where(x.wavelength_nm < 950, 3.0 ** (-1) ** k, 1),
        )
        for k, x in enumerate(data.el)
    )
    results = analysed(replace(data, el=tuple(el)))
    for i, true_V in enumerate(truth.voc_V()):
        sigma_V = results.best.uncertainty[f"subcells.{i}.voc_V"].sigma
        assert abs(results.best.subcells[i].voc_V - true_V) < 2 * sigma_V


def test_a_barrier_is_found_beside_a_second_loss(tmp_path):
    truth = cell(LOSSES["collection"][0], LOSSES["barrier"][1])
    results = analysed(measurements(tmp_path, truth))
    assert_right(results, truth)
    assert causes(results) == {"barrier", "collection"}
