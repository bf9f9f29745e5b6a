"""The pixels of one substrate compared: their light I-V curves, and their statistics."""

import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from labrig.report.figures import Plot, color
from labrig.report.numbers import plus_minus
from labrig.report.overview import spectrum_name
from labrig.report.page import Block, Notes, Section, Table

Json = Mapping[str, Any]
Scans = dict[tuple[str, str | None], dict[str, Json]]
"""By the light and the direction, and then by the pixel."""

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
    error: str
    """What went wrong in its measurement or its analysis."""
    lights: Mapping[str, str]
    """The light of each run file, in words. Only figures under one light are compared."""

    def light_of(self, measured: Json) -> str:
        return self.lights.get(measured["file"], "Unknown light")


@dataclass(frozen=True)
class Substrate:
    """One sample at one temperature."""

    name: str
    folder: str
    pixels: Sequence[Pixel]

    def left_out(self) -> dict[str, str]:
        """The reason for each pixel that is not counted."""
        reasons = {pixel.name: _why_unusable(pixel) for pixel in self.pixels}
        temperatures_K = {
            pixel.name: pixel.results["temperature_K"]
            for pixel in self.pixels
            if pixel.results and not reasons[pixel.name]
        }
        for name, own_K in temperatures_K.items():
            if abs(own_K - statistics.median_low(temperatures_K.values())) > _SAME_TEMPERATURE_K:
                reasons[name] = f"It was measured at another temperature, {own_K:.1f} K."
        return {name: reason for name, reason in reasons.items() if reason}

    def counted(self) -> list[tuple[Pixel, Json]]:
        left_out = self.left_out()
        return [(p, p.results) for p in self.pixels if p.results and p.name not in left_out]


def _why_unusable(pixel: Pixel) -> str:
    results = pixel.results
    if results is None:
        return pixel.error
    if results["implausible"]:
        return f"Its results are implausible. {results['implausible'][0]['message']}"
    if not (results["light_ivs"] or results["stabilised"] or _subcell_voc_V(results)):
        return pixel.error or "It has no light I-V, stabilised power or subcell Voc."
    return ""


def _subcell_voc_V(results: Json) -> dict[str, float | None]:
    subcells = results["methods"].get(results["headline"], {}).get("subcells", ())
    return {subcell["name"]: subcell["voc_V"] for subcell in subcells}


def _light_of_analysis(pixel: Pixel, results: Json) -> str:
    """Unless the user names a spectrum, it is that of the pixel's first scan."""
    name = results["spectrum"]
    own = (pixel.light_of(scan) for scan in results["light_ivs"] if scan["spectrum"] == name)
    return next(own, spectrum_name(name))


def _scans(substrate: Substrate) -> Scans:
    scans: Scans = {}
    for pixel, results in substrate.counted():
        for scan in results["light_ivs"]:
            scans.setdefault((pixel.light_of(scan), scan["direction"]), {})[pixel.name] = scan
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
    counted = substrate.counted()
    names = [pixel.name for pixel, _ in counted]

    def over(figures: Mapping[str, Json], keys: Iterable[str]) -> dict[str, Any]:
        return {k: _statistics({n: figures.get(n, {}).get(k) for n in names}) for k in keys}

    steady: dict[str, dict[str, Json]] = {}
    vocs: dict[tuple[str, str], dict[str, Json]] = {}
    unsteady = []
    for pixel, results in counted:
        if (tracked := results["stabilised"]) and tracked["is_steady"]:
            steady.setdefault(pixel.light_of(tracked), {})[pixel.name] = tracked
        elif tracked:
            unsteady.append(pixel.name)
        for subcell, voc_V in _subcell_voc_V(results).items():
            key = _light_of_analysis(pixel, results), subcell
            vocs.setdefault(key, {})[pixel.name] = {"voc_V": voc_V}
    return {
        "sample": substrate.name,
        "folder": substrate.folder,
        "simulated": any(each.results and each.results["simulated"] for each in substrate.pixels),
        "pixels": names,
        "left_out": [{"pixel": name, "reason": why} for name, why in substrate.left_out().items()],
        "incomplete": [{"pixel": p.name, "reason": p.error} for p, _ in counted if p.error],
        "light_ivs": [
            {"light": light, "direction": direction}
            | over({name: scan["measured"] for name, scan in scans.items()}, _FIGURES)
            for (light, direction), scans in _scans(substrate).items()
        ],
        "stabilised": [{"light": key} | over(each, _STABILISED) for key, each in steady.items()],
        "unsteady": unsteady,
        "subcells": [
            {"light": light, "name": subcell} | over(each, ["voc_V"])
            for (light, subcell), each in vocs.items()
        ],
    }


def section(substrate: Substrate, number: int) -> Section:
    """`number` tells the plots of several substrates apart."""
    found, scans = as_json(substrate), _scans(substrate)

    def reasons(title: str, key: str) -> Notes:
        return Notes(title, [f"{each['pixel']}: {each['reason']}" for each in found[key]], True)

    blocks: list[Block] = [
        f"Pixels counted: {len(found['pixels'])} of {len(substrate.pixels)}.",
        reasons("Pixels left out", "left_out"),
        reasons("Counted, although a step did not finish", "incomplete"),
        Notes("Not steady, so left out of the stabilised power", found["unsteady"], warning=True),
        *([_plot(scans, found["pixels"], number)] if scans else []),
        *_tables(found),
    ]
    place = f" ({substrate.folder})" * bool(substrate.folder)
    return Section(f"Pixels of {substrate.name}{place}", blocks)


def _title(light: str, direction: str | None) -> str:
    return f"{light}, {direction} scan" if direction else light


def _tables(found: Json) -> Iterator[Table]:
    for scan in found["light_ivs"]:
        title = _title(scan["light"], scan["direction"])
        yield _table(title, [(scan[key], *style) for key, style in _FIGURES.items()])
    for tracked in found["stabilised"]:
        columns = [(tracked[key], *_FIGURES[key]) for key in _STABILISED]
        yield _table(f"{tracked['light']}, stabilised", columns)
    for light in dict.fromkeys(each["light"] for each in found["subcells"]):
        subcells = (each for each in found["subcells"] if each["light"] == light)
        columns = [(each["voc_V"], f"{each['name']} (V)", 1, ".4f") for each in subcells]
        yield _table(f"{light}, subcell Voc", columns)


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


def _plot(scans: Scans, pixels: list[str], number: int) -> Plot:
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
    if len(shown) < len(scans):
        caption += f" Only the first {len(shown)} of the {len(scans)} kinds of scan are drawn."
    return Plot(f"pixels-{number}", caption, draw, min(len(shown), 2), (len(shown) + 1) // 2)
