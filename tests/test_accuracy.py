"""The whole chain against the truth. The `accuracy` benchmark repeats this over more seeds."""

import pytest

from tests.standard import CELLS, METHODS, demo


# The first two are the demos that the manual and the reference are tested on.
@pytest.mark.parametrize(("seed", "cell"), list(zip((0, 0, 3), CELLS, strict=True)))
def test_the_demo_recovers_a_built_in_cell(tmp_path, cell, seed):
    scored = demo(tmp_path, cell, seed)
    assert scored.results["simulated"] is True
    assert scored.results["agreement"]["flags"] == []
    assert abs(scored.photocurrent_errors()).max() < 0.01
    for method in METHODS:
        assert abs(scored.voc_errors_V(method)).max() < 0.0005, method
        assert scored.light_iv_errors(method).shape == (2, 3)
        assert abs(scored.light_iv_errors(method)).max() < 0.02, method
    if cell == "triple":
        assert abs(scored.n2_errors("relative-el")).max() < 0.1


def test_the_demo_chooses_a_rig_for_a_users_own_cell(tmp_path):
    cell = tmp_path / "own.toml"
    cell.write_text(
        """
        name = "Own tandem"
        area_cm2 = 0.25
        temperature_K = 303
        series_resistance_ohm_cm2 = 0.5

        [[subcell]]
        name = "AlGaAs"
        bandgap_eV = 1.62
        j01_A_cm2 = 2e-21
        j02_A_cm2 = 1e-12
        coupling = 0.004

        [[subcell]]
        name = "GaInAsP"
        bandgap_eV = 0.97
        j01_A_cm2 = 3e-11
        """,
        encoding="utf-8",
    )
    scored = demo(tmp_path / "out", cell)
    assert list(scored.subcells("joint", "name")) == ["AlGaAs", "GaInAsP"]
    for method in ("relative-el", "absolute-el", "joint"):
        assert abs(scored.voc_errors_V(method)).max() < 0.003, method
