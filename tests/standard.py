"""The standard sequence from the command line, scored against the bench's truth."""

import json
import shutil
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from labrig.cli.app import main
from labrig.virtual.bench import load_cell
from sim_instruments.truth import Truth

CELLS = ("triple", "perovskite-si", "four-junction")
METHODS = ("relative-el", "absolute-el", "coupling", "joint")


@dataclass
class Scored:
    results: dict
    truth: Truth

    def subcells(self, method, key):
        return np.array([subcell[key] for subcell in self.results["methods"][method]["subcells"]])

    def voc_errors_V(self, method):
        return self.subcells(method, "voc_V") - self.truth.voc_V("am0")

    def photocurrent_errors(self):
        found_mA_cm2 = [s["photocurrent_mA_cm2"] for s in self.results["eqe"]["subcells"]]
        return np.array(found_mA_cm2) / 1e3 / self.truth.photocurrents_A_cm2("am0") - 1

    def n2_errors(self, method):
        """Of the subcells that have a second diode."""
        pairs = zip(self.subcells(method, "n2"), self.truth.cell.subcell, strict=True)
        return np.array([n2 - true.n2 for n2, true in pairs if true.j02_A_cm2])

    def light_iv_errors(self, method):
        """Predicted over measured Voc, Jsc and FF, less 1; a row for each solar simulator."""
        keys = ("voc_V", "jsc_mA_cm2", "ff")
        return np.array(
            [
                [light["predicted"][method][key] / light["measured"][key] - 1 for key in keys]
                for light in self.results["light_ivs"]
            ]
        )


KEPT: Path | None = None
"""A folder that all processes of one test session share. tests/conftest.py sets it."""


def demo(folder, cell, seed=0, *options):
    """In a test session, the demo of a built-in cell runs once, and is then copied."""
    if KEPT is None or not isinstance(cell, str):
        return _demo(folder, cell, seed, *options)
    kept = KEPT / "_".join([cell, str(seed), *options])
    if not kept.exists():
        draft = Path(mkdtemp(dir=KEPT))
        _demo(draft, cell, seed, *options)
        with suppress(OSError):  # Another process has finished the same one first.
            draft.rename(kept)
    shutil.copytree(kept, folder, dirs_exist_ok=True)
    results = json.loads((kept / "printed.json").read_text(encoding="utf-8"))
    return Scored(results, Truth(load_cell(cell)))


def _demo(folder, cell, seed, *options):
    out, err = StringIO(), StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        arguments = ["--cell", str(cell), "--seed", str(seed), "--out", str(folder), *options]
        status = main(["demo", "--json", *arguments])
    assert status == 0, err.getvalue()
    (Path(folder) / "printed.json").write_text(out.getvalue(), encoding="utf-8")
    return Scored(json.loads(out.getvalue()), Truth(load_cell(str(cell))))
