import dataclasses
import datetime

import numpy as np
import pytest
from pymeasure.experiment import Procedure, Results, Worker
from pytest import approx

from instruments.errors import LimitError
from labrig.analysis.iv import figures
from labrig.analysis.reduce.runs import measurements
from labrig.errors import InputError, MeasurementError
from labrig.physics.photocurrent import photocurrent_A_cm2
from labrig.planning.starter import write_virtual
from procedures.el import ElSpectrum, ElSweep
from procedures.eqe import Eqe
from procedures.injection import MEAN_POWER_W_CM2
from procedures.iv import DarkIv, LightIv
from tests.virtual import reopen, virtual_rig


@pytest.fixture
def bench(tmp_path):
    with virtual_rig(tmp_path) as virtual:
        yield virtual


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    with virtual_rig(tmp_path_factory.mktemp("triple")) as virtual:
        runs = {kind.NAME: virtual.run(kind) for kind in (DarkIv, LightIv, Eqe, ElSweep)}
        narrowband = virtual.run(LightIv, light="narrowband")
        return runs | {"narrowband": narrowband}, virtual.bench.truth


def edited(folder, name, old, new):
    text = (folder / name).read_text(encoding="utf-8")
    assert old in text
    (folder / name).write_text(text.replace(old, new), encoding="utf-8")
    return reopen(folder)


def test_the_dark_iv_is_free_of_the_leads_resistance(measured):
    runs, truth = measured
    curve = measurements([runs["dark-iv"]]).dark_iv
    true_V = truth.dark_voltages_V(curve.j_A_cm2).sum(axis=0)
    true_V += curve.j_A_cm2 * truth.cell.series_resistance_ohm_cm2
    assert curve.j_A_cm2[-1] == approx(0.530, rel=1e-3)
    assert curve.v_V == approx(true_V, abs=0.002)


def test_two_wires_add_the_leads_to_the_dark_iv(bench, tmp_path_factory):
    folder = tmp_path_factory.mktemp("two-wire")
    write_virtual(folder)
    with edited(folder, "rig.toml", "allow_lasers", "four_wire = false\nallow_lasers") as other:
        two_wire, four_wire = (b.run(DarkIv, max_mA_cm2=100).columns for b in (other, bench))
    leads_V = two_wire["voltage_V"] - four_wire["voltage_V"]
    assert leads_V == approx(0.2 * four_wire["current_A"], abs=5e-4)


def test_a_light_iv_under_the_narrowband_sources_knows_its_spectrum(measured):
    runs, truth = measured
    data = measurements([runs["eqe"], runs["narrowband"]])
    (light,) = data.light_ivs
    assert light.direction == "forward"
    expected_A_cm2 = 0.015 * truth.eqe([405, 803, 975]).sum(axis=1)
    assert photocurrent_A_cm2(data.eqe[0], light.spectrum) == approx(expected_A_cm2[0], rel=0.01)
    assert figures(light.curve).voc_V == approx(truth.voc_V(expected_A_cm2).sum(), abs=0.001)


def test_each_subcell_is_biased_near_its_own_short_circuit(measured):
    runs, truth = measured
    columns = runs["eqe"].columns
    for subcell in range(3):
        point = np.flatnonzero((columns["subcell"] == subcell) & (columns["kind"] == 2))[0]
        lit_A_cm2 = truth.eqe([405, 803, 975]) @ columns["fluxes_A_cm2"][point]
        others_V = np.delete(truth.voc_V(lit_A_cm2), subcell).sum()
        assert columns["voltage_V"][point] - others_V == approx(0, abs=0.15)
        assert np.isfinite(columns["phase_deg"][point])


def test_the_eqes_stated_noise_is_its_real_scatter(measured):
    runs, truth = measured
    top = measurements([runs["eqe"]]).eqe[0]
    sigmas = (top.eqe - truth.eqe(top.wavelength_nm)[0]) / top.sigma
    flat = (top.wavelength_nm < 640) | (top.wavelength_nm > 700)
    assert 0.6 < np.sqrt(np.mean(sigmas[flat] ** 2)) < 1.4


