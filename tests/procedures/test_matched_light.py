"""Matched light, spectrometric and suns-voc, judged by what the bench's cell really got."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import labrig
from calibration.spectra import reference_spectrum
from instruments.errors import Aborted
from labrig.acquisition.responses import Earlier
from labrig.acquisition.runner import Step, StepFailed, check_step, run_step
from labrig.analysis import pipeline
from labrig.analysis.diagnostics import matching
from labrig.analysis.eqe.subcells import scan_photocurrents_A_cm2
from labrig.analysis.reduce.runs import measurements
from labrig.analysis.results import Options
from labrig.data.events import Notice, PointStored
from labrig.errors import InputError, MeasurementError
from labrig.formats.config import tomlfile
from labrig.formats.files import FileSet
from labrig.physics.photocurrent import photocurrent_A_cm2
from labrig.planning.availability import available
from labrig.planning.plan import make_plan
from labrig.planning.sequence import load_sequence
from labrig.planning.starter import write_toml, write_virtual
from labrig.runfile.reader import read_run
from labrig.workflow.light import illuminated
from procedures.eqe import Eqe
from procedures.light_iv import LightIv
from procedures.spectrometric import Spectrometric
from procedures.suns_voc import SunsVoc
from tests.led_rig import CHANNELS, led_rig, write_led_rig
from tests.virtual import reopen, switched_off, virtual_rig

MATCHED = {"light": "matched", "points": 20}
BRIEF = {"points": 10, "steps": 1, "hold_s": 0}


def true_A_cm2(v, run):
    """Shape (point, subcell): the photocurrents that the bench's lights gave."""
    world = v.bench.world
    lit = (
        {
            n: world.wiring.lights[n].flux_A_cm2(d)
            for n, d in zip(run.rig["lights"], row, strict=True)
            if d
        }
        for row in run.columns["drives_A"]
    )
    return np.array([world.specimen.photocurrents_A_cm2(each) for each in lit])


def with_eqe_file(v, scale=1.0, shift_nm=0.0):
    nm = np.arange(300.0, 1300.0, 4.0)
    table = np.column_stack([nm + shift_nm, *(scale * v.bench.truth.eqe(nm))])
    heading = "Wavelength (nm),EQE top,EQE bottom"
    np.savetxt(v.folder / "eqe.csv", table, "%.6g", ",", header=heading, comments="")
    v.sample = v.sample.model_copy(update={"eqe_file": str(v.folder / "eqe.csv")})


def edit(path, change):
    keys = tomlfile.read(path)
    change(keys)
    write_toml(path, keys)


def sequence_of(folder, *steps):
    return load_sequence({"step": list(steps)}, [folder / "sample.toml"])


@pytest.fixture(scope="module")
def leds(tmp_path_factory):
    """An LED simulator, with the EQE and then a matched light I-V in its folder."""
    with led_rig(tmp_path_factory.mktemp("leds"), "verasol") as v:
        told = []
        v.session.notify = lambda event: isinstance(event, Notice) and told.append(event.text)
        yield v, v.run(Eqe), v.run(LightIv, spectrum="am0", **MATCHED), told


@pytest.fixture
def tandem(tmp_path):
    with virtual_rig(tmp_path, "perovskite-si") as v:
        yield v


def test_leds_give_each_subcell_its_standard_photocurrent_and_say_so(leds):
    v, _, run, told = leds
    assert true_A_cm2(v, run)[0] == approx(v.bench.truth.photocurrents_A_cm2("am0"), rel=0.004)
    assert np.count_nonzero(run.columns["drives_A"][0]) == len(CHANNELS)
    assert "to AM0 by the EQE in 01-eqe.h5. It aims for perovskite 2" in told[0]
    assert f"led-405 {run.columns['drives_A'][0][1]:.4g}" in told[0]


