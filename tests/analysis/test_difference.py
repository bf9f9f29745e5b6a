"""A bottom subcell without EL, against stacks whose voltages are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.constants import e

from labrig.analysis import pipeline
from labrig.analysis.results import Options
from labrig.data.measurements import ElSpectrum, LightIv
from labrig.physics.geometry import collected_share
from labrig.report import analysis as report
from labrig.report import overview
from labrig.report.results_json import as_json
from tests.analysis.campaign import misses_V
from tests.analysis.synthetic import (
    AM0,
    EV_NM,
    FINE_NM,
    STRONGLY_COUPLED,
    TANDEM,
    TRIPLE,
    Layer,
    Stack,
    evaluate,
    vocs,
)
from tests.analysis.test_absolute_el import photodiode

FOUR = Stack(tuple(Layer(gap_eV, 0.02, 2e-3) for gap_eV in (1.9, 1.42, 1.05, 0.72)))
RESISTIVE = replace(TANDEM, resistance_ohm_cm2=2.0)


def without_bottom(stack, *terminals, scale=1.0, **options):
    """The spectra stop short of the bottom band. `terminals` are "dark" and "voc"."""
    whole = stack.measurements(el_is_absolute=True, **options)
    kept = whole.el[0].wavelength_nm < EV_NM / (stack.layers[-2].gap_eV - 0.13)
    return replace(
        whole,
        el=tuple(
            ElSpectrum(el.j_A_cm2, el.wavelength_nm[kept], scale * el.photons_per_nm[kept])
            for el in whole.el
        ),
        dark_iv=stack.dark_iv() if "dark" in terminals else None,
        voc_V=float(stack.open_circuit().sum()) if "voc" in terminals else None,
    )


def solved(measurements):
    results = evaluate(measurements)
    assert not results.refusals
    return results.methods["absolute-el"]


def analysed(measurements):
    return pipeline.analyze(measurements, Options(AM0))


@pytest.mark.parametrize("terminals", [("dark",), ("voc",), ("dark", "voc")])
@pytest.mark.parametrize(
    ("stack", "ohm_cm2"), [(TANDEM, 3.0), (TRIPLE, 0.0), (STRONGLY_COUPLED, 1.0), (FOUR, 0.5)]
)
def test_each_voc_is_within_1_5_mV_whatever_the_resistance(stack, ohm_cm2, terminals):
    stack = replace(stack, resistance_ohm_cm2=ohm_cm2)
    result = solved(without_bottom(stack, *terminals, el_noise=0.01))
    assert vocs(result) == approx(stack.open_circuit(), abs=1.5e-3)
    assert [each.by_difference for each in result.subcells[-2:]] == [False, True]
    assert "is found by difference" in result.warnings[0]
    if "dark" in terminals:
        pmax_W_cm2 = replace(stack, resistance_ohm_cm2=0.0).jsc_and_pmax()[1]
        assert result.stack.pmax_W_cm2 == approx(pmax_W_cm2, rel=3e-3)


def test_noise_in_the_bottom_band_and_the_voltages_of_the_el_will_do():
    stack, random = replace(TRIPLE, resistance_ohm_cm2=1.0), np.random.default_rng(0)
    whole, spectra = stack.measurements(el_is_absolute=True), []
    for el in whole.el:
        noise = random.normal(0, 1e-3 * el.photons_per_nm.max(), el.wavelength_nm.size)
        photons = np.where(el.wavelength_nm < 1100, el.photons_per_nm, noise)
        spectra.append(replace(el, photons_per_nm=photons, v_V=stack.terminal(el.j_A_cm2)))
    result = solved(replace(whole, el=tuple(spectra)))
    assert result.subcells[-1].by_difference
    assert vocs(result) == approx(stack.open_circuit(), abs=1e-3)


def test_the_voc_sets_the_level_of_a_dark_curve_that_is_offset():
    given = without_bottom(RESISTIVE, "dark", "voc")
    warm = replace(given.dark_iv, v_V=given.dark_iv.v_V - 0.015)
    assert vocs(solved(replace(given, dark_iv=warm))) == approx(TANDEM.open_circuit(), abs=3e-4)


@pytest.mark.parametrize("infrared", ["none", "uncalibrated", "no signal"])
def test_photodiodes_that_miss_the_bottom_band(infrared):
    dead = photodiode("ingaas", 800, 2300, cut_on_nm=1500)
    others = {
        "none": (),
        "uncalibrated": (photodiode("ingaas", 800, 1700, cut_on_nm=1500),),
        "no signal": (replace(dead, current_A=dead.sigma_A),),
    }
    results = evaluate(
        TRIPLE.relative(photodiodes=(photodiode("si", 350, 1100), *others[infrared]))
    )
    assert results.methods["absolute-el"].subcells[-1].by_difference
    for name in ("absolute-el", "relative-el"):
        assert vocs(results.methods[name]) == approx(TRIPLE.open_circuit(), abs=5e-4)


def test_a_photodiode_that_also_sees_the_unseen_band_is_refused():
    wide = photodiode("wide", 350, 1400)
    seen_A_W = np.interp(FINE_NM, wide.wavelength_nm, wide.responsivity_A_W, 0, 0)
    power = np.array([TANDEM.emitted(j, FINE_NM).sum(0) for j in wide.j_A_cm2]) * EV_NM / FINE_NM
    current_A = 4.0 * collected_share(4.0, 0.5, 0.4) * e * np.trapezoid(power * seen_A_W, FINE_NM)
    wide = replace(wide, current_A=current_A, sigma_A=1e-3 * current_A)
    results = evaluate(without_bottom(TANDEM, "voc", photodiodes=(wide,)))
    assert "photodiode wide also sees bottom" in results.refusals["absolute-el"]


@pytest.mark.parametrize("terminal", ["dark", "voc"])
@pytest.mark.parametrize(
    ("stack", "scale", "words"),
    [(TANDEM, 1e-3, "above its radiative limit"), (TRIPLE, 9, "shorted")],
)
def test_an_impossible_difference_is_refused_with_its_causes(stack, scale, words, terminal):
    given = without_bottom(stack, terminal, scale=scale)
    if words == "shorted":
        dark = given.dark_iv and replace(given.dark_iv, v_V=given.dark_iv.v_V - 0.3)
        given = replace(given, dark_iv=dark, voc_V=given.voc_V and given.voc_V - 0.3)
    reason = evaluate(given).refusals["absolute-el"]
    assert words in reason
    assert "--el-unit" in reason


def test_an_unseen_upper_subcell_is_still_refused():
    given = without_bottom(TRIPLE, "voc")
    kept = given.el[0].wavelength_nm < 750
    el = (ElSpectrum(x.j_A_cm2, x.wavelength_nm[kept], x.photons_per_nm[kept]) for x in given.el)
    assert "nothing of middle" in evaluate(replace(given, el=tuple(el))).refusals["absolute-el"]


def test_with_a_voc_alone_the_error_bars_hold_the_scale_and_the_ideality():
    stack = Stack((*TRIPLE.layers[:2], Layer(1.0, 1e-3, 0.1, plateau=0.6)))
    results = analysed(without_bottom(stack, "voc"))
    assert (results.headline, results.refusals) == ("absolute-el", {})
    assert not any("relative" in text for text in (*results.warnings, *results.more))
    known = results.best.uncertainty
    scale_V = [known[f"subcells.{i}.voc_V"].budget["absolute scale (geometry)"] for i in range(3)]
    assert scale_V == approx(0.05 * stack.kT * np.array([1, 1, 2]), rel=0.05)
    miss_W_cm2 = results.best.stack.pmax_W_cm2 - stack.jsc_and_pmax()[1]
    assert 0.5 < miss_W_cm2 / known["stack.pmax_W_cm2"].budget["unknown ideality of bottom"] < 2
    assert known["rows.2.ff"].sigma > 0.03


def test_the_joint_fit_counts_each_terminal_voltage_once():
    given = without_bottom(RESISTIVE, "dark", scale=1.1, light_ivs=(LightIv(RESISTIVE.light_iv()),))
    results = analysed(given)
    joint = results.methods["joint"]
    blocks = [misfit.block.name for misfit in joint.readings.misfits]
    assert blocks == ["absolute-el, top", "dark I-V", "light I-V"]
    assert joint.cell.series_resistance_ohm_cm2 == approx(2.0, rel=0.03)
    errors_V, sigmas_V = misses_V(joint, TANDEM.open_circuit())
    assert errors_V == approx(TANDEM.kT * np.log(1.1) * np.array([1, -1]), abs=1e-3)
    assert np.all(np.abs(errors_V) < sigmas_V)
    assert not results.agreement.flags
    for method in as_json(results)["methods"].values():
        assert [each["by_difference"] for each in method["subcells"]] == [False, True]


def test_without_a_terminal_voltage_only_the_upper_subcells_are_given():
    results = analysed(without_bottom(TANDEM))
    content = as_json(results)
    method = content["methods"]["absolute-el"]
    top, bottom = method["subcells"]
    assert top["voc_V"] == approx(TANDEM.open_circuit()[0], abs=5e-4)
    assert 1e-3 < top["voc_sigma_V"] < 5e-3
    assert bottom == dict.fromkeys(top) | {"name": "bottom"}
    assert {*method["stack"].values(), method["light_curve"], content["headline"]} == {None}
    (warning,) = results.warnings
    assert "--voc" in warning
    assert "bottom is unknown" in overview.verdict(results)
    assert "Absolute EL" in [section.title for section in report.sections(results)]
