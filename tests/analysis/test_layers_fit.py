from dataclasses import replace

import numpy as np
import pytest

from labrig.analysis.devices.layers import fit
from labrig.data.measurements import EqeCurve
from labrig.errors import InputError
from labrig.formats.config import layersfile
from labrig.physics.layers import model, transport

DEVICE = layersfile.read(layersfile.EXAMPLE)
TRUTH = [2e5, 4e4, 4e5, 2e4, 5e4, 1e3]
WAVELENGTH_NM = np.arange(310.0, 1800, 5)


def measured(velocities=TRUTH, seed=0, noise=0.005, scale=0.97, device=DEVICE):
    rng = np.random.default_rng(seed)
    scale = np.broadcast_to(scale, 3)
    curves = [
        scale[i] * response.eqe(*velocities[2 * i : 2 * i + 2])
        for i, response in enumerate(model.solve(device, WAVELENGTH_NM).responses)
    ]
    return [EqeCurve(WAVELENGTH_NM, each + rng.normal(0, noise, each.size)) for each in curves]


@pytest.mark.parametrize("front_cm_s", [5.15e4, 2e5])
def test_a_noisy_eqe_gives_the_top_front_velocity_within_a_fifth(front_cm_s):
    for seed in range(5):
        result = fit(DEVICE, measured([front_cm_s, *TRUTH[1:]], seed))
        assert result.velocities[0].determined
        assert result.velocities[0].value == pytest.approx(front_cm_s, rel=0.2)
        assert not result.warnings


def test_the_intervals_hold_the_truth_nineteen_times_in_twenty():
    rng = np.random.default_rng(1)
    scales = rng.normal(1, 0.03, (20, 1)) + rng.normal(0, 0.01, (20, 3))
    held = [
        (each.low or 0) <= true <= (each.high or np.inf)
        for seed, scale in enumerate(scales)
        for each, true in zip(
            fit(DEVICE, measured(seed=seed, scale=scale)).velocities, TRUTH, strict=True
        )
    ]
    assert 0.9 <= np.mean(held) < 1


def test_the_back_of_the_thick_germanium_is_not_determined():
    assert not fit(DEVICE, measured()).velocities[5].determined


def test_a_velocity_too_low_to_matter_gets_only_an_upper_limit():
    front = fit(DEVICE, measured([100, *TRUTH[1:]])).velocities[0]
    assert (front.determined, front.low) == (False, None)
    assert 100 < front.high < 5e4


def test_j01_determines_a_back_velocity_that_the_eqe_leaves_open():
    velocities = [1e4, 2e4, *TRUTH[2:]]
    eqe = measured(velocities, noise=0.02)
    j01 = transport.diodes(DEVICE.with_velocities(velocities).junctions[0], 298.15).j01_A_cm2
    alone, joint = (fit(DEVICE, eqe, given).velocities[1] for given in ((), (j01, None, None)))
    assert alone.low is None
    assert joint.low < 2e4 < joint.high
    assert joint.value == pytest.approx(2e4, rel=0.5)


def test_points_with_a_large_sigma_count_for_little():
    spoilt = (WAVELENGTH_NM > 400) & (WAVELENGTH_NM < 450)
    top, *rest = measured()
    top = EqeCurve(WAVELENGTH_NM, top.eqe - 0.2 * spoilt, np.where(spoilt, 0.5, 0.005))
    assert fit(DEVICE, [top, *rest]).velocities[0].value == pytest.approx(TRUTH[0], rel=0.2)


def test_a_wrong_structure_a_wrong_scale_and_an_impossible_j01_are_reported():
    top = DEVICE.junctions[0]
    thinner = replace(top, base=replace(top.base, thickness_nm=250), above=top.above[:2])
    other = replace(DEVICE, junctions=(thinner, *DEVICE.junctions[1:]))
    assert "misses the shape of GaInP" in fit(DEVICE, measured(device=other)).warnings[0]
    assert "times the model's" in fit(DEVICE, measured(scale=0.7)).warnings[0]
    assert "J01 of GaInP" in fit(DEVICE, measured(), (1e-29, None, None)).warnings[-1]


def test_columns_in_the_wrong_order_are_refused():
    with pytest.raises(InputError, match="from the top subcell"):
        fit(DEVICE, measured()[::-1])
