"""The loss breakdown, against closed forms and on cells with one planted loss."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from calibration.spectra import reference_spectrum
from labrig.analysis.power_losses import chain
from labrig.analysis.power_losses.circuits import Loss
from labrig.analysis.prediction import predicted
from labrig.analysis.results import Evaluation, Latitude, Options, SubcellEqe, Uncertainty, Variant
from labrig.data.measurements import EqeCurve, IvCurve, LightIv, Measurements
from labrig.physics import detailed_balance
from labrig.physics.circuit import elements, stack
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.report import power_losses as report
from labrig.report.figures import render
from labrig.report.results_json import as_json
from tests.analysis.synthetic import SINGLE, TANDEM, analyze

SUN = reference_spectrum("am1.5g")
KT_V = 0.0256926
# With these gaps, the two bands of AM1.5G hold the same current within 0.3 %.
MATCHED_EV = (1.727, 1.12)


def ideal(*gaps_eV):
    subcells = (
        Subcell(f"s{i}", gap_eV, detailed_balance.j0_A_cm2(gap_eV, 298.15))
        for i, gap_eV in enumerate(gaps_eV)
    )
    return Cell("cell", 1.0, 298.15, tuple(subcells))


def changed(cell, i, **fields):
    subcells = (replace(s, **fields) if k == i else s for k, s in enumerate(cell.subcells))
    return replace(cell, subcells=tuple(subcells))


def evaluation(cell, shares=1.0, edges=1.0, **fields):
    """As if the analysis had found this circuit, with these shares of each band's light."""
    gaps_eV = [each.bandgap_eV for each in cell.subcells]
    lit = shares * np.diff(detailed_balance.above_gaps_A_cm2(gaps_eV, SUN), prepend=0.0)
    j0 = edges * np.array([each.j01_A_cm2 for each in ideal(*gaps_eV).subcells])
    curve = EqeCurve(np.zeros(0), np.zeros(0))
    eqe = tuple(
        SubcellEqe(s.name, curve, lit[i], s.bandgap_eV, j0[i], tail=True)
        for i, s in enumerate(cell.subcells)
    )
    variant = Variant(cell, tuple(lit.tolist()))
    result = predicted(variant, SUN.incident_W_cm2, np.array([0.01]), 0 * lit)
    methods = {"joint": replace(result, **{"pseudo": False} | fields)}
    return Evaluation(Measurements("cell", 298.15), Options(SUN), eqe, methods, {}, ())


def broken_down(*arguments, **fields):
    return chain.of(evaluation(*arguments, **fields), {})


def steps(found):
    return {step.loss: step for step in found.steps}


def assert_adds_up(found):
    lost_W_cm2 = sum(step.lost_W_cm2 for step in found.steps)
    assert found.limit_W_cm2 - lost_W_cm2 == approx(found.end.pmax_W_cm2, abs=1e-14)


@pytest.mark.parametrize(
    ("gaps_eV", "efficiency"), [((1.34,), 0.337), ((1.12,), 0.334), ((1.73, 0.94), 0.461)]
)
def test_the_start_is_the_well_known_limit(gaps_eV, efficiency):
    found = broken_down(ideal(*gaps_eV))
    assert found.limit_W_cm2 / found.incident_W_cm2 == approx(efficiency, abs=0.001)


@pytest.mark.parametrize(
    ("gap_eV", "voc_V", "n", "ideal_ff", "ff"),
    [
        (1.6, 1.2, 1.5, 0.8981, 0.8612),
        (1.6, 1.2, 2, 0.8981, 0.8283),
        (1.12, 0.72, 1.3, 0.8498, 0.8181),
    ],
)
def test_the_ideality_costs_what_greens_formula_says(gap_eV, voc_V, n, ideal_ff, ff):
    (lit,) = detailed_balance.above_gaps_A_cm2([gap_eV], SUN)
    j02 = lit / math.expm1(voc_V / n / KT_V)
    found = broken_down(changed(ideal(gap_eV), 0, j01_A_cm2=1e-60, j02_A_cm2=j02, n2=n))
    ideality = steps(found)[Loss.IDEALITY]
    assert found.end.pmax_W_cm2 / (lit * voc_V) == approx(ff, abs=1e-4 + 5e-5)  # and rounding
    assert ideality.lost_W_cm2 / (lit * voc_V) == approx(ideal_ff - ff, abs=1e-4)
    assert ideality.gain_W_cm2 == approx(ideality.lost_W_cm2)


