"""The tracker and its verdict, against the bench's steady state."""

import datetime
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from instruments.errors import Aborted
from labrig.acquisition.runner import Step, run_step
from labrig.analysis import iv, stabilised
from labrig.analysis.reduce.runs import measurements
from labrig.errors import InputError, MeasurementError
from labrig.runfile.reader import read_run, run_files
from procedures.iv import LightIv
from procedures.mpp import Mpp
from tests.procedures.slow import edited_rig, judged, notices, protect, shine, slow_rig
from tests.virtual import virtual_rig

QUICK = {"delay_s": 6}


@pytest.fixture
def steady(tmp_path):
    """A cell without ions, which is quick to simulate."""
    with virtual_rig(tmp_path, "perovskite-si") as v:
        yield v


@pytest.fixture(scope="module")
def dimmed(tmp_path_factory):
    """A scan, and a track under a tenth less light."""
    with virtual_rig(tmp_path_factory.mktemp("dimmed"), "perovskite-si") as v:
        scan, world = v.run(LightIv, points=20), v.bench.world
        world.change(lambda: world.deviations.brightness.update(sun=0.9))
        return scan, v.run(Mpp, **QUICK)


@pytest.mark.parametrize(
    ("time_s", "limiting", "delay_s"),
    [(0.1, "silicon", 6), (100, "perovskite", 30)],
)
def test_the_stabilised_power_is_that_of_the_steady_state(tmp_path, time_s, limiting, delay_s):
    with slow_rig(tmp_path, time_s, 1.0, limiting) as v:
        scans = v.run(LightIv, direction="both", points=40)
        found = measurements([scans, v.run(Mpp, delay_s=delay_s)])
        true = v.bench.truth.figures("am0")
    held = judged(read_run(run_files(v.folder / "runs")[-1]))
    assert held.is_steady
    assert held.pmax_W_cm2 == approx(true.pmax_W_cm2, rel=0.001)
    assert held.voc_V == approx(true.voc_V, abs=5e-4)
    # The curve that the methods use follows it, though both scans may lie far below.
    (curve,) = iv.steady(found.light_ivs)
    assert iv.figures(curve.curve).pmax_W_cm2 == approx(true.pmax_W_cm2, rel=0.004)
    assert iv.figures(curve.curve).voc_V == approx(true.voc_V, abs=1.5e-3)


def test_a_tracker_that_is_still_walking_is_not_steady(tmp_path):
    with slow_rig(tmp_path, 10, 1.0) as v:
        held = judged(v.run(Mpp, duration_s=260, **QUICK))
        assert held.pmax_W_cm2 < 0.997 * v.bench.truth.figures("am0").pmax_W_cm2
    assert "before the maximum had been found" in held.why_unsteady


@pytest.mark.parametrize(
    ("factor", "parameters", "why"),
    [
        (lambda t: 1 - 0.02 * math.exp(-t / 1000), {"timeout_s": 500, "hold_s": 100}, "drifted"),
        (lambda t: 1 - 2e-5 * t, {"timeout_s": 500, "hold_s": 100}, "drifted by -0.1"),
        (lambda t: 1 - 3e-6 * t, {"duration_s": 2400}, "changed by -0."),
        (lambda t: 1 - 0.05 * (t > 15), {}, "jumped by -5"),
    ],
    ids=["slow tail", "degrading", "degrading too slowly for one hold", "dimmed light"],
)
def test_a_power_that_changes_is_not_steady(steady, factor, parameters, why):
    shine(steady, factor)
    run = steady.run(Mpp, **parameters, **QUICK)
    assert why in judged(run).why_unsteady
    assert any("is not steady" in warning for warning in measurements([run]).warnings)


def test_a_set_duration_may_end_anywhere_in_a_round(steady):
    run = steady.run(Mpp, duration_s=400, **QUICK)
    true_W_cm2 = steady.bench.truth.figures("am0").pmax_W_cm2
    assert np.nanmax(run.columns["time_s"][run.columns["power_W"] > 0]) == approx(400, abs=12)
    for end in range(45, 66):
        columns = {name: column[:end] for name, column in run.columns.items()}
        held = judged(replace(run, columns=columns, status="aborted"))
        assert held.is_steady and held.pmax_W_cm2 == approx(true_W_cm2, rel=0.001)


