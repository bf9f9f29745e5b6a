"""The lateral network beside ngspice: agreement, speed, growth with the mesh, and the fit."""

import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from labrig.analysis.devices.lateral import fit
from labrig.physics.lateral import network
from labrig.physics.lateral.netlist import netlist
from labrig.physics.lateral.solver import solve
from tests.analysis.test_lateral_fit import GAAS, GAINP, changed, measured
from tests.benchmarks.figure import Figure
from tests.physics.lateral_networks import PAPER, ngspice_V

FINE = replace(PAPER, mesa=replace(PAPER.mesa, unit_width_um=10 / 3, unit_length_um=12))
BUILDERS = {"EL": network.electrical, "PL": lambda device: network.optical(device, 0)}


def cpu_s(build, device, repeats):
    """Building the network is included."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        for _ in solve(build(device), device.currents_A):
            pass
        times.append(time.process_time() - start)
    return min(times)


def beside_ngspice(kind, build):
    circuit = build(PAPER)
    text = netlist(circuit, PAPER.currents_A)
    with tempfile.TemporaryDirectory() as folder:
        theirs = ngspice_V(text, circuit.size, Path(folder))
        # It is timed at its default tolerance, which is less exact and about twice as fast.
        before_s, start = sum(psutil.Process().cpu_times()[2:4]), time.perf_counter()
        ngspice_V(re.sub(r" reltol=\S+", "", text), circuit.size, Path(folder))
        # Windows does not count a child's CPU time.
        theirs_s = sum(psutil.Process().cpu_times()[2:4]) - before_s or time.perf_counter() - start
    worst_V = np.abs(np.array(list(solve(circuit, PAPER.currents_A))) - theirs).max()
    ours_s = cpu_s(build, PAPER, 7)
    return [
        Figure(f"{kind}, worst node", f"{worst_V * 1e6:.1f} µV", "within 100 µV", worst_V < 1e-4),
        Figure(
            f"{kind}, {circuit.size} nodes and 26 currents",
            f"{theirs_s / ours_s:.0f} times faster, {ours_s:.3f} s against {theirs_s:.1f} s",
            "50 times; try for 100",
            theirs_s >= 50 * ours_s,
        ),
    ]


def growth(kind, build):
    ratio = cpu_s(build, FINE, 2) / cpu_s(build, PAPER, 7)
    what = f"{kind}, {build(FINE).size} nodes"
    return Figure(what, f"{ratio:.1f} times as long", "at most 25 times", ratio <= 25)


def memory():
    code = "from tests.benchmarks.lateral import *; cpu_s(BUILDERS['PL'], FINE, 1)"
    child, peak = psutil.Popen([sys.executable, "-c", code], stdin=subprocess.DEVNULL), 0
    while child.poll() is None:
        peak = max(peak, child.memory_info().rss)
        time.sleep(0.01)
    met = peak < 1e9 and child.returncode == 0
    return Figure("Peak memory on that mesh", f"{peak / 1e6:.0f} MB", "within 1 GB", met)


def recovery(junction, nominal_ohm_sq):
    truth = replace(PAPER, junctions=(junction,))
    start = changed(truth, sheet_above_ohm_sq=nominal_ohm_sq)
    fits = [fit(start, 0, measured(truth, seed=seed), diodes=False) for seed in range(5)]
    worst = max(abs(each.parameters[0].value / junction.sheet_above_ohm_sq - 1) for each in fits)
    what = f"{junction.sheet_above_ohm_sq:g} Ω/sq from curves with 0.5 mV of noise, worst of 5"
    return Figure(what, f"{worst:.1%} off", "within 10 %", worst <= 0.1)


def run() -> list[Figure]:
    return [
        *(figure for each in BUILDERS.items() for figure in beside_ngspice(*each)),
        *(growth(*each) for each in BUILDERS.items()),
        memory(),
        recovery(GAINP, 717),
        recovery(GAAS, 151),
    ]
