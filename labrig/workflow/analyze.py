"""From run files and other labs' files to report.html, results.json and cell.toml."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from labrig.analysis import pipeline
from labrig.analysis.pipeline import Results
from labrig.analysis.results import Options
from labrig.errors import AnalysisError, InputError
from labrig.formats.files import FileSet
from labrig.report import analysis as report
from labrig.report.circuit import cell_comment
from labrig.report.results_json import as_json
from labrig.workflow import cell_files, idle_options, inputs
from labrig.workflow.light import illuminated

DEFAULT_OUT = Path("labrig-analysis")
"""Where the results go when the data is in no folder of runs."""
_SPARE_CELL = "fitted-cell"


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
    el_response: Path | str | None = None,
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
    simulator: Path | str | None = None,
    reference: Path | str | None = None,
    refractive_index: float | None = None,
    correct_eqe: bool | None = None,
    keep_subgap: bool | None = None,
    kirchartz: bool = False,
    exclude: Path | str | Sequence[Path | str] = (),
    out: Path | str | None = None,
) -> Analysis:
    """Analyse one sample at one temperature, by every method that its data allows.

    `paths` are its folder, its run files or its manifest, and the rest are the options of `labrig
    analyze`. The result's `json` is what results.json holds, and its `report` is the page's path.

    Data that is enough for no method is no error. If there is data for some and each refuses it,
    the report is written with what is left, and AnalysisError is raised.
    """
    given = _paths(paths)
    flags = FileSet(
        eqe=_paths(eqe),
        el=_paths(el),
        el_unit=el_unit,
        el_response=_path(el_response),
        subcell_voltages=_path(subcell_voltages),
        light_iv=_path(light_iv),
        dark_iv=_path(dark_iv),
        simulator=_path(simulator),
        reference=_path(reference),
        voc_V=voc_V,
        area_cm2=area_cm2,
        temperature_K=temperature_K,
        current_unit=current_unit,
        axis_unit=axis_unit,
        refractive_index=refractive_index,
    )
    if refractive_index is not None and not 1 <= refractive_index <= 6:
        raise InputError(f"--refractive-index is {refractive_index:g}. Give one from 1 to 6.")
    files = inputs.with_manifest(given, flags)
    measurements = inputs.measurements(given, files, [str(each) for each in _paths(exclude)])
    light, measurements = illuminated(measurements, spectrum, spectrum_unit, irradiance_W_m2, files)
    folder = _default_out(given) if out is None else Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder with --out.")
    folder.mkdir(parents=True, exist_ok=True)

    options = Options(light, kirchartz, correct_eqe, keep_subgap=keep_subgap)
    results = pipeline.analyze(measurements, options)
    light_options = {"--spectrum": spectrum, "--irradiance": irradiance_W_m2}
    results = idle_options.remarked(results, files, flags, light_options)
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


def _default_out(paths: Sequence[Path]) -> Path:
    """A folder of runs takes its own report. That of a few of its runs must not replace it."""
    return paths[0] if len(paths) == 1 and paths[0].is_dir() else DEFAULT_OUT


def _write_cell(results: Results, path: Path) -> Results:
    """Every cell file that stays beside the results, and is not of them, is named."""
    cell_files.discard(path, _SPARE_CELL)
    kept = [each.name for each in cell_files.existing(path, _SPARE_CELL)]
    outcome = "This analysis gives no cell file."
    if results.headline and any(each.method == results.headline for each in results.failures):
        warning = "No cell file is written, since it would predict impossible numbers."
        results = replace(results, warnings=(*results.warnings, warning))
    elif results.headline is not None:
        outcome = f"The new fit is in {_save_cell(results, results.headline, path).name}."
    if not kept:
        return results
    verb, pronoun = ("is", "it") if len(kept) == 1 else ("are", "they")
    warning = (
        f"The folder's {' and '.join(kept)} {verb} kept, because {pronoun} may have been edited, "
        f"and {verb} not from this analysis. {outcome}"
    )
    return replace(results, warnings=(*results.warnings, warning))


def _save_cell(results: Results, method: str, path: Path) -> Path:
    measurements, best = results.measurements, results.methods[method]
    sentences = [
        f"Fitted by labrig analyze, by the method {method}.",
        "From simulated data." * measurements.simulated,
        "The area was not given." * (measurements.area_cm2 is None),
    ]
    comment = " ".join(filter(None, sentences)) + cell_comment(best)
    return cell_files.save(replace(best.cell, pseudo=best.pseudo), comment, path, _SPARE_CELL)
