"""Each effect of real cells, against its closed form and the points that its keys define."""

import math

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy import constants, optimize, special

from labrig.virtual.bench import load_cell
from sim_instruments import effects
from sim_instruments.cell import Barrier, Cell, Collection
from sim_instruments.lossy import stack_of
from sim_instruments.truth import Truth

KT_V = constants.k * 300 / constants.e
J01, LIT = 1e-18, 0.02
COLLECTION = {"field_share": 0.7, "built_in_V": 1.2, "drift_V": 0.1}


def single(stack=(), **more):
    subcell = {"name": "GaAs", "bandgap_eV": 1.42, "j01_A_cm2": J01, **more}
    return Truth(Cell(name="x", area_cm2=1, temperature_K=300, subcell=[subcell], **dict(stack)))


def diode_V(j):
    return KT_V * np.log1p(j / J01)


def test_the_figures_of_an_ideal_diode_are_those_of_lamberts_function():
    figures = single().figures([LIT])
    x = special.lambertw(math.e * (1 + LIT / J01)).real - 1
    assert (figures.voc_V, figures.jsc_A_cm2) == approx((diode_V(LIT), LIT), rel=1e-7)
    assert figures.pmax_W_cm2 == approx(x * KT_V * (LIT - J01 * math.expm1(x)), rel=1e-7)


def test_further_diodes_add_their_currents():
    diodes = [(1e-27, 2 / 3), (1e-13, 1.45), (1e-6, 50.0)]
    truth = single(diode=[{"j0_A_cm2": j0, "ideality": n} for j0, n in diodes])
    v = np.array([-0.5, 0.3, 0.8, 1.0, 1.1])
    j = sum(j0 * np.expm1(v / (n * KT_V)) for j0, n in [(J01, 1), *diodes])
    assert truth.dark_iv_V(j) == approx(v, abs=1e-5)


def test_auger_recombination_follows_the_cube_of_the_intrinsic_density():
    cell = single(diode=[{"j0_A_cm2": 1e-27, "ideality": 2 / 3}]).cell
    warm = stack_of(cell, 320).junctions[0]
    assert warm.further[0][0] / 1e-27 == approx((warm.j01 / J01) ** 1.5)


def test_breakdown_has_the_stated_current_and_growth_at_the_stated_voltage():
    truth = single(breakdown={"j_A_cm2": 1e-3, "reverse_V": 2.0, "scale_V": 0.5})
    nearer, there, further, forward = truth.current_A_cm2([-1.999, -2, -2.001, 0.9], [0.0])
    assert there == approx(-1e-3, rel=1e-5)
    assert math.log(further / nearer) / 0.002 == approx(2 / -math.expm1(-4), rel=1e-4)
    assert forward == approx(J01 * math.expm1(0.9 / KT_V), rel=1e-5)


@pytest.mark.parametrize(("x", "within"), [(0.01, 2e-4), (1, 0.06), (50, 1e-4)])
def test_collection_has_the_limits_of_hechts_law(x, within):
    table = Collection(field_share=1.0, built_in_V=10.0, drift_V=10 / x)
    hecht = x * -math.expm1(-1 / x)
    assert effects.collection_efficiency(table, KT_V, 0.0)[0] == approx(hecht, rel=within)


@pytest.mark.parametrize("v", [-1.0, 0.0, 0.6, 0.95])
def test_photocurrent_eqe_and_emission_all_follow_the_collection(v):
    truth, table = single(collection=COLLECTION), Collection(**COLLECTION)
    here, shorted = (effects.collection_efficiency(table, KT_V, at)[0] for at in (v, 0.0))
    dark, lit = (truth.current_A_cm2(v, [each])[0] for each in (0.0, LIT))
    stack = stack_of(truth.cell, 300)
    point = stack.at_voltage([LIT], v, 1.0)
    assert (dark - lit) / LIT == approx(here / shorted)
    assert stack.shares(point, 0.0) == approx([here / shorted])
    assert stack.excitations(point) == approx([here / shorted * math.expm1(v / KT_V)])


