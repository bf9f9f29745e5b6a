"""From run files and other labs' files to report.html, results.json and cell.toml."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calibration.spectra import Spectrum, reference_spectrum
from labrig.analysis import iv, pipeline
from labrig.analysis.pipeline import Results
from labrig.analysis.reduce import runs
from labrig.analysis.results import Options
from labrig.data.measurements import Measurements
from labrig.errors import AnalysisError, InputError
from labrig.formats import files as other_files
from labrig.formats.config import cellfile
from labrig.formats.files import FileSet
from labrig.report import analysis as report
from labrig.report.circuit import cell_comment
from labrig.report.results_json import as_json
from labrig.runfile.reader import read_run, run_files
from labrig.workflow.light import check_irradiance, incomplete, with_irradiance

DEFAULT_OUT = Path("labrig-analysis")
"""Where the results go when the data is in no folder of runs."""
_CELL_COMMENT = "Fitted by labrig analyze"


@dataclass(frozen=True, eq=False)
class Analysis:
    results: Results
    """Internal, for the terminal and the window."""
    json: dict[str, Any]
    """What results.json holds."""
    report: Path


def analyze(
    paths: Path | str | Sequence[Path | str] = (),
    *,
    eqe: Path | str | Sequence[Path | str] = (),
    el: Path | str | Sequence[Path | str] = (),
    el_unit: str | None = None,
    subcell_voltages: Path | str | None = None,
    light_iv: Path | str | None = None,
    dark_iv: Path | str | None = None,
    voc_V: float | None = None,
    area_cm2: float | None = None,
    temperature_K: float | None = None,
    current_unit: str | None = None,
    axis_unit: str | None = None,
    spectrum: Path | str | None = None,
    spectrum_unit: str | None = None,
    irradiance_W_m2: float | None = None,
    refractive_index: float | None = None,
    correct_eqe: bool | None = None,
    kirchartz: bool = False,
    out: Path | str | None = None,
) -> Analysis:
    """Analyse one sample at one temperature, by every method that its data allows.

    `paths` are its folder, its run files or its manifest, and the rest are the options of `labrig
    analyze`. The result's `json` is what results.json holds, and its `report` is the page's path.

    Data that is enough for no method is no error. If there is data for some and each refuses it,
    the report is written with what is left, and AnalysisError is raised.
    """
    given = _paths(paths)
    files = FileSet(
        eqe=_paths(eqe),
        el=_paths(el),
        el_unit=el_unit,
        subcell_voltages=_path(subcell_voltages),
        light_iv=_path(light_iv),
        dark_iv=_path(dark_iv),
        voc_V=voc_V,
        area_cm2=area_cm2,
        temperature_K=temperature_K,
        current_unit=current_unit,
        axis_unit=axis_unit,
    )
    measurements = _read(given, files)
    if refractive_index is not None:
        if not 1 <= refractive_index <= 6:
            raise InputError(f"--refractive-index is {refractive_index:g}. Give one from 1 to 6.")
        measurements = replace(measurements, refractive_index=refractive_index)
    light, measurements = _illuminated(measurements, spectrum, spectrum_unit, irradiance_W_m2)
    folder = _default_out(given) if out is None else Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder with --out.")
    folder.mkdir(parents=True, exist_ok=True)

    results = pipeline.analyze(measurements, Options(light, kirchartz, correct_eqe))
    results = _write_cell(results, folder / "cell.toml")
    content = as_json(results)
    (folder / "results.json").write_text(json.dumps(content, allow_nan=False), encoding="utf-8")
    report.write(results, folder / "report.html")
    if results.refusals and not results.methods:
        reasons = (f"{name} gave no result. {why}" for name, why in results.refusals.items())
        raise AnalysisError(f"{' '.join(reasons)} The rest is in {folder / 'report.html'}.")
    return Analysis(results, content, folder / "report.html")


def _path(path: Path | str | None) -> Path | None:
    return None if path is None else Path(path)


def _paths(paths: Path | str | Sequence[Path | str]) -> tuple[Path, ...]:
    return (Path(paths),) if isinstance(paths, Path | str) else tuple(map(Path, paths))


def _read(paths: Sequence[Path], files: FileSet) -> Measurements:
    manifests = [path for path in paths if path.suffix.lower() == ".toml" and not path.is_dir()]
    if len(manifests) > 1:
        raise InputError(f"{manifests[0]} and {manifests[1]} are both manifests. Give one.")
    if manifests:
        files = other_files.manifest(manifests[0]).overridden_by(files)
    found = [file for path in paths if path not in manifests for file in _run_files(path)]
    if not found and not files:
        raise InputError(
            "There is nothing to analyse. Give a folder of runs, run files, or files of your own "
            "with --eqe, --el and the other options that `labrig analyze --help` lists."
        )
    unique = {file.resolve(): file for file in found}.values()
    base = runs.measurements([read_run(file) for file in unique]) if found else None
    return other_files.measurements(files, base)


def _run_files(path: Path) -> list[Path]:
    if path.is_dir():
        if not (found := run_files(path)):
            raise InputError(f"{path} holds no run files (*.h5). Name the folder that a run wrote.")
        return found
    if path.suffix.lower() != ".h5":
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name.")
        raise InputError(
            f"{path} is no run file. Say what it holds with an option, such as --eqe {path.name}."
        )
    return [path]


def _illuminated(
    measurements: Measurements,
    name_or_path: Path | str | None,
    unit: str | None,
    irradiance_W_m2: float | None,
) -> tuple[Spectrum, Measurements]:
    """The light of the analysis. The scans that were taken under it share its total power."""
    check_irradiance(irradiance_W_m2)
    given, assumed = _spectrum(name_or_path, unit, measurements)
    light, notes, warnings = with_irradiance(given, irradiance_W_m2)
    scans = []
    for scan in measurements.light_ivs:
        if scan.spectrum is None:
            scans.append(scan)
        elif name_or_path is None and iv.is_under(scan, given):
            scans.append(replace(scan, spectrum=replace(light, name=scan.spectrum.name)))
        elif light.incident_W_cm2 and iv.is_under(scan, light):
            own = replace(scan.spectrum, stated_W_cm2=light.incident_W_cm2)
            scans.append(replace(scan, spectrum=own))
        else:
            scans.append(scan)
            fix = "Name it with --spectrum, and give its total power with --irradiance."
            warnings += [] if iv.is_under(scan, light) else incomplete(scan.spectrum, fix)
    return light, replace(
        measurements,
        light_ivs=tuple(scans),
        assumptions=(*measurements.assumptions, *assumed, *notes),
        warnings=(*measurements.warnings, *warnings),
    )


def _spectrum(
    name_or_path: Path | str | None, unit: str | None, measurements: Measurements
) -> tuple[Spectrum, list[str]]:
    """The light of the analysis, and what was assumed of it."""
    if name_or_path is not None:
        return other_files.spectrum_with_assumptions(name_or_path, unit)
    for light in measurements.light_ivs:
        if light.spectrum is not None:
            return light.spectrum, []
    assumed = "No spectrum was given, so AM1.5G is assumed; --spectrum sets it."
    matters = measurements.eqe or measurements.light_ivs
    return reference_spectrum("am1.5g"), [assumed] if matters else []


def _default_out(paths: Sequence[Path]) -> Path:
    """A folder of runs takes its own report. That of a few of its runs must not replace it."""
    return paths[0] if len(paths) == 1 and paths[0].is_dir() else DEFAULT_OUT


def _write_cell(results: Results, path: Path) -> Results:
    """Someone else's cell file is never replaced, and a stale one of ours never stays."""
    warnings: tuple[str, ...] = ()
    if path.exists() and not path.read_bytes().startswith(f"# {_CELL_COMMENT}".encode()):
        path = path.with_name("fitted-cell.toml")
        warnings = (f"The folder has a cell.toml of its own, so the fit is in {path.name}.",)
    if results.headline is None:
        path.unlink(missing_ok=True)
        return results
    measurements = results.measurements
    comment = [
        f"{_CELL_COMMENT}, by the method {results.headline}.",
        "From simulated data." * measurements.simulated,
        "The area was not given." * (measurements.area_cm2 is None),
    ]
    best = results.methods[results.headline]
    cellfile.write(
        replace(best.cell, pseudo=best.pseudo),
        path,
        " ".join(filter(None, comment)) + cell_comment(best),
    )
    return replace(results, warnings=(*results.warnings, *warnings))
