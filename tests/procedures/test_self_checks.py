"""Each analogue fault, planted on the bench, against what the procedure makes of it."""

import tomllib

import numpy as np
import pytest
import tomli_w
from pytest import approx

from instruments.errors import Aborted, LimitError
from labrig.acquisition.runner import Step, run_step
from labrig.analysis.iv import figures
from labrig.analysis.reduce.runs import measurements
from labrig.data.events import Notice, PointStored
from labrig.errors import MeasurementError
from labrig.planning.starter import write_virtual
from labrig.runfile.reader import read_run, run_files
from procedures.catalog import PROCEDURES
from procedures.checks import CheckError
from procedures.el import ElSpectrum
from procedures.eqe import Eqe
from procedures.iv import DarkIv, LightIv
from sim_instruments.cell import BUILT_IN
from tests.acquisition.campaigns import SHORT
from tests.virtual import reopen

NEAR_EDGES = {"from_nm": 620, "to_nm": 930}
IN_BAND_NM = {"top": range(620, 640), "middle": range(720, 840), "bottom": range(910, 930)}


@pytest.fixture
def rig_with(tmp_path_factory):
    """Opens a bench with these flaws, after `edit` has changed the tables of its two files."""

    def opened(edit=lambda rig, sample: None, cell="triple", kind="standard", **errors):
        folder = tmp_path_factory.mktemp("bench")
        write_virtual(folder, cell, kind=kind, errors=errors)
        paths = folder / "rig.toml", folder / "sample.toml"
        tables = [tomllib.loads(path.read_text(encoding="utf-8")) for path in paths]
        edit(*tables)
        for path, table in zip(paths, tables, strict=True):
            path.write_text(tomli_w.dumps(table), encoding="utf-8")
        return reopen(folder)

    return opened


def without_lights(rig, _):
    del rig["lights"]


def with_monitor(rig, _):
    rig["optics"]["monitor_input"] = 2


def develop(v, at_s, **flaws):
    v.bench.world.develop(v.rig.clock.now_s() + at_s, **flaws)


def notices_of(v):
    heard = []
    v.session.notify = lambda event: isinstance(event, Notice) and heard.append(str(event))
    return heard


def last_run(v):
    return read_run(run_files(v.folder / "runs")[-1])


def in_band(run):
    """Each measured subcell's EQE averaged inside its band."""
    found = measurements([run])
    names = [n for n in found.subcell_names if n not in [s.name for s in found.without_eqe]]
    curves = zip(names, found.eqe, strict=True)
    return {name: np.interp(IN_BAND_NM[name], c.wavelength_nm, c.eqe).mean() for name, c in curves}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    write_virtual(folder, errors={"noise": 0.0})
    with reopen(folder) as v:
        return in_band(v.run(Eqe, **NEAR_EDGES))


# Lights


def test_a_bias_light_that_goes_dark_is_named_and_the_scan_can_be_resumed(rig_with, undisturbed):
    with rig_with() as v:
        develop(v, 20, dark_lights=["laser-803"])
        with pytest.raises(MeasurementError, match="does not follow light 'laser-803'\\."):
            v.run(Eqe, **NEAR_EDGES)
        stopped = last_run(v)
        assert (stopped.flags == stopped.flag_bits["bias"]).sum() == 3
        develop(v, 0, dark_lights=[])
        run_step(v.session, Step(Eqe, v.sample, NEAR_EDGES), stopped.path, resume=True)
        resumed = last_run(v)
    assert resumed.trusted[: stopped.points].sum() == stopped.trusted.sum() > 20
    assert in_band(resumed) == approx(undisturbed, rel=0.005)


def test_a_bias_light_that_fails_between_two_subcells_is_named(rig_with, monkeypatch):
    bias_for = Eqe.bias_for

    def failing(procedure, subcell):
        if subcell == 2:
            develop(v, 0, dark_lights=["laser-803"])
        return bias_for(procedure, subcell)

    monkeypatch.setattr(Eqe, "bias_for", failing)
    with rig_with() as v:
        with pytest.raises(MeasurementError, match="does not follow light 'laser-803'"):
            v.run(Eqe, **NEAR_EDGES)
        assert not last_run(v).trusted.any()


