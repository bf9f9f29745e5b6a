import numpy as np
import pytest
from pytest import approx
from scipy import constants, integrate

from calibration.spectra import reference_spectrum
from labrig.virtual.bench import load_cell
from sim_instruments import optics
from sim_instruments.cell import BUILT_IN, BenchError, Cell
from sim_instruments.truth import Truth

HC_EV_NM = constants.h * constants.c / constants.e * 1e9


def single(j01_A_cm2, **more):
    subcell = {"name": "GaAs", "bandgap_eV": 1.42, "j01_A_cm2": j01_A_cm2, **more}
    return Truth(Cell(name="x", area_cm2=1, temperature_K=300, subcell=[subcell]))


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_edge_is_steepest_at_its_gap_and_no_photon_counts_twice(name):
    truth, energy_eV = Truth(load_cell(name)), np.arange(0.5, 4, 1e-4)
    eqe = truth.eqe(HC_EV_NM / energy_eV)
    gaps_eV = [subcell.bandgap_eV for subcell in truth.cell.subcell]
    assert energy_eV[np.diff(eqe).argmax(axis=1)] == approx(gaps_eV, abs=1.5e-3)
    assert eqe.sum(axis=0).max() < 1


def test_a_lower_subcell_is_blind_inside_an_upper_ones_band():
    eqe = Truth(load_cell("triple")).eqe([500, 780])
    assert max(eqe[1, 0], *eqe[2]) < 1e-9


def test_emission_fills_the_hemisphere_by_plancks_law():
    truth, kt_J = single(1e-18), constants.k * 300

    def per_eV(energy_eV):
        energy_J = energy_eV * constants.e
        planck = (
            2 * np.pi * energy_J**2 / constants.h**3 / constants.c**2 / np.expm1(energy_J / kt_J)
        )
        return truth.eqe(HC_EV_NM / energy_eV)[0, 0] * planck * constants.e**2 * 1e-4

    expected = integrate.quad(per_eV, 1.1, 2.0, points=[1.42], epsabs=0)[0]
    assert truth.j0_rad_A_cm2()[0] == approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("name", ["am0", "am1.5g", "am1.5d"])
def test_its_own_solar_spectra_give_the_standard_tables_photocurrents(name):
    truth, table = Truth(load_cell("four-junction")), reference_spectrum(name)
    flux = table.irradiance_W_m2_nm * 1e-4 * table.wavelength_nm / HC_EV_NM
    expected = np.trapezoid(truth.eqe(table.wavelength_nm) * flux, table.wavelength_nm)
    assert truth.photocurrents_A_cm2(name) == approx(expected, rel=1e-3)


def test_a_first_diode_too_small_for_the_usual_eqe_lowers_the_eqe():
    truth = single(1e-21, coupling=0.5)
    assert 0.4e-21 < truth.j0_rad_A_cm2()[0] < 0.5e-21


@pytest.mark.parametrize("more", [{}, {"bench": {"eqe": 0.5}}])
def test_a_cell_beyond_the_radiative_limit_is_refused_with_a_j01_that_works(more):
    with pytest.raises(BenchError, match="'GaAs' is beyond the radiative limit") as refusal:
        single(1e-23, **more)
    assert single(float(str(refusal.value).split()[-1]), **more).eqe(600) > 0.45


def test_a_photodiode_collects_the_share_that_random_lambertian_rays_give():
    random, rays = np.random.default_rng(1), 1_000_000
    sine2, turn = random.random(rays), random.uniform(0, 2 * np.pi, rays)
    start_mm = random.uniform(-10, 10, rays) + 1j * random.uniform(-10, 10, rays)
    end_mm = start_mm + 8 * np.sqrt(sine2 / (1 - sine2)) * np.exp(1j * turn)
    assert optics.collected_share(4.0, 5.0, 8.0) == approx(np.mean(abs(end_mm) < 5), rel=0.01)