def test_el_from_all_detectors_lies_on_one_scale(measured):
    runs, truth = measured
    survey = measurements([runs["el-sweep"]]).el[-1]
    ratios = survey.photons_per_nm / truth.emission_A_cm2_nm(
        survey.wavelength_nm, survey.j_A_cm2
    ).sum(axis=0)
    at = [np.argmin(abs(survey.wavelength_nm - nm)) for nm in (645, 860, 1600, 1800)]
    assert ratios[at] == approx(ratios[at[1]], rel=0.03)


def test_the_el_sweep_limits_the_mean_power(measured):
    columns = measured[0]["el-sweep"].columns
    hot = np.flatnonzero(columns["set_current_A"] > 2)[1:100]
    power_W_cm2 = (columns["current_A"] * columns["voltage_V"])[hot].mean() / 4
    lit_s, period_s = 13.1 * 0.01, np.median(np.diff(columns["time_s"][hot]))
    assert power_W_cm2 > 1.5
    assert power_W_cm2 * lit_s / period_s < MEAN_POWER_W_CM2


@pytest.mark.parametrize("wavelength_nm", [751.2, 1237.0])
def test_the_adaptive_sweep_follows_a_narrow_unexpected_peak(tmp_path, wavelength_nm):
    line = {"wavelength_nm": wavelength_nm, "width_nm": 1.0, "efficiency": 2e-6}
    with virtual_rig(tmp_path, errors={"extra_peak": line}) as bench:
        columns = bench.run(ElSweep).columns
    on_line = abs(columns["wavelength_nm"] - wavelength_nm) < 4
    assert len(np.unique(columns["set_current_A"][on_line])) >= 4


def test_a_peak_too_faint_for_the_survey_is_looked_for_slowly(tmp_path):
    with virtual_rig(tmp_path) as bench:
        columns = bench.run(ElSweep, min_mA_cm2=0.2, max_mA_cm2=0.5, currents=2, to_nm=700).columns
    slow = (columns["time_constant_s"] > 0.05) & (columns["set_current_A"] > 0.001)
    assert len(np.unique(columns["wavelength_nm"][slow])) > 10


@pytest.mark.parametrize(
    ("procedure", "parameters", "words"),
    [
        (ElSweep, {"max_mA_cm2": 600}, "max_current_A"),
        (ElSpectrum, {"j_mA_cm2": 600}, "max_current_A"),
        (DarkIv, {"min_mA_cm2": 600}, "min_mA_cm2"),
        (ElSweep, {"to_nm": 4000}, "to_nm = 4000"),
        (Eqe, {"bias_mA_cm2": 500}, "bias_mA_cm2"),
        (LightIv, {"light": "moon"}, "sun, blue-poor, narrowband"),
        (LightIv, {"light": "narrowband", "flux_mA_cm2": 900}, "led-405"),
        (DarkIv, {"points": 2.5}, "whole number"),
        (DarkIv, {"max_mA_cm2": float("nan")}, "a number from"),
        (DarkIv, {"pionts": 3}, "Did you mean points"),
    ],
)
def test_what_cannot_be_done_is_refused_up_front(bench, procedure, parameters, words):
    with pytest.raises(LimitError, match=words):
        procedure(bench.rig, bench.sample, **parameters).check()
    assert not bench.bench.sources_on()


def test_a_bias_light_that_misses_the_cell_stops_the_eqe(bench):
    blocked = bench.rig.instruments["laser-803"]
    blocked.shine = blocked.raise_if_tripped = lambda *_: None
    with pytest.raises(MeasurementError, match="does not follow light 'laser-803'"):
        bench.run(Eqe)


def test_runs_of_different_samples_are_refused(measured):
    dark, light = measured[0]["dark-iv"], measured[0]["light-iv"]
    other = dataclasses.replace(light, sample={**light.sample, "area_cm2": 1.0})
    with pytest.raises(InputError, match="area_cm2 differs"):
        measurements([dark, other])


