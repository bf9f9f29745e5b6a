"""Where scans in the two directions differ, the steady state may lie anywhere between them."""

from collections.abc import Iterator

from labrig.analysis import iv
from labrig.analysis.results import MethodResult, Numbers
from labrig.data.measurements import Figures, Measurements


def widest(measurements: Measurements) -> list[tuple[Figures, Figures]]:
    """The pair of scans that differ most in power, if there is a pair."""
    return [(forward, reverse) for forward, reverse, _ in widest_with_files(measurements)]


def widest_with_files(measurements: Measurements) -> list[tuple[Figures, Figures, str]]:
    return sorted(_pairs(measurements), key=lambda p: abs(p[1].pmax_W_cm2 - p[0].pmax_W_cm2))[-1:]


def _pairs(measurements: Measurements) -> Iterator[tuple[Figures, Figures, str]]:
    """The figures of each forward scan and of its reverse one, and the names of their files."""
    for group in iv.opposed(measurements.light_ivs):
        ordered = sorted(group, key=lambda scan: scan.direction != "forward")
        if len(found := [f for scan in ordered if (f := iv.figures(scan.curve))]) == 2:
            yield found[0], found[1], iv.sources(ordered)


def effects(result: MethodResult, measurements: Measurements) -> Iterator[tuple[str, Numbers]]:
    """Two standard uncertainties about the mean span both scans. Any subcell may be slow."""
    for forward, reverse in widest(measurements):
        voc_V = (reverse.voc_V - forward.voc_V) / 4
        effect = {f"subcells.{i}.voc_V": voc_V for i in range(len(result.subcells))}
        effect["stack.voc_V"] = voc_V
        for name in () if result.pseudo else ("jsc_A_cm2", "pmax_W_cm2", "ff", "efficiency"):
            measured = "pmax_W_cm2" if name == "efficiency" else name
            share = getattr(reverse, measured) / getattr(forward, measured) - 1
            effect[f"stack.{name}"] = share / 4 * (getattr(result.stack, name) or 0.0)
        yield "hysteresis", effect
