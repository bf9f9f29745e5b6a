"""The pixels of one substrate compared: their light I-V curves, and their statistics."""

import statistics
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from labrig.report.figures import Plot, color
from labrig.report.numbers import plus_minus
from labrig.report.overview import spectrum_name
from labrig.report.page import Block, Notes, Section, Table

Json = Mapping[str, Any]
ScanKey = tuple[str, str | None, int]
"""The spectrum, the direction, and which of the pixel's scans with these two it is."""

_FIGURES = {
    "voc_V": ("Voc (V)", 1, ".4f"),
    "jsc_mA_cm2": ("Jsc (mA/cm²)", 1, ".2f"),
    "ff": ("FF (%)", 100, ".1f"),
    "pmax_mW_cm2": ("Pmax (mW/cm²)", 1, ".2f"),
    "efficiency": ("Efficiency (%)", 100, ".2f"),
}
_STABILISED = ("pmax_mW_cm2", "efficiency")
_STATISTICS = {"median": "Median", "mean": "Mean", "std": "Standard deviation", "best": "Best"}
_SAME_TEMPERATURE_K = 1.5
_MOST_PANELS = 4
_LINES, _COLORS = ("-", "--", ":", "-."), 7


@dataclass(frozen=True)
class Pixel:
    name: str
    results: Json | None
    """What its results.json holds."""
    error: str = ""
    """What went wrong in its measurement or its analysis."""


@dataclass(frozen=True)
class Substrate:
    """One sample at one temperature."""

    name: str
    folder: str
    pixels: Sequence[Pixel]

    def sorted_out(self) -> tuple[dict[str, Json], dict[str, str]]:
        """The results of the pixels that count, and the reason for each of the others."""
        counted: dict[str, Json] = {}
        left_out = {}
        for pixel in self.pixels:
            if reason := _reason(pixel, next(iter(counted.values()), None)):
                left_out[pixel.name] = reason
            elif pixel.results:
                counted[pixel.name] = pixel.results
        return counted, left_out


def _reason(pixel: Pixel, first: Json | None) -> str:
    results = pixel.results
    if results is None:
        return pixel.error
    if results["implausible"]:
        return f"Its results are implausible. {results['implausible'][0]['message']}"
    if not (results["light_ivs"] or results.get("stabilised") or _subcell_voc_V(results)):
        return pixel.error or "It has no light I-V, stabilised power or subcell Voc."
    if first and abs(results["temperature_K"] - first["temperature_K"]) > _SAME_TEMPERATURE_K:
        return f"It was measured at another temperature, {results['temperature_K']:.1f} K."
    return ""


def _subcell_voc_V(results: Json) -> dict[str, float | None]:
    subcells = results["methods"].get(results["headline"], {}).get("subcells", ())
    return {subcell["name"]: subcell["voc_V"] for subcell in subcells}


def _scans(counted: Mapping[str, Json]) -> dict[ScanKey, dict[str, Json]]:
    """Only scans under one light and in one direction are compared."""
    scans: dict[ScanKey, dict[str, Json]] = {}
    for name, results in counted.items():
        seen: Counter[tuple[str, str | None]] = Counter()
        for scan in results["light_ivs"]:
            seen[kind := (scan["spectrum"], scan["direction"])] += 1
            scans.setdefault((*kind, seen[kind]), {})[name] = scan
    return scans


def _statistics(values: Mapping[str, float | None]) -> dict[str, Any]:
    """A pixel without this figure is listed with null, and is not counted."""
    known = {name: value for name, value in values.items() if value is not None}
    numbers = list(known.values())
    return {
        "count": len(numbers),
        "median": statistics.median(numbers) if numbers else None,
        "mean": statistics.fmean(numbers) if numbers else None,
        "std": statistics.stdev(numbers) if len(numbers) > 1 else None,
        "best": max(numbers, default=None),
        "best_pixel": max(known, key=known.__getitem__, default=None),
        "values": dict(values),
    }


