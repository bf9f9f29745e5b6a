"""The tracker and its verdict, against the bench's steady state."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from instruments.errors import Aborted
from labrig.acquisition.runner import Step, run_step
from labrig.analysis import iv
from labrig.analysis.reduce.runs import measurements
from labrig.errors import InputError, MeasurementError
from labrig.runfile.reader import read_run, run_files
from procedures.iv import LightIv
from procedures.mpp import Mpp
from tests.procedures.slow import judged, notices, shine, slow_rig
from tests.virtual import virtual_rig

QUICK = {"delay_s": 6}


@pytest.fixture
def steady(tmp_path):
    """A cell without ions, which is quick to simulate."""
    with virtual_rig(tmp_path, "perovskite-si") as v:
        yield v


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
