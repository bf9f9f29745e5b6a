"""`labrig selftest` on the bench in this process: it passes a sound rig, and finds each fault."""

import json
import tomllib
from dataclasses import replace

import pytest
import tomli_w

from instruments.drivers.smu_models import MEMBERS
from instruments.errors import Aborted
from labrig.acquisition.session import open_rig
from labrig.planning.starter import TEMPLATES, write_real, write_virtual
from labrig.selftest.checklist import run_checklist
from labrig.selftest.optics import monitor
from labrig.virtual.bench import Bench
from sim_instruments import connectors
from sim_instruments.faults import Injector
from tests.virtual import switched_off

SENSING = "Four-wire sensing: lead resistance"
RESISTANCE = {"Resistance, sourcing current", "Resistance, sourcing voltage"}
COMPLIANCE = {"Voltage compliance", "Current compliance"}
END = "Safe state at the end"
GAIN = "Gain of the EQE route"
DETECTORS = {
    "Detector 'si' at 650 nm",
    "Detector 'ingaas' at 1260 nm",
    "Detector 'ext-gainas' at 1950 nm",
}


def edit(path, **changes):
    """A table is merged into the one that is there."""
    rig = tomllib.loads(path.read_text("utf-8"))
    for key, value in changes.items():
        rig[key] = rig.get(key, {}) | value if isinstance(value, dict) else value
    assert rig["bench"]["cell"], "the addresses are real ones, so only the bench may play them"
    path.write_text(tomli_w.dumps(rig), "utf-8")
    return path


@pytest.fixture
def rig_file(tmp_path):
    write_virtual(tmp_path, calibrated=False)
    return edit(tmp_path / "rig.toml", optics={"monitor_input": 1})


@pytest.fixture
def session(rig_file):
    with open_rig(rig_file) as opened:
        yield opened


@pytest.fixture
def selftest(cli):
    def run(path, *flags):
        outcome = cli("selftest", "--rig", path, "--json", *flags)
        found = json.loads(outcome.out)
        checks = {check["name"]: check for check in found["checks"]}
        assert found["simulated"]
        assert found["passed"] == (not named("fail", checks)) == (outcome.status == 0)
        return checks

    return run


def named(status, checks):
    return {name for name, check in checks.items() if check["status"] == status}


def walk(session, after=lambda verdict: None):
    checks = {}

    def report(verdict):
        checks[verdict.name] = vars(verdict)
        after(verdict)

    run_checklist(session, 100.0, report)
    return checks


@pytest.mark.parametrize("kind", ["standard", "second", "third", "partial"])
def test_a_sound_rig_passes_with_the_true_values(selftest, tmp_path, kind):
    write_virtual(tmp_path, kind=kind, calibrated=False, errors={"lead_resistance_ohm": 0.4})
    checks = selftest(tmp_path / "rig.toml", "--resistor", 470)
    assert not named("fail", checks)
    lacking = {"Instrument 'sun'", "Oscilloscope"} if kind == "partial" else set()
    assert named("skipped", checks) == {"Lamp monitor", *lacking}
    values = [checks[name]["value"] for name in (*RESISTANCE, SENSING, GAIN)]
    assert values == pytest.approx([470, 470, 0.4, 50], rel=0.02)


@pytest.mark.parametrize("mains_Hz", [50, 60])
@pytest.mark.parametrize("template", TEMPLATES)
def test_a_template_passes_and_skips_what_it_lacks(selftest, tmp_path, template, mains_Hz):
    path = write_real(tmp_path, template)[0]
    checks = selftest(edit(path, bench={"cell": "triple", "errors": {"mains_Hz": mains_Hz}}))
    assert not named("fail", checks)
    assert "Polarity: photocurrent" in named("pass", checks)
    lacking = {"Chopper", "EQE route", "Reference detectors"}
    assert named("skipped", checks) & lacking == (lacking if template == "iv" else set())


@pytest.mark.parametrize("model", MEMBERS)
def test_every_source_measure_unit_accepts_the_levels(selftest, tmp_path, model):
    smu = {"model": model, "resource": "GPIB0::26::INSTR"}
    path = edit(write_real(tmp_path, "iv")[0], instruments={"smu": smu}, bench={"cell": "triple"})
    for ohm in (100, 1000):
        checks = selftest(path, "--resistor", ohm)
        assert not named("fail", checks) and named("pass", checks) >= COMPLIANCE


