"""A transcript, replayed through the drivers, ends as the recorded dialogue did."""

import pytest

from instruments.errors import InstrumentError
from instruments.replay import NotRecorded, replay
from instruments.spec import InstrumentSpec
from instruments.transcript import Transcript, TranscriptError, read_transcript
from tests.instruments.drivers.stand import GPIB, SERIAL, SOCKET, USB, exercise, stand

BY_HAND = """# labrig transcript, format 1
0 lockin is {"model": "sr860", "resource": "GPIB0::4::INSTR"}
0.1 lockin > "*IDN?\\n"
0.2 lockin < "Stanford_Research_Systems,SR860,1,1.47\\n"
0.3 lockin > "AUXV? 0\\n"
0.4 lockin < "1.5\\n"
0.5 lockin > "AUXV? 0\\n"
0.6 lockin < "2.5\\n"
"""


def listening(model, resource, **options):
    rig = stand(model, resource, connect=False, **options)
    transcript = Transcript(rig.clock)
    spec = InstrumentSpec(model=model, resource=resource)
    transcript.listen_to(rig.driver.name, spec, rig.driver)
    return rig, transcript


def outcome(rig):
    """What the driver returned or raised. The state of the simulated port is left out."""
    try:
        rig.driver.connect()
        result = exercise(rig)
    except InstrumentError as error:
        return type(error), str(error)
    return result if rig.driver.name == "scope" else result[:-1]


@pytest.mark.parametrize("fault", ["late", "garbled", "truncated", "disconnect", "dead", "hang"])
@pytest.mark.parametrize(
    ("model", "resource"),
    [("keithley-2400", SERIAL), ("sr830", GPIB), ("spectrapro", SERIAL), ("infiniivision", USB)],
)
def test_a_replay_ends_as_the_recording_did(model, resource, fault, tmp_path):
    clean = stand(model, resource, connect=False)
    outcome(clean)
    for at in range(len(clean.sent)):
        rig, transcript = listening(model, resource, seed=at)
        rig.faults.plant(fault, at=at, late_s=40 if at % 2 else 5)
        recorded = outcome(rig)
        rig.driver = replay(transcript.save_beside(tmp_path / f"{at}.h5"))[rig.driver.name]
        rig.faults.log.clear()
        assert outcome(rig) == recorded, at
        assert not rig.sent


def test_a_link_that_could_not_be_opened_is_replayed(tmp_path):
    rig, transcript = listening("sr830", SOCKET)
    rig.driver.link.resource = GPIB
    recorded = outcome(rig)
    rig.driver = replay(transcript.save_beside(tmp_path / "run.h5"))["lockin"]
    assert outcome(rig) == recorded and "cannot be opened" in recorded[1]


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_replies_come_in_order_and_none_is_made_up(encoding, newline, tmp_path):
    path = tmp_path / "by-hand.txt"
    path.write_text(BY_HAND, encoding=encoding, newline=newline)
    lockin = replay(path)["lockin"]
    assert [lockin.aux_V(1), lockin.aux_V(1)] == [1.5, 2.5]
    with pytest.raises(NotRecorded, match=r"AUXV\? 0.* after line 8"):
        lockin.aux_V(1)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format 1", "format 2", "lacks the line"),
        ('"2.5\\n"', '"2.5', "line 8: .* not a valid value"),
        ('"1.5\\n"', "1.5", "line 6: .* not a valid value"),
        ("0.3 lockin >", "0.3 lockin ?", "line 5: write a time"),
        ("0.3 lockin", "0.3 smu", "line 5: .* what 'smu' is"),
        ('"model"', '"modle"', "line 2: .* not a valid value"),
        ('0.6 lockin < "2.5\\n"', '0 lockin is {"model": "sr830"}', "line 8: .* one session"),
    ],
)
def test_a_damaged_transcript_is_refused_with_its_line(old, new, words, tmp_path):
    path = tmp_path / "damaged.txt"
    path.write_text(BY_HAND.replace(old, new), encoding="utf-8")
    with pytest.raises(TranscriptError, match=words):
        read_transcript(path)


def test_a_long_step_keeps_the_connection_and_its_own_end(tmp_path, monkeypatch):
    monkeypatch.setattr("instruments.transcript._MOST_CHARACTERS", 2000)
    rig, transcript = listening("sr830", GPIB)
    rig.driver.connect()
    transcript.begin_step("long")
    for step in range(1000):
        rig.driver.set_aux(1, step / 100)
        rig.driver.aux_V(1)
    path = transcript.save_beside(tmp_path / "run.h5")
    assert path.stat().st_size < 3000 and "lines are left out" in path.read_text("utf-8")
    lockin = replay(path)["lockin"]
    lockin.connect()
    lockin.set_aux(1, 9.99)
    assert lockin.aux_V(1) == 9.99
