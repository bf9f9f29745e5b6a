"""All the readings of one sample, as operating points of one circuit."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrig.analysis import iv
from labrig.analysis.coupling import leaks
from labrig.analysis.coupling.method import CouplingResult
from labrig.analysis.el.curves import ElResult, dark_curve
from labrig.analysis.el.junctions import DEFAULT_REFRACTIVE_INDEX
from labrig.analysis.eqe import edge
from labrig.analysis.eqe.subcells import photocurrents_A_cm2, scan_photocurrents_A_cm2
from labrig.analysis.fitting.readings import GLOW_V, Readings
from labrig.analysis.joint import series
from labrig.analysis.points import evenly, scatter
from labrig.analysis.results import Evaluation, SubcellEqe
from labrig.data.measurements import (
    Figures,
    IvCurve,
    LightIv,
    Measurements,
    SeriesIv,
    SunsVoc,
)
from labrig.physics import detailed_balance
from labrig.physics.constants import thermal_voltage_V

# No reading counts as surer than this, since no real cell follows a circuit more closely.
_EL_FLOOR_V = 1e-4
_TERMINAL_FLOOR_V = 3e-4
_DARK_FLOOR, _LIGHT_FLOOR = 0.002, 0.001
"""Of the current, and of the short-circuit current."""
_DARK_FLOOR_OHM_CM2 = 0.002
_LOWEST_DARK_A_CM2 = 2e-5
"""Below this a real cell's leakage follows no simple circuit, and matters to no light curve."""
_HIGHEST_DARK_A_CM2 = 0.3
"""Beyond both this and the EL, heat would be mistaken for the diodes."""
_DARK_POINTS, _LIGHT_POINTS = 30, 56
"""More would only count a shared error many times."""
_FORWARD_SHARE = 0.5
"""Of Jsc: how far beyond open circuit a light I-V is fitted."""
_DARKEST_A_CM2 = 1e-12
NOMINAL_GAP_EV = 0.1
"""How far from a nominal gap the true one may lie."""
_HIGHEST_PLATEAU = 0.9
"""A higher EQE is still allowed its ordinary errors."""


@dataclass(frozen=True, eq=False)
class Block:
    """Readings of one kind."""

    name: str
    readings: Readings
    method: str = ""
    """The one that gave these readings, if they are not the terminals' own."""
    subcell: int | None = None
    """Whose EL they are."""
    scan: LightIv | None = None
    """The light I-V that they are taken from."""
    figures: Figures | None = None
    """Those of the scan."""
    dark: int = -1
    """The subcell that a coupling series leaves dark."""
    series: SeriesIv | SunsVoc | None = None
    """What they are taken from, if its lights were set on purpose."""

    @property
    def is_series_iv(self) -> bool:
        return isinstance(self.series, SeriesIv)


