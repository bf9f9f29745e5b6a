from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from labrig.analysis import pipeline
from labrig.analysis.results import Options
from labrig.data.measurements import Systematic
from tests.analysis.campaign import misses_V
from tests.analysis.synthetic import AM0, SINGLE, STRONGLY_COUPLED, TANDEM, evaluate, vocs


def analyze(measurements):
    return pipeline.analyze(measurements, Options(AM0))


@pytest.fixture(scope="module")
def tandem():
    stated = (Systematic("geometry", "", 0.1), Systematic("detector", "si", 0.03))
    voc_V = float(TANDEM.open_circuit().sum())
    return analyze(TANDEM.measurements(el_is_absolute=True, voc_V=voc_V, systematics=stated))


def budget(result, path="subcells.0.voc_V"):
    return result.uncertainty[path].budget


def test_a_stated_error_has_its_closed_form_effect(tandem):
    geometry = "absolute scale (geometry)"
    assert budget(tandem.methods["absolute-el"])[geometry] == approx(0.1 * TANDEM.kT, rel=0.05)
    assert budget(tandem.methods["relative-el"])[geometry] < 1e-4
    photocurrent = budget(tandem, "eqe.0.photocurrent_A_cm2")["calibration of detector si"]
    assert photocurrent == approx(0.03 * tandem.eqe[0].photocurrent_A_cm2, rel=0.02)
    gap_eV = budget(tandem, "eqe.0.bandgap_eV")["wavelength scale"]
    assert gap_eV == approx(1.68**2 / 1239.84, rel=0.03)


def test_what_two_methods_share_drops_out_of_their_difference(tandem):
    # The methods differ only in one offset, so each subcell has half the stack's difference.
    top, bottom = tandem.agreement.differences
    assert top.sigma_V == approx(bottom.sigma_V, rel=0.05)
    apart_V = [tandem.methods[name].uncertainty["subcells.0.voc_V"].sigma for name in top.methods]
    assert 0.1 * TANDEM.kT < top.sigma_V < 0.9 * np.hypot(*apart_V)


def test_every_method_has_a_band_on_each_curve(tandem):
    for result in tandem.methods.values():
        for path, curve in (
            ("subcells.1.dark_curve.v_V", result.subcells[1].dark_curve),
            ("subcells.1.light_curve.v_V", result.subcells[1].light_curve),
            ("stack_curve.v_V", result.stack_curve),
        ):
            sigma_V = result.uncertainty[path].sigma
            assert sigma_V.shape == curve.v_V.shape
            assert np.isfinite(sigma_V).all()
            assert 5e-4 < sigma_V[-1] < 0.02


def test_the_noise_term_is_the_scatter_of_repeated_measurements_and_is_repeatable():
    def noisy(seed):
        return SINGLE.measurements(el_is_absolute=True, eqe_noise=0.003, step_nm=2.0, seed=seed)

    scatter_V = np.std([vocs(evaluate(noisy(k)).methods["absolute-el"]) for k in range(30)])
    first, again = (budget(analyze(noisy(0)).methods["absolute-el"]) for _ in range(2))
    assert 0.5 < first["reading noise"] / scatter_V < 2
    assert first == again


def test_a_wrongly_guessed_coupling_and_a_far_extrapolation_are_covered():
    other_index = replace(STRONGLY_COUPLED, index=2.7)
    high = TANDEM.relative()
    for stack, measurements, source in (
        (other_index, other_index.relative(), "coupling guessed as n²"),
        (TANDEM, replace(high, el=high.el[-2:]), "extrapolation"),
    ):
        results = analyze(measurements)
        assert budget(results.methods["relative-el"], "subcells.1.voc_V")[source] > 5e-4
        for result in results.methods.values():
            miss_V, sigma_V = misses_V(result, stack.open_circuit())
            assert np.all(abs(miss_V) < 2 * sigma_V)
