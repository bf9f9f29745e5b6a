"""Damaged files, and every way of reading one."""

import json
from contextlib import suppress

from labrig.errors import InputError
from labrig.formats import files
from labrig.formats.readers import kinds
from labrig.formats.readers.series import Hints
from labrig.workflow.inspect import inspect
from tests.formats import test_layouts as layouts
from tests.formats.samples import rows

_PIECES = [
    *"\n\r\t ,;.\"'#%-+eE0159|()[]/\\\0µ²−",
    *["\n\n", "nan", "inf", "1e308", "-1e308", "1e-320", "1e37", "9.9e37", "0", "0,0\n", "1e999"],
    *[
        "nm",
        "eV",
        "mA",
        "A/cm2",
        "V",
        "Time",
        "Index",
        "Unit",
        "%",
        "dark",
        "Increment",
        "Area cm2 ",
    ],
]


def seeds():
    groups = (layouts.ONE_EQE, layouts.TWO_EQES, layouts.IVS, layouts.TRACES, layouts.ELS)
    texts = [
        text
        for group in (*groups, layouts.SPECTROMETERS, layouts.SPECTRA)
        for text in group.values()
    ]
    table = rows([1, 2, 5, 10, 50], [1.3, 1.32, 1.35, 1.4, 1.45], [0.9, 0.92, 0.95, 1, 1.1])
    texts += [f"J (mA/cm2),{names}\n{table}" for names in ("V1,V2", "680 nm,1.4 eV")] * 5
    return [text.encode() for text in texts]


_HEADINGS = ["", "nm", "eV", "V", "V1", "J", "I (A)", "J (mA/cm2)", "Time", "Index", "EQE (%)"]
_HEADINGS += ["1 mA", "0 A/cm2", "680 nm", "0 eV", "W/m2/nm", "A/W", "1e999 mA", "total", "err"]
_VALUES = [0, 1, -1, 0.5, 2, 400, 1e-300, 1e-320, 1e37, -1e37, "", "nan", "x"]


def _odd_table(rng):
    """Sensible headings over columns that are constant, extreme, empty or merely short."""
    length, columns = rng.choice([2, 3, 4, 5, 9, 25]), []
    for _ in range(rng.randint(1, 5)):
        start, step = (
            rng.choice([0, -1, 1, 400, 1e-300]),
            rng.choice([0, 1, 0.1, -0.1, 1e-320, 1e30]),
        )
        stray = rng.choice([0, 0, 0.1, 0.9])
        values = [
            rng.choice(_VALUES) if rng.random() < stray else start + n * step for n in range(length)
        ]
        columns.append([rng.choice(_HEADINGS), *values])
    between = rng.choice(",;\t ")
    return "\n".join(between.join(map(str, row)) for row in zip(*columns, strict=True)).encode()


def damaged(rng, originals):
    if rng.random() < 0.7:
        return _odd_table(rng)
    data = rng.choice(originals)
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at = rng.randint(0, min(len(data), rng.choice([60, 300, 10**9])))
        piece, other = rng.choice(_PIECES).encode(), rng.choice(_PIECES).encode()
        lines = data.split(b"\n")
        data = rng.choice(
            [
                data[:at] + piece + data[at:],
                data[:at] + piece + data[at + rng.randint(1, 12) :],
                data[:at] + rng.randbytes(rng.randint(1, 4)) + data[at + 1 :],
                data[:at] + rng.choice(originals)[: rng.randint(0, 2000)] + data[at:],
                data[:at],
                data[at:],
                data.replace(other, piece)[:100_000],
                b"\n".join(lines[: rng.randint(1, 8)]),
                b"\n".join(rng.choices(lines, k=rng.randint(1, 30))),
            ]
        )
    return data


def read_every_way(path, rng):
    """Raises whatever the readers raise, but for InputError."""
    hints = rng.choice([{}, {"area_cm2": 0.5, "current_unit": "mA", "axis_unit": "eV"}])
    for kind in (None, *kinds.READERS):
        with suppress(InputError):
            json.dumps(inspect(path, kind, Hints(**hints)).json, allow_nan=False)
    for option in ("eqe", "el", "light_iv", "dark_iv", "subcell_voltages"):
        with suppress(InputError):
            given = {option: (path,) if option in ("eqe", "el") else path}
            files.measurements(files.FileSet(**given, **hints))
    for read in (files.spectrum, files.responsivity):
        with suppress(InputError):
            read(path)
