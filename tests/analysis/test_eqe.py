from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from labrig.analysis.eqe import edge
from labrig.data.measurements import EqeCurve, Measurements
from labrig.errors import AnalysisError
from tests.analysis.synthetic import SINGLE, TANDEM, TRIPLE, evaluate

NM = np.arange(300.0, 2100.0, 5.0)
MIXING = np.array([[0.97, 0.03, 0.0], [0.08, 0.9, 0.02], [0.05, 0.25, 0.7]])


def analysed(rows, nm=NM, sigma=None, bandwidth_nm=None, **options):
    def each(value):
        return None if value is None else np.full(len(nm), value)

    curves = tuple(EqeCurve(nm, row, each(sigma), each(bandwidth_nm)) for row in rows)
    return evaluate(Measurements("cell", 298.15, eqe=curves), **options)


def noisy(rows, sigma, seed=0):
    return rows + np.random.default_rng(seed).normal(0, sigma, rows.shape)


def photocurrents(results):
    return np.array([subcell.photocurrent_A_cm2 for subcell in results.eqe])


def j0_rad(results):
    return np.array([subcell.j0_rad_A_cm2 for subcell in results.eqe])


@pytest.mark.parametrize("step_nm", [2, 5, 10])
@pytest.mark.parametrize("floor", [0.0, 0.003])
@pytest.mark.parametrize("stack", [TRIPLE, TANDEM])
def test_gap_and_j0_rad_survive_noise_an_offset_and_a_coarse_grid(stack, step_nm, floor):
    nm = np.arange(300.0, 2100.0, step_nm)
    results = analysed(noisy(stack.eqe(nm), 0.003) + floor, nm)
    assert j0_rad(results) / stack.j0_rad == approx(1, rel=0.25)
    gaps_eV = [subcell.bandgap_eV for subcell in results.eqe]
    assert gaps_eV == approx([layer.gap_eV for layer in stack.layers], abs=0.006)


def test_a_smooth_floor_of_stray_light_is_not_taken_for_a_tail():
    nm = np.arange(400.0, 1000.0, 2.0)
    assert j0_rad(analysed(SINGLE.eqe(nm) + 1e-4, nm)) / SINGLE.j0_rad == approx(1, rel=0.1)


def test_a_known_passband_is_taken_out_of_j0_rad():
    nm, offsets_nm = np.arange(400.0, 800.0, 2.0), np.linspace(-12, 12, 49)
    tops = [TRIPLE.eqe(nm + offset)[:1] for offset in offsets_nm]
    smeared = np.average(tops, axis=0, weights=12 - np.abs(offsets_nm))
    assert j0_rad(analysed(smeared, nm))[0] / TRIPLE.j0_rad[0] > 1.1
    assert j0_rad(analysed(smeared, nm, bandwidth_nm=12))[0] / TRIPLE.j0_rad[0] == approx(1, 0.01)


@pytest.mark.parametrize("sigma", [0.001, None], ids=["rig", "file"])
def test_shunt_and_coupling_artefacts_are_removed(sigma):
    results = analysed(noisy(MIXING @ TRIPLE.eqe(NM), 0.001), sigma=sigma)
    assert photocurrents(results) == approx(TRIPLE.photocurrents(), rel=0.005)
    assert j0_rad(results) / TRIPLE.j0_rad == approx(1, rel=0.06)
    assert sigma or any("artefact was removed" in warning for warning in results.warnings)


def test_light_that_truly_passes_an_upper_subcell_is_left_in_a_file():
    top, middle, bottom = TRIPLE.eqe(NM)
    thin = np.array([0.85 * top, middle + 0.15 * top, bottom])
    as_saved = photocurrents(analysed(thin, correct_eqe=False))
    results = analysed(thin)
    assert photocurrents(results) == approx(as_saved)
    assert any("--correct-eqe" in warning for warning in results.warnings)
    assert photocurrents(analysed(thin, correct_eqe=True)) != approx(as_saved, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_is_not_corrected(seed):
    rows = noisy(TRIPLE.eqe(NM), 0.005, seed)
    results = analysed(rows)
    assert np.array_equal([subcell.curve.eqe for subcell in results.eqe], rows)
    assert not results.warnings


def test_repeated_scans_of_one_cell_are_analysed_apart():
    results = analysed(np.vstack([SINGLE.eqe(NM), 0.9 * SINGLE.eqe(NM)]))
    assert photocurrents(results) == approx(SINGLE.photocurrents() * [1, 0.9], rel=1e-3)
    assert "not the subcells of one stack" in results.warnings[0]
    assert results.limiting is None


def test_an_eqe_above_one_is_warned_of():
    assert "not plausible" in analysed(1.3 * SINGLE.eqe(NM)).warnings[0]


def test_a_curve_that_stops_short_of_its_edge_has_no_j0_rad_and_supports_no_method():
    nm = NM[NM < 1700]
    curves = tuple(EqeCurve(nm, row) for row in TRIPLE.eqe(nm))
    results = evaluate(replace(TRIPLE.relative(), eqe=curves))
    assert np.isnan(results.eqe[-1].j0_rad_A_cm2)
    assert "short of its band edge" in results.refusals["relative-el"]


def test_a_column_of_noise_is_refused_by_name():
    with pytest.raises(AnalysisError, match="EQE of bottom shows no response"):
        analysed(noisy(TRIPLE.eqe(NM) * [[1], [1], [0]], 0.002))


def test_one_low_point_of_a_fine_noisy_eqe_does_not_cut_off_its_tail():
    nm = np.arange(300.0, 1300.0)
    noisy = TANDEM.eqe(nm)[1] + np.random.default_rng(0).normal(0, 0.003, (40, len(nm)))
    found = [edge.emission(EqeCurve(nm, each), 298.15).j0_rad_A_cm2 for each in noisy]
    assert np.array(found) / TANDEM.j0_rad[1] == approx(1, abs=0.04)
