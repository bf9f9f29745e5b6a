from dataclasses import replace

import pytest
from pytest import approx

from labrig.analysis.diagnostics import heating
from tests.analysis.synthetic import TRIPLE, evaluate


def detected(rise_K, shift_eV_K=-4e-4):
    """The spectrum at the highest current is that of a warmer cell."""
    layers = tuple(replace(x, gap_eV=x.gap_eV + shift_eV_K * rise_K) for x in TRIPLE.layers)
    warm = replace(TRIPLE, layers=layers, temperature_K=TRIPLE.temperature_K + rise_K)
    cool = TRIPLE.measurements(el_noise=0.003, step_nm=2.0)
    hot = warm.measurements(el_noise=0.003, step_nm=2.0, seed=1).el[-1]
    cool = replace(cool, el=(cool.el[3], hot))
    return heating.detect(cool, evaluate(cool).eqe)


@pytest.mark.parametrize("rise_K", [3.0, 15.0])
def test_the_rise_is_read_from_shift_and_tail(rise_K):
    found = detected(rise_K)
    assert found.is_notable
    assert found.rise_K == approx(rise_K, rel=0.1)
    assert [band.shift_eV for band in found.bands] == approx([-4e-4 * rise_K] * 3, rel=0.15)


def test_a_gap_that_widens_leaves_the_tail_to_tell():
    assert detected(10.0, shift_eV_K=3e-4).rise_K == approx(10, rel=0.15)


def test_a_cool_cell_is_not_flagged():
    assert not detected(0.0).is_notable


def test_one_spectrum_tells_nothing():
    measurements = TRIPLE.measurements()
    one = replace(measurements, el=measurements.el[-1:])
    assert heating.detect(one, evaluate(one).eqe) is None