def test_a_bias_light_that_blinks_costs_one_point(rig_with, undisturbed):
    with rig_with() as v:
        develop(v, 20, dark_lights=["led-405"])
        develop(v, 20.6, dark_lights=[])
        run = v.run(Eqe, **NEAR_EDGES)
    assert 1 <= (~run.trusted).sum() <= 2
    assert in_band(run) == approx(undisturbed, rel=0.005)


@pytest.mark.parametrize("is_stated", [True, False])
def test_a_lasers_switch_on_delay_does_not_change_the_light_iv(rig_with, is_stated):
    def measured(delay_s):
        with rig_with(switch_on_delay_s=delay_s) as v:
            if not is_stated:
                for laser in ("laser-803", "laser-975"):
                    v.rig.instruments[laser].switch_on_s = 0.0
            found = figures(measurements([v.run(LightIv, light="narrowband")]).light_ivs[0].curve)
        return found.voc_V, found.jsc_A_cm2, found.ff

    assert measured(3.0) == approx(measured(0.0), rel=2e-3)


def test_a_light_iv_whose_light_flickers_starts_again(rig_with):
    with rig_with() as v:
        heard = notices_of(v)
        develop(v, 3.0, dark_lights=["sun"])
        develop(v, 3.5, dark_lights=[])
        run = v.run(LightIv, light="sun")
    assert (run.points, run.trusted.sum()) == (161, 80)
    assert "light-iv starts again. The curve falls back" in heard[0]
    assert measurements([run]).light_ivs[0].curve.v_V.size == 80


def test_a_light_that_is_out_until_the_last_voltage_step_is_noticed(rig_with):
    def blink(event):
        if isinstance(event, PointStored) and event.index in (30, 77):
            develop(v, 0, dark_lights=["laser-975"] * (event.index == 30))

    with rig_with() as v:
        v.session.notify = blink
        run = v.run(LightIv, light="narrowband")
    assert (run.points, run.trusted.sum()) == (161, 80)


def test_a_run_that_started_again_is_resumed_from_its_second_start(rig_with, tmp_path):
    def stop(event):
        if isinstance(event, PointStored) and event.index == 100:
            raise Aborted

    with rig_with() as v:
        step, path = Step(LightIv, v.sample, {"light": "sun"}), tmp_path / "twice.h5"
        develop(v, 3.0, dark_lights=["sun"])
        develop(v, 3.5, dark_lights=[])
        v.session.notify = stop
        with pytest.raises(Aborted):
            run_step(v.session, step, path)
        run_step(v.session, step, path, resume=True)
    run = read_run(path)
    assert (run.status, run.points, run.trusted.sum()) == ("finished", 161, 80)


def test_a_lit_cell_is_refused_a_dark_iv(rig_with):
    with (
        rig_with(stuck_lights=["sun"]) as v,
        pytest.raises(MeasurementError, match="not in the dark"),
    ):
        v.run(DarkIv)


@pytest.mark.parametrize("stuck", [[], ["laser-803"], ["laser-975"]])
def test_light_on_one_subcell_alone_is_noticed_in_the_dark(rig_with, stuck):
    with rig_with(stuck_lights=stuck) as v:
        heard = notices_of(v)
        v.run(DarkIv, points=4)
        assert ["with every light switched off" in notice for notice in heard] == [True] * len(
            stuck
        )
        v.rig.absent["laser-803"] = "It does not answer."
        assert not DarkIv(v.rig, v.sample).exposure().lights
        if stuck:
            with pytest.raises(MeasurementError, match="'laser-803' does not answer, and may"):
                v.run(DarkIv, points=4)


@pytest.mark.parametrize("name", ["light-iv", "eqe", "coupling"])
def test_a_second_solar_simulator_that_is_stuck_open_is_refused(rig_with, name):
    with rig_with(stuck_lights=["blue-poor"]) as v:
        with pytest.raises(MeasurementError, match="not in the dark"):
            v.run(PROCEDURES[name], **SHORT[name])
        assert last_run(v).points == 0


@pytest.mark.parametrize("cell", ["triple", "nesswetter", "strongly-coupled"])
@pytest.mark.parametrize("light", ["led-405", "laser-803", "laser-975"])
def test_a_bias_light_that_is_dark_from_the_start_is_named(rig_with, cell, light):
    with rig_with(cell=cell, dark_lights=[light]) as v:
        with pytest.raises(MeasurementError, match=f"does not follow light '{light}'\\."):
            v.run(Eqe, **NEAR_EDGES)
        assert last_run(v).points == 0


