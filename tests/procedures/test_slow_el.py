"""EL of a cell with slow ions: waiting, brief injection, and the return to the first current."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from instruments.errors import LimitError
from labrig.analysis.el.drift import is_slow, message
from labrig.analysis.reduce.runs import measurements
from labrig.analysis.uncertainty.drift import effects
from procedures.absolute_el import AbsoluteEl
from procedures.el import ElSweep
from tests.benchmarks.slow_cells import slow_cell
from tests.virtual import virtual_rig

TOP_BAND = {"from_nm": 700, "to_nm": 780, "max_mA_cm2": 20, "currents": 4, "max_drift": 100}


def slow_rig(folder, time_s, strength=0.5):
    cell = slow_cell(folder / "slow.toml", "perovskite-si", (time_s, None), strength)
    return virtual_rig(folder / "rig", cell)


def errors_V(virtual, run):
    """Of each lit point's terminal voltage against the steady state."""
    lit = run.columns["set_current_A"] > 0
    steady_V = virtual.bench.truth.dark_iv_V(run.columns["current_A"][lit])
    return run.columns["voltage_V"][lit] - steady_V


@pytest.mark.parametrize("time_s", [0.1, 100])
def test_a_sweep_that_waits_is_steady_at_every_current(tmp_path, time_s):
    with slow_rig(tmp_path, time_s) as virtual:
        run = virtual.run(ElSweep, settle_s=900, **TOP_BAND)
        assert np.abs(errors_V(virtual, run)).max() < 1e-3
    found = measurements([run])
    assert not found.el_drifts and not any("was not steady" in w for w in found.warnings)


def test_a_sweep_that_does_not_wait_returns_and_names_the_subcell_that_drifted(tmp_path):
    with slow_rig(tmp_path, 20) as virtual:
        run = virtual.run(ElSweep, **TOP_BAND)
    set_A, v_V, set_nm = (run.columns[c] for c in ("set_current_A", "voltage_V", "wavelength_nm"))
    assert set_A[-1] == set_A[set_A > 0][0] == approx(0.02)
    found = measurements([run])
    (drift,) = found.el_drifts
    # The silicon is fast, so the terminals show the perovskite's drift too.
    same_V = v_V[(set_A == set_A[-1]) & (set_nm == set_nm[-1])]
    assert drift.name == "perovskite" and drift.change_V == approx(np.ptp(same_V), abs=5e-4)
    assert drift.change_V > 0.003 and any("was not steady" in w for w in found.warnings)


def test_a_cell_far_slower_than_the_sweep_is_warned_of_and_has_wide_error_bars(tmp_path):
    with slow_rig(tmp_path, 100, strength=0.15) as virtual:
        run = virtual.run(ElSweep, **TOP_BAND)
        off_V = errors_V(virtual, run)[0]
    found = measurements([run])
    assert any("was not steady" in warning for warning in found.warnings)
    tandem = SimpleNamespace(subcells=[None, None], pseudo=True)
    sigma_V = math.hypot(*(each["subcells.0.voc_V"] for _, each in effects(tandem, found)))
    assert abs(found.el_drifts[0].change_V) < 1e-3 and 0.01 < abs(off_V) < 2 * sigma_V


def test_a_drifting_detector_is_flagged_but_not_corrected_as_a_slow_cell(tmp_path):
    with virtual_rig(tmp_path, "perovskite-si") as virtual:
        run = virtual.run(ElSweep, **TOP_BAND)
    time_s, steady = run.columns["time_s"], measurements([run])
    gain = np.exp(0.3 * time_s / time_s[-1])
    signals = {name: gain * run.columns[name] for name in ("x_V", "y_V", "r_V")}
    found = measurements([replace(run, columns={**run.columns, **signals})])
    (drifted,) = found.el_drifts
    assert not steady.el_drifts and not is_slow(drifted) and "the detector" in message(drifted)
    # The lowest current is read late, so a correction would take its gain away.
    assert found.el[0].photons_per_nm.max() > 1.1 * steady.el[0].photons_per_nm.max()


def test_a_warming_cell_is_not_taken_for_a_slow_one(tmp_path):
    errors = {"thermal_resistance_K_cm2_W": 100, "thermal_time_constant_s": 50}
    with virtual_rig(tmp_path, errors=errors) as virtual:
        run = virtual.run(ElSweep, **TOP_BAND | {"from_nm": 640, "to_nm": 700, "max_mA_cm2": 100})
    set_A = run.columns["set_current_A"]
    highest_V = run.columns["voltage_V"][set_A == set_A.max()]
    assert highest_V[-1] < highest_V[0] - 0.01 and not measurements([run]).el_drifts


def test_brief_injection_leaves_the_cell_as_it_is_at_rest(tmp_path):
    sweep = {"min_mA_cm2": 1, "max_mA_cm2": 20, "currents": 2, "rest_s": 30}
    with slow_rig(tmp_path, 20) as virtual:
        rested = errors_V(virtual, virtual.run(AbsoluteEl, **sweep))
        held = errors_V(virtual, virtual.run(AbsoluteEl, rest_mA_cm2=20, settle_s=900, **sweep))
    assert np.all(rested < -0.03)
    assert held[1::2] == approx(0, abs=1e-3) and np.all(held[::2] > 0.01)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"settle_s": 60}, "heats the cell"),
        ({"rest_mA_cm2": 20}, "Give rest_s too"),
        ({"rest_s": 1, "rest_mA_cm2": 400}, "Lower rest_mA_cm2"),
        ({"rest_s": 1, "rest_mA_cm2": 4000}, "max_current_A"),
    ],
)
def test_a_wait_or_a_rest_that_would_harm_the_cell_is_refused(tmp_path, parameters, words):
    with slow_rig(tmp_path, 1) as virtual, pytest.raises(LimitError, match=words):
        ElSweep(virtual.rig, virtual.sample, **parameters).check()


def test_a_sweep_that_was_begun_without_the_return_is_resumed(tmp_path, monkeypatch):
    parameters = {"from_nm": 720, "to_nm": 1160, "currents": 2, "max_mA_cm2": 100}

    def rows(virtual, stored):
        procedure, taken = ElSweep(virtual.rig, virtual.sample, stored, **parameters), []
        procedure.emit = lambda topic, row: topic == "results" and taken.append(row)
        procedure.should_stop = lambda: False
        procedure.startup()
        procedure.execute()
        return taken

    with virtual_rig(tmp_path, "perovskite-si") as virtual:
        with monkeypatch.context() as as_release_1_0:
            as_release_1_0.setattr(ElSweep, "_return_to_first", lambda *_: None)
            stored = rows(virtual, [])
        assert [row["set_current_A"] for row in rows(virtual, stored[:-1])] == approx([0, 0.1])
