import shutil
import subprocess

import numpy as np
import pytest

from labrig.formats.config import cellfile, lateralfile, layersfile
from labrig.physics.layers import materials, model

FIGURES = {"voc_V", "jsc_mA_cm2", "pmax_mW_cm2", "ff", "efficiency"}
COARSE = {"unit_width_um = 10": "unit_width_um = 30", "unit_length_um = 40": "unit_length_um = 200"}
SECOND = '\n[[subcell]]\nname = "GaAs"\nj01_A_cm2 = 1e-19\nsheet_above_ohm_sq = 200\n'


def edited(example, folder, changes, more=""):
    text = example.read_text(encoding="utf-8")
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new, 1)
    (folder / example.name).write_text(text + more, encoding="utf-8")
    return folder / example.name


def table(path, header, *columns):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")
    return path


def test_layers_prints_the_seven_cases_in_the_fixed_order(cli):
    result = cli("model", "layers", "--json").json
    faces = [f"{name} {face}" for name in ("GaInP", "GaInAs", "Ge") for face in ("front", "back")]
    assert list(result) == ["cases"]
    assert [case["name"] for case in result["cases"]] == ["no recombination", *faces]
    assert all(set(case["stack"]) == FIGURES for case in result["cases"])
    assert result["cases"][1]["stack"]["efficiency"] == pytest.approx(0.247, abs=0.015)


def test_layers_writes_a_page_a_cell_file_and_the_example_but_spares_an_edited_one(cli, tmp_path):
    (tmp_path / "layers.toml").write_text("mine", encoding="utf-8")
    outcome = cli("model", "layers", "--out", tmp_path)
    assert "GaInP front" in outcome.out
    assert "neither used nor changed" in outcome.err
    assert (tmp_path / "layers.toml").read_text(encoding="utf-8") == "mine"
    assert (tmp_path / "layers.html").read_text(encoding="utf-8").count("<img") == 4
    cell = tmp_path / "layers-cell.toml"
    assert [each.name for each in cellfile.read(cell).subcells] == ["GaInP", "GaInAs", "Ge"]
    photocurrents = cell.read_text(encoding="utf-8").splitlines()[1].split(": ")[1]
    predicted = cli("predict", cell, "--photocurrents", photocurrents, "--json").json
    own_row = next(
        line for line in outcome.out.splitlines() if line.strip().startswith("as in the file")
    )
    assert f"{predicted['stack']['voc_V']:.3f}" in own_row


def test_layers_fits_an_eqe_table_in_percent(cli, tmp_path):
    wavelength_nm = np.arange(300.0, 1800, 5)
    solved = model.solve(layersfile.read(layersfile.EXAMPLE), wavelength_nm)
    noise = np.random.default_rng(0).normal(0, 0.2, (3, wavelength_nm.size))
    percent = [100 * response.eqe(2e5, 3e4) for response in solved.responses] + noise
    header = "Wavelength (nm),top EQE (%),middle EQE (%),bottom EQE (%)"
    eqe = table(tmp_path / "eqe.csv", header, wavelength_nm, *percent)
    outcome = cli("model", "layers", "--eqe", eqe, "--j01", ",,5e-7", "--json")
    front, *_, last = outcome.json["fit"]["parameters"]
    assert (front["name"], front["determined"]) == ("GaInP front", True)
    assert front["value"] == pytest.approx(2e5, rel=0.2)
    assert (last["name"], last["determined"], last["value"]) == ("Ge back", False, None)


@pytest.mark.parametrize("layout", ["nm", "eV", "k first", "two tables"])
def test_a_users_nk_file_gives_what_the_same_built_in_table_does(cli, tmp_path, layout):
    zns, path = materials.built_in("ZnS"), tmp_path / "my coat.csv"
    if layout == "nm":
        table(path, "Wavelength (nm),n,k", zns.wavelength_nm, zns.n, zns.k)
    elif layout == "eV":
        table(path, "Energy (eV),n,k", 1239.841984 / zns.wavelength_nm, zns.n, zns.k)
    elif layout == "k first":
        table(path, "Wavelength (nm),k,n", zns.wavelength_nm, zns.k, zns.n)
    else:
        parts = [
            table(path, f"wl,{name}", zns.wavelength_nm / 1e3, values).read_text(encoding="ascii")
            for name, values in (("n", zns.n), ("k", zns.k))
        ]
        path.write_text("\n".join(parts), encoding="ascii")
    file = edited(layersfile.EXAMPLE, tmp_path, {'"ZnS", t': '"my coat.csv", t'})
    ours, built_in = (cli("model", "layers", *f, "--json").json["cases"][0] for f in ([file], []))
    assert ours["stack"] == pytest.approx(built_in["stack"], rel=1e-8)


def test_a_mirror_behind_a_thin_cell_raises_its_current(cli, tmp_path):
    text = layersfile.EXAMPLE.read_text(encoding="utf-8").split('[[subcell]]\nname = "GaInAs"')[0]
    table(tmp_path / "metal.csv", "Wavelength (nm),n,k", [250, 2000], [0.05, 0.05], [4, 4])
    currents = []
    for substrate in ("", 'substrate = "metal.csv"\n'):
        (tmp_path / "thin.toml").write_text(substrate + text, encoding="utf-8")
        cases = cli("model", "layers", tmp_path / "thin.toml", "--json").json["cases"]
        assert len(cases) == 3
        currents.append(cases[0]["stack"]["jsc_mA_cm2"])
    assert currents[1] > 1.05 * currents[0]


def test_a_range_that_cuts_a_subcell_off_is_warned_of(cli, tmp_path):
    file = edited(layersfile.EXAMPLE, tmp_path, {"1870]": "1200]"})
    assert "Ge still responds at 1200 nm" in cli("model", "layers", file).err