@pytest.mark.parametrize(
    ("errors", "failures", "advice"),
    [
        ({"swapped_leads": True}, {"Polarity: photocurrent"}, "is reversed"),
        ({"open_contact": True}, {"Contact"}, "The circuit is open"),
        ({"open_sense_leads": True}, {SENSING, *RESISTANCE, "Voltage compliance"}, "lead is open"),
        ({"lead_resistance_ohm": 0.0}, {SENSING}, "make no difference"),
        ({"lead_resistance_ohm": 8.0}, {SENSING}, "poor contact"),
        ({"dark_lights": ["laser-803"]}, {"Light 'laser-803' on"}, "No light arrives"),
        ({"stuck_lights": ["led-405"]}, {"Darkness", "Light 'led-405' on", END}, "stuck on"),
        ({"chopper": 0.95}, {"Chopper frequency"}, "Set the chopper"),
        ({"chopper": 0.0}, {"Chopper frequency", GAIN, *DETECTORS}, "no reference"),
        ({"mains_Hz": 60}, {"Chopper from 60 Hz harmonics"}, "Hum at 180 Hz"),
        ({"lamp": 0.0}, {"Lamp monitor", "Beam at 700 nm", *DETECTORS}, "Check the lamp"),
        ({"amplifier_gain": 2.0}, {GAIN}, "gain_V_A in [routes.eqe]"),
        ({"amplifier_gain": 0.5}, {GAIN}, "gain_V_A in [routes.eqe]"),
        ({"detector": {"ingaas": 0.0}}, {"Detector 'ingaas' at 1260 nm"}, "power and cable"),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_planted_fault_fails_its_checks_alone(selftest, rig_file, errors, failures, advice):
    checks = selftest(edit(rig_file, optics={"chopper_Hz": 173}, bench={"errors": errors}))
    assert named("fail", checks) == failures
    assert any(advice in checks[name]["note"] for name in failures)


def test_a_missing_order_sorting_filter_is_found(selftest, rig_file):
    edit(rig_file, optics={"filters": [{"position": 1, "up_to_nm": 2500}]})
    assert named("fail", selftest(rig_file)) == {"Second order at 1400 nm"}


def test_a_weak_beam_is_not_taken_for_a_leak(selftest, rig_file):
    checks = selftest(edit(rig_file, bench={"errors": {"lamp": 0.02}}))
    assert named("skipped", checks) == {"Second order at 1400 nm"}


def test_two_wires_may_add_their_resistance(selftest, rig_file):
    edit(rig_file, four_wire=False, bench={"errors": {"lead_resistance_ohm": 3.0}})
    checks = selftest(rig_file)
    assert not named("fail", checks) and named("skipped", checks) == {"Four-wire sensing"}
    assert checks["Resistance, sourcing voltage"]["value"] == pytest.approx(103, abs=0.01)


def test_the_wrong_resistor_is_found(session, monkeypatch):
    operate = session.bench.operate
    monkeypatch.setattr(
        session.bench, "operate", lambda what, value: operate(what, 97 if value == 100 else value)
    )
    assert named("fail", walk(session)) == RESISTANCE


@pytest.mark.parametrize("swapped", [False, True])
def test_a_cell_that_was_left_in_place_is_spared(session, monkeypatch, swapped):
    monkeypatch.setattr(Bench, "operate", lambda *_: None)
    world = session.bench.world
    world.develop(0.0, swapped_leads=swapped)
    assert named("fail", walk(session)) == {"Contact"}
    assert world.stress.lowest_V > -0.21 and world.stress.forward_A < 1e-5


def test_limits_that_are_not_held_are_found(session, monkeypatch):
    drive = connectors.CellTerminals.drive

    def loose(terminals, wanted):
        drive(terminals, wanted and replace(wanted, limit=1.2 * wanted.limit))

    monkeypatch.setattr(connectors.CellTerminals, "drive", loose)
    assert named("fail", walk(session)) == COMPLIANCE


def test_compliance_that_is_not_reported_is_found(session, monkeypatch):
    read = session.rig.smu.read
    monkeypatch.setattr(session.rig.smu, "read", lambda: replace(read(), in_compliance=False))
    assert named("fail", walk(session)) == COMPLIANCE


def test_a_scope_without_its_trigger_is_found(session, monkeypatch):
    monkeypatch.setattr(connectors.GateLine, "fire", lambda *_: None)
    checks = walk(session)
    assert named("fail", checks) == {"Oscilloscope"}
    assert "No trigger came" in checks["Oscilloscope"]["note"]


def test_a_gated_light_that_does_not_wait_is_found(session, monkeypatch):
    emitter = session.bench.devices["led-405"].emitter
    drive = emitter.drive
    monkeypatch.setattr(emitter, "drive", lambda drive_A, _, at_s: drive(drive_A, False, at_s))
    assert named("fail", walk(session)) == {"Light 'led-405' armed"}


def test_a_shutter_that_sticks_once_it_is_open_is_found(session, monkeypatch):
    set_lights = session.rig.set_lights

    def sticking(drives_A, *pulse):
        set_lights(drives_A, *pulse)
        if "blue-poor" in drives_A:
            session.bench.world.develop(0.0, stuck_lights=["blue-poor"])

    monkeypatch.setattr(session.rig, "set_lights", sticking)
    assert named("fail", walk(session)) == {"Light 'blue-poor' off", END}


def test_nobody_is_asked_to_reach_in_once_a_light_has_stayed_on(tmp_path):
    write_virtual(
        tmp_path, kind="partial", calibrated=False, errors={"stuck_lights": ["laser-803"]}
    )
    prompts = []
    with open_rig(tmp_path / "rig.toml", prompts.append) as session:
        checks = walk(session, lambda verdict: verdict.name == "Darkness" and prompts.clear())
    assert {prompt.subject for prompt in prompts} <= {"sun"}
    assert checks[END]["status"] == "fail"


def test_a_silent_source_ends_the_test_before_any_prompt(cli, rig_file, monkeypatch):
    switched_off(monkeypatch, "laser-803")
    outcome = cli("selftest", "--rig", rig_file)
    assert outcome.status == 1 and "not confirmed: laser-803" in outcome.out
    assert "all report off" not in outcome.out and ">>>" not in outcome.err


def test_the_monitor_has_the_range_that_the_procedures_accept(session, monkeypatch):
    monkeypatch.setattr(session.rig.lockin, "aux_input_V", lambda _: 0.07)
    assert [verdict.status for verdict in monitor(session.rig)] == ["pass"]


def test_an_open_interlock_fails_that_light_and_the_test_goes_on(session):
    session.bench.devices["laser-803"].open_interlock()
    checks = walk(session)
    assert named("fail", checks) == {"Instrument 'laser-803'", "Light 'laser-803'"}
    assert "interlock" in checks["Light 'laser-803'"]["note"]
    assert "Light 'laser-975' on" in named("pass", checks)


def test_lasers_stay_off_unless_they_are_allowed(rig_file, monkeypatch):
    with open_rig(edit(rig_file, allow_lasers=False)) as session:
        driven_A = []
        emitter = session.bench.devices["laser-803"].emitter
        monkeypatch.setattr(emitter, "drive", lambda drive_A, *_: driven_A.append(drive_A))
        checks = walk(session)
    assert "allow_lasers" in checks["Light 'laser-803'"]["note"]
    assert not any(driven_A) and not named("fail", checks)


def test_the_levels_are_gentle_and_nothing_is_on_while_a_line_is_printed(session):
    bench, on = session.bench, set()
    session.rig.make_safe()
    walk(session, lambda _: on.update(bench.sources_on()))
    stress = bench.world.stress
    assert not on
    assert 4e-3 < stress.forward_A < 5.1e-3 and stress.lowest_V > -0.51


@pytest.mark.parametrize(
    ("after", "check"),
    [("Instrument 'smu'", "Outputs off"), (max(DETECTORS, key=len), END)],
)
def test_a_source_that_cannot_be_confirmed_off_fails(session, monkeypatch, after, check):
    def stick(verdict):
        if verdict.name == after:
            patch.setattr(session.rig.instruments["led-405"], "is_on", lambda: True)

    with monkeypatch.context() as patch:
        checks = walk(session, stick)
    assert named("fail", checks) == {check} and "led-405" in checks[check]["note"]
    assert ("Contact" in checks) == (check != "Outputs off")


@pytest.mark.parametrize("at", [0, 200])
def test_an_instrument_that_dies_is_named_in_the_json(selftest, rig_file, monkeypatch, at):
    benches, build = [], Bench.__post_init__

    def dying(bench):
        build(bench)
        benches.append(bench)
        Injector({"lockin": bench.devices["lockin"]}).plant("dead", at=at)

    monkeypatch.setattr(Bench, "__post_init__", dying)
    checks = selftest(rig_file)
    assert any("lockin" in checks[name]["note"] for name in named("fail", checks))
    assert not benches[0].sources_on()


def test_a_stop_with_a_light_on_ends_in_the_safe_state(rig_file):
    with pytest.raises(Aborted), open_rig(rig_file) as session:
        bench = session.bench
        session.rig.clock.also_stop_if = lambda: {"smu", "laser-803"} <= bench.sources_on()
        walk(session)
    assert not bench.sources_on()


def test_the_text_shows_prompts_values_and_that_it_is_simulated(cli, rig_file):
    outcome = cli("selftest", "--rig", edit(rig_file, bench={"errors": {"chopper": 0.9}}))
    assert outcome.status == 1 and "Put a 100 Ω resistor" in outcome.err
    (line,) = (line for line in outcome.out.splitlines() if "Chopper frequency" in line)
    assert " ".join(line.split()) == (
        "FAIL Chopper frequency 155.7 Hz (expected 169.5 Hz to 176.5 Hz)"
    )
    assert outcome.out.endswith("2 failed, 0 skipped (simulated).\n")


@pytest.mark.parametrize("ohm", ["0", "1e4", "nan"])
def test_an_unsuitable_resistor_is_refused(cli, rig_file, ohm):
    outcome = cli("selftest", "--rig", rig_file, "--resistor", ohm)
    assert outcome.status == 2 and "100 to 1000" in outcome.err
