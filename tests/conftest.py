import gc
import json
import os
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

# One thread each, so that parallel test processes do not fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("PYTEST_QT_API", "pyside6")

import pytest
from hypothesis import settings

from labrig.cli.app import main
from tests import standard

# Without Qt's system libraries, pytest-qt would end the whole run instead of the window's tests.
with suppress(ImportError):
    import_module("PySide6.QtWidgets")
    pytest_plugins = ["pytestqt.plugin"]

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """The modules and the collected tests stay to the end, so no collection need look at them."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def kept_outputs(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    standard.KEPT = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "kept"
    standard.KEPT.mkdir(exist_ok=True)


@pytest.fixture(scope="session")
def real_data():
    """The folder of other labs' files, which the project does not ship."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LABRIG_REAL_DATA", default))
    if not folder.is_dir():
        pytest.skip("other labs' files are absent; LABRIG_REAL_DATA names their folder")
    return folder


@pytest.fixture
def nrel_analysis(real_data, tmp_path):
    """The JSON for NREL's four-junction cell. The analysis's files are in `tmp_path`."""
    folder = real_data / "nrel-4j"
    return standard.printed_once(
        tmp_path,
        *("analyze", "--eqe", folder / "MM927Bn5CEQE.csv"),
        *("--subcell-voltages", folder / "MM927Bn10EL.csv"),
        *("--light-iv", folder / "MM927Bn10JV.csv", "--dark-iv", folder / "MM927Bn10JV.csv"),
        *("--spectrum", "am1.5g", "--temperature", "25C"),
    )


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