TWO = ideal(*MATCHED_EV)
TOP_J0, BOTTOM_J0 = (each.j01_A_cm2 for each in TWO.subcells)
PLANTED = {
    "leak": (Loss.SHUNT, 0, changed(TWO, 0, shunt_ohm_cm2=800.0), 1.0),
    "dim emitter": (Loss.NON_RADIATIVE, 1, changed(TWO, 1, j01_A_cm2=100 * BOTTOM_J0), 1.0),
    "soft edge": (Loss.RADIATIVE, 0, changed(TWO, 0, j01_A_cm2=30 * TOP_J0), np.array([30, 1])),
    "field": (
        Loss.TRANSPORT,
        0,
        changed(TWO, 0, elements=(elements.Collection(0.3, 2.4, 1.0),)),
        1,
    ),
    "layer": (Loss.TRANSPORT, 1, changed(TWO, 1, elements=(elements.Transport(2.0, 0.8),)), 1.0),
    "resistor": (Loss.SERIES, None, replace(TWO, series_resistance_ohm_cm2=4.0), 1.0),
    "barrier": (Loss.SERIES, None, replace(TWO, elements=(elements.Barrier(9.0, 0.1, 0.1),)), 1.0),
}


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_loss_is_found_in_its_place_and_nowhere_else(name):
    loss, i, cell, edges = PLANTED[name]
    found, healthy = broken_down(cell, edges=edges), broken_down(TWO)
    cost_W_cm2 = healthy.end.pmax_W_cm2 - found.end.pmax_W_cm2
    step = steps(found)[loss]
    assert found.largest is step
    assert (step.lost_W_cm2, step.gain_W_cm2) == approx((cost_W_cm2, cost_W_cm2), rel=1e-5)
    assert i is None or step.subcells[i].lost_W_cm2 == approx(cost_W_cm2, rel=1e-5)
    others = (each for each in found.steps if each.loss not in (loss, Loss.MISMATCH))
    assert max(abs(each.lost_W_cm2) for each in others) < 1e-8
    assert_adds_up(found)


def test_a_resistor_costs_the_square_of_the_current():
    found = broken_down(replace(TWO, series_resistance_ohm_cm2=0.5))
    jmp_A_cm2 = evaluation(TWO).best.stack.jmp_A_cm2
    assert steps(found)[Loss.SERIES].lost_W_cm2 == approx(0.5 * jmp_A_cm2**2, rel=1e-3)


def test_lost_light_costs_its_own_subcells_power_and_then_the_match():
    results = evaluation(TWO, shares=np.array([1.0, 0.8]))
    found, lit = chain.of(results, {}), np.array(results.best.photocurrents_A_cm2)

    def alone(i, factor=1.0):
        return detailed_balance.pmax_W_cm2([MATCHED_EV[i]], lit[[i]] * factor, 298.15)

    current, mismatch = (steps(found)[each] for each in (Loss.CURRENT, Loss.MISMATCH))
    lost = [each.lost_W_cm2 for each in current.subcells]
    assert lost == approx([0, alone(1, 1.25) - alone(1)], abs=1e-6)
    in_series = detailed_balance.pmax_W_cm2(MATCHED_EV, lit, 298.15)
    assert mismatch.lost_W_cm2 == approx(alone(0) + alone(1) - in_series, rel=2e-3)
    assert current.subcells[0].gain_W_cm2 == approx(0, abs=1e-12)
    assert found.largest is current


def test_coupling_wins_back_some_of_the_mismatch():
    found = broken_down(changed(TWO, 0, coupling=0.8), shares=np.array([1.0, 0.8]))
    coupling, mismatch = (steps(found)[each].lost_W_cm2 for each in (Loss.COUPLING, Loss.MISMATCH))
    assert 0.3 * mismatch < -coupling < mismatch
    assert_adds_up(found)


def test_a_higher_voltage_moves_a_subcells_whole_curve():
    more = (
        elements.Collection(0.2, 1.4, 0.3),
        elements.Transport(1.0, 1.1),
        elements.Diode(1e-9, 3.0),
        elements.Departure((0.0, 0.9, 1.3), (0.0, 0.01, -0.01)),
    )
    found = broken_down(changed(ideal(1.6), 0, j01_A_cm2=1e-22, elements=more))
    raised_V = KT_V * math.log(1e-22 / ideal(1.6).subcells[0].j01_A_cm2)
    gain_A_cm2 = steps(found)[Loss.NON_RADIATIVE].gain_W_cm2 / raised_V
    assert 0.85 < gain_A_cm2 / detailed_balance.above_gaps_A_cm2([1.6], SUN)[0] < 1


def test_a_pseudo_curve_does_not_rank_its_series_resistance():
    found = broken_down(replace(TWO, series_resistance_ohm_cm2=9.0), 0.97, pseudo=True)
    assert (found.end.kind, found.largest.loss) == ("pseudo", Loss.CURRENT)
    assert {each.loss for each in found.contenders} == {Loss.TRANSPORT, Loss.SERIES}


