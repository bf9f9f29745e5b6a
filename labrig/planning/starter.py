"""Write the files that a rig starts from: commented ones for a real rig, or a virtual bench's."""

from collections.abc import Iterable, Mapping
from importlib.resources import files
from itertools import chain, count
from pathlib import Path
from random import Random
from typing import Any

import numpy as np
import tomli_w

from instruments.spec import RigSpec, SampleSpec
from labrig.errors import InputError
from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration
from labrig.virtual import design
from labrig.virtual.bench import DEFAULT_CELL, cell_path, load_cell, wiring_of
from labrig.virtual.calibrations import detector_calibrations, rig_calibrations
from sim_instruments.cell import BUILT_IN, HC_EV_NM, Cell
from sim_instruments.optics import standard_lamp_A_cm2_nm
from sim_instruments.truth import Truth, blue_poor_table

NAMES = ("rig.toml", "sample.toml", "standard.toml")
TEMPLATES = ("iv", "eqe-el", "full", "perovskite")
CERTIFICATES = "certificates"
"""Within the calibration folder. Each file in it is named after a detector, or the lamp."""
STANDARD_LAMP = "standard-lamp"

_SETTLE_S, _REVERSE_BIAS_S = 900.0, 5.0
_SCAN_TIME_CONSTANTS = 60.0
"""Such scans still show hysteresis, and their mean is near the steady curve."""
_SLOWEST_V_S, _USUAL_V_S = 3e-4, 0.25
_EL_FROM, _EL_TO = 0.025, 2.0
"""Times the photocurrent. The maximum power point is near 0.04, and open circuit at 1."""
_TERRESTRIAL_SUN = '"am0"                # am1.5g,', '"am1.5g"             # am0,'
_IRRADIANCE = "irradiance (W/m2/nm)"
_FILE_KEYS = {"spectrum", "line_shape"}
"""Of a light."""
_CELL_COPY = "virtual-cell"
_HEADING = "# Written for the virtual bench. Everything measured with it is simulated.\n"


def write_real(folder: Path, template: str = "full") -> list[Path]:
    """Writes nothing if any of the files exists."""
    if template not in TEMPLATES:
        raise InputError(f"There is no template '{template}'. Use one of: {', '.join(TEMPLATES)}.")
    paths = [folder / name for name in NAMES]
    if existing := [path.name for path in paths if path.exists()]:
        raise InputError(
            f"{folder} already holds {', '.join(existing)}, which would be lost. "
            "Name another folder."
        )
    _make(folder)
    shared = files("labrig.planning") / "starter_files"
    for path in paths:
        # A template holds only the files in which it differs from the full one.
        source = shared / template / path.name
        source = source if source.is_file() else shared / "full" / path.name
        text = source.read_text(encoding="utf-8")
        with path.open("x", encoding="utf-8") as file:
            file.write(text.replace(*_TERRESTRIAL_SUN) if template == "perovskite" else text)
    return paths


