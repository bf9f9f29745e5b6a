"""Small lateral devices, and their netlists solved by ngspice."""

import re
import subprocess
from dataclasses import replace

import numpy as np

from labrig.formats.config import lateralfile
from labrig.physics.lateral.device import Junction

PAPER = lateralfile.read(lateralfile.EXAMPLE)
SMALL = replace(
    PAPER,
    mesa=replace(PAPER.mesa, width_um=900, length_um=1000, unit_width_um=25, unit_length_um=100),
    laser_diameter_um=500,
    collection_diameter_um=300,
    currents_A=tuple(np.geomspace(1e-5, 0.3, 10)),
)
TRIPLE = (
    replace(PAPER.junctions[0], sheet_below_ohm_sq=4000),
    Junction("GaAs", 1e-19, 1e-11, 300, 600),
    Junction("Ge", 2e-6, 0.0, 50),
)


def ngspice_V(netlist, size, folder):
    """Shape (current, node)."""
    (folder / "network.cir").write_text(netlist, encoding="ascii")
    command = ["ngspice", "-b", "-r", "network.raw", "network.cir"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    header, data = (folder / "network.raw").read_bytes().split(b"Binary:\n", 1)
    names = re.findall(r"^\t\d+\t(\S+)", header.decode("ascii"), re.MULTILINE)
    column = {name: i for i, name in enumerate(names)}
    return np.frombuffer(data).reshape(-1, len(names))[:, [column[f"v(n{i})"] for i in range(size)]]
