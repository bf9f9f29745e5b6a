"""The light I-V's direction, rate, range and preconditioning, and its checks on a slow cell."""

import numpy as np
import pytest
from pytest import approx

from instruments.errors import Aborted
from labrig.acquisition.runner import Step, run_step
from labrig.analysis.iv import figures
from labrig.analysis.reduce.iv import scans
from labrig.analysis.reduce.runs import measurements
from labrig.errors import InputError, MeasurementError
from labrig.runfile.reader import read_run
from procedures.iv import LightIv
from tests.procedures.slow import notices, slow_rig
from tests.virtual import virtual_rig


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    with virtual_rig(tmp_path_factory.mktemp("steady"), "perovskite-si") as v:
        yield v


def test_a_steady_cell_has_one_curve_in_both_directions_at_the_set_rate(steady):
    run = steady.run(LightIv, direction="both", rate_V_s=0.1, points=40)
    true = steady.bench.truth.figures("am0")
    assert [scan.direction for scan in scans(run)] == ["forward", "reverse"]
    for scan in scans(run):
        middle = scan.rows[5:-5]
        slope = np.polyfit(run.columns["time_s"][middle], run.columns["voltage_V"][middle], 1)[0]
        assert (abs(slope), scan.rate_V_s) == approx((0.1, 0.1), rel=0.03)
        found = figures(scan.curve)
        assert (found.pmax_W_cm2, found.voc_V) == approx((true.pmax_W_cm2, true.voc_V), rel=0.002)


def test_a_range_is_scanned_from_end_to_end(steady):
    run = steady.run(LightIv, direction="reverse", min_V=0.1, max_V=1.95, points=11)
    assert run.columns["set_voltage_V"][1:] == approx(np.linspace(1.95, 0.1, 10))


def test_a_range_that_ends_before_the_maximum_gives_no_figures(steady):
    (scan,) = scans(steady.run(LightIv, max_V=1.2, points=12))
    assert figures(scan.curve) is None


def test_coarse_steps_across_the_voc_are_not_taken_for_a_drift(steady):
    found = measurements([steady.run(LightIv, max_V=2.2, points=24)])
    true_V = steady.bench.truth.figures("am0").voc_V
    assert not found.warnings
    assert figures(found.light_ivs[0].curve).voc_V == approx(true_V, abs=5e-4)


def test_a_fast_scan_keeps_its_rate_with_fewer_points_and_says_so(steady):
    (warning,) = LightIv(steady.rig, steady.sample, rate_V_s=1).warnings()
    run = steady.run(LightIv, rate_V_s=1)
    assert f"time for {run.points} of its 80 points" in warning
    assert scans(run)[0].rate_V_s == approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"rate_V_s": 50}, "no time for 10 points"),
        ({"min_V": 1, "max_V": 0.5}, "must lie below max_V"),
        ({"max_V": 50}, "50 V is outside"),
        ({"precondition_s": 5, "precondition_V": 1}, "needs precondition_at"),
        ({"direction": "up"}, "forward, reverse, both"),
    ],
)
def test_a_scan_that_cannot_be_taken_is_refused(steady, parameters, message):
    with pytest.raises(InputError, match=message):
        steady.run(LightIv, **parameters)


def test_preconditioning_brings_a_slow_cell_to_its_steady_voc(tmp_path):
    with slow_rig(tmp_path, 10, 1.0) as v:
        rested = v.run(LightIv, points=20)
        held = v.run(LightIv, points=10, precondition_s=100, precondition_at="voltage")
        soaked = v.run(LightIv, points=10, precondition_s=100)
        true_V = v.bench.truth.figures("am0").voc_V
    first_V = [run.columns["voltage_V"][0] for run in (rested, held, soaked)]
    assert max(first_V[:2]) < true_V - 0.03
    assert first_V[2] == approx(true_V, abs=5e-4)


@pytest.mark.parametrize("time_s", [0.3, 5])
def test_hysteresis_is_not_taken_for_a_fault(tmp_path, time_s):
    with slow_rig(tmp_path, time_s, 1.0) as v:
        run = v.run(LightIv, direction="both", points=40)
    forward, reverse = (figures(scan.curve) for scan in scans(run))
    assert run.trusted.all()
    assert reverse.pmax_W_cm2 > 1.02 * forward.pmax_W_cm2


def test_one_scan_of_a_slow_cell_gets_a_warning(tmp_path):
    with slow_rig(tmp_path, 5, 1.0) as v:
        assert "The Voc changed by" in measurements([v.run(LightIv)]).warnings[0]


@pytest.mark.parametrize(
    ("first", "last", "flaw"),
    [
        (30, 37, {"dark_lights": ["sun"]}),
        (55, 60, {"open_contact": True}),
    ],
)
def test_a_flicker_is_still_found_on_a_slow_cell(tmp_path, first, last, flaw):
    def flicker(event):
        if event.index in (first, last):
            healthy = {"dark_lights": [], "open_contact": False}
            v.bench.world.develop(0.0, **(flaw if event.index == first else healthy))

    with slow_rig(tmp_path, 2, 1.0) as v:
        heard = notices(v, flicker)
        run = v.run(LightIv, direction="both", points=40)
    assert "starts again" in heard[0]
    assert not run.trusted[: last + 1].any()


def test_a_light_that_stays_out_is_still_named_on_a_slow_cell(tmp_path):
    with slow_rig(tmp_path, 2, 1.0) as v:
        notices(
            v, lambda event: event.index == 15 and v.bench.world.develop(0, dark_lights=["sun"])
        )
        with pytest.raises(MeasurementError, match="does not follow light 'sun'"):
            v.run(LightIv, points=20)


def test_a_resumed_scan_of_a_slow_cell_goes_on_along_the_same_curve(tmp_path):
    def stop(event):
        if event.index == 24:
            raise Aborted

    parameters = {"direction": "both", "points": 20, "rate_V_s": 0.3, "precondition_s": 20}
    with slow_rig(tmp_path, 2, 1.0) as v:
        whole, path = v.run(LightIv, **parameters), tmp_path / "resumed.h5"
        v.rig.clock.wait(40)
        notices(v, stop)
        with pytest.raises(Aborted):
            run_step(v.session, Step(LightIv, v.sample, parameters), path)
        v.rig.clock.wait(40)
        run_step(v.session, Step(LightIv, v.sample, parameters), path, resume=True)
    assert read_run(path).columns["current_A"] == approx(whole.columns["current_A"], abs=4e-5)
