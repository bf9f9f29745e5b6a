import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import e, k
from scipy.integrate import solve_ivp

from labrig.analysis.devices.lateral import fit
from labrig.data.measurements import IvCurve
from labrig.physics.lateral import luminescence
from labrig.physics.lateral.device import Junction
from tests.physics.lateral_networks import PAPER, SMALL, TRIPLE

COARSE = replace(PAPER, mesa=replace(PAPER.mesa, unit_width_um=30, unit_length_um=120))
GAINP, GAAS = PAPER.junctions[0], Junction("GaAs", 1e-19, 1e-11, 100)


def measured(device, subcell=0, seed=0, noise_V=5e-4):
    """Half a millivolt is 2 % of the luminescence."""
    rng = np.random.default_rng(seed)
    truth = luminescence.simulate(device)[subcell]
    return {
        kind: IvCurve(rng.normal(curve.v_V, noise_V), curve.j_A_cm2)
        for kind, curve in (("el", truth.el.curve), ("pl", truth.pl.curve))
    }


def changed(device, **values):
    return replace(device, junctions=(replace(device.junctions[0], **values),))


@pytest.mark.parametrize("diodes", [False, True])
@pytest.mark.parametrize(
    ("junction", "nominal", "noise_V"), [(GAINP, 717, 1e-3), (GAAS, 151, 5e-4)]
)
def test_noisy_curves_give_the_papers_sheet_resistances_within_a_tenth(
    junction, nominal, noise_V, diodes
):
    truth = replace(COARSE, junctions=(junction,))
    start = changed(truth, sheet_above_ohm_sq=nominal)
    if diodes:
        start = changed(start, j01_A_cm2=100 * junction.j01_A_cm2, j02_A_cm2=0.0)
    result = fit(start, 0, measured(truth, noise_V=noise_V), diodes=diodes)
    expected = [junction.sheet_above_ohm_sq, junction.j01_A_cm2, junction.j02_A_cm2]
    values = [each.value for each in result.parameters]
    assert values == pytest.approx(expected[: 3 if diodes else 1], rel=0.1, abs=0)
    assert all(each.determined for each in result.parameters)
    assert not any("misses" in warning for warning in result.warnings)


def test_a_millivolt_of_noise_leaves_a_low_sheet_resistance_as_uncertain_as_is_stated():
    """100 Ω/sq bends the curves so little that single fits are more than a tenth off."""
    truth = replace(COARSE, junctions=(GAAS,))
    start = changed(truth, sheet_above_ohm_sq=151)
    curves = (measured(truth, seed=seed, noise_V=1e-3) for seed in range(20))
    sheets = [fit(start, 0, each, diodes=False).parameters[0] for each in curves]
    rms = np.sqrt(np.mean([(each.value / 100 - 1) ** 2 for each in sheets]))
    assert rms < 0.1
    assert np.mean([each.high - each.low for each in sheets]) == pytest.approx(400 * rms, rel=0.35)
    assert sum(each.low < 100 < each.high for each in sheets) >= 17


STRIP = replace(
    PAPER,
    mesa=replace(PAPER.mesa, width_um=600, length_um=20_000, unit_width_um=1, unit_length_um=250),
    metal=replace(
        PAPER.metal,
        finger_pitch_um=300,
        finger_width_um=30,
        bus_bars=1,
        bus_width_um=250,
        resistivity_ohm_cm=1e-12,
        contact_ohm_cm2=1e-9,
    ),
    laser_diameter_um=600,
    collection_diameter_um=600,
)


