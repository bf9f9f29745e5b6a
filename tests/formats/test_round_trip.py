"""Random tables come back from random layouts, and damaged files raise InputError alone."""

import random
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from labrig.errors import InputError
from labrig.formats.table import grid, sheets, text
from labrig.workflow.inspect import inspect
from tests.formats import fuzzing
from tests.formats.samples import CLEAN, GLOW, NM, TOP, rows

EV_NM = 1239.841984
# Each heading, with the way from labrig's unit to the file's.
SPECTRAL = [("Wavelength", "nm", lambda x: x), ("λ", "µm", lambda x: x / 1e3)]
SPECTRAL += [("Energy", "eV", lambda x: EV_NM / x)]
AXES = {
    "iv": [("Voltage", "V", lambda x: x), ("U", "mV", lambda x: x * 1e3)],
    "trace": [("Time", "s", lambda x: x), ("t", "µs", lambda x: x * 1e6)],
}
SIGNALS = {
    "eqe": [("EQE", "%", 100), ("EQE", "-", 1)],
    "el": [("Intensity", "counts", 1)],
    "spectrum": [("Irradiance", "W/m²/nm", 1), ("E", "µW/cm2/nm", 100)],
    "iv": [("J", "mA/cm²", 1), ("J", "A/cm2", 1e-3), ("J", "A/m^2", -10)],
    "trace": [("CH", "V", 1), ("CH", "mV", 1e3)],
}
ABOVE = [
    "Cell 7, second try",
    "Date:{}2024-03-01 10:15",
    "Area{}0.25",
    "",
    "512",
    "# Größe 2",
    "3{}0",
]
BELOW = ["", "End of data", "Operator:{}lab", "Mean{}0.5"]


def _curves(kind, rng, length, count):
    steps = np.cumsum(rng.uniform(1, 2, length))
    share = (steps - steps[0]) / np.ptp(steps)
    if kind == "iv":
        volts = 1.3 * share - 0.2
        return volts, rng.uniform(10, 30, (count, 1)) * np.expm1((volts - 1) / 0.1)
    x = share * 1e-3 - 1e-4 if kind == "trace" else 350 + 900 * share
    return x, rng.uniform(0.05, 0.95, (count, length))


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    data=st.data(), seed=st.integers(0, 2**32), length=st.integers(12, 60), count=st.integers(1, 4)
)
def test_a_random_table_comes_back_from_a_random_layout(tmp_path, data, seed, length, count):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    kind = pick(*SIGNALS)
    x, ys = _curves(kind, np.random.default_rng(seed), length, count)
    if pick(False, True):
        x, ys = x[::-1], ys[:, ::-1]
    (x_name, x_unit, to_x), (y_name, y_unit, scale) = (
        pick(*AXES.get(kind, SPECTRAL)),
        pick(*SIGNALS[kind]),
    )
    between, decimal = pick(",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.")
    style, heading = pick("{:.10g}", "{:+.9E}", "{:.12f}"), pick("{} ({})", "{} [{}]", None)

    def column(name, unit, values):
        cells = [style.format(value).replace(".", decimal) for value in values]
        return ([heading.format(name, unit)] if heading else [name, unit]) + cells

    axis = column(x_name, x_unit, to_x(x))
    signals = [column(f"{y_name}{n}", y_unit, y * scale) for n, y in enumerate(ys)]
    tables = pick(
        [[axis, *signals]],
        [[each for signal in signals for each in (axis, signal)]],
        [[axis, signal] for signal in signals],
    )
    end, gap = pick("", between), pick([], [""])
    lines = [
        line.format(between) for line in data.draw(st.lists(st.sampled_from(ABOVE), max_size=4))
    ]
    for table in tables:
        lines += [between.join(row) + end for row in zip(*table, strict=True)] + gap
    lines += [
        line.format(between) for line in data.draw(st.lists(st.sampled_from(BELOW), max_size=3))
    ]
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    content = pick("\n", "\r\n", "\r").join(lines).replace("λ", "λ" if "utf" in encoding else "WL")
    (tmp_path / "f").write_bytes(content.encode(encoding))

    curves = inspect(tmp_path / "f", kind).curves
    assert len(curves) == count
    for curve, y in zip(curves, ys, strict=True):
        assert_allclose([curve.x, curve.y], [x, y], rtol=1e-6, atol=1e-9)


def test_damaged_files_raise_nothing_but_input_errors(tmp_path):
    rng, originals = random.Random(1), fuzzing.seeds()
    for _ in range(200):
        (tmp_path / "f").write_bytes(fuzzing.damaged(rng, originals))
        fuzzing.read_every_way(tmp_path / "f", rng)


def test_a_workbook_gives_the_sheet_with_the_data_and_undoes_its_percent_format(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "second try"])
    sheet = book.create_sheet("data")
    for row in [["Cell 7"], [], ["Wavelength (nm)", "EQE (%)"], *zip(NM, TOP, strict=True)]:
        sheet.append(row)
    for cell in sheet["B"]:
        cell.number_format = "0.0%"
    book.save(tmp_path / "f.xlsx")
    (curve,) = inspect(tmp_path / "f.xlsx").curves
    assert_allclose([curve.x, curve.y], [NM, TOP])


def test_a_workbook_that_unpacks_to_far_more_than_its_size_is_refused(tmp_path):
    sheets.write_xlsx(tmp_path / "f.xlsx", {"a": [["nm", "EQE"], *zip(NM, TOP, strict=True)]})
    with zipfile.ZipFile(tmp_path / "f.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="would unpack to 20 MB"):
        inspect(tmp_path / "f.xlsx")


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "f").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        inspect(tmp_path / "f")


def test_one_very_long_line_cannot_blow_up_the_grid(save):
    lines = 2 * grid.MAX_CELLS // 20_000
    with pytest.raises(InputError, match="cells"):
        inspect(save("1," * 20_000 + "\n" + "1,2\n" * lines))


@pytest.mark.parametrize("kind", CLEAN)
def test_inspect_tells_the_kind_and_prints_the_agreed_json(cli, save, kind):
    found = cli("inspect", save(CLEAN[kind]), "--json").json
    assert (list(found), found["kind"]) == (["kind", "curves", "notes"], kind)
    keys = ["name", "x_unit", "y_unit", "x", "y"] + ["voc_V", "ff"] * (kind == "iv")
    assert list(found["curves"][0]) == keys
    assert len(found["curves"][0]["x"]) == CLEAN[kind].count("\n") - 1


def test_a_small_peak_on_a_high_background_is_found(save):
    notes = inspect(save(rows(NM, GLOW + 1e6)), "el").notes
    assert "the peak is at 1.771 eV (700.0 nm)" in notes[-1]


def test_a_magnitude_with_two_zeros_keeps_its_rows(save):
    text = "V,I (A)\n" + rows(np.arange(-3, 4) / 10, [3, 2, 1, 0, 0, 2, 5])
    (curve,) = inspect(save(text), "iv").curves
    assert curve.y.tolist() == [-3, -2, -1, 0, 0, 2, 5]