def test_a_cell_that_warms_by_less_than_the_allowed_drift_gives_a_light_iv(rig_with):
    with rig_with(thermal_resistance_K_cm2_W=100, thermal_time_constant_s=100) as v:
        run = v.run(LightIv, light="sun", delay_s=0.3)
    assert run.trusted.all()
    assert run.columns["current_A"][-3] > 1.3 * run.columns["current_A"][-2] > 0


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_run_that_started_again_is_analysed_from_its_second_start(rig_with, monkeypatch, name):
    procedure, failures = PROCEDURES[name], [CheckError("A planted failure.")]
    measure_all = procedure.measure_all

    def failing_once(self):
        measure_all(self)
        if failures:
            raise failures.pop()

    monkeypatch.setattr(procedure, "measure_all", failing_once)
    with rig_with() as v:
        run = v.run(procedure, **(NEAR_EDGES if name == "eqe" else SHORT[name]))
    marker = np.flatnonzero(run.columns["flags"] == run.flag_bits["discarded"])[0]
    assert run.trusted.tolist() == (np.arange(run.points) > marker).tolist()
    assert not [each for each in measurements([run]).warnings if "was left out" in each]


# Capacitance and contacts


@pytest.mark.parametrize("cell", ["triple", "nesswetter", "perovskite-si"])
def test_a_dark_iv_waits_for_the_cells_capacitance(rig_with, cell):
    with rig_with(cell=cell) as v:
        curve = measurements([v.run(DarkIv, min_mA_cm2=1e-4, max_mA_cm2=1, points=9)]).dark_iv
        true_V = v.bench.truth.dark_iv_V(np.geomspace(1e-7, 1e-3, 9))
    assert curve.v_V == approx(true_V, abs=1e-3)


@pytest.mark.parametrize("is_on", [False, True])
def test_a_source_that_rings_is_flagged_until_high_capacitance_is_on(rig_with, is_on):
    with rig_with(lambda _, sample: sample.update(high_capacitance=is_on)) as v:
        heard = notices_of(v)
        run = v.run(DarkIv, min_mA_cm2=1e-5, max_mA_cm2=1, points=6)
        true_V = v.bench.truth.dark_iv_V(np.geomspace(1e-8, 1e-3, 6))
    assert run.trusted.tolist() == [is_on] + 5 * [True]
    assert run.columns["voltage_V"][run.trusted] == approx(true_V[run.trusted], abs=1e-3)
    assert any("high_capacitance = true" in notice for notice in heard) != is_on


def test_delay_and_nplc_lengthen_each_point(rig_with):
    with rig_with() as v:
        usual, slow = (
            v.run(LightIv, light="sun", points=20, **more)
            for more in ({}, {"delay_s": 0.52, "nplc": 6})
        )
        assert v.rig.cell_nplc == 1
    steps_s = [np.median(np.diff(run.columns["time_s"])) for run in (usual, slow)]
    assert steps_s[1] - steps_s[0] == approx(0.5 + 5 / 50, rel=0.2)


@pytest.mark.parametrize("name", PROCEDURES)
def test_swapped_leads_are_found_before_any_reverse_bias(rig_with, name):
    with rig_with(swapped_leads=True) as v:
        with pytest.raises(MeasurementError, match=r"polarity of sample .* is reversed") as caught:
            v.run(PROCEDURES[name], **SHORT[name])
        stress = v.bench.world.stress
    assert caught.value.tripped
    assert (stress.lowest_V, stress.reverse_A) == (approx(0, abs=1e-3), 0)


def test_without_a_light_swapped_leads_are_found_by_a_microampere(rig_with):
    with rig_with(without_lights, swapped_leads=True) as v:
        with pytest.raises(MeasurementError, match=r"polarity .* only backwards"):
            v.run(DarkIv)
        assert v.bench.world.stress.reverse_A <= 1.001e-6 * v.sample.area_cm2


