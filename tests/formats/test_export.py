"""What labrig writes for spreadsheets: units in the headings, and users' text as text."""

import csv
import json
from pathlib import Path, PureWindowsPath

import numpy as np
import openpyxl
import pytest

from labrig.data.run import Run
from labrig.formats.names import file_stem
from labrig.runfile.export import tables
from tests.formats.samples import CLEAN

NAMES = ["<script>", "=1+1", "../x", "a;*RST", "Zelle Ä/β", "a;=1+1", "@x", "CON", "", "x" * 300]


def _csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", NAMES)
def test_a_name_makes_one_harmless_part_of_a_path(name):
    stem = file_stem(name)
    assert PureWindowsPath(stem).parts == (stem,)
    assert 0 < len(stem) <= 80
    assert not set(stem) & set('<>:"/\\|?*;= ')
    assert stem[0] not in ".-"
    assert stem.upper() != "CON"


def test_a_file_name_keeps_its_letters():
    assert file_stem("Zelle Ä/β") == "Zelle_Ä_β"


@pytest.mark.parametrize("name", NAMES[:7])
def test_results_keep_their_numbers_and_a_name_stays_text(cli, tmp_path, name):
    curve = {"j_mA_cm2": [1.0, 10.0], "v_V": [1.25, 1.5]}
    subcell = {"name": name, "voc_V": 1.375, "n2": None, "dark_curve": curve}
    results = {"format_version": 1, "sample": name, "simulated": True, "measured": None}
    results |= {
        "eqe": {"subcells": []},
        "methods": {"m": {"subcells": [subcell], "stack": {"ff": 0.8}}},
    }
    path = tmp_path / "results.json"
    path.write_text(json.dumps(results), encoding="utf-8")
    assert cli("export", path).status == cli("export", path, "--format", "xlsx").status == 0

    (row,) = _csv(tmp_path / "results.csv")
    assert (row["voc_V"], row["n2"], row["simulated"]) == ("1.375", "", "True")
    assert row["name"].replace("'", "") == name
    assert not any(part.startswith(("=", "@")) for part in row["name"].split(";"))
    last = _csv(tmp_path / "results-curves.csv")[-1]
    assert last == {"curve": "methods.m.subcells.1.dark_curve", "j_mA_cm2": "10.0", "v_V": "1.5"}
    cells = openpyxl.load_workbook(tmp_path / "results.xlsx")["subcells"][2]
    assert [(cell.value, cell.data_type) for cell in cells[1:3]] == [(name, "s"), (1.375, "n")]


def test_a_name_from_a_manifest_stays_text_in_the_report(cli, save, tmp_path):
    save(CLEAN["eqe"].replace("top", "<img src=x>"), "eqe.csv")
    manifest = save('name = "<script>x()</script>"\neqe = "eqe.csv"', "m.toml")
    assert cli("analyze", manifest, "--out", tmp_path / "out").status == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;x()" in page
    assert "<script>x()" not in page
    assert "<img src=x>" not in page


def test_a_run_has_units_named_flags_and_a_row_per_sample():
    columns = {"v": np.array([1.0, 2.0]), "flags": np.array([0.0, 3.0]), "trace": np.eye(2)}
    units, bits = {"v": "V", "trace": "V"}, {"compliance": 1, "overload": 2}
    about = {"parameters": {}, "sample": {"name": "=1+1"}, "rig": {}, "instruments": {}}
    about |= {"calibrations": {}, "spectra": {}, "duration_s": 1.0, "time_spent_s": {}}
    run = Run(
        Path(),
        "p",
        "finished",
        "",
        "",
        "1",
        True,
        **about,
        columns=columns,
        units=units,
        flag_bits=bits,
    )
    found = tables(run)
    assert found["points"] == [
        ["point", "v (V)", "flags"],
        [0, 1, ""],
        [1, 2, "compliance overload"],
    ]
    assert found["traces"][::4] == [["point", "sample", "trace (V)"], [1, 1, 1]]
    assert ["sample.name", "=1+1"] in found["run"]
    assert ["simulated", True] in found["run"]


def test_another_json_file_is_refused(cli, save):
    outcome = cli("export", save("[1, 2]", "other.json"))
    assert (outcome.status, "not a results.json" in outcome.err) == (2, True)