def test_lateral_prints_the_three_curves(cli):
    result = cli("model", "lateral", "--json").json
    assert list(result) == ["true", "el", "pl"]
    assert all(set(curve) == {"j_mA_cm2", "v_V"} for curve in result.values())
    assert result["el"]["j_mA_cm2"][-1] == pytest.approx(1000 / 0.0547, rel=1e-3)
    assert result["pl"]["j_mA_cm2"][-1] == pytest.approx(1000 / 0.0141, rel=1e-3)
    assert result["el"]["v_V"][0] == pytest.approx(result["true"]["v_V"][0], abs=1e-5)


def test_a_stacks_curves_are_the_sums_of_its_subcells(cli, tmp_path):
    file = edited(lateralfile.EXAMPLE, tmp_path, COARSE, SECOND)
    result = cli("model", "lateral", file, "--json").json
    for kind in ("true", "el", "pl"):
        top, bottom = (each[kind]["v_V"] for each in result["subcells"])
        assert result[kind]["v_V"] == pytest.approx(np.add(top, bottom))


def test_lateral_hands_out_its_example_with_a_page_and_netlists(cli, tmp_path):
    assert cli("model", "lateral", "--out", tmp_path).status == 0
    assert lateralfile.read(tmp_path / "lateral.toml") == lateralfile.read(lateralfile.EXAMPLE)
    assert (tmp_path / "lateral.html").read_text(encoding="utf-8").count("<img") == 2
    assert {path.name for path in tmp_path.glob("*.cir")} == {"lateral-el.cir", "lateral-pl-1.cir"}


def test_lateral_fits_a_pair_of_curves_and_gives_the_nominal_value(cli, tmp_path):
    file = edited(lateralfile.EXAMPLE, tmp_path, COARSE)
    truth = cli("model", "lateral", file, "--json").json
    el = table(tmp_path / "el.csv", "J (mA/cm2),V (V)", *truth["el"].values())
    # In mA, so the laser spot's area must be the one that is used.
    pl = table(tmp_path / "pl.csv", "V (V),I (mA)", truth["pl"]["v_V"], np.geomspace(0.01, 1e3, 26))
    edited(lateralfile.EXAMPLE, tmp_path, COARSE | {"= 1850": "= 300"})
    fit = cli("model", "lateral", file, "--el", el, "--pl", pl, "--json", "--out", tmp_path).json[
        "fit"
    ]
    assert fit["parameters"][0]["value"] == pytest.approx(1850, rel=0.005)
    assert fit["nominal_ohm_sq"] == pytest.approx(717, rel=0.002)
    assert [warning[:22] for warning in fit["warnings"]] == ["Units of half the size"]
    if shutil.which("ngspice"):
        command = ["ngspice", "-b", tmp_path / "lateral-el.cir"]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        assert "\n25\t" in printed


@pytest.mark.parametrize(
    ("kind", "old", "new", "words"),
    [
        ("layers", '"MgF2", t', '"MgF", t', "neither a file nor built in"),
        ("layers", "thickness_nm = 520", "thickness_nm = 52", "into its base"),
        ("layers", "[300, 1870]", "[200, 1870]", "narrow wavelength_range_nm"),
        ("layers", "[300, 1870]", "[1870, 300]", "[shortest, longest]"),
        ("layers", "298.15", "25", "temperature_K"),
        ("layers", "bandgap_eV = 0.661", "bandgap_eV = 0.1", "nearly intrinsic"),
        ("layers", 'name = "Ge"', 'name = "GaInP"', "same name"),
        ("lateral", "unit_length_um = 40", "unit_length_um = 0.01", "the limit is 250,000"),
        ("lateral", "unit_width_um = 10", "unit_width_um = 50", "four units wide"),
        ("lateral", "= 1340", "= 2300", "clear of the bus bars"),
        ("lateral", "= 650", "= 50", "two units across"),
        ("lateral", "last_mA = 1000", "last_mA = 0.001", "above first_mA"),
        ("lateral", "= 1850", "= -1", "sheet_above_ohm_sq"),
    ],
)
def test_a_bad_file_is_refused_by_name(cli, tmp_path, kind, old, new, words):
    example = {"layers": layersfile, "lateral": lateralfile}[kind].EXAMPLE
    outcome = cli("model", kind, edited(example, tmp_path, {old: new}), "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
    assert example.name in outcome.err


def test_measurements_that_do_not_suit_the_device_are_refused(cli, tmp_path):
    j = np.geomspace(1, 1e3, 8)
    stack = table(tmp_path / "stack.csv", "V (V),J (mA/cm2)", 2.5 + 0.08 * np.log(j), j)
    few = table(tmp_path / "few.csv", "V (V),J (mA/cm2)", 1.3 + 0.04 * np.log(j[:4]), j[:4])
    one = table(tmp_path / "one.csv", "nm,EQE", np.arange(400, 800, 50), np.linspace(0.8, 0.1, 8))
    tandem = edited(lateralfile.EXAMPLE, tmp_path, COARSE, SECOND)
    for arguments, words in (
        (("lateral", "--el", stack), "subcell's own voltage"),
        (("lateral", "--pl", few), "too little to fit"),
        (("lateral", tandem, "--el", stack), "GaInP, GaAs"),
        (("lateral", "--fit-diodes"), "Give --el"),
        (("layers", "--eqe", one), "has 3 subcells"),
        (("layers", "--j01", "1e-25,,"), "Give --eqe"),
        (("layers", "--eqe", one, "--j01", "nan,,"), "positive values"),
    ):
        outcome = cli("model", *arguments)
        assert outcome.status == 2
        assert words in outcome.err