def test_a_drift_that_noise_could_hide_is_not_steady(steady):
    random = np.random.default_rng(0)
    shine(steady, lambda _: random.normal(1, 0.01))
    assert not judged(steady.run(Mpp, timeout_s=400, hold_s=60, **QUICK)).is_steady


def test_a_step_that_is_too_coarse_gives_no_wrong_steady_power(steady):
    true_W_cm2 = steady.bench.truth.figures("am0").pmax_W_cm2
    for step_V in (0.07, 0.08, 0.09):
        held = judged(steady.run(Mpp, step_V=step_V, **QUICK))
        assert not held.is_steady or held.pmax_W_cm2 == approx(true_W_cm2, rel=0.005)
    with pytest.raises(InputError, match="would step over the maximum"):
        steady.run(Mpp, step_V=0.2)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"step_V": 0.002}, "would take a drift for the maximum"),
        ({"hold_V": 9}, "9 V is outside"),
        ({"hold_V": 1.5, "step_V": 0.02}, "Remove step_V or hold_V"),
        ({"hold_V": 0.5}, "in reverse bias for minutes.*Raise hold_V"),
    ],
)
def test_a_track_that_cannot_be_taken_is_refused(steady, parameters, message):
    protect(steady, 10)
    with pytest.raises(InputError, match=message):
        steady.run(Mpp, **parameters)


def test_a_duration_that_is_shorter_than_a_round_gets_a_warning(steady):
    assert not Mpp(steady.rig, steady.sample, duration_s=130).warnings()
    (warning,) = Mpp(steady.rig, steady.sample, duration_s=60).warnings()
    assert "takes at least 124 s" in warning


def test_the_higher_of_two_maxima_is_tracked(tmp_path):
    def bypassed(_, bottom):
        bottom["bench"]["eqe"] = 0.25
        bottom["breakdown"] = {"j_A_cm2": 0.01, "reverse_V": 0.2, "scale_V": 0.03}

    with edited_rig(tmp_path, "perovskite-si", bypassed) as v:
        scan, held = v.run(LightIv).columns, judged(v.run(Mpp, **QUICK))
    power_W = -scan["voltage_V"] * scan["current_A"]
    dip, upper = (power_W[abs(scan["voltage_V"] - v_V) < 0.1].max() for v_V in (1.3, 1.7))
    assert dip < 0.9 * upper < 0.8 * power_W.max()
    assert held.is_steady and held.pmax_W_cm2 == approx(power_W.max(), rel=0.005)


def test_a_maximum_beyond_the_allowed_voltages_ends_the_run_and_is_not_steady(tmp_path):
    with edited_rig(tmp_path, "perovskite-si", lambda top, _: top.update(shunt_ohm_cm2=60)) as v:
        protect(v, 10, "silicon")
        heard, run = notices(v), v.run(Mpp, **QUICK)
    assert "allows no further step" in heard[0] and run.duration_s < 300
    assert not judged(run).is_steady


def test_a_fixed_voltage_is_held_until_it_settles_and_is_not_taken_for_the_maximum(tmp_path):
    with slow_rig(tmp_path, 5, 0.5) as v:
        tracked = v.run(Mpp, **QUICK)
        true, vmp_V = v.bench.truth.figures("am0"), judged(tracked).vmp_V
        v.rig.clock.wait(100)
        run = v.run(Mpp, hold_V=vmp_V, **QUICK)
    held = judged(run)
    assert {hold.set_V for hold in held.tracking.holds} == {vmp_V}
    assert held.has_settled and not held.is_steady
    assert held.pmax_W_cm2 == approx(true.pmax_W_cm2, rel=0.001)
    assert stabilised.of(measurements([tracked, run]), held.tracking.spectrum).is_steady


@pytest.mark.parametrize("parameters", [{}, {"hold_V": 1.77}])
def test_a_degrading_cell_is_followed_to_its_power_at_the_end(steady, parameters):
    first_W_cm2 = steady.bench.truth.figures("am0").pmax_W_cm2
    shine(steady, lambda t: 1 - 1e-4 * t)
    held = judged(steady.run(Mpp, duration_s=1800, hold_s=300, delay_s=15, **parameters))
    assert not held.has_settled
    assert held.pmax_W_cm2 == approx(0.82 * first_W_cm2, rel=0.015)


