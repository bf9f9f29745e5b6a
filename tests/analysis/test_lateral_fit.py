import re
from dataclasses import replace

import numpy as np
import pytest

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
@pytest.mark.parametrize(("junction", "nominal"), [(GAINP, 717), (GAAS, 151)])
def test_noisy_curves_give_the_papers_sheet_resistances_within_a_tenth(junction, nominal, diodes):
    truth = replace(COARSE, junctions=(junction,))
    start = changed(truth, sheet_above_ohm_sq=nominal)
    if diodes:
        start = changed(start, j01_A_cm2=100 * junction.j01_A_cm2, j02_A_cm2=0.0)
    result = fit(start, 0, measured(truth), diodes=diodes)
    expected = [junction.sheet_above_ohm_sq, junction.j01_A_cm2, junction.j02_A_cm2]
    values = [each.value for each in result.parameters]
    assert values == pytest.approx(expected[: 3 if diodes else 1], rel=0.1, abs=0)
    assert all(each.determined for each in result.parameters)
    assert not any("misses" in warning for warning in result.warnings)


def test_the_warning_of_a_coarse_mesh_foretells_what_a_finer_one_does():
    device = replace(SMALL, mesa=replace(SMALL.mesa, unit_width_um=10))
    data = measured(device, noise_V=0)
    (warning,) = fit(device, 0, data, diodes=False).warnings
    foretold = float(re.search(r"about ([+-]\d+)%", warning)[1]) / 100
    finer = fit(replace(device, mesa=device.mesa.refined()), 0, data, diodes=False)
    assert finer.parameters[0].value / 1850 - 1 == pytest.approx(foretold, abs=0.02)
    assert not any("half the size" in warning for warning in finer.warnings)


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
