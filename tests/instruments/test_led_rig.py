"""An LED simulator's channels as the lights of a rig."""

import numpy as np
import pytest
from pytest import approx

import labrig
from instruments.errors import LimitError
from instruments.spec import RigSpec
from labrig.analysis.calibrations import source_fluxes
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.planning.check import check_rig
from labrig.planning.starter import write_toml
from procedures.calibrate import SourceCalibration
from tests.led_rig import led_rig
from tests.pixel_rig import write_pixel_rig


@pytest.fixture(scope="module", params=["g2v-pico", "verasol"])
def virtual(request, tmp_path_factory):
    errors = {"noise": 0.0, "thermal_resistance_K_cm2_W": 0.0}
    with led_rig(tmp_path_factory.mktemp("leds"), request.param, errors=errors) as opened:
        yield opened


def test_the_listed_channels_shine_alone_and_go_off(virtual):
    rig, bench = virtual.rig, virtual.bench
    rig.set_lights({"sun": 1.0})
    assert bench.sources_on() == {"leds", "sun"}
    drives = {name: rig.drive_A(name, 0.2e-3) for name in ("led-470", "led-940")}
    rig.set_lights(drives)
    assert rig.sources_on == set(drives)
    expected = {name: rig.flux_A_cm2(name, drive) for name, drive in drives.items()}
    assert bench.world.lit(gated=False) == approx(expected, rel=1e-4)
    with pytest.raises(LimitError, match="cannot shine together"):
        rig.set_lights({"sun": 1.0, "led-470": 0.5})
    with pytest.raises(LimitError, match="cannot be pulsed"):
        rig.set_lights({"led-470": 0.5}, pulse_s=1e-3)
    assert not rig.make_safe() and not bench.sources_on() and not rig.sources_on


def test_a_wide_channel_at_a_gap_lights_both_subcells(virtual):
    nm = np.arange(640.0, 840.0, 0.25)
    photons = nm * np.exp(-4 * np.log(2) * ((nm - 740) / 28) ** 2)
    expected = virtual.bench.truth.eqe(nm) @ photons / photons.sum()
    found = virtual.bench.world.specimen.photocurrents_A_cm2({"led-740": 1.0})
    assert found == approx(expected, rel=1e-3) and min(found) > 0.05
    assert found != approx(virtual.bench.truth.eqe(740.0)[:, 0], rel=0.02)


def test_a_source_calibration_finds_the_curve_on_the_channels_steps(virtual):
    (curve,) = source_fluxes(virtual.run(SourceCalibration, light="led-630")).calibrations
    true = virtual.bench.world.wiring.lights["led-630"].flux_A_cm2
    assert curve.y == approx([true(drive) for drive in curve.x], rel=2e-3)
    assert curve(0.5) > 1.04 * curve(1.0) / 2


def test_the_check_finds_the_rig_in_order_but_for_pulses(virtual):
    found = check_rig(virtual.folder / "rig.toml", virtual.folder / "sample.toml")
    assert not (found.faults or found.bad_input or found.procedures["light-iv"].lacks)
    assert found.instruments["leds"].state == "off"
    assert "cannot be pulsed" in found.procedures["pulsed-voc"].reason


@pytest.mark.parametrize(
    "table, name, edit, words",
    [
        ("instruments", "leds", {"settings": {"suns": 0.5}}, "'suns' is refused"),
        ("lights", "sun", {"max_drive_A": 0.5}, "no max_drive_A"),
    ],
)
def test_a_dimmed_sun_is_not_taken_for_a_whole_one(tmp_path, table, name, edit, words):
    _, rig, _, sample = write_pixel_rig(tmp_path)
    keys = tomlfile.read(rig)
    keys[table][name] |= edit
    write_toml(rig, keys)
    with pytest.raises(InputError, match=words):
        labrig.dry_run(tmp_path / "iv.toml", rig=rig, sample=sample)


@pytest.mark.parametrize(
    "edit, words",
    [
        ({"channel": 2}, "both use channel 2 of leds"),
        ({"max_drive_A": 2.0}, "share of full drive"),
        ({"gated": True}, "neither a laser nor gated"),
    ],
)
def test_a_wrong_channel_is_refused(virtual, edit, words):
    rig = tomlfile.read(virtual.folder / "rig.toml")
    rig["lights"]["led-470"] |= edit
    with pytest.raises(InputError, match=words):
        tomlfile.validate(rig, RigSpec, "rig.toml")
