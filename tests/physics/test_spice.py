import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from labrig.physics.circuit.spice import netlist
from labrig.physics.circuit.stack import terminal_voltage_V
from tests.physics.cells import AREA_CM2, LEAKY, NESSWETTER, NON_IDEAL

CASES = [
    *(
        (NESSWETTER, np.array(currents_A) / AREA_CM2)
        for currents_A in [
            (0.475, 0.5, 1.342),
            (0.475, 0, 0),
            (0.475, 0, 1.342),
            (0.475, 0.5, 0),
            (0.5, 0.5, 0.4),
            (500, 500, 400),
        ]
    ),
    (LEAKY, np.array([0.014, 0.011, 0.013, 0.02])),
    (LEAKY, np.array([0.014, 0, 0, 0.02])),
    *(
        pytest.param(cell, np.array(lit), id=f"{name}, {lit}")
        for name, cell in NON_IDEAL.items()
        for lit in ([0.02, 0.017], [0.018, 0.02])
    ),
]


def ngspice(text, folder):
    """The two columns of the printed sweep."""
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    (folder / "cell.cir").write_text(text, encoding="ascii")
    (folder / ".spiceinit").write_text("set numdgt=14\n", encoding="ascii")
    done = subprocess.run(
        ["ngspice", "-b", "cell.cir"], cwd=folder, capture_output=True, text=True, check=True
    )
    return np.array(re.findall(r"^\d+\t(\S+)\t(\S+)", done.stdout, re.MULTILINE), dtype=float).T


@pytest.mark.parametrize(("cell", "photocurrents"), CASES)
def test_the_exported_sweep_is_within_a_tenth_of_a_millivolt(cell, photocurrents, tmp_path):
    v_V, delivered_A = ngspice(netlist(cell, photocurrents), tmp_path)
    assert v_V[-1] == pytest.approx(-0.5)
    j_A_cm2 = -delivered_A / cell.area_cm2
    # Where the curve is flat, a millionth of the current, near ngspice's tolerance, spans volts.
    last_digits = 1e-6 * abs(j_A_cm2)
    assert np.all(terminal_voltage_V(cell, photocurrents, j_A_cm2 - last_digits) < v_V + 1e-4)
    assert np.all(terminal_voltage_V(cell, photocurrents, j_A_cm2 + last_digits) > v_V - 1e-4)


def test_a_name_cannot_add_a_line():
    text = netlist(replace(NESSWETTER, name="x\n.control\nshell ls\n.endc Ω"), [0.01] * 3)
    assert text.isascii()
    assert not re.search(r"^(\.control|shell)", text, re.MULTILINE)
