import pytest
import tomli_w

from instruments.spec import RigSpec, SampleSpec, bias_light
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.planning.starter import write_virtual
from labrig.virtual.bench import load_cell
from labrig.virtual.design import rig_for, sample_for
from sim_instruments.cell import BUILT_IN, HC_EV_NM
from sim_instruments.truth import Truth
from tests.virtual import random_cell, virtual_rig


def cell_file(folder, gaps_eV, area_cm2=1.0, **more):
    subcells = [
        {"name": f"s{n}", "bandgap_eV": gap, "j01_A_cm2": 10 ** (5.5 - 16.8 * gap), **more}
        for n, gap in enumerate(gaps_eV)
    ]
    cell = {"name": "Ünseen", "area_cm2": area_cm2, "temperature_K": 300, "subcell": subcells}
    path = folder / "my cell.toml"
    path.write_text(tomli_w.dumps(cell), encoding="utf-8")
    return path


def assert_suits(cell):
    rig, sample = RigSpec(**rig_for(cell, "standard")), SampleSpec(**sample_for(cell))
    truth = Truth(cell)
    for index, subcell in enumerate(cell.subcell):
        light = rig.lights[bias_light(rig, sample, index)]
        response = truth.eqe(light.wavelength_nm)[:, 0]
        assert response[index] > 0.7 * response.sum()
        one_sun_mA_cm2 = 1e3 * truth.photocurrents_A_cm2()[index]
        assert light.max_flux_mA_cm2 * response[index] > 2.9 * one_sun_mA_cm2
        tail_nm = HC_EV_NM / (subcell.bandgap_eV - 0.05)
        assert rig.route_at("el", tail_nm) and tail_nm < rig.optics.to_nm
    assert sample.max_current_A <= (3 if sample.max_voltage_V <= 6 else 1)
    assert truth.dark_voltages_V(sample.max_current_A / cell.area_cm2).sum() < sample.max_voltage_V


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_built_in_cell_gets_a_rig_that_suits_it(name):
    assert_suits(load_cell(name))


@pytest.mark.parametrize(
    ("gaps_eV", "area_cm2"),
    [([1.42], 0.1), ([0.66], 30), ([3.1, 0.45], 1), ([2.3, 1.9, 1.6, 1.35, 1.1, 0.9], 30)],
)
def test_an_unusual_cell_gets_a_rig_that_suits_it(tmp_path, gaps_eV, area_cm2):
    assert_suits(load_cell(cell_file(tmp_path, gaps_eV, area_cm2)))


def test_random_cells_get_rigs_that_suit_them(tmp_path):
    for seed in range(10):
        assert_suits(load_cell(random_cell(tmp_path, seed)))


def test_the_default_rig_has_the_papers_lights():
    lights = rig_for(load_cell("triple"), "standard")["lights"]
    assert list(lights)[:3] == ["led-405", "laser-803", "laser-975"]


@pytest.mark.parametrize("kind", ["standard", "second", "partial"])
def test_each_kind_of_rig_connects_and_lights_the_cell(tmp_path, kind):
    with virtual_rig(tmp_path, kind=kind) as virtual:
        virtual.rig.set_lights({"sun": 1.0})
        virtual.rig.set_current(virtual.sample, 0.0)
        voc_V = virtual.bench.truth.voc_V("am0").sum()
        assert virtual.rig.read_cell().voltage_V == pytest.approx(voc_V, abs=5e-4)
        assert virtual.bench.sources_on() == {"sun", "smu"}
    assert not virtual.bench.sources_on()


def test_a_users_cell_is_copied_so_that_the_folder_stands_alone(tmp_path):
    path = cell_file(tmp_path, [1.7, 1.1])
    opened = virtual_rig(tmp_path / "rig", path)
    path.unlink()
    with opened as virtual:
        assert virtual.bench.truth.cell.name == "Ünseen"
        virtual.bench.mount("triple")
        assert len(virtual.bench.truth.cell.subcell) == 3


@pytest.mark.parametrize(
    ("gaps_eV", "more", "words"),
    [
        ([1.1, 1.7], {}, "top first"),
        ([1.4], {"bench": {"urbach_ev": 0.01}}, "Did you mean urbach_eV"),
        ([1.4], {"bench": {"urbach_eV": 0.03}}, "lower urbach_eV"),
        ([1.4], {"shunt_ohm_cm2": float("nan")}, "shunt_ohm_cm2"),
        ([1.4], {"j01_A_cm2": 1e-30}, "radiative limit"),
    ],
)
def test_a_bad_cell_file_is_refused_by_name(tmp_path, gaps_eV, more, words):
    with pytest.raises(InputError, match=f"my cell.toml.*{words}"):
        write_virtual(tmp_path / "rig", cell_file(tmp_path, gaps_eV, **more))
    assert not (tmp_path / "rig").exists()


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ({"geometri": 1.4}, "Did you mean geometry"),
        ({"detector": {"ge": 1.3}}, "detector 'ge'"),
        ({"shunt_ohm_cm2": {"mid": 300.0}}, "top, middle, bottom"),
    ],
)
def test_a_flaw_that_cannot_be_planted_is_refused(tmp_path, errors, words):
    with pytest.raises(InputError, match=words), virtual_rig(tmp_path, errors=errors):
        pass


def test_init_writes_a_real_rig_that_keeps_its_lasers_off(cli, tmp_path):
    assert cli("init", tmp_path / "lab").status == 0
    rig = tomlfile.load(tmp_path / "lab" / "rig.toml", RigSpec)
    assert rig.bench is None and not rig.allow_lasers
    assert len(tomlfile.load(tmp_path / "lab" / "sample.toml", SampleSpec).subcell) == 3


def test_a_users_files_are_never_replaced(cli, tmp_path):
    (tmp_path / "sample.toml").write_text("mine", encoding="utf-8")
    assert cli("init", tmp_path).status == 2
    assert cli("bench", "--out", tmp_path).status == 2
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["mine"]
