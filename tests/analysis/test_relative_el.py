from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

from labrig.analysis import pipeline
from labrig.analysis.el import peaks as el_peaks
from labrig.analysis.el import relative
from labrig.analysis.results import Options
from labrig.data.measurements import ElPeaks, ElSpectrum, LightIv, SteadyVoc, SubcellVoltages
from labrig.physics.circuit.cell import Cell, Subcell
from tests.analysis.synthetic import (
    AM0,
    CURRENTS_A_CM2,
    EV_NM,
    SINGLE,
    SIX,
    STRONGLY_COUPLED,
    TANDEM,
    TRIPLE,
    Layer,
    Stack,
    evaluate,
    vocs,
)

BLUE_POOR = replace(
    AM0,
    name="blue-poor",
    irradiance_W_m2_nm=AM0.irradiance_W_m2_nm * expit((AM0.wavelength_nm - 560) / 60),
)


def solved(measurements, **options):
    results = evaluate(measurements, **options)
    assert not results.refusals
    return results.methods["relative-el"]


def changed(measurements, change):
    el = tuple(replace(each, photons_per_nm=change(each)) for each in measurements.el)
    return replace(measurements, el=el)


@pytest.mark.parametrize("stack", [SINGLE, TANDEM, TRIPLE, STRONGLY_COUPLED, SIX])
def test_noisy_files_give_the_voltages_the_diodes_and_the_power(stack):
    result = solved(stack.relative(step_nm=5, eqe_noise=0.003, el_noise=0.02))
    assert vocs(result) == approx(stack.open_circuit(), abs=1e-3)
    dark_V = np.array([stack.voltages(j) for j in CURRENTS_A_CM2]).T
    assert np.array([s.dark_curve.v_V for s in result.subcells]) == approx(dark_V, abs=1.5e-3)
    for fitted, layer in zip(result.cell.subcells, stack.layers, strict=True):
        assert not layer.crossover_A_cm2 or fitted.n2 == approx(layer.n2, abs=0.1)
        assert fitted.shunt_ohm_cm2 == np.inf
    assert (result.stack.jsc_A_cm2, result.stack.pmax_W_cm2) == approx(stack.jsc_and_pmax(), 0.005)


def test_a_subcell_with_one_diode_is_fitted_with_one():
    bottom = solved(TRIPLE.relative(el_noise=0.02)).cell.subcells[-1]
    assert bottom.j02_A_cm2 == 0
    assert bottom.j01_A_cm2 == approx(TRIPLE.j01[-1], rel=0.02)


def test_each_light_curve_runs_from_its_own_short_circuit_through_its_voc():
    result = solved(TRIPLE.relative())
    for subcell, photocurrent in zip(result.subcells, TRIPLE.photocurrents(), strict=True):
        curve = subcell.light_curve
        assert curve.j_A_cm2[0] == approx(-photocurrent, rel=0.01)
        assert np.interp(0, curve.j_A_cm2, curve.v_V) == approx(subcell.voc_V, abs=1e-4)
        assert np.all(np.diff(curve.v_V) >= 0)


def test_a_point_per_peak_with_one_whole_spectrum_is_enough():
    random, whole = np.random.default_rng(1), TRIPLE.relative(step_nm=3)
    floor = 1e-7 * whole.el[-1].photons_per_nm.max()
    el = []
    for each in whole.el:
        keep = np.isin(each.wavelength_nm, [660, 873, 1800]) | (each is whole.el[-3])
        signal = each.photons_per_nm[keep]
        sigma = np.hypot(0.005 * signal, floor)
        el.append(
            ElSpectrum(each.j_A_cm2, each.wavelength_nm[keep], random.normal(signal, sigma), sigma)
        )
    assert vocs(solved(replace(whole, el=tuple(el)))) == approx(TRIPLE.open_circuit(), abs=5e-4)


def test_currents_at_which_a_subcell_is_lost_in_noise_are_marked_as_extrapolated():
    random, clean = np.random.default_rng(2), TRIPLE.relative()
    noise = 2e-5 * clean.el[-1].photons_per_nm.max()
    result = solved(changed(clean, lambda el: random.normal(el.photons_per_nm + 20 * noise, noise)))
    assert vocs(result) == approx(TRIPLE.open_circuit(), abs=1e-3)
    assert result.subcells[1].extrapolated_below_A_cm2 < result.subcells[2].extrapolated_below_A_cm2
    assert result.subcells[2].extrapolated_below_A_cm2 > 2 * CURRENTS_A_CM2[0]