@pytest.mark.parametrize(
    ("later_h", "lasts_h", "is_tied"),
    [(1, 0, True), (24, 0, False), (-24, 0, False), (1, 48, False)],
)
def test_a_scan_is_tied_only_to_a_power_of_its_sitting(dimmed, later_h, lasts_h, is_tied):
    scan, track = dimmed
    started = datetime.datetime.fromisoformat(scan.started) + datetime.timedelta(hours=later_h)
    track = replace(track, started=started.isoformat(), duration_s=3600 * lasts_h)
    found = measurements([scan, track])
    assert (found.light_ivs[0].correction is not None) == is_tied
    assert any("follow the scan alone" in warning for warning in found.warnings) != is_tied


def test_an_impossible_efficiency_is_withheld(dimmed, cli, tmp_path):
    outcome = cli("analyze", dimmed[1].path, "--area", "0.2", "--out", tmp_path)
    found = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    assert found["stabilised"]["efficiency"] is None and "(impossible)" in outcome.out
    assert [each["check"] for each in found["implausible"]] == ["efficiency"]


def test_a_light_that_goes_out_stops_the_run_and_the_points_stay(steady):
    shine(steady, lambda t: t < 200)
    with pytest.raises(MeasurementError, match="does not follow light 'sun'"):
        steady.run(Mpp, duration_s=1000, **QUICK)
    run = read_run(run_files(steady.folder / "runs")[0])
    assert (run.trusted[:-1].all(), run.trusted[-1]) == (True, False)
    assert run.duration_s < 250
    assert steady.bench.sources_on() == set()


def test_after_a_resumption_only_the_new_holds_count(tmp_path):
    def stop(event):
        if event.index == 40:
            raise Aborted

    with slow_rig(tmp_path, 5, 0.5) as v:
        step, path = Step(Mpp, v.sample, QUICK), tmp_path / "mpp.h5"
        notices(v, stop)
        with pytest.raises(Aborted):
            run_step(v.session, step, path)
        v.rig.clock.wait(600)
        run_step(v.session, step, path, resume=True)
        true_W_cm2 = v.bench.truth.figures("am0").pmax_W_cm2
    held = judged(run := read_run(path))
    assert held.tracking.gaps_s == (run.columns["time_s"][41],)
    assert held.tracking.holds[0].start_s > held.tracking.gaps_s[0]
    assert held.is_steady and held.pmax_W_cm2 == approx(true_W_cm2, rel=0.001)


def test_the_results_state_the_power_and_the_hysteresis(tmp_path, cli):
    with slow_rig(tmp_path, 2, 0.8) as v:
        v.run(LightIv, direction="both", rate_V_s=0.25, points=40)
        v.run(Mpp, **QUICK)
        true_W_cm2 = v.bench.truth.figures("am0").pmax_W_cm2
    outcome = cli("analyze", v.folder / "runs")
    assert "The stabilised power is" in outcome.out
    found = json.loads((v.folder / "runs" / "results.json").read_text(encoding="utf-8"))
    held, (forward, reverse) = found["stabilised"], found["light_ivs"]
    assert held["is_steady"]
    assert held["efficiency"] == approx(true_W_cm2 / 0.1366, rel=0.002)
    assert (forward["direction"], reverse["direction"]) == ("forward", "reverse")
    index = 1 - forward["measured"]["pmax_mW_cm2"] / reverse["measured"]["pmax_mW_cm2"]
    page = (v.folder / "runs" / "report.html").read_text(encoding="utf-8")
    assert index > 0.02 and f"{100 * index:.1f} % at 0.25 V/s" in page
    assert "Stabilised power" in page


def test_a_stated_irradiance_applies_to_the_track_as_to_the_scan(dimmed, cli, tmp_path):
    cli("analyze", dimmed[0].path.parent, "--irradiance", "1300", "--out", tmp_path)
    found = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    for figures in (found["stabilised"], found["light_ivs"][0]["measured"]):
        assert figures["efficiency"] == approx(figures["pmax_mW_cm2"] / 130)