def test_a_loss_with_a_rival_or_only_a_bound_is_not_ranked():
    leaky, lit = PLANTED["leak"][2], evaluation(TWO).best.photocurrents_A_cm2
    rival = Latitude(rivals=(Variant(PLANTED["field"][2], lit),))
    bounds = {"cell.subcells.0.shunt_ohm_cm2": (400.0, math.inf)}
    for fields in ({"latitude": rival}, {"bounds": bounds}):
        found = broken_down(leaky, **fields)
        assert found.largest.loss is not Loss.SHUNT and steps(found)[Loss.SHUNT] in found.contenders


def test_a_loss_that_either_subcell_may_have_counts_only_as_a_sum():
    top, bottom = (
        changed(TWO, i, elements=(elements.Transport(4.0, v, 50.0),))
        for i, v in enumerate((1.35, 0.8))
    )
    rival = Variant(bottom, evaluation(TWO).best.photocurrents_A_cm2)
    step = broken_down(top, latitude=Latitude(rivals=(rival,))).largest
    assert step.loss is Loss.TRANSPORT and not any(each.is_determined for each in step.subcells)


@pytest.mark.parametrize(
    ("gaps_eV", "incident_W_cm2", "start", "first"),
    [
        (MATCHED_EV, 0.1, "detailed-balance", Loss.CURRENT),
        (MATCHED_EV, None, "photocurrents", Loss.MISMATCH),
        ((), None, "ideal-diodes", Loss.MISMATCH),
    ],
)
def test_without_an_eqe_the_voltage_is_lost_by_the_stack(gaps_eV, incident_W_cm2, start, first):
    results = evaluation(PLANTED["dim emitter"][2], 0.9)
    best = replace(results.best, stack=replace(results.best.stack, incident_W_cm2=incident_W_cm2))
    m = replace(results.measurements, bandgaps_eV=gaps_eV)
    found = chain.of(replace(results, measurements=m, eqe=(), methods={"joint": best}), {})
    assert (found.start, found.steps[0].loss, found.end.kind) == (start, first, "model")
    assert Loss.RADIATIVE not in steps(found)
    if gaps_eV:
        voltage = steps(found)[Loss.NON_RADIATIVE]
        assert voltage.subcells == ()
        assert voltage.lost_W_cm2 == approx(best.stack.jmp_A_cm2 * KT_V * math.log(100), rel=0.01)
    assert_adds_up(found)


def with_vocs_known_to(results, sigma_V):
    known = {f"subcells.{i}.voc_V": Uncertainty({"": sigma_V}) for i in range(len(results.eqe))}
    return replace(results, methods={"joint": replace(results.best, uncertainty=known)})


def test_nominal_gaps_and_known_voltages_give_each_subcell_its_loss():
    cell = changed(PLANTED["dim emitter"][2], 0, j01_A_cm2=1e4 * TOP_J0)
    results = with_vocs_known_to(evaluation(cell), 0.002)
    m = replace(results.measurements, bandgaps_eV=MATCHED_EV)
    voltage = steps(chain.of(replace(results, measurements=m, eqe=()), {}))[Loss.NON_RADIATIVE]
    expected = results.best.stack.jmp_A_cm2 * KT_V * np.log([1e4, 100])
    assert [each.lost_W_cm2 for each in voltage.subcells] == approx(expected, rel=0.01)


def test_a_mismatch_is_not_ranked_if_the_voltage_of_the_surplus_is_unknown():
    results = evaluation(ideal(1.9, 0.7))
    for sigma_V, is_determined in ((0.002, True), (0.15, False)):
        found = chain.of(with_vocs_known_to(results, sigma_V), {})
        assert steps(found)[Loss.MISMATCH].is_determined is is_determined


def from_light_iv(cell, **fields):
    """With the circuit forgotten, and only its EQE and its light I-V known."""
    results = evaluation(cell, **fields)
    scan = LightIv(stack.light_curve(cell, results.best.photocurrents_A_cm2))
    m = replace(results.measurements, light_ivs=(scan,))
    return chain.of(replace(results, measurements=m, methods={}), {})


def test_without_a_circuit_a_narrow_gap_loses_as_much_voltage_as_a_wide_one():
    cell = ideal(1.9, 1.4, 0.67)
    dim = (replace(each, j01_A_cm2=1e3 * each.j01_A_cm2) for each in cell.subcells)
    cell = replace(cell, subcells=tuple(dim))
    found, true = (steps(each)[Loss.MISMATCH] for each in (from_light_iv(cell), broken_down(cell)))
    assert found.gain_W_cm2 == approx(true.gain_W_cm2, rel=0.01)


