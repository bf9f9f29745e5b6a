"""All the readings of one sample, and how far a circuit is from each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from labrig.analysis import iv
from labrig.analysis.coupling import circuit_fit
from labrig.analysis.coupling.method import CouplingResult
from labrig.analysis.el.curves import ElResult
from labrig.analysis.el.junctions import DEFAULT_REFRACTIVE_INDEX
from labrig.analysis.eqe.subcells import photocurrents_A_cm2, scan_photocurrents_A_cm2
from labrig.analysis.results import Evaluation
from labrig.data.measurements import Array, IvCurve
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.constants import thermal_voltage_V

_EL_FLOOR_V = 1e-4
_TERMINAL_FLOOR_V = 3e-4
_LOWEST_DARK_A_CM2 = 2e-5
"""Below this a real cell's leakage follows no simple circuit, and matters to no light curve."""
_MOST_POINTS = 30
_POWER_SIGMA = 0.003
_PHOTOCURRENT_SIGMA = 0.002


@dataclass(frozen=True, eq=False)
class Block:
    """Readings of one kind."""

    name: str
    axis: Array
    """Ascending. It matches up the readings of two trials that kept different ones."""
    sigma: Array


@dataclass(frozen=True, eq=False)
class Voltages(Block):
    j_A_cm2: Array
    v_V: Array
    light: int | None = None
    subcell: int | None = None
    """None for the terminals."""
    method: str = ""


class Data:
    """Light 0 is the spectrum of the analysis, and the others are those of the light I-Vs."""

    def __init__(self, results: Evaluation, count: int) -> None:
        measurements = results.measurements
        self.temperature_K = measurements.temperature_K
        eqe = results.eqe if len(results.eqe) == count else ()
        coupling = results.methods.get("coupling")
        is_measured = isinstance(coupling, CouplingResult) and len(coupling.subcells) == count
        self.coupling = (
            coupling.readings if isinstance(coupling, CouplingResult) and is_measured else None
        )
        self.j0_rad_A_cm2 = np.nan_to_num([each.j0_rad_A_cm2 for each in eqe] or np.zeros(count))
        index = measurements.refractive_index or DEFAULT_REFRACTIVE_INDEX
        self.j0_coupled_A_cm2 = index**2 * self.j0_rad_A_cm2[: 0 if is_measured else -1]

        self.voltages = [*_junctions(results), *_dark(results)]
        self.powers: list[tuple[int, float]] = []
        if eqe:
            lights = [photocurrents_A_cm2(eqe, results.options.spectrum)]
            if measurements.voc_V:
                stated = IvCurve(np.array([measurements.voc_V]), np.zeros(1))
                self.voltages.append(_terminal("stated Voc", stated, 0))
            lights += self._add_light_ivs(results)
        else:
            assert measurements.steady_voc is not None
            lights = [np.array(measurements.steady_voc.photocurrents_A_cm2)]
        self.photocurrents_A_cm2 = np.maximum(lights, 1e-12)

        self.blocks: list[Block] = [
            *self.voltages,
            _plain("maximum power", len(self.powers), _POWER_SIGMA),
            _plain("photocurrents", self.photocurrents_A_cm2.size, _PHOTOCURRENT_SIGMA),
            _plain("guessed coupling", self.j0_coupled_A_cm2.size, 0.05),
        ]
        if self.coupling:
            self.blocks.append(_plain("coupling, PL and Voc", self.coupling.evidence.v_V.size, 1.0))
        self._j_A_cm2 = np.concatenate([[], *(each.j_A_cm2 for each in self.voltages)])
        lit = [-1 if each.light is None else each.light for each in self.voltages]
        self._sizes = np.array([each.j_A_cm2.size for each in self.voltages], int)
        self._light = np.repeat(np.array(lit, int), self._sizes)

    def _add_light_ivs(self, results: Evaluation) -> list[Array]:
        """Only up to maximum power: nearer short circuit a subcell may conduct in reverse."""
        spectrum, lights = results.options.spectrum, []
        # In an order that no trial changes.
        for light in sorted(
            results.measurements.light_ivs, key=lambda each: each.curve.j_A_cm2.min()
        ):
            if (figures := iv.figures(light.curve)) is None:
                continue
            lights.append(scan_photocurrents_A_cm2(results.eqe, light, spectrum))
            steep = _between(light.curve, -0.6 * figures.jmp_A_cm2, figures.jmp_A_cm2, 8)
            if steep.v_V.size < 2:
                steep = IvCurve(np.array([figures.voc_V]), np.zeros(1))
            self.voltages.append(_terminal(f"light I-V {len(lights)}", steep, len(lights)))
            self.powers.append((len(lights), figures.pmax_W_cm2))
        return lights

    def misses(self, cell: Cell, photocurrents_A_cm2: Array) -> list[Array]:
        """The circuit less the readings, for each block, in the unit of its sigma."""
        kT_V = thermal_voltage_V(cell.temperature_K)
        lit = np.vstack([photocurrents_A_cm2, np.zeros(len(cell.subcells))])[self._light].T
        junctions_V = np.maximum(stack.junction_voltages_V(cell, lit, self._j_A_cm2), 1e-9)
        found = []
        parts_V = np.split(junctions_V, np.cumsum(self._sizes), axis=1)
        for block, v_V in zip(self.voltages, parts_V, strict=False):
            if block.subcell is None:
                drop_V = cell.series_resistance_ohm_cm2 * block.j_A_cm2
                found.append(v_V.sum(axis=0) + drop_V - block.v_V)
            else:
                # A calibration scales the light, which for a small gap is not quite a voltage.
                ratio = np.expm1(v_V[block.subcell] / kT_V) / np.expm1(block.v_V / kT_V)
                found.append(kT_V * np.log(ratio))
        powers = [
            stack.figures(cell, photocurrents_A_cm2[k]).pmax_W_cm2 / p for k, p in self.powers
        ]
        guesses = zip(cell.subcells, self.j0_coupled_A_cm2, strict=False)
        found += [
            np.log(np.maximum(powers, 1e-9)),
            np.log(photocurrents_A_cm2 / self.photocurrents_A_cm2).ravel(),
            np.log([each.coupling * each.j01_A_cm2 / j0 + 1e-3 for each, j0 in guesses]),
        ]
        if self.coupling:
            found.append(
                circuit_fit.residuals(cell, self.coupling.fit.leaks, self.coupling.evidence)
            )
        return found