def test_a_stray_line_a_cosmic_ray_and_a_rise_at_the_detectors_end_change_nothing():
    def spoil(el):
        nm, highest = el.wavelength_nm, el.photons_per_nm.max()
        line = 0.5 * np.exp(-0.5 * ((nm - 1200) / 3) ** 2)
        return el.photons_per_nm + highest * (line + 2 * (nm > 2140) + (nm == 664))

    results = pipeline.analyze(changed(TRIPLE.relative(step_nm=1), spoil), Options(AM0))
    assert vocs(results.methods["relative-el"]) == approx(TRIPLE.open_circuit(), abs=3e-4)
    assert any("1200 nm that matches no subcell" in warning for warning in results.warnings)


def test_the_peaks_are_found_and_assigned():
    measurements = SIX.measurements(el_noise=0.01, step_nm=2)
    peaks = el_peaks.find(measurements.el, evaluate(measurements).eqe)
    nm = np.arange(500, 2000, 0.1)
    assert [peak.subcell for peak in peaks] == [f"subcell {number}" for number in range(1, 7)]
    true_eV = EV_NM / nm[SIX.equilibrium(nm).argmax(axis=1)]
    assert [peak.energy_eV for peak in peaks] == approx(true_eV, abs=0.004)


def test_peak_intensities_alone_give_the_same_voltages():
    peaks_nm = np.array([660.0, 874.0, 1800.0])
    heights = np.array([TRIPLE.emitted(j, peaks_nm).diagonal() for j in CURRENTS_A_CM2]).T
    heights[2, :3] = np.nan
    peaks = ElPeaks(CURRENTS_A_CM2, peaks_nm, heights * 1e-9)
    result = solved(replace(TRIPLE.relative(), el=(), el_peaks=peaks))
    assert vocs(result) == approx(TRIPLE.open_circuit(), abs=3e-4)


def test_a_subcell_beyond_the_detector_is_refused_by_name():
    whole = TRIPLE.relative()
    el = tuple(
        ElSpectrum(e.j_A_cm2, e.wavelength_nm[:200], e.photons_per_nm[:200]) for e in whole.el
    )
    assert "nothing of bottom" in evaluate(replace(whole, el=el)).refusals["relative-el"]


def test_spectra_that_were_each_normalised_are_refused():
    normalised = changed(TRIPLE.relative(), lambda el: el.photons_per_nm / el.photons_per_nm.max())
    assert "share one scale" in evaluate(normalised).refusals["relative-el"]


def test_a_voc_with_a_dark_subcell_is_refused():
    red = replace(AM0, irradiance_W_m2_nm=AM0.irradiance_W_m2_nm * (AM0.wavelength_nm > 750))
    assert "gives top only" in evaluate(TRIPLE.relative(), red).refusals["relative-el"]


def test_el_of_another_cell_is_warned_of():
    other = replace(SINGLE, layers=(replace(SINGLE.layers[0], gap_eV=1.44),))
    result = solved(replace(SINGLE.relative(), el=other.relative().el))
    assert "above where its EQE puts it" in result.warnings[0]


def test_a_light_iv_under_another_spectrum_fixes_the_offset_and_is_predicted():
    stack = replace(TRIPLE, resistance_ohm_cm2=0.4)
    light = LightIv(stack.light_iv(BLUE_POOR), BLUE_POOR)
    measurements = stack.measurements(light_ivs=(light,), dark_iv=stack.dark_iv())
    results = pipeline.analyze(measurements, Options(AM0))
    result, (check,) = results.methods["relative-el"], results.light_ivs
    assert vocs(result) == approx(stack.open_circuit(), abs=2e-4)
    assert result.cell.series_resistance_ohm_cm2 == approx(0.4, rel=0.01)
    assert results.measured is None
    assert check.predicted["relative-el"].ff == approx(check.measured.ff, rel=0.002)


def test_a_steady_voc_under_lasers_fixes_the_offset():
    lit = (0.01, 0.03, 0.02)
    steady = SteadyVoc(lit, float(TRIPLE.terminal(0.0, lit)))
    assert vocs(solved(TRIPLE.measurements(steady_voc=steady))) == approx(
        TRIPLE.open_circuit(), abs=2e-4
    )


def test_kirchartzs_form_reads_every_subcell_at_the_stacks_jsc():
    at_jsc_V = TRIPLE.voltages(TRIPLE.photocurrents().min())
    expected_V = at_jsc_V + (TRIPLE.open_circuit().sum() - at_jsc_V.sum()) / 3
    assert vocs(solved(TRIPLE.relative(), kirchartz=True)) == approx(expected_V, abs=2e-4)