def as_json(substrate: Substrate) -> dict[str, Any]:
    counted, left_out = substrate.sorted_out()

    def over(figures: Mapping[str, Json], keys: Iterable[str]) -> dict[str, Any]:
        return {k: _statistics({n: figures.get(n, {}).get(k) for n in counted}) for k in keys}

    tracked = {name: each["stabilised"] for name, each in counted.items() if each.get("stabilised")}
    steady = {name: each for name, each in tracked.items() if each["is_steady"]}
    vocs_V = {name: _subcell_voc_V(results) for name, results in counted.items()}
    subcells = dict.fromkeys(subcell for each in vocs_V.values() for subcell in each)
    return {
        "sample": substrate.name,
        "folder": substrate.folder,
        "simulated": any(each.results and each.results["simulated"] for each in substrate.pixels),
        "pixels": list(counted),
        "left_out": [{"pixel": name, "reason": reason} for name, reason in left_out.items()],
        "light_ivs": [
            {"spectrum": spectrum, "direction": direction, "repeat": repeat}
            | over({name: scan["measured"] for name, scan in scans.items()}, _FIGURES)
            for (spectrum, direction, repeat), scans in _scans(counted).items()
        ],
        "stabilised": over(steady, _STABILISED) if tracked else None,
        "unsteady": [name for name in tracked if name not in steady],
        "subcells": [{"name": n, "voc_V": each} for n, each in over(vocs_V, subcells).items()],
    }


def section(substrate: Substrate, number: int) -> Section:
    """`number` tells the plots of several substrates apart."""
    found, scans = as_json(substrate), _scans(substrate.sorted_out()[0])
    left_out = [f"{each['pixel']}: {each['reason']}" for each in found["left_out"]]
    blocks: list[Block] = [
        f"{len(found['pixels'])} of {len(substrate.pixels)} pixels are counted.",
        Notes("Pixels left out", left_out, warning=True),
        Notes("Not steady, so left out of the stabilised power", found["unsteady"], warning=True),
        *([_plot(scans, found["pixels"], number)] if scans else []),
        *_tables(found),
    ]
    place = f" ({substrate.folder})" * bool(substrate.folder)
    return Section(f"Pixels of {substrate.name}{place}", blocks)


def _title(spectrum: str, direction: str | None, repeat: int) -> str:
    scan = f", {direction} scan" if direction else ""
    return spectrum_name(spectrum) + scan + f" ({repeat})" * (repeat > 1)


def _tables(found: Json) -> Iterator[Table]:
    for scan in found["light_ivs"]:
        title = _title(scan["spectrum"], scan["direction"], scan["repeat"])
        yield _table(title, [(scan[key], *style) for key, style in _FIGURES.items()])
    if stabilised := found["stabilised"]:
        yield _table("Stabilised", [(stabilised[key], *_FIGURES[key]) for key in _STABILISED])
    if subcells := found["subcells"]:
        yield _table("Subcell Voc", [(s["voc_V"], f"{s['name']} (V)", 1, ".4f") for s in subcells])


def _table(title: str, columns: Sequence[tuple[Json, str, int, str]]) -> Table:
    def row(label: str, values: Iterable[float | None]) -> list[str]:
        styled = zip(values, columns, strict=True)
        return [label, *(plus_minus(v and v * scale, None, f) for v, (*_, scale, f) in styled)]

    figures = [column[0] for column in columns]
    rows = [
        row(f"Pixel {n}", (each["values"][n] for each in figures)) for n in figures[0]["values"]
    ]
    rows.append(["Count", *(str(each["count"]) for each in figures)])
    rows += [row(label, (each[key] for each in figures)) for key, label in _STATISTICS.items()]
    return Table((title, *(column[1] for column in columns)), rows)


def _plot(scans: Mapping[ScanKey, Mapping[str, Json]], pixels: list[str], number: int) -> Plot:
    shown = list(scans.items())[:_MOST_PANELS]

    def draw(*panels: Axes) -> None:
        for axes, (key, by_pixel) in zip(panels, shown, strict=False):
            for name, scan in by_pixel.items():
                index, curve = pixels.index(name), scan["curve"]
                style = _LINES[index // _COLORS % len(_LINES)]
                delivered = [-j for j in curve["j_mA_cm2"]]
                axes.plot(curve["v_V"], delivered, style, color=color(index), label=name)
            axes.set(xlabel="Voltage (V)", ylabel="Delivered current (mA/cm²)", title=_title(*key))
            axes.set_xlim(left=0)
            axes.set_ylim(0, 1.1 * max(-min(s["curve"]["j_mA_cm2"]) for s in by_pixel.values()))
            axes.legend(loc="lower left", ncols=1 + len(by_pixel) // 9)
        for axes in panels[len(shown) :]:
            axes.set_axis_off()

    caption = "The measured light I-V of each pixel that is counted."
    return Plot(f"pixels-{number}", caption, draw, min(len(shown), 2), (len(shown) + 1) // 2)
