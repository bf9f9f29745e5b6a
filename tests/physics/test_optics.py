import numpy as np
import pytest
from pytest import approx
from scipy.constants import Stefan_Boltzmann, c, h

from calibration.spectra import reference_spectrum
from labrig.data.measurements import EqeCurve
from labrig.physics.geometry import collected_share
from labrig.physics.photocurrent import absorbed_W_cm2, photocurrent_A_cm2
from labrig.physics.reciprocity import black_body_per_s_cm2_nm, passband_gain


def test_an_ideal_silicon_absorber_gives_the_shockley_queisser_current():
    # Rühle (2016) tabulates 44.23 mA/cm² for 1.1 eV under AM1.5G.
    step = EqeCurve(np.array([280.0, 1239.842 / 1.1]), np.ones(2))
    assert photocurrent_A_cm2(step, reference_spectrum("am1.5g")) == approx(44.23e-3, rel=2e-3)


def test_a_black_absorber_takes_all_the_power():
    black = EqeCurve(np.array([100.0, 5000.0]), np.ones(2))
    assert absorbed_W_cm2(black, reference_spectrum("am1.5g")) == approx(0.10004, rel=1e-3)


def test_the_black_body_radiates_by_stefans_law_in_wiens_limit():
    nm = np.geomspace(500, 1e7, 20_000)
    power_W_m2 = 1e4 * np.trapezoid(black_body_per_s_cm2_nm(nm, 300) * h * c / (nm * 1e-9), nm)
    assert power_W_m2 == approx(Stefan_Boltzmann * 300**4 * 90 / np.pi**4, rel=1e-4)


def test_the_passband_gain_is_that_of_a_numerical_convolution():
    offset_nm = np.linspace(-10, 10, 2001)
    triangle = 1 - np.abs(offset_nm) / 10
    rise = black_body_per_s_cm2_nm(660 + offset_nm, 300) / black_body_per_s_cm2_nm(660, 300)
    gain = passband_gain(np.array(10.0), np.array(660.0), 300)
    assert gain == approx(np.average(rise, weights=triangle), rel=5e-3)


@pytest.mark.parametrize(("radius_cm", "distance_cm"), [(0.5, 0.3), (0.15, 2.0), (2.0, 0.5)])
def test_the_collected_share_is_that_of_traced_rays(radius_cm, distance_cm):
    random = np.random.default_rng(0)
    count = 1_000_000
    start = random.uniform(-1, 1, count) + 1j * random.uniform(-1, 1, count)
    sine_squared = random.random(count)  # Lambert's law
    tangent = np.sqrt(sine_squared / (1 - sine_squared))
    end = start + distance_cm * tangent * np.exp(2j * np.pi * random.random(count))
    traced = np.mean(np.abs(end) < radius_cm)
    assert collected_share(4.0, radius_cm, distance_cm) == approx(
        traced, abs=4 * np.sqrt(traced / count)
    )
