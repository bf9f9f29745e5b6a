"""The contract of the light-source role."""

import pytest

from instruments.errors import Aborted, LimitError, TripError
from tests.instruments.drivers.stand import LIGHTS, stand


@pytest.fixture(params=LIGHTS)
def rig(request):
    return stand(request.param)


def test_shine_returns_once_the_light_is_there(rig):
    rig.driver.shine(0.25)
    current_A, gated, from_s = rig.port.drives[-1]
    assert (current_A, gated) == (0.25, False)
    assert from_s <= rig.time.seconds


def test_a_new_level_does_not_go_through_darkness(rig):
    rig.driver.shine(0.25)
    rig.driver.shine(0.5)
    assert [drive[0] for drive in rig.port.drives] == [0.0, 0.25, 0.5]


def test_arming_never_flashes_steady_light(rig):
    rig.driver.arm(0.5, 5e-4)
    rig.driver.arm(0.25, 5e-4)
    assert [drive[:2] for drive in rig.port.drives] == [(0.0, False), (0.5, True), (0.25, True)]


def test_full_steady_light_is_there_again_after_weak_pulses(rig):
    rig.driver.arm(0.1, 5e-4)
    rig.driver.connect()
    rig.driver.shine(0.9)
    assert rig.port.drives[-1][:2] == (0.9, False)


@pytest.mark.parametrize("drive_A", [0.95, -0.1, float("nan")])
def test_a_drive_beyond_the_limit_is_refused_unsent(rig, drive_A):
    with pytest.raises(LimitError, match=r"limited to 0\.9 A"):
        rig.driver.shine(drive_A)
    assert rig.sent == []


def test_an_open_interlock_is_named_and_the_light_is_not_relit(rig):
    rig.driver.shine(0.25)
    rig.driver.raise_if_tripped()
    rig.device.open_interlock()
    with pytest.raises(TripError, match="interlock is open"):
        rig.driver.raise_if_tripped()
    rig.device.close_interlock()
    with pytest.raises(TripError, match="went off"):
        rig.driver.shine(0.3)
    assert not rig.device.is_on


def test_it_does_not_start_with_the_interlock_open(rig):
    rig.device.open_interlock()
    with pytest.raises(TripError, match="interlock is open"):
        rig.driver.shine(0.25)


def test_overheating_is_a_trip(rig):
    rig.driver.shine(0.25)
    rig.device.overheat()
    with pytest.raises(TripError):
        rig.driver.raise_if_tripped()


def test_it_is_not_switched_on_after_a_stop(rig):
    rig.clock.stop_requested = True
    with pytest.raises(Aborted):
        rig.driver.shine(0.25)
    assert not rig.device.is_on


def test_lasers_say_that_they_are():
    assert [stand(model).driver.is_laser for model in LIGHTS] == [False, True, True]


def test_an_ldc500_keeps_the_panels_limit_unless_it_is_told_the_diodes():
    rig = stand("ldc500", limit_A=None)
    rig.driver.shine(0.5)
    with pytest.raises(LimitError, match="limit_A"):
        rig.driver.arm(0.5, 5e-4)
    assert not any(message.startswith("SILM ") for message in rig.sent)


@pytest.mark.parametrize("model", ["ldc4000", "ldc500"])
def test_a_longer_delay_than_the_rig_file_states_is_waited_out(model):
    rig = stand(model)
    rig.device.switch_on_s = 7.0
    rig.driver.shine(0.25)
    assert 7.0 < rig.port.drives[-1][2] < rig.time.seconds < 7.8


def test_a_4000_waits_at_least_as_long_as_the_rig_file_states():
    rig = stand("ldc4000", switch_on_delay_s=5.0)
    rig.driver.arm(0.25, 5e-4)
    assert 5.0 < rig.time.seconds < 5.2


def test_an_ldc500_through_which_no_current_flows_says_so():
    rig = stand("ldc500")
    rig.device.switch_on_s = 1e3
    with pytest.raises(TripError, match=r"does not draw 0\.25 A"):
        rig.driver.shine(0.25)


@pytest.mark.parametrize("mode, stays_on", [("ENAB", True), ("PROT", False)])
def test_a_4000_that_its_enable_input_darkens_is_noticed(mode, stays_on):
    rig = stand("ldc4000")
    rig.driver.command(f"OUTP:PROT:EXT {mode}")
    rig.driver.shine(0.25)
    rig.device.inhibit()
    assert (rig.driver.is_on(), rig.port.drives[-1][0]) == (stays_on, 0.0)
    with pytest.raises(TripError, match="enable input"):
        rig.driver.raise_if_tripped()
    rig.device.inhibit(False)
    assert rig.port.drives[-1][0] == 0.25 * stays_on
