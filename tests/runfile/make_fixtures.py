"""Write the fixtures of the current format version: `python -m tests.runfile.make_fixtures`.

Once a version is released its folder is frozen, because every later release has to open it.
"""

import shutil
import tempfile
from pathlib import Path

import labrig
from labrig.planning.starter import write_virtual
from labrig.runfile.record import FORMAT_VERSION

FIXTURES = Path(__file__).parents[1] / "fixtures"
KEPT_CALIBRATIONS = ("detector-si", "source-led-405", "throughput-si-g1-f1", "wavelength-g1")

SEQUENCE = """\
format_version = 1
samples = ["sample.toml"]
temperatures_K = [298.15, 310]
on_failure = "retry"

[[step]]
prompt = "Close the enclosure."

[[step]]
procedure = "light-iv"
light = ["sun", "narrowband"]
on_failure = "skip"
"""


def main():
    target = FIXTURES / f"version-{FORMAT_VERSION}"
    with tempfile.TemporaryDirectory() as name:
        write_virtual(folder := Path(name), "perovskite-si")
        files = {"rig": folder / "rig.toml", "sample": folder / "sample.toml"}
        steps = [{"procedure": name} for name in ("light-iv", "eqe", "el-sweep")]
        labrig.run_sequence({"step": steps}, out=folder, **files)
        for path in (folder / "calibration").glob("*.toml"):
            if path.stem not in KEPT_CALIBRATIONS:
                path.unlink()
        run = labrig.measure("light-iv", light="sun", points=30, out=folder / "small", **files)

        shutil.rmtree(target, ignore_errors=True)
        ignored = shutil.ignore_patterns("certificates")
        shutil.copytree(folder / "calibration", target / "calibration", ignore=ignored)
        for kept in ("rig.toml", "sample.toml", "cell.toml", "blue-poor.csv", "results.json"):
            shutil.copyfile(folder / kept, target / kept)
        shutil.copyfile(run.path, target / "run.h5")
        (target / "sequence.toml").write_text(SEQUENCE, encoding="utf-8")


if __name__ == "__main__":
    main()
