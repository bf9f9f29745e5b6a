"""The random cells, sparse files and pulls by which the error bars are judged."""

import tomllib

import numpy as np
import pytest
from pytest import approx

from labrig.virtual.bench import load_cell
from sim_instruments.truth import Truth
from tests.honesty import EL_RISE_K, coverage, el_rise_K
from tests.pulls import pulls_of
from tests.real_cells import EFFECTS, real_cell
from tests.sparse_files import drawn_errors, write_sparse


def test_half_of_the_random_cells_are_non_ideal_and_a_fifth_are_current_matched(tmp_path):
    cells = [real_cell(tmp_path, seed) for seed in range(20)]
    assert sum(bool(each.effects) for each in cells) == 10
    assert sum(each.is_matched for each in cells) == 4
    assert {effect for each in cells for effect in each.effects} == set(EFFECTS)
    for each in cells:
        lowest, second = np.sort(Truth(load_cell(each.path)).photocurrents_A_cm2())[:2]
        assert not each.is_matched or second / lowest < 1.003


def test_sparse_files_without_errors_hold_the_true_curves(tmp_path):
    truth, seed = Truth(load_cell("triple-barrier")), 2
    exact = {name: 0 * error for name, error in drawn_errors(seed, 3).items()}
    manifest = tomllib.loads(write_sparse(tmp_path, truth, seed, exact).read_text("utf-8"))

    def columns(name):
        return np.loadtxt(tmp_path / manifest[name], delimiter=",", skiprows=1).T

    wavelength_nm, *eqe_percent = columns("eqe")
    assert np.array(eqe_percent) == approx(100 * truth.eqe(wavelength_nm), rel=0.025, abs=0.5)
    voltage_V, current_mA = columns("light_iv")
    pmax_W_cm2 = max(-voltage_V * current_mA) / 1e3 / manifest["area_cm2"]
    assert pmax_W_cm2 == approx(truth.figures().pmax_W_cm2, rel=0.005)


def test_the_el_sweep_warms_random_cells_as_the_pulls_assume(tmp_path):
    """A sample of the cells on which the `coverage` benchmark checks this."""
    rises_K = [el_rise_K(tmp_path, seed) for seed in range(3)]
    assert np.mean(rises_K) == approx(EL_RISE_K, abs=0.005)
    assert np.std(rises_K) < 0.005


def pulls_by_kind(truth, subcell=(), **method):
    """Of results that hold only these keys, of one method and its top subcell."""
    content = {
        "eqe": {"subcells": []},
        "headline": "joint",
        "methods": {"joint": {"subcells": [{"name": "top", **dict(subcell)}], **method}},
        "agreement": {"differences": [], "self_heating": None},
    }
    return {each.kind: each for each in pulls_of(content, truth, 0.0)}


def test_a_pull_is_the_error_in_sigmas_and_an_error_bar_of_zero_misses():
    stated = {"n2": 2.0, "n2_sigma": 0.1, "voc_V": 1.4, "voc_sigma_V": 0.0}
    pulls = pulls_by_kind(Truth(load_cell("triple")), stated)
    assert pulls["n2"].pull == approx((2.0 - 2.18) / 0.1)
    assert coverage(pulls.values()) == 0.5


@pytest.mark.parametrize("change", [{"n2": None}, {"n2_sigma": None}, {"bounds": {"n2": [1, 3]}}])
def test_a_null_or_a_bound_is_not_a_pull(change):
    resistance = {
        "series_resistance_ohm_cm2": 0.1,
        "series_resistance_sigma_ohm_cm2": 0.1,
        "bounds": {"series_resistance_ohm_cm2": [0, 0.3]},
    }
    stated = {"n2": 2.0, "n2_sigma": 0.1} | change
    assert pulls_by_kind(Truth(load_cell("triple")), stated, **resistance) == {}


@pytest.mark.parametrize(("highest", "has_resistance"), [(0.3, True), (None, False)])
def test_a_pseudo_curve_is_held_to_the_pseudo_ff_and_the_real_voc(highest, has_resistance):
    truth, ones = Truth(load_cell("dilute-nitride")), {"ff": 1.0, "voc_V": 1.0}
    bounds = {"series_resistance_ohm_cm2": [0, highest]}
    real, pseudo = (
        pulls_by_kind(truth, stack=ones, stack_sigma=ones, bounds=bounds, pseudo=is_pseudo)
        for is_pseudo in (False, True)
    )
    assert real["FF"].true == approx(truth.figures().ff)
    assert pseudo["FF"].true == approx(truth.pseudo(has_resistance).figures().ff)
    assert pseudo["Voc"].true == real["Voc"].true == approx(truth.figures().voc_V)
