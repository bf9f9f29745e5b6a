"""What spectrometric and suns-voc do with slow cells, dark subcells and early ends."""

import re

import numpy as np
import pytest
from pytest import approx

from calibration.spectra import reference_spectrum
from instruments.errors import Aborted
from labrig.acquisition.runner import Step, StepFailed, run_step
from labrig.analysis import pipeline
from labrig.analysis.reduce.runs import measurements
from labrig.analysis.results import Options
from labrig.data.events import PointStored
from labrig.runfile.reader import read_run
from procedures.spectrometric import Spectrometric
from procedures.suns_voc import SunsVoc
from sim_instruments.cell import BUILT_IN
from tests.led_rig import led_rig
from tests.procedures.test_matched_light import true_A_cm2
from tests.virtual import virtual_rig

BRIEF = {"points": 20, "steps": 1, "dimmed": 0}


def edited_cell(folder, name, **keys):
    """The first of each of these keys is the top subcell's."""
    text = BUILT_IN[name].read_text(encoding="utf-8")
    for key, value in keys.items():
        text = re.sub(rf"{key} = [\d.e]+", f"{key} = {value}", text, count=1)
    (folder / "edited.toml").write_text(text, encoding="utf-8")
    return folder / "edited.toml"


@pytest.mark.parametrize(
    "strength, curves, words",
    [(0.0, 6, None), (0.15, 6, "are not quite steady"), (0.6, 0, "left out: its scans are far")],
)
def test_a_hold_shows_ions_that_are_too_slow_for_hysteresis(tmp_path, strength, curves, words):
    cell = edited_cell(tmp_path, "perovskite-si-slow", ion_time_s=100, ion_strength=strength)
    with virtual_rig(tmp_path, cell) as v:
        found = measurements([v.run(Spectrometric, direction="both", **BRIEF)])
    assert [each.curve.v_V.size for each in found.iv_series] == [20] * curves
    assert [words in warning for warning in found.warnings] == [True] * bool(words)


def test_each_subcells_deepest_curve_is_held_but_never_where_it_may_be_reversed(tmp_path):
    with virtual_rig(tmp_path, "triple") as v:
        run = v.run(Spectrometric, points=10, dimmed=0)
        is_held = run.columns["held_s"] == 30
        lit = true_A_cm2(v, run)
        assert lit[is_held].argmin(axis=1).tolist() == [2, 1, 0]
        assert lit[is_held][::-1].diagonal() == approx(lit.min(axis=0))

        top, *lower = v.sample.subcell
        limited = [top.model_copy(update={"max_reverse_bias_s": 5}), *lower]
        v.sample = v.sample.model_copy(update={"subcell": limited})
        run = v.run(Spectrometric, max_V=1.5, **BRIEF)  # the other two give more than that
    assert np.isnan(run.columns["held_s"]).all()


def test_a_stopped_suns_voc_keeps_its_points_and_stores_none_without_its_light(tmp_path):
    with virtual_rig(tmp_path, "perovskite-si") as v:
        step, world = Step(SunsVoc, v.sample, {"points": 5, "settle_s": 0}), v.bench.world

        def stop(event):
            if isinstance(event, PointStored) and event.index == 2:
                raise Aborted

        v.session.notify = stop
        with pytest.raises(Aborted):
            run_step(v.session, step, tmp_path / "stopped.h5")
        run = read_run(tmp_path / "stopped.h5")
        true_V = [v.bench.truth.voc_V(list(each)).sum() for each in true_A_cm2(v, run)]
        assert measurements([run]).suns_voc[0].voc_V == approx(true_V, abs=0.002)

        def block(event):
            if isinstance(event, PointStored) and event.index == 2:
                world.flaws.dark_lights.append("led-405")

        v.session.notify = block
        with pytest.raises(StepFailed, match="does not follow light 'led-405'"):
            run_step(v.session, step, tmp_path / "failed.h5")
    assert measurements([read_run(tmp_path / "failed.h5")]).suns_voc[0].voc_V == approx(
        true_V, abs=0.002
    )


@pytest.mark.parametrize(
    "rig, shunt_ohm_cm2, sigma_V",
    [(led_rig, 2e5, 0.002), (virtual_rig, 2e5, 0.04), (virtual_rig, 1e9, 0.15)],
    ids=["dark", "stray light", "floating"],
)
def test_a_dark_top_subcell_tells_how_the_voltage_is_shared(tmp_path, rig, shunt_ohm_cm2, sigma_V):
    """The laser at 803 nm gives the perovskite 2e-5 of the silicon's photocurrent."""
    cell = edited_cell(tmp_path, "perovskite-si", shunt_ohm_cm2=shunt_ohm_cm2)
    with rig(tmp_path, cell=cell) as v:
        series = v.run(Spectrometric, points=20, steps=1)
        dark = v.run(SunsVoc, subcell="silicon", others=0, points=6, settle_s=0, delay_s=60)
        top, bottom = true_A_cm2(v, dark).T
        truth = v.bench.truth
    assert (top < 3e-5 * bottom).all() and bottom[0] == approx(0.0187, rel=0.05)
    options = Options(reference_spectrum("am1.5g"))
    joint = pipeline.analyze(measurements([series, dark]), options).methods["joint"]
    for i, true_V in enumerate(truth.voc_V(list(joint.photocurrents_A_cm2))):
        stated_V = joint.uncertainty[f"subcells.{i}.voc_V"].sigma
        assert abs(joint.subcells[i].voc_V - true_V) < 2 * stated_V < 2 * sigma_V
