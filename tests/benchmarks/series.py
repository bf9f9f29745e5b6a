"""The fit of I-V series: to another group's example data beside PV Circuit Model, and on the bench.

LABRIG_REAL_DATA names the folder of that data, as for the tests.
"""

import contextlib
import io
import os
import tempfile
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w

from calibration.spectra import reference_spectrum
from labrig.analysis.pipeline import analyze
from labrig.analysis.results import Options
from labrig.formats import files
from labrig.report.results_json import as_json
from sim_instruments.cell import BUILT_IN, Cell
from sim_instruments.truth import Truth
from tests import series_files
from tests.benchmarks.figure import Figure, best_s
from tests.virtual import virtual_rig

OPTIONS = Options(reference_spectrum("am0"))
PROCEDURES = ("light-iv", "eqe", "el-sweep", "spectrometric", "suns-voc")


def peer_fit(m):
    """With its defaults, without its windows. It counts subcells from the bottom."""
    from PV_Circuit_Model import data_fitting_tandem_cell, measurement

    taken = []
    for each in m.iv_series:
        lit_A = m.area_cm2 * each.light.photocurrents_A_cm2[::-1, 0]
        kind = measurement.Light_IV_measurement if lit_A.all() else measurement.Dark_IV_measurement
        curve = np.array([each.curve.v_V, m.area_cm2 * each.curve.j_A_cm2])
        taken.append(kind(Suns=1.0, IV_curve=curve, IL=list(lit_A)))
    for each in m.suns_voc:
        lit_A = m.area_cm2 * each.light.photocurrents_A_cm2[::-1]
        taken.append(
            measurement.Suns_Voc_measurement(np.vstack([each.voc_V, np.nan * lit_A, lit_A]))
        )
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return data_fitting_tandem_cell.analyze_solar_cell_measurements(
            taken, sample_info={"area": m.area_cm2}, use_fit_dashboard=False
        )[0]


def left_out(m):
    """Each curve alone, every other one, and either end of the series."""
    lit = [each for each in m.iv_series if each.light.photocurrents_A_cm2.all()]
    groups = [*([each] for each in lit), lit[::2], lit[1::2], lit[:4], lit[-4:], lit[:3] + lit[-3:]]
    for group in groups:
        kept = tuple(each for each in m.iv_series if each not in group)
        cell = analyze(replace(m, iv_series=kept), OPTIONS).best.cell
        yield from (series_files.prediction_errors(cell, each) for each in group)


def lossy_cell(seed):
    """A built-in cell, with breakdown or a collection loss in a subcell that does not limit."""
    random = np.random.default_rng(seed)
    name = ("perovskite-si", "triple", "perovskite-si-transport", "four-junction")[seed // 2 % 4]
    table = tomllib.loads(BUILT_IN[name].read_text(encoding="utf-8"))
    cell = Cell(**table)
    lit_A_cm2 = Truth(cell).photocurrents_A_cm2("am0")
    i = random.choice(np.argsort(lit_A_cm2)[1:])
    vocs_V = series_files.true_vocs_V(cell, lit_A_cm2)
    if seed % 2:
        reverse_V = random.uniform(0.4, 1.0) * (sum(vocs_V) - vocs_V[i])
        loss = {
            "j_A_cm2": 2e-3,
            "reverse_V": reverse_V,
            "scale_V": reverse_V / random.uniform(1, 9),
        }
        table["subcell"][i]["breakdown"] = loss
    else:
        loss = {"field_share": random.uniform(0.3, 1), "drift_V": random.uniform(0.03, 0.2)}
        table["subcell"][i]["collection"] = loss | {
            "built_in_V": vocs_V[i] + random.uniform(0.1, 0.4)
        }
    return table


def on_the_bench(seed):
    with tempfile.TemporaryDirectory() as name:
        path, table = Path(name) / "cell.toml", lossy_cell(seed)
        path.write_text(tomli_w.dumps(table), encoding="utf-8")
        with virtual_rig(Path(name) / "rig", str(path), seed) as virtual:
            subcells = as_json(virtual.analyzed(*PROCEDURES))["methods"]["joint"]["subcells"]
    cell = Cell(**table)
    return series_files.curve_errors(cell, Truth(cell).photocurrents_A_cm2("am0"), subcells)


def run():
    folder = Path(os.environ["LABRIG_REAL_DATA"]) / "tandem-series"
    m = files.measurements(files.manifest(folder / "files.toml"))
    power, voc_V = np.abs(list(left_out(m))).max(axis=0)
    ours_s, theirs_s = best_s(lambda: analyze(m, OPTIONS), 3), best_s(lambda: peer_fit(m), 3)
    errors, pulls = np.transpose([each for seed in range(16) for each in on_the_bench(seed)])
    return [
        Figure("Pmax of curves left out", f"within {power:.2%}", "0.7 %", power < 0.007),
        Figure("Voc of curves left out", f"within {1e3 * voc_V:.1f} mV", "3 mV", voc_V < 0.003),
        Figure(
            "The fit, with the choice of elements and the error bars",
            f"{ours_s:.2f} s, and PV Circuit Model {theirs_s:.2f} s",
            "faster",
            ours_s < theirs_s,
        ),
        Figure(
            f"{errors.size} whole curves of 16 simulated cells, at their worst points",
            f"within {errors.max():.2%} of the photocurrent, half within {np.median(errors):.2%}; "
            f"{np.mean(pulls < 2):.0%} within two standard uncertainties",
            "2 %",
            errors.max() < 0.02,
        ),
    ]