@pytest.mark.parametrize("cell", ["triple", "perovskite-si", "nesswetter", "triple-barrier"])
def test_without_a_light_the_probe_tells_each_cells_polarity(rig_with, cell):
    with rig_with(without_lights, cell) as v:
        assert v.run(DarkIv, points=4).trusted.all()
        develop(v, 0, swapped_leads=True)
        with pytest.raises(MeasurementError, match="polarity"):
            v.run(DarkIv, points=4)


def test_without_a_light_the_probe_waits_for_a_large_capacitance(rig_with, tmp_path):
    cell = tomllib.loads(BUILT_IN["triple"].read_text(encoding="utf-8"))
    for subcell in cell["subcell"]:
        subcell.setdefault("bench", {})["capacitance_F_cm2"] = 3e-6
    (tmp_path / "cell.toml").write_text(tomli_w.dumps(cell), encoding="utf-8")
    with rig_with(without_lights, tmp_path / "cell.toml", swapped_leads=True) as v:
        with pytest.raises(MeasurementError, match="polarity"):
            v.run(DarkIv)
        assert v.bench.world.stress.lowest_V > -2.6
        develop(v, 0, swapped_leads=False)
        assert v.run(DarkIv, points=4).trusted.all()


def test_a_cell_that_is_declared_reversed_gives_the_same_results(rig_with):
    def measured(is_reversed):
        def declare(_, sample):
            sample["reversed"] = is_reversed

        with rig_with(declare, "perovskite-si", swapped_leads=is_reversed) as v:
            names = ("dark-iv", "light-iv", "pulsed-voc")
            found = measurements([v.run(PROCEDURES[name], **SHORT[name]) for name in names])
        plateau_V = np.median(found.pulses[0].v_V)
        return *found.dark_iv.v_V, figures(found.light_ivs[0].curve).voc_V, plateau_V

    assert measured(True) == approx(measured(False), abs=2e-3)


@pytest.mark.parametrize("edit", [lambda *_: None, without_lights])
@pytest.mark.parametrize(
    ("flaw", "words"),
    [("open_sense_leads", "sense leads are open"), ("open_contact", "contact is open")],
)
def test_an_open_lead_is_named_before_the_first_point(rig_with, edit, flaw, words):
    with rig_with(edit, **{flaw: True}) as v:
        with pytest.raises(MeasurementError, match=words):
            v.run(DarkIv)
        assert last_run(v).points == 0


# The chopper, the mains and the lamp


def test_a_chopper_at_another_frequency_is_named(rig_with):
    with rig_with(chopper=0.87) as v, pytest.raises(MeasurementError, match=r"runs at 150\.5 Hz"):
        v.run(ElSpectrum, **SHORT["el-spectrum"])


@pytest.mark.parametrize(
    ("mains_Hz", "chopper_Hz", "tau_s", "advice"),
    [
        (50, 173, 0.01, ""),
        (60, 173, 0.03, "150 Hz"),
        (60, 150, 0.01, ""),
        (50, 150, 0.03, "175 Hz"),
    ],
)
def test_the_time_constant_keeps_out_the_mains(rig_with, mains_Hz, chopper_Hz, tau_s, advice):
    def edit(rig, _):
        rig["mains_Hz"], rig["optics"]["chopper_Hz"] = mains_Hz, chopper_Hz

    with rig_with(edit, mains_Hz=mains_Hz) as v:
        procedure = ElSpectrum(v.rig, v.sample)
        assert procedure.reader.shortest_s == tau_s
        assert [advice in warning for warning in procedure.warnings()] == [True] * bool(advice)


def test_a_slow_drift_of_the_lamp_is_corrected_and_reported(rig_with, undisturbed):
    with rig_with(lamp_drift_per_h=-0.6) as v:
        run = v.run(Eqe, **NEAR_EDGES)
    assert in_band(run) == approx(undisturbed, rel=0.004)
    assert any("The lamp drifted by -2." in each for each in measurements([run]).warnings)


def test_a_step_of_the_lamp_widens_the_photocurrents_error_bars(rig_with):
    with rig_with() as v:
        develop(v, 40, lamp=0.973)
        results, true_A_cm2 = v.analyzed("eqe"), v.bench.truth.photocurrents_A_cm2()
    for index, (found, true) in enumerate(zip(results.eqe, true_A_cm2, strict=True)):
        sigma = results.uncertainty[f"eqe.{index}.photocurrent_A_cm2"].sigma
        assert sigma > 0.016 * true  # the detectors alone give 1.2 %
        assert found.photocurrent_A_cm2 == approx(true, abs=sigma)