def test_a_jsc_that_a_shunt_lifts_is_not_ranked_as_a_loss_of_fill_factor():
    found = from_light_iv(changed(TWO, 1, shunt_ohm_cm2=500.0), shares=np.array([1.0, 0.8]))
    assert steps(found)[Loss.UNEXPLAINED].lost_W_cm2 < -0.05 * found.end.pmax_W_cm2
    assert not steps(found)[Loss.FILL_FACTOR].is_determined


def test_a_gain_within_the_uncertainty_of_the_largest_is_named_too():
    results = evaluation(changed(TWO, 0, j01_A_cm2=1000 * TOP_J0), edges=np.array([30, 1]))
    for sigma_V, ties in ((0.0001, []), (0.005, [Loss.RADIATIVE])):
        found = chain.of(
            results, {"voltage_losses.stack.radiative_loss_V": Uncertainty({"": sigma_V})}
        )
        assert (found.largest.loss, [each.loss for each in found.ties]) == (
            Loss.NON_RADIATIVE,
            ties,
        )


def test_a_stabilised_power_outranks_a_scan_if_it_is_steady(monkeypatch):
    results = evaluation(TWO)
    scan = LightIv(stack.light_curve(TWO, results.best.photocurrents_A_cm2))
    results = replace(results, measurements=Measurements("cell", 298.15, light_ivs=(scan,)))
    held = SimpleNamespace(pmax_W_cm2=0.04, tracking=SimpleNamespace(spectrum=SUN), is_steady=False)
    monkeypatch.setattr("labrig.analysis.stabilised.of", lambda *_: held)
    assert chain.of(results, {}).end.kind == "measured"
    held.is_steady = True
    found = chain.of(results, {})
    assert (found.end.kind, found.end.pmax_W_cm2) == ("stabilised", 0.04)
    assert found.steps[-1].lost_W_cm2 == approx(results.best.stack.pmax_W_cm2 - 0.04)


def only_eqe(cell, **fields):
    return analyze(replace(cell.measurements(), el=(), **fields), SUN)


def test_an_eqe_and_a_light_iv_give_the_fill_factor_as_one_loss():
    results = only_eqe(TANDEM, light_ivs=(LightIv(TANDEM.light_iv(SUN)),))
    found = results.power_losses
    assert found.end.pmax_W_cm2 == approx(TANDEM.jsc_and_pmax(SUN)[1], rel=1e-4)
    assert list(steps(found))[-3:] == [Loss.NON_RADIATIVE, Loss.FILL_FACTOR, Loss.UNEXPLAINED]
    assert steps(found)[Loss.NON_RADIATIVE].subcells == ()
    assert_adds_up(found)


def test_an_eqe_and_a_voc_give_an_upper_bound():
    results = only_eqe(SINGLE, voc_V=1.0)
    v = 1.0 / KT_V
    bound_W_cm2 = SINGLE.photocurrents(SUN)[0] * (v - math.log(v + 0.72)) / (v + 1)
    assert results.power_losses.end.pmax_W_cm2 == approx(bound_W_cm2, rel=5e-4)
    assert "the loss of fill factor is not known" in report.sentence(results)


def test_too_little_data_or_an_implausible_result_give_no_breakdown():
    curve = SINGLE.light_iv(SUN)
    halved = LightIv(IvCurve(curve.v_V, curve.j_A_cm2 / 2))
    for fields in ({}, {"voc_V": 1.3}, {"light_ivs": (halved,)}):
        results = only_eqe(SINGLE, **fields)
        assert as_json(results)["power_losses"] is None
        assert report.section(results).title == "Voltage losses"


def test_a_fitted_tandem_has_the_losses_that_were_put_into_it():
    cell = replace(TANDEM, resistance_ohm_cm2=2.0)
    data = cell.relative(light_ivs=(LightIv(cell.light_iv(SUN)),), dark_iv=cell.dark_iv())
    results = analyze(replace(data, voc_V=None), SUN)
    content, (_, pmax_W_cm2) = as_json(results)["power_losses"], cell.jsc_and_pmax(SUN)
    found = {step["loss"]: step for step in content["steps"]}
    gain_mW_cm2 = 1e3 * (TANDEM.jsc_and_pmax(SUN)[1] - pmax_W_cm2)
    assert found["series-resistance"]["gain_mW_cm2"] == approx(gain_mW_cm2, rel=0.05)
    assert abs(found["unexplained"]["lost_mW_cm2"]) < 0.1
    assert (content["end"]["kind"], content["largest_gain"]) == ("measured", "non-radiative")
    _, plot, table, *_ = report.section(results).blocks
    assert (
        b"Ideality" in render(plot)["svg"]
        and table.rows[-1][-2] == f"{1e3 * pmax_W_cm2 / 1.00037:.2f}"
    )
