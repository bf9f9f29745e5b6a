"""The standard sequence from the command line, scored against the bench's truth."""

import json
import shutil
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from hashlib import sha256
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


def printed(folder, *arguments):
    """Run a command that writes into `folder`, and keep the JSON that it prints there too."""
    out, err = StringIO(), StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([*map(str, arguments), "--out", str(folder), "--json"])
    assert status == 0, err.getvalue()
    (Path(folder) / "printed.json").write_text(out.getvalue(), encoding="utf-8")
    return json.loads(out.getvalue())


def printed_once(folder, *arguments):
    """In a test session the command runs once, and what it wrote is then copied."""
    if KEPT is None:
        return printed(folder, *arguments)
    kept = KEPT / sha256(repr(arguments).encode()).hexdigest()[:16]
    if not kept.exists():
        printed(draft := Path(mkdtemp(dir=KEPT)), *arguments)
        with suppress(OSError):  # Another process has finished the same one first.
            draft.rename(kept)
    shutil.copytree(kept, folder, dirs_exist_ok=True)
    return json.loads((kept / "printed.json").read_text(encoding="utf-8"))


def demo(folder, cell, seed=0, *options):
    """`cell` is the name of a built-in one, or the path of a file, whose content may change."""
    run = printed_once if isinstance(cell, str) else printed
    results = run(folder, "demo", "--cell", cell, "--seed", seed, *options)
    return Scored(results, Truth(load_cell(str(cell))))
