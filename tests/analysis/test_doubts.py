"""Wrong input that still gives numbers must not pass in silence, and sound input must."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from labrig.analysis.diagnostics import plausibility
from labrig.analysis.el import peaks
from labrig.analysis.eqe.subcells import photocurrents_A_cm2
from labrig.data.measurements import IvCurve
from tests.analysis.synthetic import AM0, STRONGLY_COUPLED, TRIPLE, evaluate


def with_signals(measurements, change):
    el = (replace(each, photons_per_nm=change(i, each)) for i, each in enumerate(measurements.el))
    return replace(measurements, el=tuple(el))


def test_sound_noisy_data_raises_no_doubt():
    stack = replace(TRIPLE, resistance_ohm_cm2=2.0)
    measurements = stack.relative(eqe_noise=0.002, el_noise=0.02, dark_iv=stack.dark_iv())
    results = evaluate(measurements)
    result, lit_A_cm2 = results.methods["relative-el"], photocurrents_A_cm2(results.eqe, AM0)
    assert not results.warnings
    assert not list(plausibility.dark_iv(result, measurements))
    assert not list(plausibility.estimated_coupling(result.circuit, lit_A_cm2))


@pytest.mark.parametrize("true_K", [260.0, 340.0])
def test_the_els_tail_shows_a_misstated_temperature(true_K):
    measurements = replace(TRIPLE, temperature_K=true_K).relative(el_noise=0.01)
    warnings = evaluate(replace(measurements, temperature_K=298.15)).warnings
    (sentence,) = (each for each in warnings if "--temperature" in each)
    assert float(sentence.split("about ")[1].split()[0]) == approx(true_K, abs=6)


def test_a_change_of_exposure_within_the_sweep_is_placed():
    dimmed = with_signals(
        TRIPLE.relative(), lambda i, el: el.photons_per_nm / (10 if i > 12 else 1)
    )
    (sentence,) = (each for each in evaluate(dimmed).warnings if "exposure" in each)
    assert "from 132 to 209 mA/cm²" in sentence


def test_a_gratings_second_order_is_named():
    def unfiltered(_, el):
        nm, photons = el.wavelength_nm, el.photons_per_nm
        return photons + 0.03 * np.interp(nm / 2, nm, photons)

    measurements = with_signals(TRIPLE.relative(), unfiltered)
    (sentence,) = plausibility.stray_peaks(peaks.find(measurements.el, evaluate(measurements).eqe))
    assert "that of top in a grating's second order" in sentence


@pytest.mark.parametrize(("factor", "side"), [(10.0, "below"), (0.1, "above")])
def test_a_dark_iv_on_the_wrong_area_is_called_out(factor, side):
    dark = TRIPLE.dark_iv()
    measurements = TRIPLE.relative(dark_iv=IvCurve(dark.v_V, factor * dark.j_A_cm2))
    (sentence,) = plausibility.dark_iv(evaluate(measurements).methods["relative-el"], measurements)
    assert f"mV {side} the sum" in sentence


def test_a_jsc_that_rests_on_estimated_coupling_is_given_without_it_too():
    circuit = evaluate(STRONGLY_COUPLED.relative()).methods["relative-el"].circuit
    lit_A_cm2, (jsc_A_cm2, _) = STRONGLY_COUPLED.photocurrents(), STRONGLY_COUPLED.jsc_and_pmax()
    (sentence,) = plausibility.estimated_coupling(circuit, lit_A_cm2)
    without, _, estimated = sentence.split("from ")[1].split()[:3]
    assert float(without) == approx(1e3 * lit_A_cm2.min(), rel=0.002)
    assert float(estimated) == approx(1e3 * jsc_A_cm2, rel=0.002)
