"""A stack of which one subcell has no EQE."""

from dataclasses import replace

import pytest

from calibration.spectra import reference_spectrum
from labrig.analysis.pipeline import analyze
from labrig.analysis.reduce.runs import measurements
from labrig.analysis.results import Options
from labrig.formats import files
from labrig.report import analysis as report
from labrig.report import summary
from labrig.report.results_json import as_json
from procedures.catalog import PROCEDURES
from procedures.eqe import Kind
from tests.virtual import virtual_rig

NAMES = ["top", "middle", "bottom"]
AM0 = Options(reference_spectrum("am0"))


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    with virtual_rig(tmp_path_factory.mktemp("healthy")) as virtual:
        runs = [virtual.run(PROCEDURES[name]) for name in ("eqe", "light-iv", "el-sweep")]
        return runs, virtual.bench.truth


def without(runs, *subcells):
    eqe, *others = runs
    kept = [
        subcell not in subcells or kind == Kind.BIAS_SEARCH
        for subcell, kind in zip(eqe.columns["subcell"], eqe.columns["kind"], strict=True)
    ]
    columns = {name: column[kept] for name, column in eqe.columns.items()}
    return measurements([replace(eqe, columns=columns), *others])


def assert_the_others_are_right(found, truth, skipped):
    assert [subcell["name"] for subcell in found["eqe"]["subcells"]] == NAMES
    assert found["eqe"]["not_measured"] == [NAMES[i] for i in skipped]
    for i, subcell in enumerate(found["eqe"]["subcells"]):
        if i in skipped:
            assert set(subcell.values()) == {NAMES[i], None}
            continue
        error_mA_cm2 = subcell["photocurrent_mA_cm2"] - 1e3 * truth.photocurrents_A_cm2("am0")[i]
        assert abs(error_mA_cm2) < 2 * subcell["photocurrent_sigma_mA_cm2"]
        assert subcell["bandgap_eV"] == pytest.approx(truth.cell.subcell[i].bandgap_eV, abs=0.003)
    assert (found["limiting_subcell"], found["headline"], found["methods"]) == (None, None, {})


@pytest.mark.parametrize("skipped", [(0,), (1,), (2,), (0, 2)])
def test_the_other_subcells_keep_their_names_and_nothing_is_said_of_the_stack(healthy, skipped):
    runs, truth = healthy
    found = as_json(analyze(without(runs, *skipped), AM0))
    assert_the_others_are_right(found, truth, skipped)
    assert [peak["subcell"] for peak in found["el_peaks"]] == NAMES
    assert found["measured"]["voc_V"] == pytest.approx(truth.voc_V("am0").sum(), abs=0.002)
    assert summary.row("folder", found, "")["subcell3_name"] == "bottom"
    # The healthy middle subcell's luminescence has left a copy of its curve in the bottom one's.
    warned = [text for text in found["warnings"] if "inside the band" in text]
    assert [text.startswith("The EQE of bottom") for text in warned] == [True] * (skipped == (1,))


def test_the_report_marks_the_skipped_subcell(healthy, tmp_path):
    report.write(analyze(without(healthy[0], 1), AM0), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The EQE of middle was not measured" in page
    assert "(limits)" not in page


def test_a_run_with_no_subcell_is_left_out(healthy):
    found = without(healthy[0], 0, 1, 2)
    assert not found.eqe and not found.without_eqe
    assert any("the EQE of no subcell" in text for text in found.warnings)


def test_a_file_of_every_eqe_takes_the_place_of_the_incomplete_run(healthy, tmp_path):
    paths = tuple(tmp_path / f"{name}.csv" for name in NAMES)
    for path, curve in zip(paths, without(healthy[0]).eqe, strict=True):
        rows = (f"{nm},{eqe}\n" for nm, eqe in zip(curve.wavelength_nm, curve.eqe, strict=True))
        path.write_text("wavelength (nm),EQE\n" + "".join(rows), encoding="utf-8")
    found = files.measurements(files.FileSet(eqe=paths), without(healthy[0], 1))
    assert (len(found.eqe), found.without_eqe) == (3, ())


def test_a_renamed_subcell_stays_the_skipped_one(healthy):
    found = files.measurements(files.FileSet(subcells=("a", "b", "c")), without(healthy[0], 1))
    assert [subcell.name for subcell in found.without_eqe] == ["b"]
