"""The levels of several lamps, against values that were calculated independently."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog, minimize

from calibration.matching import Mixer, UnreachableError
from calibration.spectra import Spectrum, combined, lamp_spectrum, reference_spectrum

SUN = reference_spectrum("am1.5g")
TANDEM = [(np.array(band_nm), np.full(2, 0.9)) for band_nm in ([300.0, 740.0], [740.0, 1150.0])]


def gaussian(centre_nm, fwhm_nm=200.0):
    """With 1000 W/m² on the standard's grid."""
    nm = SUN.wavelength_nm
    shape = 0.5 ** ((2 * (nm - centre_nm) / fwhm_nm) ** 2)
    return Spectrum("", nm, 1000 * shape / np.trapezoid(shape, nm))


def two_lamps(most=1.0, eqes=TANDEM):
    return Mixer(eqes, [gaussian(550), gaussian(900)], np.full(2, most), SUN)


def leds(centres_nm, most_A_cm2):
    lamps = [lamp_spectrum("", nm, 60.0) for nm in centres_nm]
    return Mixer(TANDEM, lamps, np.full(len(lamps), most_A_cm2), SUN)


def test_two_lamps_give_the_check_values_to_their_last_digit():
    mixer = two_lamps()
    assert 1e3 * mixer.standard_A_cm2 == approx([20.883, 19.255], abs=5e-4)
    assert 1e3 * mixer.matrix_A_cm2.ravel() == approx([39.215, 1.529, 0.707, 63.663], abs=5e-4)
    assert mixer.levels(np.ones(2)) == approx([0.52096, 0.29667], abs=5e-6)
    assert mixer.levels(np.array([1.05, 0.95])) == approx([0.54819, 0.28124], abs=5e-6)


def test_the_scale_of_each_eqe_cancels():
    relative = [(nm, scale * eqe) for (nm, eqe), scale in zip(TANDEM, (0.01, 7), strict=True)]
    assert two_lamps(eqes=relative).levels(np.ones(2)) == approx([0.52096, 0.29667], abs=5e-6)


def test_lasers_are_set_exactly_although_their_spectrum_is_far_from_the_standard():
    lasers = Mixer(TANDEM, [lamp_spectrum("", nm) for nm in (405, 803)], np.ones(2), SUN)
    assert lasers.levels(np.ones(2)) == approx(lasers.standard_A_cm2 / 0.9, rel=1e-8)


def test_a_target_out_of_reach_is_refused_with_its_subcell_and_its_miss():
    with pytest.raises(UnreachableError) as dim:
        two_lamps(most=0.4).levels(np.ones(2))
    assert dim.value.subcell == 0
    assert dim.value.miss == approx((0.4 * 39.215 + 0.3 * 1.529) / 20.883 - 1, abs=2e-3)
    # The blue lamp alone gives the bottom subcell 2 % of its photocurrent.
    with pytest.raises(UnreachableError):
        two_lamps().levels(np.array([1, 0.019]))
    assert two_lamps().levels(np.array([1, 0.02]))[1] == approx(0, abs=2e-4)


def test_many_lamps_come_as_near_to_the_standard_as_another_optimiser_brings_them():
    mixer, nm = leds(np.arange(400, 1101, 70), 4.5e-3), np.arange(300.0, 1300.0)
    each = np.array([np.interp(nm, s.wavelength_nm, s.irradiance_W_m2_nm) for s in mixer.lamps])
    sun = np.interp(nm, SUN.wavelength_nm, SUN.irradiance_W_m2_nm)

    def distance(shares):
        return np.mean(((shares * mixer.most) @ each - sun) ** 2)

    matched = {"type": "eq", "fun": lambda shares: mixer.suns(shares * mixer.most) - 1}
    count = len(mixer.lamps)
    other = minimize(distance, np.full(count, 0.5), bounds=[(0, 1)] * count, constraints=matched)
    found = mixer.levels(np.ones(2))
    assert mixer.suns(found) == approx(1, abs=1e-6)
    assert found.max() == mixer.most[0] and found.min() >= 0
    assert found / mixer.most == approx(other.x, abs=0.01)


def test_a_target_is_refused_exactly_where_a_linear_program_has_no_solution():
    random, refused = np.random.default_rng(0), []
    for _ in range(40):
        mixer = leds(random.uniform(400, 1100, random.integers(2, 12)), 0.012)
        suns = random.uniform(0.01, 1.2, 2)
        shares = mixer.matrix_A_cm2 * mixer.most / mixer.standard_A_cm2[:, None]
        refused.append(not linprog(0 * mixer.most, A_eq=shares, b_eq=suns, bounds=(0, 1)).success)
        if refused[-1]:
            with pytest.raises(UnreachableError):
                mixer.levels(suns)
        else:
            assert mixer.suns(mixer.levels(suns)) == approx(suns, rel=1e-5)
    assert 5 < sum(refused) < 35


def test_lamps_with_fine_steps_make_up_for_those_with_coarse_ones():
    lamps = [lamp_spectrum("", nm, 60.0) for nm in (450, 600, 850, 1000)]
    mixer = Mixer(TANDEM, lamps, np.array([0.02, 0.2, 0.2, 0.02]), SUN)
    exact, step = mixer.levels(np.ones(2)), mixer.most / 100
    found = mixer.on_steps(exact, lambda k, level: round(level / step[k]) * step[k])
    assert found / step == approx(np.round(found / step))
    assert mixer.suns(found) == approx(1, abs=0.005)
    assert mixer.suns(np.round(exact / step) * step) != approx(1, abs=0.01)


@pytest.mark.parametrize("shape", [{}, {"fwhm_nm": 40.0}, {"shape": gaussian(620, 40)}])
def test_a_lamp_has_unit_flux_and_the_power_of_its_photons(shape):
    lamp = lamp_spectrum("red", 620.0, **shape)
    assert lamp.photocurrent_A_cm2(*TANDEM[0]) == approx(0.9, rel=1e-5)
    assert lamp.power_W_cm2 == approx(1239.842 / 620, rel=1e-4)


def test_combined_lamps_leave_the_range_between_them_dark():
    flat = [Spectrum("", np.array([nm, nm + 100.0]), np.ones(2)) for nm in (400, 900)]
    assert 1e4 * combined("", flat, [1, 2]).incident_W_cm2 == approx(300)
