import subprocess
import sys

import pytest

import labrig
from labrig.planning.starter import write_virtual


def test_every_public_name_is_there_and_explains_itself():
    assert all(getattr(labrig, name).__doc__ for name in labrig.__all__)
    assert not hasattr(labrig, "open_rig")


def test_reading_and_analysing_load_nothing_of_the_rig():
    script = (
        "import labrig, sys; assert 'numpy' not in sys.modules; labrig.analyze, labrig.read_run;"
        "print({'pyvisa', 'pymeasure', 'PySide6'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "set()", done.stderr


def test_measure_returns_the_run(tmp_path):
    write_virtual(tmp_path)
    files = {"rig": tmp_path / "rig.toml", "sample": str(tmp_path / "sample.toml"), "out": tmp_path}
    run = labrig.measure("dark-iv", **files, points=4, max_mA_cm2=10)
    assert run.columns["current_A"][-1] == pytest.approx(0.01 * run.sample["area_cm2"], rel=1e-3)
    with pytest.raises(labrig.InputError, match="max_current_A"):
        labrig.measure("dark-iv", **files, max_mA_cm2=9e4)
