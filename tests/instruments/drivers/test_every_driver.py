"""What every driver promises, whatever its role, also when the link misbehaves."""

import json
from contextlib import suppress

import pytest
from pymeasure.instruments import Instrument

from instruments import catalog
from instruments.errors import InstrumentError, LinkError
from sim_instruments.devices import catalog as device_catalog
from tests.instruments.drivers.stand import (
    GPIB,
    ROLES,
    SERIAL,
    SOCKET,
    SOURCES,
    exercise,
    stand,
)

ALSO_ACCEPTED = {"keithley-2602b": "keithley-2604b", "keysight-b2900": "keysight-b2902"}
every_model = pytest.mark.parametrize("model", ROLES)
# An LCUS board never answers.
every_answering_model = pytest.mark.parametrize("model", [m for m in ROLES if m != "lcus"])
every_source = pytest.mark.parametrize("model", SOURCES)


def test_every_model_has_a_driver_and_a_device():
    assert set(catalog.MODELS) - {"manual"} == set(device_catalog.MODELS) == set(ROLES)


@every_model
def test_it_identifies_itself_in_plain_json_and_switches_nothing_on(model):
    rig = stand(model)
    assert isinstance(rig.driver, Instrument)
    assert json.loads(json.dumps(rig.driver.snapshot(), allow_nan=False))["identity"]
    assert not rig.device.is_on


@every_model
def test_it_does_the_same_on_a_socket(model):
    assert exercise(stand(model, SOCKET)) == exercise(stand(model))


@pytest.mark.parametrize("model", ["keithley-2400", "sr830", "keithley-2510", "cornerstone-260b"])
def test_it_does_the_same_on_a_serial_line(model):
    assert exercise(stand(model, SERIAL)) == exercise(stand(model, GPIB))


@every_answering_model
def test_it_refuses_every_other_model(model):
    for other in set(ROLES) - {model, ALSO_ACCEPTED.get(model)}:
        with pytest.raises(InstrumentError, match=ROLES[model][0]):
            stand(model, playing=other)


def test_the_wrong_model_is_named():
    with pytest.raises(InstrumentError, match=r"MODEL 2450.*not a Keithley 2400"):
        stand("keithley-2400", playing="keithley-2450")


@every_answering_model
def test_a_dead_instrument_is_named_within_a_deadline(model):
    rig = stand(model)
    rig.faults.plant("dead")
    with pytest.raises(LinkError, match=rf"'{rig.driver.name}' .* at {rig.driver.resource}"):
        exercise(rig)
    assert rig.time.seconds < 90


@every_source
def test_off_is_sent_first_and_needs_no_connect(model):
    rig = stand(model, connect=False)
    rig.driver.off()
    assert len(rig.sent) == 1 and "?" not in rig.sent[0] and "print" not in rig.sent[0]
    assert not rig.driver.is_on()


def switched_on(model):
    rig = stand(model)
    exercise(rig)
    if rig.driver.name == "smu":
        rig.driver.on()
    assert rig.device.is_on and rig.driver.is_on()
    return rig


@every_source
def test_off_gets_through_a_link_that_was_dropped(model):
    rig = switched_on(model)
    rig.faults.plant("disconnect")
    rig.driver.write("*CLS")
    rig.driver.off()
    assert not rig.device.is_on


@every_source
def test_shutdown_switches_off(model):
    rig = switched_on(model)
    rig.driver.shutdown()
    assert not rig.device.is_on


@every_source
def test_old_errors_are_not_blamed_on_new_commands(model):
    rig = stand(model)
    for _ in range(3):
        rig.driver.write("NONSENSE")
    rig.driver.connect()
    assert exercise(rig) == exercise(stand(model))


def test_a_late_reply_is_not_taken_for_the_next_one():
    rig = stand("sr830", SOCKET)
    rig.driver.configure()
    rig.faults.plant("late", late_s=20.0)
    with pytest.raises(LinkError):
        rig.driver.read()
    rig.time.wait(20.0)
    rig.port.volts = 0.5
    assert [rig.driver.read().x_V, rig.driver.aux_V(1)] == [0.5, 0.0]


@pytest.mark.parametrize("stall_s", range(4, 40, 5))
def test_a_long_stall_mixes_no_replies_up_however_often_it_was_asked(stall_s):
    rig = stand("sr830", SOCKET)
    for output in (1, 2, 3, 4):
        rig.driver.set_aux(output, output)
    rig.faults.plant("late", late_s=stall_s)
    answers = []
    for output in (1, 2, 3, 4) * 3:
        with suppress(LinkError):
            answers.append((output, rig.driver.aux_V(output)))
    assert len(answers) >= 5 and all(output == volts for output, volts in answers)


@pytest.mark.parametrize("fault", ["timeout", "late", "garbled", "truncated", "disconnect"])
@every_answering_model
def test_a_fault_at_any_exchange_ends_right_or_with_a_named_error(model, fault):
    clean = stand(model, connect=False)
    clean.driver.connect()
    expected = exercise(clean)
    mended = 0
    for seed, kind in enumerate(clean.faults.kinds):
        rig = stand(model, connect=False, seed=seed)
        rig.faults.plant(fault, kind)
        try:
            rig.driver.connect()
            outcome = exercise(rig)
        except InstrumentError as error:
            assert rig.driver.label in str(error)
        else:
            # No trace and no pulse are honest outcomes, which the procedures act on.
            assert outcome in (expected, None, []), kind
            mended += 1
        assert rig.faults.struck
    assert mended >= len(clean.faults.kinds) / 3
