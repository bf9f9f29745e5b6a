from dataclasses import replace

import pytest

from instruments.errors import Aborted
from labrig.acquisition.runner import Step, run_step
from labrig.data.events import PointStored
from labrig.runfile.reader import read_run
from procedures.base import RigProcedure
from procedures.catalog import PROCEDURES
from tests.acquisition.analogue import FAULTS, analogue_campaign
from tests.acquisition.campaigns import SHORT, fault_campaign, wrong_points
from tests.virtual import virtual_rig


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_fault_ends_in_a_right_run_or_a_named_error_with_everything_off(tmp_path, name):
    endings, _, broken = fault_campaign(tmp_path, [PROCEDURES[name]], count=5, seed=name)
    assert (endings.total(), broken) == (5, [])


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_run_that_is_stopped_twice_and_resumed_equals_a_whole_one(tmp_path, name):
    with virtual_rig(tmp_path, errors={"noise": 0.0}) as v:
        whole = v.run(PROCEDURES[name], **SHORT[name])
        step, path = Step(PROCEDURES[name], v.sample, SHORT[name]), tmp_path / "resumed.h5"

        def stop_at_a_third(event):
            if isinstance(event, PointStored) and event.index in thirds:
                raise Aborted

        v.session.notify, thirds = stop_at_a_third, (whole.points // 3, 2 * whole.points // 3)
        for _ in thirds:
            with pytest.raises(Aborted):
                run_step(v.session, step, path, resume=True)
        run_step(v.session, step, path, resume=True)
    resumed = read_run(path)
    assert wrong_points(resumed, whole) == []
    # The tracker takes its holds again, since the cell has been dark.
    more = resumed.trusted.sum() - whole.trusted.sum()
    assert more > 0 if name == "mpp" else more == 0


def test_the_campaign_would_see_a_reading_that_is_one_behind(tmp_path):
    with virtual_rig(tmp_path) as v:
        clean = v.run(PROCEDURES["dark-iv"], points=50)
    voltages_V = clean.columns["voltage_V"].copy()
    voltages_V[7] = voltages_V[6]
    spoilt = replace(clean, columns=clean.columns | {"voltage_V": voltages_V})
    assert wrong_points(spoilt, clean) == [7]


@pytest.mark.parametrize("fault", FAULTS)
def test_an_analogue_fault_ends_in_a_right_run_or_an_error_that_names_it(tmp_path, fault):
    endings, broken = analogue_campaign(tmp_path, [fault], count=3, seed=fault)
    assert (endings.total(), broken) == (3, [])


def test_the_analogue_campaign_would_see_a_procedure_that_does_not_check(tmp_path, monkeypatch):
    monkeypatch.setattr(RigProcedure, "repeat_later", lambda *_, **__: None)
    monkeypatch.setitem(FAULTS, "dark light", replace(FAULTS["dark light"], procedures=("pl",)))
    _, broken = analogue_campaign(tmp_path, ["dark light"], count=6, seed=1)
    assert any("wrong points" in what for what in broken)
