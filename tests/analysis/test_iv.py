import numpy as np
import pytest
from pytest import approx
from scipy.special import lambertw

from labrig.analysis.iv import figures
from labrig.data.measurements import IvCurve

KT_V, JSC, J0 = 0.0257, 0.02, 1e-18


def ideal(v_V):
    return IvCurve(v_V, J0 * np.expm1(v_V / KT_V) - JSC)


@pytest.mark.parametrize("step_V", [0.005, 0.02, 0.05])
def test_an_ideal_diode_gives_its_closed_forms_even_on_coarse_steps(step_V):
    found = figures(ideal(np.arange(1.1, -0.2, -step_V)), 0.1)
    vmp_V = KT_V * (lambertw(np.e * (JSC / J0 + 1)).real - 1)
    assert found.voc_V == approx(KT_V * np.log(JSC / J0), abs=step_V / 50)
    assert found.jsc_A_cm2 == approx(JSC)
    assert found.efficiency == approx(-vmp_V * ideal(vmp_V).j_A_cm2 / 0.1, rel=1e-4)


def test_noise_does_not_bias_the_maximum_power_upwards():
    clean, random = ideal(np.arange(-0.1, 1.0, 0.002)), np.random.default_rng(0)
    noisy = (IvCurve(clean.v_V, random.normal(clean.j_A_cm2, 0.004 * JSC)) for _ in range(20))
    mean_W_cm2 = np.mean([figures(curve).pmax_W_cm2 for curve in noisy])
    assert mean_W_cm2 == approx(figures(clean).pmax_W_cm2, rel=1e-3)


def test_a_sweep_up_and_down_is_averaged():
    v_V = np.linspace(-0.1, 1.0, 111)
    j_A_cm2 = ideal(v_V).j_A_cm2
    both = IvCurve(np.append(v_V, v_V[::-1]), np.append(j_A_cm2 - 1e-3, j_A_cm2[::-1] + 1e-3))
    assert figures(both).jsc_A_cm2 == approx(JSC)


@pytest.mark.parametrize("v_V", [np.linspace(0, 0.8, 50), np.linspace(0.5, 1.0, 50)])
def test_a_curve_that_stops_short_has_no_figures(v_V):
    assert figures(ideal(v_V)) is None


def test_a_dark_curve_has_no_figures():
    v_V = np.linspace(-0.5, 1, 50)
    assert figures(IvCurve(v_V, J0 * np.expm1(v_V / KT_V))) is None
