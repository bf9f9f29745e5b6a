import math
from dataclasses import astuple, replace

import pytest

from labrig.errors import InputError
from labrig.formats.config import cellfile
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Subcell
from tests.physics.cells import LEAKY, NON_IDEAL

SHORTEST = """name = "one"
area_cm2 = 1
temperature_K = 300
[[subcell]]
name = "only"
bandgap_eV = 1.4
j01_A_cm2 = 1e-20
"""


def read(text, folder):
    (folder / "cell.toml").write_text(text, encoding="utf-8")
    return cellfile.read(folder / "cell.toml")


def test_what_is_written_is_read_back(tmp_path):
    cell = replace(LEAKY, name='Zelle "µ"\n2', subcells=(*LEAKY.subcells, Subcell("e", 0.5, 1e-3)))
    cellfile.write(cell, tmp_path / "cell.toml", comment="two\nlines = \x00")
    assert cellfile.read(tmp_path / "cell.toml") == cell


def test_defaults_are_an_ideal_diode_and_bench_tables_are_passed_over(tmp_path):
    cell = read(SHORTEST + "[subcell.bench]\nanything = 1\n[bench]\nmore = 2\n", tmp_path)
    assert cell.subcells == (Subcell("only", 1.4, 1e-20, 0.0, 2.0, math.inf, 0.0),)
    assert cell.series_resistance_ohm_cm2 == 0


@pytest.mark.parametrize(
    "line",
    ["coupling = 1.2", "shunt_ohm_cm2 = 0", "shunt_ohm_cm2 = nan", "n2 = 0", "j02_A_cm2 = -1e-9"],
)
def test_an_impossible_value_is_refused_by_name(line, tmp_path):
    with pytest.raises(InputError, match=rf"cell\.toml.*{line.split()[0]}"):
        read(SHORTEST + line, tmp_path)


def test_seven_subcells_are_refused(tmp_path):
    with pytest.raises(InputError, match="at most 6"):
        read(SHORTEST + SHORTEST[SHORTEST.index("[[") :] * 6, tmp_path)


@pytest.mark.parametrize("name", NON_IDEAL)
def test_every_element_is_written_and_read_back(name, tmp_path):
    cellfile.write(NON_IDEAL[name], tmp_path / "cell.toml")
    cell = cellfile.read(tmp_path / "cell.toml")
    lit_A_cm2 = [0.02, 0.017]
    expected = astuple(stack.figures(NON_IDEAL[name], lit_A_cm2))[:4]
    assert astuple(stack.figures(cell, lit_A_cm2))[:4] == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("[[subcell.diode]]\nj0_A_cm2 = 1e-20", "lacks the key ideality"),
        ("[subcell.transport]\nresistance_ohm_cm2 = -1\nat_V = 1", "resistance_ohm_cm2 in"),
        ("[subcell.breakdown]\nj_A_cm2 = 1\nreverse_V = 9\nscale_V = 0.01", "raise scale_V"),
        ("[subcell.collection]\nfield_share = 1\nbuiltin_V = 1\ndrift_V = 1", "mean built_in_V"),
        ("[subcell.departure]\nv_V = [0, 1]\nshift_V = [0]", "the same length"),
        ("[subcell.departure]\nv_V = [0, 1, 1.1]\nshift_V = [0, 0, -0.2]", "rise from point"),
        ("[subcell.barrier]\nforward_V = 1", "outer table"),
    ],
)
def test_a_wrong_element_is_refused_with_its_fix(table, words, tmp_path):
    with pytest.raises(InputError, match=rf"cell\.toml.*{words}"):
        read(SHORTEST + table, tmp_path)