def test_an_unfinished_eqe_gives_no_curve(measured):
    data = measurements([dataclasses.replace(measured[0]["eqe"], status="aborted")])
    assert data.eqe == ()
    assert any("incomplete" in warning for warning in data.warnings)


def test_an_expired_calibration_is_a_warning(measured):
    run = measured[0]["eqe"]
    old = dataclasses.replace(run.calibrations["detector", "si"], expires=datetime.date(2001, 2, 3))
    run = dataclasses.replace(run, calibrations={**run.calibrations, ("detector", "si"): old})
    assert any("'si' expired on 2001-02-03" in text for text in measurements([run]).warnings)


def test_points_beyond_a_calibration_are_left_out_and_named(measured):
    run = measured[0]["eqe"]
    whole = run.calibrations["detector", "si"]
    kept = [index for index, nm in enumerate(whole.x) if nm >= 400]
    part = dataclasses.replace(whole, x=whole.x[kept[0] :], y=whole.y[kept[0] :])
    run = dataclasses.replace(run, calibrations={**run.calibrations, ("detector", "si"): part})
    data = measurements([run])
    assert data.eqe[0].wavelength_nm[0] >= 400
    assert any("outside a calibration's range" in text for text in data.warnings)


def later(run, hours, **changes):
    started = datetime.datetime.fromisoformat(run.started) + datetime.timedelta(hours=hours)
    path = run.path.with_name(f"{hours}h.h5")
    return dataclasses.replace(run, started=started.isoformat(), path=path, **changes)


def test_el_runs_share_a_scale_only_within_one_sitting(measured):
    sweep = measured[0]["el-sweep"]
    count = len(measurements([sweep]).el)
    assert len(measurements([sweep, later(sweep, 0.5)]).el) == 2 * count
    other_gain = {"si": sweep.rig["detectors"]["si"] | {"gain_V_A": 1e6}}
    rebuilt = sweep.rig | {"detectors": sweep.rig["detectors"] | other_gain}
    for other, left_out in (
        (later(sweep, 24), sweep.path.name),
        (later(sweep, 0.5, rig=rebuilt), sweep.path.name),
        (later(sweep, 24, procedure="el-spectrum"), "24h.h5"),
    ):
        data = measurements([sweep, other])
        assert len(data.el) == count
        assert any(text.startswith(f"{left_out} was left out") for text in data.warnings)


@pytest.mark.parametrize(("status", "doubled"), [("finished", True), ("aborted", False)])
def test_of_two_dark_ivs_the_latest_that_finished_counts(measured, status, doubled):
    first = measured[0]["dark-iv"]
    columns = first.columns | {"current_A": 2 * first.columns["current_A"]}
    data = measurements([first, later(first, 1, status=status, columns=columns)])
    assert data.dark_iv.j_A_cm2[-1] == approx(0.53 * (1 + doubled), rel=1e-3)
    assert any("only one dark-iv counts" in text for text in data.warnings)


def test_an_unfinished_light_iv_gives_no_fill_factor(measured):
    run = dataclasses.replace(measured[0]["light-iv"], status="aborted")
    assert measurements([run]).light_ivs == ()


def test_a_stop_under_pymeasures_worker_is_an_abort_and_not_a_failure(bench):
    procedure = DarkIv(bench.rig, bench.sample)
    worker = Worker(Results(procedure, str(bench.folder / "worker.csv")), port=None)
    worker.should_stop = lambda: "smu" in bench.rig.sources_on
    worker.run()
    assert procedure.status == Procedure.ABORTED
    assert not bench.bench.sources_on()


def test_a_cool_sweep_still_takes_each_shape_at_a_second_current(bench):
    columns = bench.run(ElSweep, max_mA_cm2=90, min_mA_cm2=10, currents=4, to_nm=700).columns
    lower = (columns["set_current_A"] > 0) & (columns["set_current_A"] <= 0.030 * 4)
    assert len(np.unique(columns["wavelength_nm"][lower])) > 8