def write_virtual(
    folder: Path,
    cell: str | Path = DEFAULT_CELL,
    seed: int = 0,
    *,
    fixed: bool = False,
    kind: design.Kind = "standard",
    errors: Mapping[str, Any] | None = None,
    calibrated: bool = True,
    protected: bool = False,
) -> None:
    """A rig, sample and sequence that suit the cell, with the rig's calibrations and spectra.

    `errors` is the [bench.errors] table. A rig that is not `calibrated` has only its detectors'
    certificates. In a `protected` tandem, a slow top subcell has a limit on its reverse bias. An
    earlier bench's files are replaced, but never a real rig's.
    """
    source, loaded = cell_path(cell), load_cell(cell)
    rig, sample, errors = (
        design.rig_for(loaded, kind),
        design.sample_for(loaded),
        dict(errors or {}),
    )
    if (quieter := design.detector_noise_for(loaded)) < 1:
        errors.setdefault("detector_noise", quieter)
    if protected and len(loaded.subcell) == 2 and 0 in loaded.ion_times_s:
        sample["subcell"][0]["max_reverse_bias_s"] = _REVERSE_BIAS_S
    if errors.get("random"):
        _misstate(rig, sample, seed)
    is_built_in = source in BUILT_IN.values()
    copy = _cell_copy(folder, source)
    rig["bench"] = {"cell": source.stem if is_built_in else copy.name, "seed": seed}
    rig["bench"] |= {"errors": errors} if errors else {}
    spec = tomlfile.validate(rig, RigSpec, "The virtual bench")

    is_slow = bool(loaded.ion_times_s)
    steps = _stabilised_steps(loaded, sample, kind, fixed) if is_slow else _steps(kind, fixed)

    _refuse_to_replace(folder)
    calibrations = folder / spec.calibration_folder
    certificates = calibrations / CERTIFICATES
    _make(certificates)
    if not is_built_in:
        copy.write_bytes(source.read_bytes())
    write_toml(folder / "rig.toml", rig)
    write_toml(folder / "sample.toml", sample)
    write_toml(folder / "standard.toml", {"step": steps})
    _write_curve(folder / "blue-poor.csv", _IRRADIANCE, *blue_poor_table())
    lamp_nm = np.arange(280.0, 5400.0, 4.0)
    lamp_W_m2_nm = standard_lamp_A_cm2_nm(lamp_nm) * HC_EV_NM / lamp_nm * 1e4
    _write_curve(certificates / f"{STANDARD_LAMP}.csv", _IRRADIANCE, lamp_nm, lamp_W_m2_nm)

    wired = wiring_of(spec, folder)
    for stated in detector_calibrations(wired):
        calibration.write(stated, calibrations)
        _write_curve(certificates / f"{stated.name}.csv", "responsivity (A/W)", stated.x, stated.y)
    for stated in rig_calibrations(spec, wired) if calibrated else ():
        calibration.write(stated, calibrations)


def write_twin(folder: Path, rig_path: Path, cell: str | Path = DEFAULT_CELL) -> None:
    """A copy of a user's rig file for the bench, with the bench's calibrations in its own place."""
    stated = tomlfile.load(rig_path, RigSpec)
    if rig_path.resolve().parent == folder.resolve():
        raise InputError(
            f"The bench's files would replace those of {rig_path}. Name another folder."
        )
    rig = tomlfile.read(rig_path)
    for key in ("visa_library", "transcript", "calibration_folder"):
        rig.pop(key, None)
    for instrument in rig["instruments"].values():
        instrument.get("settings", {}).pop("prologix", None)
    for light in rig.get("lights", {}).values():
        for key in light.keys() & _FILE_KEYS:
            if (path := tomlfile.resolve(rig_path, light[key])).is_file():
                light[key] = path.resolve().as_posix()
    errors = stated.bench.errors if stated.bench else {}
    rig["bench"] = {"cell": cell_path(cell).resolve().as_posix(), "errors": errors}
    spec = tomlfile.validate(rig, RigSpec, str(rig_path))
    wired = wiring_of(spec, folder)
    _refuse_to_replace(folder)
    _make(calibrations := folder / spec.calibration_folder)
    write_toml(folder / "rig.toml", rig)
    for each in (*detector_calibrations(wired), *rig_calibrations(spec, wired)):
        calibration.write(each, calibrations)


def write_toml(path: Path, content: Mapping[str, Any]) -> None:
    """One of a virtual bench's files. Lists of tables are spelt out, for people to edit."""
    listed = {key: value for key, value in content.items() if isinstance(value, list)}
    text = tomli_w.dumps({key: value for key, value in content.items() if key not in listed})
    for key, tables in listed.items():
        text += "".join(f"\n[[{key}]]\n{tomli_w.dumps(table)}" for table in tables)
    path.write_text(_HEADING + text, encoding="utf-8")