def test_transport_costs_voltage_at_the_contacts_and_leaves_the_luminescence():
    truth = single(transport={"resistance_ohm_cm2": 2.0, "at_V": diode_V(LIT)})
    stack = stack_of(truth.cell, 300)
    for j in (-0.019, -0.01, 0.0, 0.1):
        # Carriers that recombine in pairs conduct as the square root of that current.
        drop_V = j * 2.0 * math.sqrt(LIT / (LIT + j))
        assert stack.at_current([LIT], j).terminal_V == approx(diode_V(LIT + j) + drop_V)
    assert truth.emission_A_cm2_nm(870, 0.1) == approx(single().emission_A_cm2_nm(870, 0.1))


def test_a_departure_shifts_the_contacts_and_the_luminescence():
    truth = single(departure={"v_V": [0.0, 0.8, 1.0], "shift_V": [0.0, 0.01, -0.01]})
    for v, shift_V in ((0.85, 0.005), (0.9, 0.0), (1.05, -0.01)):
        j = J01 * math.expm1(v / KT_V)
        assert truth.dark_iv_V(j) == approx([v + shift_V])
        assert truth.voc_V([j]) == approx([v + shift_V])
        brighter = truth.emission_A_cm2_nm(870, j) / single().emission_A_cm2_nm(870, j)
        assert brighter[0] == approx([math.exp(shift_V / KT_V)])


@pytest.mark.parametrize(
    ("v_V", "shift_V"), [([0, 1], [0]), ([0, 1], [0.1, 0]), ([0, 0], [0, 1]), ([0, 1], [0, -1])]
)
def test_a_departure_that_is_not_a_rising_curve_from_zero_is_refused(v_V, shift_V):
    with pytest.raises(ValidationError, match="shift_V"):
        single(departure={"v_V": v_V, "shift_V": shift_V})


def test_a_barrier_has_the_stated_resistance_and_e_fold_voltages():
    table = Barrier(resistance_ohm_cm2=20.0, forward_V=0.04, reverse_V=0.09)

    def drop_V(j):
        return single({"barrier": table}).dark_iv_V(j)[0] - single().dark_iv_V(j)[0]

    assert drop_V(1e-7) == approx(20 * 1e-7, rel=1e-4)
    for sign, scale_V in ((1, 0.04), (-1, -0.09)):
        far_V = [effects.barrier_V(table, sign * j)[0] for j in (1e3, 1e3 * math.e)]
        assert np.diff(far_V) == approx([scale_V], rel=1e-4)


def test_a_tunnel_junction_costs_its_step_only_beyond_its_peak():
    truth = single({"tunnel_junction": {"peak_A_cm2": 0.015, "step_V": 0.4}})
    stack = stack_of(truth.cell, 300)
    for j, cost_V in ((0.1, 0), (-0.012, 0), (-0.015, 0.2), (-0.018, 0.4)):
        assert stack.at_current([LIT], j).terminal_V == approx(diode_V(LIT + j) - cost_V)
    # The greater of the power's two peaks is the one before the step.
    best = optimize.minimize_scalar(
        lambda j: j * stack.at_current([LIT], j).terminal_V,
        bounds=(-0.015, 0),
        options={"xatol": 1e-9},
    )
    assert truth.figures([LIT]).pmax_W_cm2 == approx(-best.fun)


def test_the_pseudo_curve_has_none_of_these_losses():
    truth = single(
        {
            "series_resistance_ohm_cm2": 1.0,
            "barrier": {"resistance_ohm_cm2": 20.0, "forward_V": 0.04, "reverse_V": 0.09},
            "tunnel_junction": {"peak_A_cm2": 0.015, "step_V": 0.4},
        },
        collection=COLLECTION,
        transport={"resistance_ohm_cm2": 2.0, "at_V": 0.95},
    )
    for has_resistance in (True, False):
        plain = single({"series_resistance_ohm_cm2": float(has_resistance)})
        assert vars(truth.pseudo(has_resistance).figures()) == approx(vars(plain.figures()))


@pytest.mark.parametrize("name", ["dilute-nitride", "perovskite-si-transport", "triple-barrier"])
def test_the_built_in_cells_with_losses_lose_three_to_ten_points_of_fill_factor(name):
    truth = Truth(load_cell(name))
    assert 0.03 < truth.pseudo().figures().ff - truth.figures().ff < 0.1