def test_the_analysis_takes_the_standards_power_and_the_lamps_photocurrents(leds):
    v, eqe, run, _ = leds
    light, found = illuminated(measurements([eqe, run]), None, None, None, FileSet())
    results = pipeline.analyze(found, Options(light))
    true = v.bench.truth.photocurrents_A_cm2("am0")
    assert results.measured.incident_W_cm2 == approx(0.1366, rel=0.003)
    assert results.measured.jsc_A_cm2 == approx(true.min(), rel=0.01)
    assert not list(matching.warnings(results))

    # Lamps that were 5 % too bright show in the photocurrents, and in a warning.
    scan = found.light_ivs[0]
    brighter = replace(scan.lamps, irradiance_W_m2_nm=1.05 * scan.lamps.irradiance_W_m2_nm)
    scan = replace(scan, lamps=brighter)
    assert scan_photocurrents_A_cm2(results.eqe, scan, light) == approx(1.05 * true, rel=0.006)
    wrong = replace(results, measurements=replace(found, light_ivs=(scan,)))
    assert "+5." in next(matching.warnings(wrong))
    tracked = SimpleNamespace(spectrum=scan.spectrum, lamps=brighter, source="03-mpp.h5")
    wrong = replace(results, measurements=replace(found, trackings=(tracked,)))
    assert "03-mpp.h5 gave" in next(matching.warnings(wrong))

    # An EQE of part of each band cannot judge the lamps.
    parts = tuple(replace(each, unseen_A_cm2=np.inf) for each in results.eqe)
    assert not list(matching.warnings(replace(wrong, eqe=parts)))


def test_an_eqe_file_enters_the_analysis_unless_it_is_normalised_or_replaced(tandem):
    with_eqe_file(tandem)
    run = tandem.run(LightIv, **MATCHED)
    found = measurements([run])
    lit = [photocurrent_A_cm2(each, reference_spectrum("am1.5g")) for each in found.eqe]
    assert lit == approx(tandem.bench.truth.photocurrents_A_cm2("am1.5g"), rel=0.003)
    assert "uses the EQE in eqe.csv" in found.assumptions[-1]
    assert not measurements([run], replaced=["eqe"]).eqe

    with_eqe_file(tandem, scale=1 / max(each.eqe.max() for each in found.eqe))
    relative = measurements([tandem.run(LightIv, **MATCHED)])
    assert not relative.eqe and "taken to be relative" in relative.assumptions[-1]


def test_a_faint_channel_that_is_dark_is_named(tmp_path):
    with led_rig(tmp_path, errors={"dark_lights": ["led-405"]}) as v:
        with_eqe_file(v)
        with pytest.raises(StepFailed, match="does not follow light 'led-405'"):
            v.run(LightIv, **MATCHED)


def test_a_relative_eqe_file_serves_and_sources_choose_the_lights(tmp_path):
    with led_rig(tmp_path) as v:
        with_eqe_file(v, scale=0.5)
        run = v.run(LightIv, sources="led-530, led-630,led-850", **MATCHED)
        assert true_A_cm2(v, run)[0] == approx(v.bench.truth.photocurrents_A_cm2("am1.5g"), 0.003)
        assert np.flatnonzero(run.columns["drives_A"][0]).tolist() == [3, 4, 6]
        with pytest.raises(InputError, match=r"subcell 'silicon' 1 times .* % too little"):
            check_step(
                v.session,
                Step(LightIv, v.sample, MATCHED | {"sources": "led-530,led-630,led-1050"}),
            )


def test_a_measured_line_shape_takes_the_place_of_the_stated_width(tmp_path):
    write_led_rig(tmp_path)
    nm = np.arange(660.0, 821.0)
    shape = np.column_stack([nm, 0.5 ** ((2 * (nm - 740) / 28) ** 2)])
    heading = "Wavelength (nm),Irradiance (W/m2/nm)"
    np.savetxt(tmp_path / "740.csv", shape, "%.6g", ",", header=heading, comments="")

    def drives_A(**keys):
        edit(tmp_path / "rig.toml", lambda rig: rig["lights"]["led-740"].update(keys))
        with reopen(tmp_path) as v:
            with_eqe_file(v)
            sources = {"sources": "led-530,led-630,led-740,led-850"}
            return check_step(v.session, Step(LightIv, v.sample, MATCHED | sources)).drives_A()

    true = drives_A()
    assert drives_A(wavelength_nm=750.0) != approx(true, abs=0.02)
    assert drives_A(line_shape="740.csv") == approx(true, abs=0.002)


