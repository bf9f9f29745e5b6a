"""The bench stands in for every source-measure unit, as the smu and as the meter."""

import tomllib

import pytest
import tomli_w
from pytest import approx

from instruments.drivers.smu_models import MEMBERS
from instruments.errors import MissingEquipment
from instruments.rig import PHOTODIODE_LIMIT_A
from labrig.planning.starter import write_virtual
from tests.virtual import reopen


def rig_with(folder, **models):
    write_virtual(folder, "triple", 0)
    path = folder / "rig.toml"
    rig = tomllib.loads(path.read_text(encoding="utf-8"))
    for address, (name, model) in enumerate(models.items(), 1):
        rig["instruments"][name] = {"model": model, "resource": f"GPIB7::{address}::INSTR"}
    path.write_text(tomli_w.dumps(rig), encoding="utf-8")
    return reopen(folder)


def cell_voltage_V(virtual):
    virtual.rig.set_current(virtual.sample, 0.05)
    virtual.rig.clock.wait(0.1)
    return virtual.rig.read_cell().voltage_V


@pytest.fixture(scope="module")
def expected_V(tmp_path_factory):
    with rig_with(tmp_path_factory.mktemp("default")) as virtual:
        return cell_voltage_V(virtual)


@pytest.mark.parametrize("model", MEMBERS)
def test_it_drives_the_cell_and_its_second_channel_is_the_meter(tmp_path, model, expected_V):
    with rig_with(tmp_path, smu=model) as virtual:
        assert cell_voltage_V(virtual) == approx(expected_V, abs=2e-3)
        if MEMBERS[model].channels == 1:
            with pytest.raises(MissingEquipment, match=r"instruments\.meter"):
                virtual.rig.read_photodiode(1.0)
        else:
            virtual.rig.read_photodiode(1.0)
            assert virtual.bench.world.settings.meter.limit == PHOTODIODE_LIMIT_A


@pytest.mark.parametrize("model", ["keithley-2636b", "keysight-b2902"])
def test_a_meter_of_its_own_takes_the_photodiodes_from_the_second_channel(tmp_path, model):
    with rig_with(tmp_path, smu=model, meter=model) as virtual:
        virtual.rig.read_photodiode(1.0)
        virtual.rig.smu.second_channel.disconnect()
        virtual.rig.meter.second_channel.disconnect()
        assert virtual.bench.world.settings.meter.limit == PHOTODIODE_LIMIT_A
