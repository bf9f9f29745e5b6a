"""The coupled stack beside Solcore's two-diode stack, which is uncoupled and interpolated."""

import contextlib
import io
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from calibration.spectra import reference_spectrum
from labrig.formats.config import cellfile
from labrig.physics.circuit import stack
from labrig.workflow.predict import predict_many
from tests.benchmarks.figure import Figure, best_s
from tests.physics.cells import NESSWETTER

HOURS = 8760


def solcore_solver(cell):
    """Its two solver functions alone, on a grid of 1,000 points, with everything built before."""
    with contextlib.redirect_stdout(io.StringIO()):
        from solcore.analytic_solar_cells import iv_2diode, iv_multijunction
        from solcore.solar_cell import SolarCell
        from solcore.solar_cell_solver import default_options
        from solcore.state import State
        from solcore.structure import Junction

    junctions = [
        Junction(kind="2D", j01=1e4 * s.j01_A_cm2, j02=1e4 * s.j02_A_cm2) for s in cell.subcells
    ]
    theirs = SolarCell(junctions, T=cell.temperature_K)
    options = State(default_options)
    options.update(
        T=cell.temperature_K,
        light_iv=True,
        mpp=True,
        voltages=np.linspace(0, 3, 300),
        light_source=SimpleNamespace(power_density=1000.0),
    )
    assert len(options.internal_voltages) == 1000

    def solve(photocurrents_A_cm2):
        for junction, photocurrent in zip(junctions, photocurrents_A_cm2, strict=True):
            junction.jsc = 1e4 * photocurrent
            iv_2diode(junction, options)
        iv_multijunction(theirs, options)
        return theirs.iv

    return solve


def a_year(folder):
    """An EQE table, and daylight of changing colour and brightness. No hour is dark."""
    nm = np.arange(300.0, 2001, 10)
    edges = [0 * nm] + [0.9 / (1 + np.exp((nm - edge) / 5)) for edge in (660, 880, 1850)]
    eqe = np.diff(edges, axis=0)
    np.savetxt(folder / "eqe.csv", np.c_[nm, eqe.T], delimiter=",")
    sun, random = reference_spectrum("am1.5g"), np.random.default_rng(0)
    rows = np.interp(nm, sun.wavelength_nm, sun.irradiance_W_m2_nm) * random.uniform(
        0.02, 1.1, (HOURS, 1)
    )
    rows *= np.exp(-random.uniform(-0.3, 2, (HOURS, 1)) * (500 / nm) ** 2)
    return nm, rows, rows @ (eqe * nm / 1239.84 * 1e-3).T


def run():
    solve, light = solcore_solver(NESSWETTER), [0.0157, 0.0166, 0.0444]
    uncoupled = tuple(replace(each, coupling=0) for each in NESSWETTER.subcells)
    off_V = (
        solve(light)["Voc"] - stack.figures(replace(NESSWETTER, subcells=uncoupled), light).voc_V
    )
    assert abs(off_V) < 0.005, "Solcore was given another cell"
    ours_s = best_s(lambda: stack.figures(NESSWETTER, light), 300)
    theirs_s = best_s(lambda: solve(light), 300)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        nm, rows, photocurrents = a_year(folder)
        cellfile.write(NESSWETTER, folder / "cell.toml")
        batch_s = best_s(
            lambda: predict_many(folder / "cell.toml", eqe=folder / "eqe.csv", spectra=(nm, rows))
        )
        given_s = best_s(lambda: predict_many(folder / "cell.toml", 1e3 * photocurrents))
    loop_s = best_s(lambda: [solve(each)["Pmpp"] for each in photocurrents], 2)
    return [
        Figure(
            "One three-junction stack",
            f"{1e3 * ours_s:.3f} ms, {ours_s / theirs_s:.2f} times Solcore's "
            f"{1e3 * theirs_s:.3f} ms, whose Voc is {1e3 * abs(off_V):.2f} mV off",
            "at most 1.5 times",
            ours_s <= 1.5 * theirs_s,
        ),
        Figure(
            f"{HOURS} sets of photocurrents, which is the work that Solcore is given",
            f"{1e3 * given_s:.0f} ms, {loop_s / given_s:.0f} times faster than Solcore",
            "20 times faster",
            loop_s >= 20 * given_s,
        ),
        Figure(
            f"{HOURS} spectra, with the reading of the files and the photocurrents",
            f"{1e3 * batch_s:.0f} ms, {loop_s / batch_s:.0f} times faster than "
            f"Solcore's {loop_s:.2f} s from given photocurrents",
            "20 times faster",
            loop_s >= 20 * batch_s,
        ),
    ]