def _steps(kind: design.Kind, fixed: bool) -> list[dict[str, Any]]:
    scan = {"adaptive": False} if fixed else {}
    whole = kind != "partial"
    return [
        {"procedure": "dark-iv"},
        *({"procedure": "light-iv", "light": light} for light in ("sun", "blue-poor")[: 1 + whole]),
        {"procedure": "eqe", **scan},
        {"procedure": "el-sweep", **scan},
        # The EL sweep leaves the monochromator at the peak that pl needs.
        *({"procedure": name} for name in ("pl", "coupling", "pulsed-voc", "absolute-el") if whole),
    ]


def _stabilised_steps(
    cell: Cell, sample: design.Toml, kind: design.Kind, fixed: bool
) -> list[dict[str, Any]]:
    """As in the perovskite template. The methods that cannot wait for a slow cell are left out."""
    scan = {"adaptive": False} if fixed else {}
    truth = Truth(cell)
    lit_mA_cm2 = 1e3 * truth.photocurrents_A_cm2()
    most_mA_cm2 = 1e3 * sample["max_current_A"] / sample["area_cm2"]
    sweep = {
        "min_mA_cm2": float(f"{_EL_FROM * lit_mA_cm2.min():.2g}"),
        "max_mA_cm2": float(f"{min(_EL_TO * lit_mA_cm2.max(), 0.9 * most_mA_cm2):.2g}"),
        "currents": 10,
        "settle_s": _SETTLE_S,
    }
    scans = {"direction": "both", "precondition_s": 60.0, "max_drift": 0.15}
    rate_V_s = truth.voc_V().sum() / (_SCAN_TIME_CONSTANTS * max(cell.ion_times_s.values()))
    # A limit on the reverse bias allows only a fast scan.
    if rate_V_s < _USUAL_V_S and not any("max_reverse_bias_s" in s for s in sample["subcell"]):
        scans["rate_V_s"] = float(f"{max(rate_V_s, _SLOWEST_V_S):.1g}")
    return [
        {"procedure": "eqe", "settle_s": _SETTLE_S, **scan},
        {"procedure": "mpp", "light": "sun"},
        {"procedure": "light-iv", "light": "sun", **scans},
        {"procedure": "el-sweep", **sweep, "max_drift": 1.0, **scan},
        *([{"procedure": "absolute-el", **sweep}] if kind != "partial" else []),
    ]


def _misstate(rig: design.Toml, sample: design.Toml, seed: int) -> None:
    """Draw the area's and the temperature's errors. A stage would reveal the second."""
    random, stated = Random(f"sample {seed}"), SampleSpec.model_validate(sample)
    sample["area_cm2"] *= random.gauss(1, stated.area_uncertainty)
    sample["temperature_K"] += random.gauss(0, stated.temperature_uncertainty_K)
    rig["instruments"].pop("stage", None)


def _cell_copy(folder: Path, source: Path) -> Path:
    """Where the bench's cell goes. An earlier copy that differs may have been edited, and stays."""
    endings = chain([""], (f"-{n}" for n in count(2)))
    paths = (folder / f"{_CELL_COPY}{ending}.toml" for ending in endings)
    return next(p for p in paths if not p.exists() or p.read_bytes() == source.read_bytes())


def _refuse_to_replace(folder: Path) -> None:
    for path in (folder / name for name in NAMES):
        if path.exists() and not path.read_bytes().startswith(_HEADING.strip().encode()):
            raise InputError(
                f"{path} was not written for the virtual bench, and would be lost. "
                "Name another folder."
            )


def _make(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be made ({error.strerror}). Name another."
        ) from None


def _write_curve(
    path: Path, heading: str, wavelength_nm: Iterable[float], values: Iterable[float]
) -> None:
    rows = "".join(f"{x:g},{y:.6g}\n" for x, y in zip(wavelength_nm, values, strict=True))
    path.write_text(f"wavelength (nm),{heading}\n{rows}", encoding="utf-8")
