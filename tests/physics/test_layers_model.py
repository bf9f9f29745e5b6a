from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import e, epsilon_0, k
from scipy.integrate import quad
from scipy.linalg import solve_banded

from calibration.spectra import reference_spectrum
from labrig.data.measurements import EqeCurve
from labrig.formats.config import layersfile
from labrig.physics.layers import model, transport
from labrig.physics.layers.optics import Absorption
from labrig.physics.photocurrent import photocurrent_A_cm2

DEVICE = layersfile.read(layersfile.EXAMPLE)
AM0 = reference_spectrum("am0")
THERMAL_V = k * 298.15 / e
TABLE_1 = {
    "no recombination": 29.2,
    "Ge back": 29.2,
    "Ge front": 29.0,
    "GaInAs front": 28.5,
    "GaInAs back": 27.3,
    "GaInP back": 26.6,
    "GaInP front": 24.7,
}


def depleted_nm(junction, v_V=0.0):
    """Lin's Eqs. 10 to 13, in SI units: on the emitter's side and on the base's."""
    donors, acceptors = 1e6 * junction.emitter.doping_cm3, 1e6 * junction.base.doping_cm3
    ni = 1e6 * transport.intrinsic_cm3(junction, 298.15)
    drop_V = THERMAL_V * (np.log(donors * acceptors / ni**2) - 2) - v_V
    width = np.sqrt(
        2 * junction.permittivity * epsilon_0 / e * (1 / donors + 1 / acceptors) * drop_V
    )
    return 1e9 * width * np.array([acceptors, donors]) / (donors + acceptors)


def diffused(region, y_nm, generation_per_nm):
    """The flux into the junction at y = 0, by finite volumes; a column for each wavelength."""
    diffusivity = region.mobility_cm2_Vs * THERMAL_V * 1e14
    link = diffusivity / np.diff(y_nm)
    volume = np.gradient(y_nm)
    volume[[0, -1]] /= 2
    diagonal = link + np.append(link[1:], region.velocity_cm_s * 1e7)
    diagonal += volume[1:] / (region.lifetime_ns * 1e-9)
    bands = [-link, diagonal, np.append(-link[1:], 0)]
    made = generation_per_nm * volume[:, None]
    return link[0] * solve_banded((1, 1), bands, made[1:])[0] + made[0]


def profile(light, x_nm):
    x_nm, alpha = x_nm[:, None], 2 * light.wavenumber_per_nm.imag
    fringes = (light.standing * np.exp(2j * light.wavenumber_per_nm.real * x_nm)).real
    returning = light.backward * np.exp(-alpha * (light.thickness_nm - x_nm))
    return light.forward * np.exp(-alpha * x_nm) + returning + fringes


@pytest.mark.parametrize("velocities", [(0, 0), (1e6, 0), (3e4, 1e6)])
@pytest.mark.parametrize("index", range(3))
def test_the_eqe_solves_the_diffusion_equation(index, velocities):
    solved = model.solve(DEVICE, np.arange(300.0, 1700, 20))
    junction = DEVICE.junctions[index].with_velocities(*velocities)
    light = solved.light.films[3 + index]
    upper_nm, lower_nm = junction.emitter.thickness_nm + depleted_nm(junction) * [-1, 1]
    up_nm = np.linspace(0, upper_nm, 400)
    down_nm = np.linspace(0, 1, 1500) ** 2 * (light.thickness_nm - lower_nm)
    zone_nm = np.linspace(upper_nm, lower_nm, 400)
    expected = (
        diffused(junction.emitter, up_nm, profile(light, upper_nm - up_nm))
        + np.trapezoid(profile(light, zone_nm), zone_nm, axis=0)
        + diffused(junction.base, down_nm, profile(light, lower_nm + down_nm))
    )
    assert expected.max() > 0.7
    assert solved.responses[index].eqe(*velocities) == pytest.approx(expected, abs=1e-4)


def test_the_eqe_is_smooth_where_alpha_l_is_one():
    junction = DEVICE.junctions[1]
    length_nm = transport.neutral_regions(junction, 298.15, 0.0)[1].length_nm
    alpha = np.array([1 - 1e-6, 1, 1 + 1e-6]) / length_nm
    light = Absorption(3700.0, 0.5j * alpha, alpha, 0 * alpha, 0j * alpha)
    low, at_pole, high = transport.response(junction, 298.15, light).eqe(1e5, 1e5)
    assert low < at_pole < high
    assert at_pole == pytest.approx((low + high) / 2, rel=1e-11)


def test_the_papers_absorption_laws_give_the_known_lossless_photocurrents():
    wavelength_nm = np.arange(270.0, 1600)
    left, currents = 1.0, []
    for junction in DEVICE.junctions:
        alpha = 4 * np.pi * junction.material.index(wavelength_nm).imag / wavelength_nm
        passed = np.exp(-alpha * (junction.emitter.thickness_nm + junction.base.thickness_nm))
        currents.append(1e3 * photocurrent_A_cm2(EqeCurve(wavelength_nm, left * (1 - passed)), AM0))
        left = left * passed
    assert currents == pytest.approx([20.2, 18.9, 32.8], rel=0.01)


@pytest.mark.parametrize("junction", DEVICE.junctions, ids=lambda each: each.name)
def test_j01_is_that_of_equations_7_and_8(junction):
    v_V = transport.reference_voltage_V(junction, 298.15)
    expected = 0
    for part, zone_nm in zip(
        (junction.emitter, junction.base), depleted_nm(junction, v_V), strict=True
    ):
        diffusivity = part.mobility_cm2_Vs * THERMAL_V
        length = np.sqrt(diffusivity * part.lifetime_ns * 1e-9)
        s, h = (
            part.velocity_cm_s * length / diffusivity,
            (part.thickness_nm - zone_nm) * 1e-7 / length,
        )
        scale = e * transport.intrinsic_cm3(junction, 298.15) ** 2 / part.doping_cm3
        expected += scale * diffusivity / length * (s + np.tanh(h)) / (s * np.tanh(h) + 1)
    assert transport.diodes(junction, 298.15).j01_A_cm2 == pytest.approx(expected, rel=1e-9, abs=0)


def test_j02_is_the_recombination_integrated_across_the_depletion_zone():
    junction = DEVICE.junctions[0]
    v_V = transport.reference_voltage_V(junction, 298.15)
    barrier = (transport.built_in_V(junction, 298.15) - v_V) / THERMAL_V
    # Per exp(V/2kT), in a uniform field: n + p = 2 ni cosh(barrier · x).
    mean = quad(lambda x: 1 / (2 * np.cosh(barrier * x)), -0.5, 0.5)[0]
    rate = transport.intrinsic_cm3(junction, 298.15) / (junction.depletion_lifetime_ns * 1e-9)
    expected = e * rate * mean * depleted_nm(junction, v_V).sum() * 1e-7
    assert transport.diodes(junction, 298.15).j02_A_cm2 == pytest.approx(expected, rel=1e-3, abs=0)


def test_gaas_has_its_handbook_intrinsic_density():
    gaas = replace(DEVICE.junctions[1], bandgap_eV=1.424)
    assert transport.intrinsic_cm3(gaas, 300.0) == pytest.approx(2.1e6, rel=0.1)


def test_the_interfaces_rank_and_cost_as_in_table_1():
    ours = {case.name: 100 * case.figures.efficiency for case in model.solve(DEVICE).cases(AM0)}
    assert sorted(ours, key=ours.get, reverse=True) == list(TABLE_1)
    assert ours == pytest.approx(TABLE_1, abs=1.5)