class Data:
    def __init__(self, results: Evaluation, count: int, like: "Data | None" = None) -> None:
        """With `like`, which is for slightly different measurements, it keeps the same points."""
        measurements = results.measurements
        self._picks: dict[str, NDArray[Any]] = like._picks if like else {}
        self._dark_A_cm2 = np.zeros(count)
        self.temperature_K = measurements.temperature_K
        eqe = series.whole_eqe(results, count)
        self.j0_rad_A_cm2 = np.nan_to_num([each.j0_rad_A_cm2 for each in eqe] or np.zeros(count))

        el = list(self._el(results))
        by_light = list(_by_light(results, count))
        self.leaks = _leaks(results) if by_light else {}
        """As the coupling method found them."""
        self.blocks = [*el, *self._dark(results, el), *by_light]
        index = measurements.refractive_index or DEFAULT_REFRACTIVE_INDEX
        shows_coupling = by_light or measurements.iv_series or not eqe
        self.guessed_A_cm2 = index**2 * self.j0_rad_A_cm2[: 0 if shows_coupling else -1]
        """J0 of each coupled current, unless the coupling was measured."""
        if eqe:
            lit_A_cm2 = photocurrents_A_cm2(eqe, results.options.spectrum)
            if measurements.voc_V:
                light = measurements.voc_spectrum or results.options.spectrum
                at_voc_A_cm2 = photocurrents_A_cm2(eqe, light)
                stated = Readings.of(at_voc_A_cm2, 0.0, [measurements.voc_V], _TERMINAL_FLOOR_V)
                self.blocks.append(Block("stated Voc", stated))
            self.blocks += self._light(results)
        elif series.subcell_count(measurements) == count:
            lit_A_cm2 = series.standard_A_cm2(measurements)
            gaps_eV = np.add(measurements.bandgaps_eV, NOMINAL_GAP_EV)
            j0 = [detailed_balance.j0_A_cm2(gap_eV, self.temperature_K) for gap_eV in gaps_eV]
            self.j0_rad_A_cm2 = np.array(j0) if j0 else self.j0_rad_A_cm2
        else:
            assert measurements.steady_voc is not None
            lit_A_cm2 = np.array(measurements.steady_voc.photocurrents_A_cm2)
        self.photocurrents_A_cm2 = np.maximum(lit_A_cm2, _DARKEST_A_CM2)
        """Under the light of the analysis."""
        if series.subcell_count(measurements) == count:
            self.blocks += self._series(measurements, eqe)
        plateaus = [min(edge.plateau(each.curve), _HIGHEST_PLATEAU) for each in eqe if not like]
        self.most_A_cm2 = self.photocurrents_A_cm2 / (plateaus or 1e-3)
        """Those at which an EQE would reach 1."""

    def _picked(self, name: str, curve: IvCurve, pick: Callable[[], NDArray[Any]]) -> IvCurve:
        if name not in self._picks:
            self._picks[name] = pick()
        kept = np.minimum(self._picks[name], curve.v_V.size - 1)
        return IvCurve(curve.v_V[kept], curve.j_A_cm2[kept])

    def _el(self, results: Evaluation) -> Iterator[Block]:
        methods = dict(results.methods)
        if "absolute-el" in methods and not results.measurements.photodiodes:
            # Both rest on the same spectra, which must count once.
            methods.pop("relative-el", None)
        kT_V = thermal_voltage_V(self.temperature_K)
        for method, result in methods.items():
            for i, read in enumerate(result.readings if isinstance(result, ElResult) else ()):
                if not read.is_el:
                    # The terminal voltages that it was found from are blocks of their own.
                    continue
                glow_V = GLOW_V * np.log(np.expm1(read.v_V / kT_V))
                sigma_V = np.hypot(read.sigma_V, _EL_FLOOR_V)
                readings = Readings.of(
                    self._dark_A_cm2, read.j_A_cm2, glow_V, sigma_V, subcell=i, is_glow=True
                )
                yield Block(f"{method}, {result.subcells[i].name}", readings, method, i)

    def _dark(self, results: Evaluation, el: list[Block]) -> Iterator[Block]:
        curve, name = dark_curve(results.measurements), "dark I-V"
        highest_A_cm2 = 1.1 * max([_HIGHEST_DARK_A_CM2, *(b.readings.j_A_cm2[-1] for b in el)])
        kept = self._picked(name, curve, lambda: _dark_points(curve, highest_A_cm2))
        if kept.v_V.size:
            v_V, j_A_cm2 = kept.v_V, kept.j_A_cm2
            sigma_V = np.hypot(_TERMINAL_FLOOR_V, _DARK_FLOOR_OHM_CM2 * j_A_cm2)
            sigma_A_cm2 = _DARK_FLOOR * j_A_cm2
            yield Block(
                name, Readings.of(self._dark_A_cm2, j_A_cm2, v_V, sigma_V, sigma_A_cm2=sigma_A_cm2)
            )

    def _light(self, results: Evaluation) -> Iterator[Block]:
        scans = (
            (each, iv.figures(each.curve)) for each in iv.steady(results.measurements.light_ivs)
        )
        whole = [(scan, figures) for scan, figures in scans if figures is not None]
        for number, (scan, figures) in enumerate(whole, 1):
            name, curve = "light I-V" + f" {number}" * (len(whole) > 1), scan.curve
            name += f" in {scan.source}" * bool(scan.source)
            kept = self._picked(name, curve, partial(_light_points, curve, figures))
            flat_A_cm2 = curve.j_A_cm2[(curve.v_V > 0) & (curve.v_V < figures.vmp_V)]
            noise_A_cm2 = math.hypot(scatter(flat_A_cm2), _LIGHT_FLOOR * figures.jsc_A_cm2)
            sigma_A_cm2 = np.hypot(noise_A_cm2, iv.shape_sigma_A_cm2(scan, kept))
            lit_A_cm2 = scan_photocurrents_A_cm2(results.eqe, scan, results.options.spectrum)
            readings = Readings.of(
                lit_A_cm2, kept.j_A_cm2, kept.v_V, _TERMINAL_FLOOR_V, sigma_A_cm2=sigma_A_cm2
            )
            yield Block(name, readings, scan=scan, figures=figures)

    def _series(self, m: Measurements, eqe: tuple[SubcellEqe, ...]) -> Iterator[Block]:
        standard_A_cm2 = float(self.photocurrents_A_cm2.max())
        for number, each in enumerate(m.iv_series, 1):
            name, lit = (
                f"I-V {number} of the series ({each.source})",
                series.lit_A_cm2(each.light, eqe),
            )
            kept = self._picked(name, each.curve, partial(series.curve_points, each.curve, lit))
            if kept.v_V.size:
                read = series.curve_readings(each, kept, lit, standard_A_cm2)
                yield Block(name, read, series=each)
        for number, suns in enumerate(m.suns_voc, 1):
            lit = series.lit_A_cm2(suns.light, eqe)
            read = series.suns_voc_readings(suns.voc_V, lit, standard_A_cm2)
            yield Block(f"Suns-Voc {number} ({suns.source})", read, series=suns)


