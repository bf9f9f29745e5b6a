import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from labrig.analysis import pipeline
from labrig.analysis.results import Options
from labrig.data.measurements import LightIv, SubcellVoltages
from labrig.formats.config import cellfile
from labrig.report.results_json import as_json
from tests.analysis.synthetic import AM0, CURRENTS_A_CM2, SINGLE, TRIPLE, vocs

STACK = replace(TRIPLE, resistance_ohm_cm2=0.5)


@pytest.fixture(scope="module")
def results():
    curves = {"light_ivs": (LightIv(STACK.light_iv()),), "dark_iv": STACK.dark_iv()}
    measurements = STACK.measurements(el_is_absolute=True, eqe_noise=0.002, el_noise=0.01, **curves)
    # One reading that no circuit could give.
    measurements.dark_iv.v_V[20] += 0.2
    return pipeline.analyze(measurements, Options(AM0))


def test_the_circuit_is_recovered_in_spite_of_a_wild_reading(results):
    joint = results.methods[results.headline]
    assert results.headline == "joint"
    assert vocs(joint) == approx(STACK.open_circuit(), abs=5e-4)
    assert [each.j01_A_cm2 for each in joint.cell.subcells] == approx(STACK.j01, rel=0.05, abs=0)
    assert [each.n2 for each in joint.cell.subcells[:2]] == approx([2.18, 2.48], abs=0.05)
    assert joint.cell.series_resistance_ohm_cm2 == approx(0.5, rel=0.02)
    assert joint.stack.pmax_W_cm2 == approx(STACK.jsc_and_pmax()[1], rel=0.003)
    assert not results.agreement.flags


def test_more_data_makes_it_surer_than_any_single_method(results):
    for path in (f"subcells.{i}.voc_V" for i in range(3)):
        sigmas = {name: each.uncertainty[path].sigma for name, each in results.methods.items()}
        assert min(sigmas, key=sigmas.get) == "joint"


def test_what_the_cell_lacks_is_a_bound_and_no_value(results):
    top, _, bottom = as_json(results)["methods"]["joint"]["subcells"]
    assert top["n2"] is not None
    assert (bottom["j02_A_cm2"], bottom["n2"], bottom["shunt_ohm_cm2"]) == (None, None, None)
    assert bottom["bounds"]["j02_A_cm2"][0] == 0
    low, high = top["bounds"]["shunt_ohm_cm2"]
    assert (low > 1e4, high) == (True, None)


def test_without_a_terminal_curve_the_resistance_is_unknown():
    joint = pipeline.analyze(SINGLE.relative(), Options(AM0)).methods["joint"]
    assert joint.bounds["cell.series_resistance_ohm_cm2"] == (0, math.inf)
    assert joint.cell.series_resistance_ohm_cm2 == 0


def test_a_curve_that_is_no_diodes_is_left_to_the_single_method():
    v_V = np.array([SINGLE.voltages(j) for j in CURRENTS_A_CM2]).T
    table = SubcellVoltages(CURRENTS_A_CM2, v_V - 0.15 * (CURRENTS_A_CM2 < 0.015))
    results = pipeline.analyze(SINGLE.measurements(el=(), subcell_voltages=table), Options(AM0))
    assert results.headline == "subcell-voltages"
    assert "No two-diode circuit" in results.refusals["joint"]


def test_the_nrel_cell_from_partial_data(cli, nrel_analysis, tmp_path):
    found = nrel_analysis
    assert found == json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    joint = found["methods"]["joint"]
    assert joint["stack"]["voc_V"] == approx(3.449, abs=0.008)
    assert joint["stack"]["pmax_mW_cm2"] == approx(35.34, rel=0.01)
    for key, measured in {"voc_V": 3.449, "jsc_mA_cm2": 12.11, "ff": 0.846}.items():
        assert joint["stack"][key] == approx(measured, abs=2 * joint["stack_sigma"][key])
    assert not found["agreement"]["flags"]
    (light,) = found["light_ivs"]
    v_V, measured = (np.array(light["curve"][key]) for key in ("v_V", "j_mA_cm2"))
    miss_mA_cm2 = (light["fitted_curve"]["j_mA_cm2"] - measured)[(v_V >= 0) & (v_V <= 3.1)]
    assert np.sqrt(np.mean(miss_mA_cm2**2)) < 0.02
    # The EQE gives the bottom subcell 11.52 mA/cm². The curve needs more, and no breakdown.
    assert joint["subcells"][3]["photocurrent_mA_cm2"] > 11.7
    assert "[subcell.breakdown]" not in (tmp_path / "cell.toml").read_text(encoding="utf-8")

    assert "only bounds" in (tmp_path / "cell.toml").read_text(encoding="utf-8")
    assert len(cellfile.read(tmp_path / "cell.toml").subcells) == 4
    lit = ",".join(str(each["photocurrent_mA_cm2"]) for each in joint["subcells"])
    again = cli("predict", tmp_path / "cell.toml", "--photocurrents", lit, "--json").json
    assert again["stack"]["pmax_mW_cm2"] == approx(joint["stack"]["pmax_mW_cm2"], rel=1e-5)