@pytest.fixture(scope="module")
def strip_el():
    """STRIP's EL without the network: V'' = R·J(V), from midway between two fingers to one."""
    thermal_V, gap_cm, pitch_cm = k * 298.15 / e, 135e-4, 300e-4

    def j_A_cm2(v_V):
        first, second = np.expm1(v_V / thermal_V), np.expm1(v_V / thermal_V / 2)
        return GAINP.j01_A_cm2 * first + GAINP.j02_A_cm2 * second

    def slopes(_, state):
        v_V, lateral_A_cm = state
        return 1850 * lateral_A_cm, j_A_cm2(v_V)

    x_cm = (np.arange(500) + 0.5) / 500 * gap_cm
    # The round spot sees each x twice: in the central gap, and in the next one.
    chord_cm = sum(np.sqrt(pitch_cm**2 - x**2) for x in (x_cm, pitch_cm - x_cm))
    points = []
    for middle_V in GAINP.voltage_V(np.geomspace(1e-3, 0.2, 12), 298.15):
        strip = solve_ivp(
            slopes, (0, gap_cm), [middle_V, 0], rtol=1e-10, atol=1e-14, dense_output=True
        )
        light = np.average(np.exp(strip.sol(x_cm)[0] / thermal_V), weights=chord_cm)
        metal_V, lateral_A_cm = strip.y[:, -1]
        bus_share, finger_share = 250 / 20_000, 30 / 300
        gridded_A_cm2 = 2 * lateral_A_cm / pitch_cm + finger_share * j_A_cm2(metal_V)
        mean_A_cm2 = (1 - bus_share) * gridded_A_cm2 + bus_share * j_A_cm2(metal_V)
        points.append((thermal_V * np.log(light), mean_A_cm2))
    return {"el": IvCurve(*np.transpose(points))}


def test_the_light_of_a_strip_gives_its_sheet_resistance(strip_el):
    result = fit(changed(STRIP, sheet_above_ohm_sq=717), 0, strip_el, diodes=False)
    assert result.parameters[0].value == pytest.approx(1850, rel=0.02)
    assert not result.warnings


def test_a_mean_of_voltages_would_make_that_sheet_resistance_too_low(strip_el, monkeypatch):
    def mean_V(circuit, junction_V):
        return (junction_V * circuit.collection).sum(axis=(1, 2))

    monkeypatch.setattr(luminescence, "detected_V", mean_V)
    result = fit(STRIP, 0, strip_el, diodes=False)
    assert result.parameters[0].value < 0.9 * 1850


def test_the_warning_of_a_coarse_mesh_foretells_what_a_finer_one_does():
    device = replace(SMALL, mesa=replace(SMALL.mesa, unit_width_um=10))
    data = measured(device, noise_V=0)
    finer = fit(device, 0, data, diodes=False)
    for _ in range(2):
        coarse = finer
        (warning,) = (each for each in coarse.warnings if "half the size" in each)
        foretold = float(re.search(r"about ([+-]\d+)%", warning)[1]) / 100
        device = replace(device, mesa=device.mesa.refined())
        finer = fit(device, 0, data, diodes=False)
        change = finer.parameters[0].value / coarse.parameters[0].value - 1
        assert change == pytest.approx(foretold, abs=0.02)


def test_the_interval_holds_the_truth_nineteen_times_in_twenty():
    sheets = [fit(SMALL, 0, measured(SMALL, seed=s), diodes=False).parameters[0] for s in range(20)]
    assert sum(each.low < 1850 < each.high for each in sheets) >= 17
    spread = np.std([each.value for each in sheets])
    assert np.mean([each.high - each.low for each in sheets]) == pytest.approx(4 * spread, rel=0.35)


def test_low_currents_alone_determine_neither_the_sheet_resistance_nor_j01():
    device = replace(SMALL, currents_A=tuple(np.geomspace(1e-9, 1e-7, 12)))
    result = fit(device, 0, measured(device), diodes=True)
    assert [each.determined for each in result.parameters] == [False, False, True]


def test_pl_alone_gives_a_buried_junctions_sheet_resistance():
    truth = replace(SMALL, junctions=TRIPLE)
    middle = replace(TRIPLE[1], sheet_above_ohm_sq=30)
    start = replace(truth, junctions=(TRIPLE[0], middle, TRIPLE[2]))
    result = fit(start, 1, {"pl": measured(truth, 1, noise_V=1e-4)["pl"]}, diodes=False)
    assert result.parameters[0].value == pytest.approx(300, rel=0.1)


def test_wrong_diodes_are_reported_as_a_misfit():
    result = fit(changed(SMALL, j01_A_cm2=1.5e-26), 0, measured(SMALL), diodes=False)
    assert "more than noise explains" in result.warnings[0]
