"""Many samples, temperatures and pixels side by side."""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from labrig.report import page, pixels
from labrig.report.figures import Plot, color
from labrig.report.numbers import UNKNOWN, plus_minus
from labrig.report.overview import spectrum_name
from labrig.report.page import Link, Notes, Section, Table

Row = Mapping[str, Any]
_STACK = {
    "voc_V": ("Voc (V)", 1, ".4f"),
    "jsc_mA_cm2": ("Jsc (mA/cm²)", 1, ".2f"),
    "ff": ("FF (%)", 100, ".1f"),
    "efficiency": ("Efficiency (%)", 100, ".2f"),
}


def row(folder: str, results: Mapping[str, Any] | None, error: str) -> dict[str, Any]:
    """One sample's line of the CSV, from the content of its results.json."""
    line: dict[str, Any] = {"folder": folder, "status": "failed" if error else "complete"}
    if results is not None:
        if results["incomplete_runs"] and not error:
            line["status"] = "incomplete"
        if results["implausible"] and not error:
            line["status"] = "implausible"
        method = results["methods"].get(results["headline"], {})
        line |= {key: results[key] for key in ("sample", "temperature_K", "simulated", "spectrum")}
        line |= {"method": results["headline"], "limiting_subcell": results["limiting_subcell"]}
        line |= method.get("stack") or {}
        line["pseudo"] = method.get("pseudo")
        line |= {f"measured_{key}": value for key, value in (results["measured"] or {}).items()}
        for subcells, keys in (
            (method.get("subcells", ()), ("name", "voc_V", "voc_sigma_V")),
            (results["eqe"]["subcells"], ("name", "photocurrent_mA_cm2", "bandgap_eV")),
        ):
            for number, subcell in enumerate(subcells, 1):
                line |= {f"subcell{number}_{key}": subcell[key] for key in keys}
        for number, subcell in enumerate(results["eqe"]["subcells"], 1):
            if "photocurrent_mA_cm2" in (subcell["bounds"] or ()):
                line[f"subcell{number}_photocurrent_mA_cm2"] = None
        line["warnings"] = len(results["warnings"])
    return line | {"error": error}


def csv_rows(rows: Sequence[Row]) -> list[list[Any]]:
    keys = list(dict.fromkeys(key for line in rows for key in line))
    # The sort is stable: it only gathers each subcell's columns, and puts the error last.
    keys.sort(key=lambda key: (key == "error", key.split("_")[0] * key.startswith("subcell")))
    return [keys, *([line.get(key) for key in keys] for line in rows)]


def write_page(
    path: Path,
    rows: Sequence[Row],
    urls: Sequence[str | None],
    substrates: Sequence[pixels.Substrate] = (),
) -> None:
    labels = [
        line["folder"] if url is None else Link(line["folder"], url)
        for line, url in zip(rows, urls, strict=True)
    ]
    failures = [f"{line['folder']}: {line['error']}" for line in rows if line["error"]]
    implausible = [line["folder"] for line in rows if line["status"] == "implausible"]
    notes = [Notes("Not analysed", failures, True), Notes("Implausible results", implausible, True)]
    subcells = Section("Subcells", [*_temperature_plots(rows), _subcells(rows, labels)])
    page.write(
        path,
        "Summary",
        [
            *(pixels.section(each, number) for number, each in enumerate(substrates, 1)),
            Section("Stacks", [*notes, _stacks(rows, labels)]),
            *([subcells] if any(map(_prefixes, rows)) else []),
        ],
        subtitle=f"{len(rows) - len(failures)} of {len(rows)} folders analysed",
        simulated=any(line.get("simulated") for line in rows),
    )


def _stacks(rows: Sequence[Row], labels: Sequence[str | Link]) -> Table:
    def figure(line: Row, key: str, scale: float, spec: str) -> str:
        value = line.get(key, line.get(f"measured_{key}"))
        label = "pseudo\u00a0" * bool(key == "ff" and value and line.get("pseudo"))
        return label + plus_minus(value and value * scale, None, spec)

    body = [
        [
            label,
            line.get("sample", UNKNOWN) + " (simulated)" * bool(line.get("simulated")),
            plus_minus(line.get("temperature_K"), None, ".1f"),
            line["status"],
            spectrum_name(line.get("spectrum", UNKNOWN)),
            line.get("method") or ("measured I-V" if "measured_ff" in line else UNKNOWN),
            *(figure(line, key, scale, spec) for key, (_, scale, spec) in _STACK.items()),
            str(line.get("warnings", UNKNOWN)),
        ]
        for line, label in zip(rows, labels, strict=True)
    ]
    titles = (title for title, _, _ in _STACK.values())
    header = ("Folder", "Sample", "T (K)", "Status", "Spectrum", "Method", *titles, "Warnings")
    return Table(header, body, numeric=False)


def _prefixes(line: Row) -> list[str]:
    """Of each subcell's keys."""
    return [key.removesuffix("name") for key in line if key.endswith("_name")]


def _temperature_plots(rows: Sequence[Row]) -> list[Plot]:
    """One, if the rows are one sample under one spectrum at several temperatures."""
    series = sorted((line for line in rows if "sample" in line), key=itemgetter("temperature_K"))
    temperatures_K = [line["temperature_K"] for line in series]
    kinds = {(line["sample"], line["spectrum"], *_prefixes(line)) for line in series}
    if len(kinds) != 1 or temperatures_K[-1] - temperatures_K[0] < 1:
        return []
    labels = {"voc_V": "Voc (V)", "photocurrent_mA_cm2": "Photocurrent (mA/cm²)"}
    keys = [key for key in labels if any(line.get(f"subcell1_{key}") for line in series)]

    def draw(*panels: Axes) -> None:
        for axes, key in zip(panels, keys, strict=True):
            for i, prefix in enumerate(_prefixes(series[0])):
                values = [line.get(prefix + key) or math.nan for line in series]
                name = series[0][f"{prefix}name"]
                axes.plot(temperatures_K, values, "o-", color=color(i), label=name)
            axes.set(xlabel="Temperature (K)", ylabel=labels[key])
            low, high = axes.get_ylim()
            axes.set_ylim(low, high + 0.25 * (high - low))  # for the legend
            axes.legend(loc="upper center", ncols=3)

    caption = "Each subcell against temperature."
    return [Plot("temperature", caption, draw, len(keys))] if keys else []


def _subcells(rows: Sequence[Row], labels: Sequence[str | Link]) -> Table:
    body: list[list[str | Link]] = []
    for line, label in zip(rows, labels, strict=True):
        for prefix in _prefixes(line):
            name = line[f"{prefix}name"]
            body.append(
                [
                    label,
                    plus_minus(line["temperature_K"], None, ".1f"),
                    name + " (limits)" * (name == line["limiting_subcell"]),
                    plus_minus(line.get(f"{prefix}bandgap_eV"), None, ".3f"),
                    plus_minus(line.get(f"{prefix}photocurrent_mA_cm2"), None, ".2f"),
                    plus_minus(line.get(f"{prefix}voc_V"), line.get(f"{prefix}voc_sigma_V"), ".4f"),
                ]
            )
    header = ("Folder", "T (K)", "Subcell", "Gap (eV)", "Photocurrent (mA/cm²)", "Voc (V)")
    return Table(header, body)
