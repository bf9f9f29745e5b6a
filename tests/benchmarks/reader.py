"""The speed and the memory of reading large files, and how soon too large ones are refused."""

import tempfile
import tracemalloc
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.table import text
from labrig.workflow.inspect import inspect
from tests.benchmarks.figure import Figure, best_s
from tests.formats.samples import german, rows


def _trace(count, form="{:+.6E},{:+.6E}"):
    return rows(np.arange(count) * 1e-8, np.random.default_rng(0).normal(size=count), form=form)


def _peak_MB(path):
    tracemalloc.start()
    inspect(path, "trace")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _refuse(path):
    with suppress(InputError):
        inspect(path, "trace")
        raise AssertionError(f"{path} was read")


def run() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        return [*_traces(path), _year(path), *_limits(path)]


def _traces(path):
    plain = _trace(1_000_000)
    for what, body in {
        "decimal commas": "Zeit;U\n" + german(plain),
        "metadata beside it": "Record Length,1e6" + _trace(1_000_000, ",,,{:.9f},{:.5f},")[1:],
        "plain": "Time,CH1\n" + plain,
    }.items():
        path.write_text(body, encoding="ascii")
        seconds = best_s(lambda: inspect(path, "trace"), 2)
        yield Figure(f"A million-row trace, {what}", f"{seconds:.2f} s", "3 s", seconds < 3)
    large = seconds, _peak_MB(path)
    path.write_text("Time,CH1\n" + _trace(250_000), encoding="ascii")
    small = best_s(lambda: inspect(path, "trace"), 3), _peak_MB(path)
    for unit, a, b in zip(("s", "MB"), small, large, strict=True):
        measured = f"{a:.3g} to {b:.3g} {unit}"
        yield Figure("From 250,000 to a million rows", measured, "linear: under 5-fold", b < 5 * a)


def _year(path):
    table = np.c_[np.arange(300, 1801, 5), np.random.default_rng(0).uniform(0, 1.3, (301, 8760))]
    heading = ",".join(["nm", *(f"hour {n}" for n in range(8760))])
    np.savetxt(path, table, "%.5g", ",", header=heading, comments="")
    seconds = best_s(lambda: files.spectra(path), 2)
    return Figure("8,760 spectra of 301 points in one file", f"{seconds:.2f} s", "3 s", seconds < 3)


def _limits(path):
    with path.open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    too_large = best_s(lambda: _refuse(path), 2)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 200_000_000)
    bomb = best_s(lambda: _refuse(path), 2)
    for what, seconds in (("A file over the limit", too_large), ("An xlsx packed 1000-fold", bomb)):
        yield Figure(f"{what} is refused in", f"{1e3 * seconds:.1f} ms", "at once", seconds < 0.1)
