import json
import re

import pytest

from instruments.clock import Clock
from instruments.errors import LimitError
from labrig.data.events import ignore
from labrig.workflow.demo import demo
from procedures.catalog import PROCEDURES

SINGLE = """
name = "GaAs"
area_cm2 = 1.0
temperature_K = 298.15

[[subcell]]
name = "only"
bandgap_eV = 1.42
j01_A_cm2 = 2e-19
j02_A_cm2 = 1e-11
"""


@pytest.fixture
def single(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "single.toml").write_text(SINGLE, encoding="utf-8")
    return tmp_path


def test_the_demo_leaves_out_what_its_cell_cannot_support_and_ends_with_the_report(
    single, cli, monkeypatch
):
    def refuse(_):
        raise LimitError("This cell is too slow.")

    monkeypatch.setattr(PROCEDURES["pulsed-voc"], "check", refuse)
    (single / "labrig-demo").mkdir()
    outcome = cli("demo", "--cell", "single.toml")
    assert outcome.status == 0, outcome.err
    assert re.search(r"Left out: .*pulsed-voc.*too slow", outcome.err)
    assert "Subcell" in outcome.out
    assert outcome.out.splitlines()[-1].replace("\\", "/") == "Report: labrig-demo-2/report.html"
    again = cli("demo", "--out", "labrig-demo-2")
    assert (again.status, "already holds run files" in again.err) == (2, True)


def test_the_rig_time_of_the_demo_is_the_virtual_clocks(single):
    demo("single.toml", 0, False, single / "out", ignore, clock := Clock())
    results = json.loads((single / "out" / "results.json").read_text(encoding="utf-8"))
    assert results["rig_time_s"] == pytest.approx(clock.now_s(), abs=1.0)
