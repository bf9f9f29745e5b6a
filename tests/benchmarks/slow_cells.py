"""`labrig demo` on cells with slow ions, against the steady state of the same cells."""

import math
import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomli_w

from sim_instruments.cell import BOLTZMANN_EV_K, BUILT_IN
from tests.benchmarks.figure import Figure
from tests.standard import demo

# A built-in cell, each subcell's time constant in s, the strength, the area in cm², and how
# far the top gap is widened, in eV. From 0.05 on, the perovskite limits the current.
CASES = (
    ("perovskite-si-transport", (5, None), 0.5, 1.0),
    ("perovskite-si-transport", (100, None), 1.0, 1.0),
    ("perovskite-si", (0.1, None), 1.0, 0.1),
    ("perovskite-si", (1, None), 0.7, 4.0, 0.1),
    ("perovskite-si", (100, None), 0.1, 0.25, 0.05),
    ("perovskite-si", (30, None), 1.0, 1.0, 0.12),
    ("perovskite-si", (None, 30), 0.8, 1.0),
    ("perovskite-si-transport", (0.5, 60), 0.5, 1.0),
    ("triple", (20, None, None), 0.5, 1.0),
    ("strongly-coupled", (None, 3, None), 0.6, 1.0),
)


def slow_cell(path, name, times_s, strength, area_cm2=1.0, wider_eV=0.0):
    """Write a built-in cell with ions added."""
    cell = tomllib.loads(BUILT_IN[name].read_text(encoding="utf-8")) | {"area_cm2": area_cm2}
    top, thermal_V = cell["subcell"][0], BOLTZMANN_EV_K * cell["temperature_K"]
    top["bandgap_eV"] += wider_eV
    top["j01_A_cm2"] *= math.exp(-wider_eV / thermal_V)
    top["j02_A_cm2"] *= math.exp(-wider_eV / thermal_V / top.get("n2", 2))
    for subcell, time_s in zip(cell["subcell"], times_s, strict=True):
        if time_s:
            subcell.setdefault("bench", {}).update(ion_time_s=time_s, ion_strength=strength)
    path.write_text(tomli_w.dumps(cell), encoding="utf-8")
    return path


def figures(label, scored):
    headline, stabilised = scored.results["headline"], scored.results["stabilised"]
    errors_V = np.abs(scored.voc_errors_V(headline))
    worst_V, pull = errors_V.max(), (errors_V / scored.subcells(headline, "voc_sigma_V")).max()
    error = stabilised["pmax_mW_cm2"] / 1e3 / scored.truth.figures("am0").pmax_W_cm2 - 1
    minutes = scored.results["rig_time_s"] / 60
    state = "steady" if stabilised["is_steady"] else "unsteady"
    return [
        Figure(
            f"{label}, worst subcell Voc",
            f"{1e3 * worst_V:.2f} mV, {pull:.1f} sigma; {minutes:.0f} min",
            "within 2 mV and 3 sigma",
            worst_V <= 2e-3 and pull <= 3,
        ),
        Figure(
            f"{label}, stabilised power",
            f"{error:+.2%}, {state}",
            "within 0.5 %, or unsteady",
            abs(error) <= 0.005 or not stabilised["is_steady"],
        ),
    ]


def run():
    found = []
    for seed, case in enumerate(CASES):
        with TemporaryDirectory() as folder:
            scored = demo(Path(folder, "demo"), slow_cell(Path(folder, "slow.toml"), *case), seed)
        name, times_s, strength, *_ = case
        times = "/".join(f"{time_s or 0:g}" for time_s in times_s)
        found += figures(f"{name}, {times} s, strength {strength:g}", scored)
    return found
