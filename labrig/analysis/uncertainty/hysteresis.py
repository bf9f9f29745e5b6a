"""Where scans in the two directions differ, the steady state may lie anywhere between them.

A steady measurement under the same light takes their place, for the figures that it gives.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from calibration.spectra import Spectrum
from labrig.analysis import iv, stabilised
from labrig.analysis.results import MethodResult, Numbers
from labrig.data.measurements import Figures, Measurements

NOTABLE = 0.005
"""The share of Pmax or Voc by which two scans must differ to show hysteresis."""
_BY_THE_POWER = ("pmax_W_cm2", "efficiency")


@dataclass(frozen=True)
class Pair:
    """A forward scan and its reverse one."""

    forward: Figures
    reverse: Figures
    files: str
    rate_V_s: float | None
    held: stabilised.Stabilised | None
    """The steady measurement under their light, if there is one."""

    @property
    def index(self) -> float:
        return 1 - self.forward.pmax_W_cm2 / self.reverse.pmax_W_cm2

    @property
    def described(self) -> str:
        """The index means little without the rate."""
        rate = f"{self.rate_V_s:.2g} V/s" if self.rate_V_s else "an unknown rate"
        return f"{100 * self.index:z.1f} % at {rate}"


def pairs(measurements: Measurements) -> Iterator[Pair]:
    for group in iv.opposed(measurements.light_ivs):
        ordered = sorted(group, key=lambda scan: scan.direction != "forward")
        if len(found := [f for scan in ordered if (f := iv.figures(scan.curve))]) == 2:
            rates_V_s = [scan.rate_V_s for scan in ordered if scan.rate_V_s]
            rate_V_s = sum(rates_V_s) / 2 if len(rates_V_s) == 2 else None
            held = stabilised.steady_beside(measurements, group[0])
            yield Pair(found[0], found[1], iv.sources(ordered), rate_V_s, held)


def widest(measurements: Measurements) -> list[Pair]:
    """The pair of scans that differ most in power, if there is a pair."""
    found = pairs(measurements)
    return sorted(found, key=lambda p: abs(p.reverse.pmax_W_cm2 - p.forward.pmax_W_cm2))[-1:]


def effects(
    result: MethodResult, measurements: Measurements, spectrum: Spectrum
) -> Iterator[tuple[str, Numbers]]:
    for pair in widest(measurements):
        yield "hysteresis", _between(result, pair)
    if result.pseudo:
        return
    # Only a scan shows the short-circuit current, which need not have moved with the Jmp.
    factors = [scan.correction.jmp for scan in measurements.light_ivs if scan.correction]
    if share := max((abs(factor - 1) for factor in factors), default=0.0):
        yield "unsteady scan", _shares(result, {"jsc_A_cm2": share / 2, "ff": -share / 2})
    # Two standard uncertainties reach the tracked power. An unsteady one is still evidence.
    held = stabilised.under(stabilised.beside(measurements, measurements.light_ivs), spectrum)
    if held and result.stack.pmax_W_cm2 > 0:
        share = (held.pmax_W_cm2 / result.stack.pmax_W_cm2 - 1) / 2
        yield "tracked power", _shares(result, dict.fromkeys((*_BY_THE_POWER, "ff"), share))


def _between(result: MethodResult, pair: Pair) -> Numbers:
    """Two standard uncertainties about the mean span both scans. Any subcell may be slow."""
    forward, reverse, held = pair.forward, pair.reverse, pair.held
    voc_V = 0.0 if held and held.voc_V else (reverse.voc_V - forward.voc_V) / 4
    effect = {f"subcells.{i}.voc_V": voc_V for i in range(len(result.subcells))}
    effect["stack.voc_V"] = voc_V
    shares = {}
    for name in () if result.pseudo else ("jsc_A_cm2", "ff", *(() if held else _BY_THE_POWER)):
        measured = "pmax_W_cm2" if name == "efficiency" else name
        shares[name] = (getattr(reverse, measured) / getattr(forward, measured) - 1) / 4
    return effect | _shares(result, shares)


def _shares(result: MethodResult, shares: dict[str, float]) -> dict[str, float]:
    return {f"stack.{n}": share * (getattr(result.stack, n) or 0.0) for n, share in shares.items()}