def test_a_fast_drift_of_the_lamp_needs_a_monitor(rig_with, undisturbed):
    with rig_with(lamp_drift_per_h=-5) as v:
        with pytest.raises(MeasurementError, match="so the lamp or"):
            v.run(Eqe, **NEAR_EDGES)
        assert not last_run(v).trusted.any()
    with rig_with(with_monitor, lamp_drift_per_h=-5) as v:
        assert in_band(v.run(Eqe, **NEAR_EDGES)) == approx(undisturbed, rel=0.004)


def test_a_lamp_that_is_off_is_named_before_the_scan(rig_with):
    with rig_with(lamp=0) as v:
        with pytest.raises(MeasurementError, match="the lamp is off"):
            v.run(Eqe)
        assert last_run(v).duration_s < 60


# The amplifier


def gain_of(gain_V_A):
    return lambda rig, _: rig["routes"]["eqe"].update(gain_V_A=gain_V_A)


def test_a_bias_that_would_saturate_the_amplifier_is_refused(rig_with):
    with rig_with(gain_of(1e4)) as v, pytest.raises(LimitError, match="needs 240 V from the amp"):
        Eqe(v.rig, v.sample, bias_mA_cm2=30).check()
    with rig_with(gain_of(1e5)) as v, pytest.raises(LimitError, match="gain_V_A = 100000"):
        Eqe(v.rig, v.sample).check()


def test_the_automatic_bias_is_lowered_to_fit_the_amplifier(rig_with, undisturbed):
    with rig_with(gain_of(1e3)) as v:
        assert "lowered to 5.62 mA/cm²" in Eqe(v.rig, v.sample).warnings()[0]
        run = v.run(Eqe, **NEAR_EDGES)
        assert v.bench.world.stress.amplifier_A * 1e3 < 5.0
    assert in_band(run)["top"] == approx(undisturbed["top"], rel=0.005)


@pytest.mark.parametrize("name", PROCEDURES)
def test_no_step_exceeds_the_exposure_that_it_states(rig_with, name):
    with rig_with() as v:
        stated = PROCEDURES[name](v.rig, v.sample, **SHORT[name]).exposure()
        world, lit = v.bench.world, {}
        set_lights = v.rig.set_lights

        def noted(drives_A, **options):
            for light, drive_A in drives_A.items():
                lit[light] = max(lit.get(light, 0), drive_A)
            set_lights(drives_A, **options)

        v.rig.set_lights = noted
        run = v.run(PROCEDURES[name], **SHORT[name])
    if stated.current_A:
        assert np.nanmax(abs(run.columns["current_A"])) <= 1.002 * stated.current_A
    else:  # At open circuit the meter reads only its own noise, so the bench is asked.
        assert world.stress.forward_A == world.stress.reverse_A == 0
    assert stated.min_voltage_V - 1e-3 <= world.stress.lowest_V
    assert np.nanmax(run.columns["voltage_V"]) <= stated.max_voltage_V
    for light, drive_A in lit.items():
        assert v.rig.flux_A_cm2(light, drive_A) <= 1.001 * stated.lights[light]


# A subcell that cannot be measured


@pytest.mark.parametrize("name", IN_BAND_NM)
@pytest.mark.parametrize(
    ("ohm_cm2", "cause"), [(0.3, "probably shunted"), (1e-3, "dead or shorted")]
)
def test_a_shunted_subcell_is_skipped_and_the_others_are_measured(rig_with, name, ohm_cm2, cause):
    with rig_with(shunt_ohm_cm2={name: ohm_cm2}) as v:
        heard = notices_of(v)
        results = v.analyzed("eqe")
        true = dict(zip(IN_BAND_NM, v.bench.truth.photocurrents_A_cm2(), strict=True))
    del true[name]
    assert {each.name: each.photocurrent_A_cm2 for each in results.eqe} == approx(true, rel=0.02)
    assert f"subcell '{name}'" in heard[0] and cause in heard[0]
    assert any(f"'{name}'" in each and cause in each for each in results.warnings)