def _by_light(results: Evaluation, count: int) -> Iterator[Block]:
    result = results.methods.get("coupling")
    if isinstance(result, CouplingResult) and len(result.subcells) == count:
        for k, (part, dark) in enumerate(result.readings.fit.parts):
            yield Block(f"coupling, PL and Voc {k}", part, "coupling", dark=dark)


def _leaks(results: Evaluation) -> dict[str, float]:
    result = results.methods["coupling"]
    assert isinstance(result, CouplingResult)
    values = result.readings.fit.selection.best.values
    return {name: x for name, x in values.items() if name.endswith((leaks.DOWN, leaks.UP))}


def _dark_points(curve: IvCurve, highest_A_cm2: float) -> NDArray[Any]:
    j_A_cm2 = curve.j_A_cm2
    inside = (j_A_cm2 >= _LOWEST_DARK_A_CM2) & (j_A_cm2 <= highest_A_cm2) & (curve.v_V > 0)
    kept = np.flatnonzero(inside)[np.argsort(j_A_cm2[inside])]
    return kept[evenly(np.log(j_A_cm2[kept]), _DARK_POINTS)]


def _light_points(curve: IvCurve, figures: Figures) -> NDArray[Any]:
    """Evenly along the curve from short circuit on, and more densely at its knee."""
    v, j = curve.v_V / figures.voc_V, curve.j_A_cm2 / figures.jsc_A_cm2
    inside = (v >= -0.01) & (j <= _FORWARD_SHARE)
    # A coarse scan may leap from the knee to far beyond open circuit.
    inside[np.argmin(np.where(j >= 0, j, np.inf))] |= not np.any(inside & (j > -0.1))
    inside &= np.isfinite(v + j)
    kept = np.flatnonzero(inside)[np.argsort(v[inside])]
    return kept[evenly(np.maximum.accumulate((v + v**4 + j)[kept]), _LIGHT_POINTS)]
