"""EL of a cell with slow ions: waiting, brief injection, and the return to the first current."""

import numpy as np
import pytest
from pytest import approx

from instruments.errors import LimitError
from labrig.analysis.reduce.runs import measurements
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


def test_a_cell_far_slower_than_the_sweep_is_warned_of(tmp_path):
    with slow_rig(tmp_path, 100, strength=0.15) as virtual:
        run = virtual.run(ElSweep, **TOP_BAND)
    assert any("was not steady" in warning for warning in measurements([run]).warnings)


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