def test_a_measured_coupling_replaces_the_estimate():
    stack = replace(STRONGLY_COUPLED, index=1.5)
    measurements = stack.relative()
    guessed = evaluate(measurements)
    subcells = tuple(
        Subcell("", 1, j01, np.sqrt(layer.crossover_A_cm2 * j01), coupling=1.5**2 * j0 / j01)
        for layer, j01, j0 in zip(stack.layers, stack.j01, stack.j0_rad, strict=True)
    )
    options = Options(AM0, measured_coupling=Cell("", 1, stack.temperature_K, subcells))
    result = relative.analyze(measurements, options, guessed.eqe)
    assert vocs(result) == approx(stack.open_circuit(), abs=1e-4)
    assert vocs(guessed.methods["relative-el"]) != approx(stack.open_circuit(), abs=1e-3)


def test_an_estimate_of_more_coupling_than_recombination_is_capped():
    stack = Stack((Layer(1.8, 0.3, 1e-3), Layer(1.2, 1e-3)), index=1.0)
    result = solved(stack.relative())
    assert result.cell.subcells[0].coupling == approx(0.7, abs=0.01)
    assert "capped" in result.warnings[0]


def test_a_table_of_peaks_gets_the_noise_that_its_scatter_shows():
    plain = TRIPLE.relative()
    peaks_nm = EV_NM / np.array([1.88, 1.42, 0.69])
    heights = np.transpose([TRIPLE.emitted(j, peaks_nm).diagonal() for j in CURRENTS_A_CM2])
    noisy = heights * np.random.default_rng(0).normal(1, 0.02, heights.shape)
    result = solved(replace(plain, el=(), el_peaks=ElPeaks(CURRENTS_A_CM2, peaks_nm, noisy)))
    sigma_V = np.mean([reading.sigma_V for reading in result.readings])
    assert sigma_V == approx(0.02 * TRIPLE.kT, rel=0.3)


def test_a_shunt_is_fitted_where_it_shows():
    top, middle, bottom = TRIPLE.layers
    stack = replace(TRIPLE, layers=(top, replace(middle, shunt_ohm_cm2=3000), bottom))
    result = solved(stack.relative(el_noise=0.01))
    assert result.cell.subcells[1].shunt_ohm_cm2 == approx(3000, rel=0.05)
    assert (result.stack.jsc_A_cm2, result.stack.pmax_W_cm2) == approx(stack.jsc_and_pmax(), 0.005)


def test_a_band_that_is_dark_at_low_current_takes_no_shape_from_a_neighbours_far_tail():
    top, middle, bottom = (Layer(gap, 1e-3, 9e-4, urbach_eV=0.007) for gap in (1.9, 1.45, 0.72))
    shunted = (replace(middle, shunt_ohm_cm2=500), replace(bottom, shunt_ohm_cm2=300))
    stack = Stack((top, *shunted), temperature_K=200)
    result = solved(stack.relative(step_nm=2.0))
    assert vocs(result) == approx(stack.open_circuit(), abs=3e-4)
    assert not any("meV" in each for each in result.warnings)


def test_voltages_follow_the_readings_where_two_diodes_cannot():
    log_j = np.log(CURRENTS_A_CM2 / SINGLE.photocurrents()[0])
    v_V = 1.0 + 0.035 * log_j + 0.005 * np.cos(1.2 * log_j)
    table = SubcellVoltages(CURRENTS_A_CM2, v_V[None])
    result = evaluate(SINGLE.measurements(subcell_voltages=table)).methods["subcell-voltages"]
    assert result.subcells[0].dark_curve.v_V == approx(v_V, abs=3e-4)
    assert result.subcells[0].voc_V == approx(1.005, abs=3e-4)


def test_without_a_voc_the_analysis_says_what_would_give_curves():
    results = evaluate(TRIPLE.measurements())
    assert not results.methods
    assert not results.refusals
    assert results.more[0].startswith("Adding one Voc (--voc or --light-iv) would give")


@pytest.mark.parametrize(
    ("voc_V", "words"), [(2600.0, "in volts"), (3.4, "radiative limit"), (1.0, "far too low")]
)
def test_an_impossible_voc_is_called_out(voc_V, words):
    assert any(words in each for each in evaluate(TRIPLE.measurements(voc_V=voc_V)).warnings)
