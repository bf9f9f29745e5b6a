"""The standard sequence on the rigs that are made of the other models."""

import json

import pytest
from pytest import approx

from labrig.planning.starter import write_virtual
from labrig.virtual.bench import load_cell
from procedures.catalog import PROCEDURES
from sim_instruments.truth import Truth
from tests.standard import METHODS, Scored
from tests.virtual import virtual_rig


@pytest.mark.parametrize("kind", ["second", "third"])
def test_the_standard_sequence_recovers_the_cell(cli, tmp_path, kind):
    write_virtual(tmp_path, seed=4, kind=kind)
    files = ("--rig", tmp_path / "rig.toml", "--sample", tmp_path / "sample.toml")
    assert cli("run", tmp_path / "standard.toml", *files, "--out", tmp_path / "out").status == 0
    results = json.loads((tmp_path / "out" / "results.json").read_text(encoding="utf-8"))
    scored = Scored(results, Truth(load_cell("triple")))
    assert results["agreement"]["flags"] == []
    assert abs(scored.photocurrent_errors()).max() < 0.01
    for method in METHODS:
        assert abs(scored.voc_errors_V(method)).max() < 0.003, method
        assert abs(scored.light_iv_errors(method)).max() < 0.02, method


def test_the_estimates_allow_for_slow_lasers_and_for_where_the_monochromator_is(tmp_path):
    with virtual_rig(tmp_path, kind="second") as virtual:
        for name in ("pl", "pl", "coupling", "pulsed-voc"):
            estimate_s = PROCEDURES[name](virtual.rig, virtual.sample).estimate_s()
            assert estimate_s == approx(virtual.run(PROCEDURES[name]).duration_s, rel=0.15), name
