"""coupling, pl, pulsed-voc, pl-iv and absolute-el on the virtual bench."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from pytest import approx

from calibration.spectra import reference_spectrum
from instruments.errors import Aborted
from labrig.acquisition.runner import Step, run_step
from labrig.analysis import pipeline
from labrig.analysis.coupling import method as coupling
from labrig.analysis.el import pl_iv
from labrig.analysis.reduce import photocurrents as reduced
from labrig.analysis.reduce.runs import measurements
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import Grid, IvCurve
from labrig.errors import AnalysisError, InputError, MeasurementError
from labrig.planning.starter import write_virtual
from labrig.report import coupling as coupling_report
from labrig.report import page
from labrig.report import pl_iv as pl_iv_report
from labrig.runfile.reader import read_run
from procedures.absolute_el import AbsoluteEl
from procedures.base import Flag
from procedures.coupling import Coupling
from procedures.photocurrents import Kind
from procedures.pl import Pl
from procedures.pl_iv import PlIv
from procedures.pulsed_voc import PulsedVoc
from tests.virtual import reopen, virtual_rig

OPTIONS = Options(reference_spectrum("am0"))
CHAIN = (Coupling, Pl, PulsedVoc)


def cell_file(folder, gaps_eV=(1.88, 1.41, 0.66), area_cm2=4.0, second=0.03, **each):
    subcells = []
    for gap_eV in gaps_eV:
        j01 = 0.015 * math.exp(-(gap_eV - 0.42) / 0.02585)
        subcell = {"name": f"{gap_eV} eV", "bandgap_eV": gap_eV, "j01_A_cm2": j01}
        subcells.append(subcell | {"j02_A_cm2": second * math.sqrt(j01)} | each)
    subcells[-1]["coupling"] = 0.0
    cell = {"name": "test", "area_cm2": area_cm2, "temperature_K": 300.0, "subcell": subcells}
    (folder / "cell.toml").write_text(tomli_w.dumps(cell), encoding="utf-8")
    return str(folder / "cell.toml")


def analyzed(runs, truth):
    """With the true photocurrents, so that no EQE need be measured."""
    eqe = tuple(SubcellEqe("", None, j, 1.0, 0.0) for j in truth.photocurrents_A_cm2("am0"))
    return coupling.analyze(measurements(runs), OPTIONS, eqe)


def chain(folder, cell, **options):
    with virtual_rig(folder / "rig", cell, **options) as v:
        runs = [v.run(procedure) for procedure in CHAIN]
        assert not v.bench.sources_on()
        return analyzed(runs, v.bench.truth), v.bench.truth


def assert_recovered(result, truth):
    assert [each.voc_V for each in result.subcells] == approx(truth.voc_V("am0"), abs=1e-3)
    for found, true in zip(result.cell.subcells, truth.cell.subcell, strict=True):
        assert found.coupling == approx(true.coupling, rel=0.03)
        assert found.j01_A_cm2 == approx(true.j01_A_cm2, rel=0.1, abs=0)


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(encoding="utf-8"))
    assert count
    path.write_text(text, encoding="utf-8")


@pytest.fixture(scope="module")
def triple(tmp_path_factory):
    with virtual_rig(tmp_path_factory.mktemp("triple")) as v:
        runs, estimates_s = {}, {}
        for each in (*CHAIN, AbsoluteEl, PlIv):
            estimates_s[each] = each(v.rig, v.sample).estimate_s()
            runs[each] = v.run(each)
        return runs, v.bench.truth, estimates_s


@pytest.mark.parametrize(
    "cell", ["nesswetter", "strongly-coupled", "perovskite-si", "four-junction"]
)
def test_the_built_in_cells_are_recovered_without_a_warning(tmp_path, cell):
    result, truth = chain(tmp_path, cell)
    assert_recovered(result, truth)
    assert not result.warnings


def test_the_second_diodes_ideality_is_fitted(triple):
    runs, truth, _ = triple
    result = analyzed(list(runs.values()), truth)
    assert_recovered(result, truth)
    assert [each.n2 for each in result.cell.subcells[:2]] == approx([2.18, 2.48], abs=0.05)


@pytest.mark.parametrize(
    "design",
    [
        pytest.param({"gaps_eV": (1.41,)}, id="one junction"),
        pytest.param({"gaps_eV": (2.1, 1.76, 1.47, 1.2, 0.95, 0.69), "coupling": 0.1}, id="six"),
        pytest.param({"second": 0.0, "coupling": 0.2}, id="no second diodes"),
        pytest.param({"coupling": 1e-4}, id="very weak coupling"),
    ],
)
def test_other_stacks_are_recovered(tmp_path, design):
    assert_recovered(*chain(tmp_path, cell_file(tmp_path, **design)))


def test_no_coupling_gives_a_warning_and_still_the_right_voltages(tmp_path):
    result, truth = chain(tmp_path, cell_file(tmp_path))
    assert_recovered(result, truth)
    assert [pair.alpha for pair in result.pairs] == [None, None]
    assert sum(warning.startswith("No coupling from") for warning in result.warnings) == 2


def test_a_shunt_is_measured_allowed_for_and_reported(tmp_path):
    result, truth = chain(tmp_path, "triple", errors={"shunt_ohm_cm2": {"middle": 300.0}})
    assert_recovered(result, truth)
    assert result.cell.subcells[1].shunt_ohm_cm2 == approx(300, rel=0.05)
    assert any("The shunt of 'middle'" in warning for warning in result.warnings)


def test_a_shunt_that_suppresses_the_coupling_gives_no_number(tmp_path):
    with pytest.raises(AnalysisError, match="The shunt of 'middle'"):
        chain(tmp_path, "triple", errors={"shunt_ohm_cm2": {"middle": 30.0}})


def test_light_that_leaks_into_the_dark_subcell_is_not_taken_for_coupling(tmp_path):
    write_virtual(tmp_path)
    edit(tmp_path / "rig.toml", r"wavelength_nm = 405\S*", "wavelength_nm = 650.0")
    with reopen(tmp_path) as v:
        result = analyzed([v.run(Coupling), v.run(PulsedVoc)], v.bench.truth)
        assert_recovered(result, v.bench.truth)
    assert any("of the light meant for 'top'" in warning for warning in result.warnings)


def test_the_crossover_is_approached_only_where_coupling_is_strong(tmp_path):
    with virtual_rig(tmp_path, "nesswetter") as v:
        run, truth = v.run(Coupling), v.bench.truth
    limited = run.columns["kind"] == Kind.PHOTOCURRENT
    for subcell, light, steps in ((1, "laser-803", {2, 3}), (2, "laser-975", {4, 5})):
        own = limited & (run.columns["subcell"] == subcell)
        fluxes, counts = np.unique(run.columns["flux_A_cm2"][own], return_counts=True)
        assert set(counts) <= steps
        eqe = truth.eqe(np.array([run.rig["lights"][light]["wavelength_nm"]]))[subcell, 0]
        found = np.unique(reduced.photocurrents_A_cm2(run)[subcell, own])
        assert found == approx(eqe * fluxes, rel=0.007)


def test_the_reducers_know_the_kinds_that_the_procedures_store():
    assert all(Kind[kind.name] == kind for kind in reduced.Kind)


@pytest.mark.parametrize("procedure", [*CHAIN, AbsoluteEl])
def test_the_time_estimate_is_within_15_percent(triple, procedure):
    runs, _, estimates_s = triple
    assert estimates_s[procedure] == approx(runs[procedure].duration_s, rel=0.15)


@pytest.mark.parametrize("procedure", [*CHAIN, AbsoluteEl, PlIv])
def test_a_run_that_is_stopped_again_and_again_resumes_to_its_end(tmp_path, triple, procedure):
    whole, path = triple[0][procedure], tmp_path / "run.h5"
    with virtual_rig(tmp_path) as v:
        take, taken = procedure.take, []

        class Interrupted(procedure):
            def take(self, measure, **setting):
                def counted():
                    taken.append(None)
                    if len(taken) in (3, 9, 20, 45):
                        raise Aborted
                    return measure()

                return take(self, counted, **setting)

        for attempt in range(4):
            with pytest.raises(Aborted):
                run_step(v.session, Step(Interrupted, v.sample, {}), path, resume=attempt > 0)
            assert not v.bench.sources_on()
        run_step(v.session, Step(Interrupted, v.sample, {}), path, resume=True)
        run = read_run(path)
        assert (run.status, run.points) == ("finished", approx(whole.points, abs=2))
        if procedure in CHAIN:
            others = [triple[0][each] for each in CHAIN if each is not procedure]
            assert_recovered(analyzed([run, *others], v.bench.truth), v.bench.truth)


def failing(monkeypatch, owner, name, times, instead):
    """Make the first calls go wrong."""
    works, calls = getattr(owner, name), []

    def method(*arguments):
        calls.append(arguments)
        return instead(works, *arguments) if len(calls) <= times else works(*arguments)

    monkeypatch.setattr(owner, name, method)
    return calls


def pulse_flags(run):
    return run.columns["flags"][run.columns["kind"] == Kind.PULSE].tolist()


FAULTS = {
    Flag.NO_TRIGGER: ("gate", "fire", lambda _: None),
    Flag.CLIPPED: ("scope", "configure", lambda works, *window: works(*window[:3], 0.1)),
}


@pytest.mark.parametrize("flag", FAULTS)
def test_a_spoilt_trace_is_flagged_and_taken_again(tmp_path, monkeypatch, triple, flag):
    role, name, instead = FAULTS[flag]
    with virtual_rig(tmp_path) as v:
        failing(monkeypatch, v.rig.instruments[role], name, 1, instead)
        run = v.run(PulsedVoc)
        assert pulse_flags(run) == [flag] + [0] * 6
        assert_recovered(analyzed([triple[0][Coupling], run], v.bench.truth), v.bench.truth)


@pytest.mark.parametrize(
    ("flag", "message"), [(Flag.NO_TRIGGER, "did not trigger"), (Flag.CLIPPED, "was clipped")]
)
def test_traces_that_stay_spoilt_end_the_step_with_no_number(tmp_path, monkeypatch, flag, message):
    role, name, instead = FAULTS[flag]
    with virtual_rig(tmp_path) as v:
        failing(monkeypatch, v.rig.instruments[role], name, math.inf, instead)
        with pytest.raises(MeasurementError, match=message):
            v.run(PulsedVoc)
        assert not v.bench.sources_on()
    run = read_run(next((tmp_path / "runs").glob("*.h5")))
    assert pulse_flags(run) == [flag] * 3
    assert not measurements([run]).pulses


def test_a_sagging_plateau_is_retried_with_a_shorter_pulse(tmp_path):
    with virtual_rig(tmp_path / "rig", cell_file(tmp_path, area_cm2=0.2, coupling=0.1)) as v:
        runs = [v.run(Coupling), v.run(PulsedVoc)]
        assert Flag.UNSETTLED in pulse_flags(runs[1])
        result = analyzed(runs, v.bench.truth)
        assert_recovered(result, v.bench.truth)
    assert any("100 pF of cable" in warning for warning in result.warnings)


def test_a_plateau_that_sags_in_the_shortest_pulse_gives_no_number(tmp_path):
    with pytest.raises(AnalysisError, match="plateau sags"):
        chain(tmp_path, cell_file(tmp_path, area_cm2=0.03, coupling=0.1))


def test_pulses_on_a_cell_that_still_holds_charge_are_left_out(tmp_path):
    with virtual_rig(tmp_path) as v:
        found = measurements([v.run(PulsedVoc, rest_s=0.1)])
    assert len(found.pulses) < 6
    assert any("still held charge" in warning for warning in found.warnings)


def test_the_oscilloscopes_gain_and_zero_do_not_reach_the_voltages(triple):
    runs, truth, _ = triple
    run = runs[PulsedVoc]
    off = replace(run, columns=run.columns | {"trace_V": 1.02 * run.columns["trace_V"] + 0.01})
    assert_recovered(analyzed([runs[Coupling], off], truth), truth)


def test_the_output_relay_opens_once(tmp_path, monkeypatch):
    with virtual_rig(tmp_path) as v:
        openings = failing(monkeypatch, v.rig.smu, "disconnect", 0, None)
        v.run(PulsedVoc)
    assert len(openings) == 1


def test_spot_pl_over_the_mesa_lies_on_the_true_curve(triple):
    runs, truth, _ = triple
    (series,) = measurements([runs[PlIv]]).pl
    j_A_cm2 = np.geomspace(1e-5, 1, 200)
    curve = pl_iv.curve(series, IvCurve(truth.dark_voltages_V(j_A_cm2)[0], j_A_cm2), 298.15)
    assert np.median(curve.over_el) == approx(4, rel=0.05)
    assert curve.v_V == approx(truth.dark_voltages_V(curve.mesa_A_cm2)[0], abs=0.005)


def test_absolute_el_gives_each_photodiodes_sweep_with_its_errors(triple):
    found = measurements([triple[0][AbsoluteEl]])
    assert [sweep.name for sweep in found.photodiodes] == ["si-diode", "ext-gainas-diode"]
    for sweep in found.photodiodes:
        assert sweep.j_A_cm2[[0, -1]] == approx([5e-4, 0.53], rel=0.01)
        assert (np.diff(sweep.current_A[4:]) > 0).all()
    listed = {(each.kind, each.name) for each in found.systematics}
    assert listed >= {("detector", "si-diode"), ("geometry", "photodiodes")}


@pytest.mark.parametrize(
    ("procedure", "pattern", "replacement", "parameters", "message"),
    [
        (AbsoluteEl, r"distance_mm = .*", "", {}, r"routes.photodiode-.*distance_mm"),
        (PulsedVoc, "gated = true", "gated = false", {}, "set gated = true"),
        (Coupling, "allow_lasers = true", "allow_lasers = false", {}, "allow_lasers"),
        (PlIv, r"spot_area_cm2 = .*", "spot_area_cm2 = 9.0", {}, "must be below the area"),
        (Pl, "", "", {"subcell": "Ge"}, "one of top, middle, bottom"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_on(
    tmp_path, procedure, pattern, replacement, parameters, message
):
    write_virtual(tmp_path)
    edit(tmp_path / "rig.toml", pattern, replacement)
    with reopen(tmp_path) as v, pytest.raises(InputError, match=message):
        v.run(procedure, **parameters)
    assert not list((tmp_path / "runs").iterdir())


def test_the_report_shows_the_method_and_marks_where_the_el_bends(tmp_path, triple):
    found = replace(measurements(list(triple[0].values())), photodiodes=(), grid=Grid(0.05, 1000.0))
    results = pipeline.evaluate(found, OPTIONS)
    sections = [
        coupling_report.section(results, results.methods["coupling"]),
        pl_iv_report.section(results),
    ]
    page.write(tmp_path / "report.html", "test", sections)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "top → middle" in text
    assert "at 82 mA/cm²" in text
    assert "Those currents are shaded" in text
    assert "The mesa has 4.00 times the area" in text