@pytest.mark.parametrize(
    "procedure, parameters, words",
    [
        (LightIv, MATCHED, "needs the EQE of each subcell. Put an eqe step before"),
        (Spectrometric, {"suns": 3}, "cannot give subcell 'silicon' 3.9 times.*Lower suns"),
        (Spectrometric, {"sources": "sun"}, "'sun', which is not a narrowband light"),
        (Spectrometric, {"min_V": -2}, "outside the -1 to"),
        (SunsVoc, {"subcell": "top"}, "one of perovskite, silicon"),
        (SunsVoc, {"min_suns": 2}, "Set min_suns below max_suns"),
        (SunsVoc, {"others": 0}, "needs the name of a subcell"),
        (SunsVoc, {"others": 0, "subcell": "silicon", "sources": "led-405"}, "the others dark"),
        (SunsVoc, {"settle_s": 10}, "too short to show"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_is_on(tandem, procedure, parameters, words):
    with pytest.raises(InputError, match=words):
        check_step(tandem.session, Step(procedure, tandem.sample, parameters))


def test_a_light_whose_current_exceeds_the_samples_limit_is_refused_except_at_open_circuit(tandem):
    weak = tandem.sample.model_copy(update={"max_current_A": 0.012})
    with pytest.raises(InputError, match=r"would give 0\.01\d+ A, .* the limit is 0\.012 A"):
        check_step(tandem.session, Step(Spectrometric, weak))
    assert len(check_step(tandem.session, Step(SunsVoc, weak)).settings) == 13


def test_another_cells_eqe_and_uncalibrated_lights_are_refused(tandem):
    with_eqe_file(tandem, shift_nm=150.0)
    with pytest.raises(InputError, match=r"eqe_file: The EQE of perovskite has a gap of 1\.4"):
        check_step(tandem.session, Step(LightIv, tandem.sample, MATCHED))
    with_eqe_file(tandem)
    tandem.session.calibrations = {}
    with pytest.raises(InputError, match="calibrated flux of led-405"):
        check_step(tandem.session, Step(LightIv, tandem.sample, MATCHED))


def test_an_eqe_of_part_of_a_band_fails_a_matched_step_and_a_series_says_why(tandem):
    tandem.run(Eqe, from_nm=720, to_nm=780)
    with pytest.raises(StepFailed, match=r"01-eqe\.h5 cannot serve"):
        tandem.run(LightIv, **MATCHED)
    step, earlier = Step(SunsVoc, tandem.sample), Earlier(tandem.folder / "runs")
    told = check_step(tandem.session, step, earlier=earlier).announcement()
    assert "by the nominal gaps. 01-eqe.h5 cannot serve" in told


def test_a_plan_counts_on_the_eqe_to_come_and_keeps_it_first(tmp_path, monkeypatch):
    write_virtual(tmp_path, "perovskite-si", kind="partial")
    steps = {"procedure": "dark-iv"}, {"procedure": "eqe"}, {"procedure": "light-iv", **MATCHED}
    files = {"rig": tmp_path / "rig.toml", "sample": tmp_path / "sample.toml"}
    plan = labrig.dry_run({"step": steps}, **files)
    assert [task.file_name for task in plan.tasks][1:] == ["02-eqe.h5", "03-light-iv.h5"]
    with pytest.raises(InputError, match=r"step 1 .*needs the EQE"):
        labrig.dry_run({"step": steps[::-1]}, **files)
    notes = labrig.dry_run({"step": [{"procedure": "suns-voc"}]}, **files).notes
    assert any("nominal gaps" in note for note in notes)

    switched_off(monkeypatch, "monochromator")
    with reopen(tmp_path) as v:
        plan = make_plan(v.session, sequence_of(tmp_path, *steps))
        with pytest.raises(MeasurementError, match=r"light-iv cannot run\. It sets its lights"):
            available(v.session, plan, plan.tasks)


def test_a_resumed_series_keeps_its_drives_although_an_eqe_has_come(leds, tmp_path):
    v, eqe, _, _ = leds
    step, path = Step(Spectrometric, v.sample, BRIEF | {"dimmed": 0}), tmp_path / "02-series.h5"
    planned = check_step(v.session, step).all_drives_A()

    def stop(event):
        if isinstance(event, PointStored) and event.index == 14:
            raise Aborted

    v.session.notify = stop
    with pytest.raises(Aborted):
        run_step(v.session, step, path)
    assert len(measurements([read_run(path)]).iv_series) == 1
    shutil.copy(eqe.path, tmp_path)
    run_step(v.session, step, path, resume=True)
    run = read_run(path)
    assert (run.points, run.responses["source"]) == (30, "the nominal gaps")
    assert run.columns["drives_A"][-1][1:].tolist() == list(planned[-1].values())


@pytest.mark.parametrize("cell", ["perovskite-si", "four-junction"])
def test_each_subcell_limits_clearly_at_two_intensities_without_an_eqe(tmp_path, cell):
    with virtual_rig(tmp_path, cell) as v:
        run = v.run(Spectrometric, **BRIEF)
        lit = true_A_cm2(v, run)[:: BRIEF["points"]]
    ordered, count = np.sort(lit), lit.shape[1]
    is_clear = ordered[:, 0] < 0.7 * ordered[:, 1]
    assert np.bincount(lit.argmin(axis=1)[is_clear]).tolist() == [2] * count
    assert lit[count + 1 :] == approx(0.3 * lit[: count + 1], rel=0.005)

    found = measurements([run])
    assert [each.direction for each in found.iv_series] == ["forward"] * len(lit)
    for each, true in zip(found.iv_series, lit, strict=True):
        eqes = [v.bench.truth.eqe(lamp.wavelength_nm[1])[:, 0] for lamp in each.light.lamps]
        assert np.transpose(eqes) @ each.light.levels[:, 0] == approx(true, rel=0.002)


def test_a_tandems_series_keeps_the_sum_of_its_suns_and_can_go_into_reverse(tandem):
    with_eqe_file(tandem)
    options = {"dimmed": 0, "min_V": -1, "direction": "both", "spectrum": "am0"}
    run = tandem.run(Spectrometric, points=10, hold_s=0, **options)
    standard = tandem.bench.truth.photocurrents_A_cm2("am0")
    suns = true_A_cm2(tandem, run)[::20] / standard
    assert suns.sum(axis=1) == approx(2, abs=0.005) and (np.diff(suns[:, 0]) < 0).all()
    found = measurements([run])
    assert [each.curve.v_V[0] for each in found.iv_series] == approx([-1] * 10, abs=0.01)
    assert found.standard_A_cm2 == approx(standard, rel=0.005)
    assert illuminated(found, None, None, None, FileSet())[0] is reference_spectrum("am0")
    on_earth = illuminated(found, "am1.5g", None, None, FileSet())[1].standard_A_cm2
    assert on_earth == approx(tandem.bench.truth.photocurrents_A_cm2("am1.5g"), rel=0.005)


def test_dim_lights_lower_a_whole_curve_and_keep_its_balance(tmp_path):
    dim = {number: (nm, width, 0.45 * flux) for number, (nm, width, flux) in CHANNELS.items()}
    with led_rig(tmp_path, channels=dim) as v:
        bluest, _, standard, *_ = check_step(v.session, Step(Spectrometric, v.sample)).settings
        lit = bluest.suns * check_step(v.session, Step(SunsVoc, v.sample)).matcher.standard_A_cm2
    assert standard.suns == approx(1, abs=0.002) and bluest.suns.sum() < 1.99
    assert lit[1] / lit[0] == approx(0.6, rel=0.005)


def test_suns_voc_varies_one_subcell_and_waits_for_a_slow_one(tmp_path):
    with virtual_rig(
        tmp_path, "perovskite-si-slow", errors={"thermal_resistance_K_cm2_W": 0.0}
    ) as v:
        with_eqe_file(v)
        run = v.run(SunsVoc, subcell="perovskite", points=3)
        hurried = v.run(SunsVoc, points=3, settle_s=31, max_drift=1)
        lit, truth = true_A_cm2(v, run), v.bench.truth
    wanted = [[1, 1], [0.1, 1], [0.01, 1]]
    assert lit / truth.photocurrents_A_cm2("am1.5g") == approx(np.array(wanted), rel=0.01)
    (found,) = measurements([run]).suns_voc
    assert found.voc_V == approx([truth.voc_V(list(each)).sum() for each in lit], abs=5e-4)
    assert approx(lit, rel=0.01) == found.light.photocurrents_A_cm2.T
    assert (hurried.flags == hurried.flag_bits["unsettled"]).all()