def _plain(name: str, size: int, sigma: float) -> Block:
    return Block(name, np.arange(size, dtype=float), np.full(size, sigma))


def _junctions(results: Evaluation) -> Iterator[Voltages]:
    methods = dict(results.methods)
    if "absolute-el" in methods and not results.measurements.photodiodes:
        # Both rest on the same spectra, which must count once.
        methods.pop("relative-el", None)
    for method, result in methods.items():
        for i, read in enumerate(result.readings if isinstance(result, ElResult) else ()):
            name, sigma_V = (
                f"{method}, {result.subcells[i].name}",
                np.hypot(read.sigma_V, _EL_FLOOR_V),
            )
            axis = np.log(read.j_A_cm2)
            yield Voltages(name, axis, sigma_V, read.j_A_cm2, read.v_V, subcell=i, method=method)


def _dark(results: Evaluation) -> Iterator[Voltages]:
    measurements = results.measurements
    curve = measurements.dark_iv
    if curve is None:
        terminal = [(el.v_V, el.j_A_cm2) for el in measurements.el if el.v_V is not None]
        curve = IvCurve(*np.reshape(terminal, (-1, 2)).T)
    # Far beyond the EL a tunnel junction or the heat would be mistaken for the diodes.
    read = [each.j_A_cm2[-1] for each in _junctions(results)]
    highest_A_cm2 = 1.1 * max([*read, 0.3])
    kept = _between(curve, _LOWEST_DARK_A_CM2, highest_A_cm2, _MOST_POINTS)
    if kept.v_V.size:
        block = _terminal("dark I-V", kept, None)
        yield replace(block, sigma=np.hypot(block.sigma, 0.002 * kept.j_A_cm2))


def _between(curve: IvCurve, low_A_cm2: float, high_A_cm2: float, most: int) -> IvCurve:
    """A few of the points, ascending: more would only count a shared error many times."""
    inside = np.flatnonzero(
        (curve.j_A_cm2 >= low_A_cm2) & (curve.j_A_cm2 <= high_A_cm2) & (curve.v_V > 0)
    )
    inside = inside[np.argsort(curve.j_A_cm2[inside])]
    inside = inside[:: max(math.ceil(inside.size / most), 1)]
    return IvCurve(curve.v_V[inside], curve.j_A_cm2[inside])


def _terminal(name: str, curve: IvCurve, light: int | None) -> Voltages:
    sigma_V = np.full(curve.v_V.size, _TERMINAL_FLOOR_V)
    return Voltages(name, np.sort(curve.v_V), sigma_V, curve.j_A_cm2, curve.v_V, light)
