import tomllib

import pytest
from pydantic import ValidationError

from instruments.drivers.manual import ManualFilter
from instruments.errors import LimitError, MissingEquipment, NoAnswer
from instruments.spec import RigSpec
from labrig.planning.starter import write_toml, write_virtual
from labrig.virtual.bench import load_cell
from labrig.virtual.design import rig_for
from procedures.eqe import Eqe
from procedures.iv import DarkIv, LightIv
from tests.virtual import reopen, switched_off

SHORT_EQE = {"from_nm": 500, "to_nm": 600}


def altered(folder, alter, kind="standard"):
    write_virtual(folder, kind=kind)
    rig = tomllib.loads((folder / "rig.toml").read_text(encoding="utf-8"))
    alter(rig)
    write_toml(folder / "rig.toml", rig)
    return reopen(folder)


def watching(virtual):
    """Each prompt's subject and value, and what was on at the time."""
    seen, operate = [], virtual.bench.operate

    def record(subject, value):
        seen.append((subject, value, virtual.bench.sources_on()))
        operate(subject, value)

    virtual.bench.operate = record
    return seen


def test_no_laser_is_on_while_a_filter_is_changed_by_hand(tmp_path):
    with altered(tmp_path, lambda rig: rig["instruments"].update(filter={"model": "manual"})) as v:
        seen = watching(v)
        v.run(Eqe, **SHORT_EQE)
    assert [position for _, position, _ in seen] == [1, 2, 1, 2, 1]
    assert not [name for _, _, lit in seen for name in lit if name.startswith("laser")]


def test_the_operator_is_asked_for_each_change_once(tmp_path):
    with altered(tmp_path, lambda rig: None, "partial") as v:
        seen = watching(v)
        for procedure in (DarkIv, LightIv, DarkIv):
            v.run(procedure, points=10)
    assert [prompt[:2] for prompt in seen] == [("route", "iv"), ("sun", 1.0), ("sun", None)]


def test_without_a_shutter_or_an_opaque_filter_eqe_is_refused_with_the_mend(tmp_path):
    with (
        altered(tmp_path, lambda rig: rig["optics"].pop("dark_filter"), "third") as v,
        pytest.raises(LimitError, match="dark_filter"),
    ):
        Eqe(v.rig, v.sample).check()


def test_the_opaque_filter_stands_in_for_a_shutter(tmp_path):
    with altered(tmp_path, lambda rig: None, "third") as v:
        assert (v.rig.tune(500).filter, v.rig.tune(500, dark=True).filter) == (1, 6)
        v.rig.tune(500)
        v.run(DarkIv, points=2)
        assert v.bench.world.settings.filter == 6


def test_a_laser_behind_a_shutter_needs_permission_too(tmp_path):
    def forbid(rig):
        rig["allow_lasers"], rig["lights"]["sun"]["laser"] = False, True

    with altered(tmp_path, forbid) as v, pytest.raises(LimitError, match="allow_lasers"):
        v.rig.set_lights({"sun": 1.0})


@pytest.mark.parametrize(
    ("table", "name", "change", "words"),
    [
        ("lights", "laser-975", {"instrument": "laser-803"}, "both use laser-803"),
        ("lights", "blue-poor", {"aux_output": 3}, "both use aux_output 3"),
        ("lights", "led-405", {"instrument": "smu"}, "a driver of its own"),
        ("instruments", "laser-975", {"resource": "gpib1::2::INSTR"}, "both use GPIB1::2"),
    ],
)
def test_one_thing_under_two_names_is_refused(table, name, change, words):
    rig = rig_for(load_cell("triple"), "standard")
    rig[table][name] |= change
    with pytest.raises(ValidationError, match=words):
        RigSpec(**rig)


@pytest.mark.parametrize(
    ("mains_Hz", "unit_Hz", "nplc", "sent"),
    [(60, 50, 0.01, 0.01), (50, 60, 10, 9.6), (50, 60, 9.5, 10), (50, 60, 1, 1.2)],
)
def test_a_rescaled_nplc_stays_in_the_units_range(tmp_path, mains_Hz, unit_Hz, nplc, sent):
    def alter(rig):
        rig["mains_Hz"], rig["instruments"]["smu"]["model"] = mains_Hz, "keithley-2420"

    with altered(tmp_path, alter) as v:
        v.rig.smu.mains_Hz, v.rig.cell_nplc = unit_Hz, nplc
        v.rig.set_current(v.sample, 1e-3)
        assert v.rig.smu.snapshot()["nplc"] == pytest.approx(sent)


def test_the_monochromator_does_not_stand_in_for_a_silent_filter_wheel(tmp_path, monkeypatch):
    def alter(rig):
        rig["instruments"]["filter"] = {"model": "manual"}

    def keep_silent(_):
        raise NoAnswer("'filter' did not answer.")

    monkeypatch.setattr(ManualFilter, "connect", keep_silent)
    with altered(tmp_path, alter, "third") as v:
        moves = []
        monkeypatch.setattr(v.rig.monochromator, "set_filter", moves.append)
        assert v.run(DarkIv, points=2).status == "finished"
        with pytest.raises(MissingEquipment, match="'filter'"):
            v.rig.tune(500)
    assert moves == []


def test_the_second_channel_does_not_stand_in_for_a_silent_meter(tmp_path, monkeypatch):
    def alter(rig):
        rig["instruments"]["meter"] = {"model": "keithley-2400", "resource": "GPIB0::29::INSTR"}

    switched_off(monkeypatch, "meter")
    with altered(tmp_path, alter) as v, pytest.raises(MissingEquipment, match="'meter'"):
        v.rig.read_photodiode(1)
