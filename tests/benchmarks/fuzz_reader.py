"""Ten minutes of damaged files. The readers may raise InputError, and nothing else."""

import random
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from labrig.formats.table import sheets
from tests.benchmarks.figure import Figure
from tests.formats import fuzzing
from tests.formats.samples import NM, TOP


def run(seconds=600, seed=0) -> list[Figure]:
    rng, faults, count = random.Random(seed), {}, 0
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error")
        path = Path(folder) / "1mAcm-2.dat"
        sheets.write_xlsx(path, {"a": [["nm", "EQE"], *zip(NM, TOP, strict=True)]})
        originals = fuzzing.seeds() + [path.read_bytes()] * 5
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            path.write_bytes(data := fuzzing.damaged(rng, originals))
            count += 1
            try:
                fuzzing.read_every_way(path, rng)
            except Exception as error:
                ours = [
                    f for f in traceback.extract_tb(error.__traceback__) if "labrig" in f.filename
                ]
                place = f"{Path(ours[-1].filename).name}:{ours[-1].lineno}" if ours else ""
                faults.setdefault(f"{place} {error!r}"[:150], data[:120])
    for fault, data in faults.items():
        print(fault, data)
    measured = f"{len(faults)} kinds in {count} files"
    return [Figure(f"Other errors in {seconds} s of fuzzing", measured, "none", not faults)]
