import math
import subprocess
import sys

import pytest

from instruments import roles
from instruments.catalog import open_instrument
from instruments.clock import Clock
from instruments.errors import Aborted, LimitError, LinkError
from instruments.spec import InstrumentSpec
from sim_instruments.visa import library
from tests.instruments.drivers.stand import GPIB, JumpingTime


def opened(name, model, resource="", ask=print, visa_library=None, **settings):
    time = JumpingTime()
    spec = InstrumentSpec(model=model, resource=resource, settings=settings)
    return open_instrument(name, spec, Clock(time), ask, visa_library or library({}, time))


@pytest.mark.parametrize(
    "name, model, resource, settings, words",
    [
        ("lockin", "sr831", GPIB, {}, "unknown model 'sr831'. Choose one of keithley-2601a"),
        ("lockin", "sr830", "COM3", {}, "ASRL3::INSTR"),
        ("lockin", "sr830", "ASRLCOM3::INSTR", {}, "ASRL3::INSTR"),
        ("lockin", "sr830", "", {}, "no VISA resource"),
        ("lockin", "sr830", GPIB, {"baud": 1}, "'baud' is not a setting of sr830, which has"),
        ("lockin", "sr830", GPIB, {"baud_rate": "fast"}, "'baud_rate' is refused"),
        ("scope", "infiniivision", GPIB, {"channel": 2}, "must differ"),
        ("red", "ldc4000", GPIB, {"trigger_source": "EXT;OUTP ON"}, "'trigger_source' is refused"),
        ("smu", "sr830", GPIB, {}, "must be a source-measure unit"),
        ("smu2", "keithley-2400", GPIB, {}, "must be the driver of a light"),
        ("lockin", "manual", "", {}, "must be a lock-in"),
        ("lamp", "manual", GPIB, {}, "takes no resource"),
        ("lamp", "no_such_package.lamp:Lamp", GPIB, {}, "cannot be loaded"),
        ("lamp", "pathlib:Path", GPIB, {}, "must subclass"),
    ],
)
def test_a_bad_entry_is_refused_with_its_place(name, model, resource, settings, words):
    with pytest.raises(LimitError) as refusal:
        opened(name, model, resource, **settings)
    assert f"[instruments.{name}]" in str(refusal.value) and words in str(refusal.value)


def test_a_visa_library_that_is_not_there_is_refused():
    with pytest.raises(LimitError, match="VISA library '@nothing'"):
        opened("lockin", "sr830", GPIB, visa_library="@nothing")


def test_limits_can_be_checked_without_the_instrument():
    smu = opened("smu", "keithley-2400", GPIB)
    with pytest.raises(LimitError):
        smu.check(2.2, 3.0)
    with pytest.raises(LinkError, match=r"'smu' \(Keithley 2400 at GPIB0::8::INSTR\) cannot be"):
        smu.connect()


def test_a_users_driver_is_named_by_its_class(tmp_path, monkeypatch):
    source = "from instruments.drivers.lockins import SR830\nclass SR810(SR830): title = 'SR810'\n"
    (tmp_path / "our_lockin.py").write_text(source, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    assert opened("lockin", "our_lockin:SR810", GPIB).title == "SR810"


def test_the_catalog_loads_no_driver_until_one_is_needed():
    code = "import sys, instruments.catalog; sys.exit('pymeasure' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_manual_light_prompts_to_go_off_only_after_it_was_on():
    prompts = []
    lamp = opened("lamp", "manual", ask=prompts.append)
    lamp.off()
    lamp.shine(0.5)
    assert lamp.is_on()
    lamp.off()
    lamp.off()
    assert [(prompt.subject, prompt.value) for prompt in prompts] == [("lamp", 0.5), ("lamp", None)]
    assert not lamp.is_on()
    with pytest.raises(LimitError, match="cannot pulse"):
        lamp.arm(0.5, 5e-4)


def test_a_manual_light_counts_as_on_until_the_operator_confirms_it_off():
    def decline(prompt):
        raise Aborted

    lamp = opened("lamp", "manual", ask=decline)
    for attempt in (lambda: lamp.shine(0.5), lamp.off):
        with pytest.raises(Aborted):
            attempt()
        assert lamp.is_on()


def test_a_manual_filter_is_no_source_and_is_not_asked_for_twice():
    prompts = []
    wheel = opened("filter", "manual", ask=prompts.append)
    for position in (2, 2, 3):
        wheel.set_filter(position)
    assert [prompt.value for prompt in prompts] == [2, 3]
    assert not isinstance(wheel, roles.Source)


def test_a_manual_stage_knows_only_what_the_operator_confirmed():
    prompts = []
    stage = opened("stage", "manual", ask=prompts.append)
    assert math.isnan(stage.temperature_K())
    stage.hold(318.15)
    assert stage.temperature_K() == 318.15 and "45.00 °C" in prompts[0].text
