from pathlib import Path
from typing import Annotated, Any

import typer

from labrig.cli.imports import lasting_imports
from labrig.cli.terminal import Json, console, print_json


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR|RUN.h5|MANIFEST.toml]...",
            help="One sample's runs or manifest, or many folders.",
        ),
    ] = None,
    eqe: Annotated[
        list[Path] | None, _option("F", "EQE, top first: one table, or repeat per subcell.")
    ] = None,
    el: Annotated[
        list[Path] | None, _option("F", "EL spectra or peaks: one table, or repeat per current.")
    ] = None,
    el_unit: Annotated[
        str | None, _option("U", "photons, power, or an absolute unit such as W/cm2/nm.")
    ] = None,
    el_response: Annotated[
        list[Path] | None, _option("F", "The spectrometer's response, by which raw EL is divided.")
    ] = None,
    subcell_voltages: Annotated[
        list[Path] | None, _option("F", "Junction voltages already derived from EL.")
    ] = None,
    light_iv: Annotated[
        list[Path] | None, _option("F", "A light I-V under the spectrum or --simulator.")
    ] = None,
    dark_iv: Annotated[
        list[Path] | None, _option("F", "A dark I-V, for the series resistance.")
    ] = None,
    voc: Annotated[float | None, _option("VOLTS", "The stack's Voc, under the same light.")] = None,
    area: Annotated[
        float | None, _option("CM2", "The cell's area. It corrects that of runs.")
    ] = None,
    temperature: Annotated[str | None, _option("T", "Such as 298.15K or 25C.")] = None,
    current_unit: Annotated[
        str | None, _option("U", "A, mA, A/cm2 or mA/cm2, for a file that states none.")
    ] = None,
    axis_unit: Annotated[
        str | None, _option("U", "nm, um or eV, for a file whose axis could be either.")
    ] = None,
    spectrum: Annotated[
        str | None,
        _option("S", "am0, am1.5g, am1.5d or a file. Default: the light I-V run's, or am1.5g."),
    ] = None,
    spectrum_unit: Annotated[
        str | None, _option("U", "Such as W/m2/nm, for a spectrum file that states none.")
    ] = None,
    irradiance: Annotated[
        float | None, _option("W/m2", "The total power that the efficiency refers to.")
    ] = None,
    simulator: Annotated[
        list[Path] | None,
        _option("F", "The measured spectrum of the light of --light-iv and --voc."),
    ] = None,
    reference: Annotated[
        list[Path] | None,
        _option("F", "The reference cell that a relative --simulator was set by."),
    ] = None,
    refractive_index: Annotated[
        float | None, _option("N", "Unmeasured coupling is N² times the emission. Default: 3.5.")
    ] = None,
    correct_eqe: Annotated[
        bool | None,
        typer.Option(help="Remove shunt and coupling artefacts. Default: where beyond doubt."),
    ] = None,
    keep_subgap: Annotated[
        bool | None,
        typer.Option(help="Count a response below the gap in J0,rad. Default: as the data show."),
    ] = None,
    kirchartz: Annotated[
        bool, typer.Option("--kirchartz", help="Relative EL with every subcell at the stack's Jsc.")
    ] = False,
    exclude: Annotated[
        list[str] | None, _option("NAME", "Leave out the runs with this name or glob. Repeatable.")
    ] = None,
    out: Annotated[
        Path | None, _option("DIR", "Default: the folder of the runs, or labrig-analysis.")
    ] = None,
    json: Json = False,
) -> None:
    """Analyse runs or your own files by every method that the data allows."""
    with lasting_imports():
        from labrig.cli import results
        from labrig.errors import InputError
        from labrig.formats.files import temperature_K
        from labrig.workflow.analyze import analyze
        from labrig.workflow.analyze_many import sample_folders

    files: dict[str, Any] = {
        "eqe": eqe or (),
        "el": el or (),
        "el_unit": el_unit,
        "el_response": _last("--el-response", el_response),
        "subcell_voltages": _last("--subcell-voltages", subcell_voltages),
        "light_iv": _last("--light-iv", light_iv),
        "dark_iv": _last("--dark-iv", dark_iv),
        "simulator": _last("--simulator", simulator),
        "reference": _last("--reference", reference),
        "voc_V": voc,
        "temperature_K": None if temperature is None else temperature_K(temperature),
        "current_unit": current_unit,
        "axis_unit": axis_unit,
    }
    options: dict[str, Any] = {
        "area_cm2": area,
        "exclude": exclude or (),
        "spectrum": spectrum,
        "spectrum_unit": spectrum_unit,
        "irradiance_W_m2": irradiance,
        "refractive_index": refractive_index,
        "kirchartz": kirchartz,
        "correct_eqe": correct_eqe,
        "keep_subgap": keep_subgap,
    }
    given = list({path.resolve(): path for path in paths or ()}.values())
    single_files = [p for p in given if p.suffix.lower() in (".h5", ".toml") and not p.is_dir()]
    folders = [each for path in given if path not in single_files for each in sample_folders(path)]
    if len(folders) > 1:
        if single_files or any(value not in (None, ()) for value in files.values()):
            raise InputError(
                "Many folders are analysed apart. Files, their units, --voc and --temperature "
                "belong to one sample: give them with one folder only."
            )
        _many(folders, given, out, options, json)
        return
    analysis = analyze([*folders, *single_files], out=out, **files, **options)
    if json:
        results.warn(analysis)
        print_json(analysis.json)
    else:
        results.show(analysis)


def _last(flag: str, paths: list[Path] | None) -> Path | None:
    """These options take one file, although --eqe and --el beside them take many."""
    if paths and len(set(paths)) > 1:
        console(messages=True).print(
            f"Warning: {flag} takes one file, so only {paths[-1]} is used. Put curves that belong "
            "together into one file."
        )
    return paths[-1] if paths else None


def _many(
    folders: list[Path], given: list[Path], out: Path | None, options: dict[str, Any], json: bool
) -> None:
    from labrig.errors import AnalysisError
    from labrig.formats.files import FileSet, check_stated, spectrum_with_assumptions
    from labrig.report.results_json import FORMAT_VERSION
    from labrig.workflow.analyze import DEFAULT_OUT
    from labrig.workflow.analyze_many import Outcome, analyze_many, write_summary
    from labrig.workflow.light import check_irradiance, with_irradiance

    def tell(outcome: Outcome) -> None:
        is_implausible = outcome.json and outcome.json["implausible"]
        status = "analysed, but implausible: see its report" if is_implausible else "analysed"
        console(messages=True).print(f"{outcome.folder}: {outcome.error or status}")

    # These are refused once, not once per folder.
    check_stated(FileSet(area_cm2=options["area_cm2"]))
    check_irradiance(options["irradiance_W_m2"])
    if options["spectrum"] is not None:
        light, _ = spectrum_with_assumptions(options["spectrum"], options["spectrum_unit"])
        with_irradiance(light, options["irradiance_W_m2"])
    folders = list({folder.resolve(): folder for folder in folders}.values())
    outcomes = analyze_many(folders, out=out, done=tell, **options)
    summary = write_summary(outcomes, out or (given[0] if len(given) == 1 else DEFAULT_OUT))
    if json:
        samples = [
            {"folder": str(each.folder), "error": each.error or None, "results": each.json}
            for each in outcomes
        ]
        print_json({"format_version": FORMAT_VERSION, "samples": samples})
    else:
        console().print(f"Summary: {summary}")
    if failed := sum(bool(outcome.error) for outcome in outcomes):
        raise AnalysisError(f"{failed} of {len(outcomes)} folders could not be analysed.")
