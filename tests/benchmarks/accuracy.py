"""`labrig demo` on three ideal built-in cells and five seeds, against the bench's truth."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.figure import Figure
from tests.standard import CELLS, METHODS, demo


def _worst(what, errors, limit, unit="", scale=1):
    worst = max(abs(each).max() for each in errors) * scale
    return Figure(what, f"{worst:.2f}{unit} at worst", f"within {limit:g}{unit}", worst <= limit)


def run():
    with TemporaryDirectory() as folder:
        scored = {
            (cell, seed): demo(Path(folder, f"{cell}-{seed}"), cell, seed)
            for cell in CELLS
            for seed in range(5)
        }
    every = scored.values()
    triples = [scored["triple", seed] for seed in range(5)]
    return [
        *(
            _worst(f"subcell Voc, {m}", [s.voc_errors_V(m) for s in every], 0.5, " mV", 1e3)
            for m in METHODS
        ),
        _worst("photocurrents", [s.photocurrent_errors() for s in every], 1, " %", 100),
        *(
            _worst(f"n2 of the default cell, {m}", [s.n2_errors(m) for s in triples], 0.1)
            for m in ("relative-el", "joint")
        ),
        _worst(
            "Voc, Jsc and FF predicted by relative-el, under AM0 and a blue-poor spectrum",
            [s.light_iv_errors("relative-el") for s in every],
            2,
            " %",
            100,
        ),
    ]
