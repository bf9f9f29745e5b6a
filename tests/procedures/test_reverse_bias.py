"""A subcell's max_reverse_bias_s, against the time that the bench records."""

import numpy as np
import pytest
from pytest import approx

from labrig.analysis.reduce.runs import measurements
from labrig.errors import InputError, MeasurementError
from procedures.catalog import PROCEDURES
from procedures.eqe import Eqe
from procedures.iv import DarkIv, LightIv
from tests.acquisition.campaigns import SHORT
from tests.procedures.slow import protect, slow_rig
from tests.virtual import virtual_rig

TANDEM = SHORT | {"eqe": {"from_nm": 520, "to_nm": 660}}


def longest_s(v):
    return v.bench.world.stress.reverse_bias_s


@pytest.mark.parametrize("name", ["light-iv", "mpp", "eqe", "coupling", "pulsed-voc"])
def test_no_step_keeps_a_subcell_in_reverse_bias_for_longer_than_its_limit(tmp_path, name):
    with virtual_rig(tmp_path, "perovskite-si", errors={"switch_on_delay_s": 3.0}) as v:
        protect(v, 1.5, "perovskite", "silicon")
        assert v.run(PROCEDURES[name], **TANDEM[name]).trusted.any()
        assert max(longest_s(v).values()) <= 1.5


def test_the_eqe_of_a_slow_perovskite_is_right_without_any_reverse_bias(tmp_path):
    with slow_rig(tmp_path, 2, 1.0) as v:
        protect(v, 10)
        top = measurements([v.run(Eqe, settle_s=300, **TANDEM["eqe"])]).eqe[0]
        assert top.eqe == approx(v.bench.truth.eqe(top.wavelength_nm)[0], rel=0.015)
        assert longest_s(v)["perovskite"] == 0


def test_without_the_limit_the_eqe_does_reverse_the_perovskite(tmp_path):
    with virtual_rig(tmp_path, "perovskite-si-transport") as v:
        v.run(Eqe, **TANDEM["eqe"])
        assert longest_s(v)["perovskite"] > 5


def test_a_slow_scan_is_refused_or_stays_within_the_limit(tmp_path):
    with slow_rig(tmp_path, 2, 1.0) as v:
        protect(v, 10)
        with pytest.raises(InputError, match=r"'perovskite' .* is 10\. Raise rate_V_s"):
            v.run(LightIv, rate_V_s=0.05)
        with pytest.raises(InputError, match="Precondition at open circuit"):
            v.run(LightIv, precondition_s=30, precondition_at="voltage")
        assert longest_s(v)["perovskite"] == 0
        run = v.run(LightIv, rate_V_s=0.12, direction="both", points=40)
        assert 4 < longest_s(v)["perovskite"] <= 10
    assert np.diff(run.columns["time_s"]).max() < 0.5, "a rest would distort the scan"


def test_stray_light_reverses_no_subcell_for_long(tmp_path):
    with slow_rig(tmp_path, 2, 0.5, errors={"stuck_lights": ["sun"]}) as v:
        protect(v, 1)
        with pytest.raises(MeasurementError, match="not in the dark"):
            v.run(DarkIv, min_mA_cm2=50)
        assert 0 < longest_s(v)["perovskite"] <= 1


@pytest.mark.parametrize("name", ["eqe", "mpp"])
def test_a_step_that_cannot_avoid_reverse_bias_is_refused(tmp_path, name):
    with virtual_rig(tmp_path) as v:
        protect(v, 10, "bottom")
        with pytest.raises(InputError, match=r"'bottom' .* for minutes.* Remove that limit"):
            v.run(PROCEDURES[name])
