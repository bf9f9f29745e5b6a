"""The circuit, the limits and the measured power that the data give a breakdown."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from calibration.spectra import Spectrum
from labrig.analysis import iv, mismatch, stabilised, voltage_losses
from labrig.analysis.eqe.subcells import descend, photocurrents_A_cm2
from labrig.analysis.power_losses.circuits import Limit, Loss, Switch, Switchboard
from labrig.analysis.results import Evaluation, MethodResult
from labrig.data.measurements import Array, Figures
from labrig.physics import detailed_balance
from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.constants import thermal_voltage_V

Start = Literal["detailed-balance", "photocurrents", "ideal-diodes"]
End = Literal["stabilised", "measured", "model", "pseudo", "ideal-diodes"]

_DARK_A_CM2 = 1e-9
_LEAST_VOLTAGE_SHARE = 0.3
"""Of its radiative Voc. Even a poor germanium subcell has as much."""
_KNOWN_VOC_V = 0.02
"""A subcell's Voc with a larger standard uncertainty than this rests on the nominal gaps."""
_OF_CIRCUIT = (Loss.IDEALITY, Loss.COUPLING, Loss.SHUNT, Loss.TRANSPORT)


@dataclass(frozen=True, eq=False)
class Basis:
    board: Switchboard
    switches: tuple[Switch, ...]
    """The losses that the data tell apart, in their order."""
    start: Start
    incident_W_cm2: float | None


@dataclass(frozen=True)
class Power:
    """Under the spectrum of the analysis."""

    kind: End
    pmax_W_cm2: float
    corrected_from: str | None = None
    """The light under which it was measured, if that was another one."""


def of(results: Evaluation) -> Basis | None:
    """None unless every subcell is lit, and there is a circuit or at least a Voc."""
    best, eqe = results.best, results.eqe
    if best and not eqe:
        return _without_eqe(results, best) if min(best.photocurrents_A_cm2) > _DARK_A_CM2 else None
    gaps_eV = [each.bandgap_eV for each in eqe]
    if not eqe or results.measurements.without_eqe or not descend(gaps_eV):
        return None
    if any(
        not s.tail or s.is_photocurrent_bound or s.photocurrent_A_cm2 < _DARK_A_CM2 for s in eqe
    ):
        return None
    steps = _steps(gaps_eV, results.options.spectrum, results.measurements.temperature_K)
    limits = [replace(x, j0_rad_A_cm2=s.j0_rad_A_cm2) for x, s in zip(steps, eqe, strict=True)]
    if min(each.photocurrent_A_cm2 for each in limits) < _DARK_A_CM2:
        return None
    if best is None or len(best.subcells) != len(eqe):
        return _without_circuit(results, limits)
    # Kirchartz's variant puts every subcell at the stack's Jsc, which would hide the mismatch.
    is_levelled = results.options.kirchartz and results.headline == "relative-el"
    lit_A_cm2 = [s.photocurrent_A_cm2 for s in eqe] if is_levelled else best.photocurrents_A_cm2
    each = (Loss.CURRENT, Loss.RADIATIVE, Loss.NON_RADIATIVE, *_OF_CIRCUIT)
    switches = _switches(len(eqe), each, [Loss.SERIES])
    board = Switchboard(best.cell, lit_A_cm2, limits)
    return Basis(board, switches, "detailed-balance", best.stack.incident_W_cm2)


def _steps(gaps_eV: Sequence[float], spectrum: Spectrum, temperature_K: float) -> list[Limit]:
    """Of subcells that each absorb all the light between their own gap and the one above."""
    bands_A_cm2 = np.diff(detailed_balance.above_gaps_A_cm2(gaps_eV, spectrum), prepend=0.0)
    j0_A_cm2 = [detailed_balance.j0_A_cm2(gap_eV, temperature_K) for gap_eV in gaps_eV]
    return [Limit(float(j), j0, j0) for j, j0 in zip(bands_A_cm2, j0_A_cm2, strict=True)]


def _switches(count: int, of_each: Sequence[Loss], shared: Sequence[Loss]) -> tuple[Switch, ...]:
    found: list[Switch] = []
    for loss in Loss:
        if loss in of_each:
            found += ((loss, i) for i in range(count - (loss is Loss.COUPLING)))
        elif loss in shared or (loss is Loss.MISMATCH and count > 1):
            found.append((loss, None))
    return tuple(found)


def _without_circuit(results: Evaluation, limits: Sequence[Limit]) -> Basis | None:
    """Ideal diodes that have the measured Voc. Their shares of it matter only to the mismatch."""
    m, eqe, spectrum = results.measurements, results.eqe, results.options.spectrum
    voc_V = voltage_losses.measured_voc_V(m, results.options, eqe, may_correct=True)
    if math.isnan(voc_V):
        return None
    lit_A_cm2 = [each.photocurrent_A_cm2 for each in eqe]
    radiative = np.array([math.log1p(s.photocurrent_A_cm2 / s.j0_rad_A_cm2) for s in eqe])
    shares = _lowered_alike(radiative, voc_V / thermal_voltage_V(m.temperature_K))
    subcells = tuple(
        Subcell(s.name, s.bandgap_eV, s.photocurrent_A_cm2 / math.expm1(x))
        for s, x in zip(eqe, shares, strict=True)
    )
    board = Switchboard(Cell(m.name, 1.0, m.temperature_K, subcells), lit_A_cm2, limits)
    shared = [Loss.NON_RADIATIVE]
    for measured, light in _scans(results):
        ideal = board.figures(board.cell, _under(results, board, light))
        board = replace(board, fill_factor=(measured.ff or 0.0) / (ideal.ff or 1.0))
        shared.append(Loss.FILL_FACTOR)
        break
    switches = _switches(len(eqe), (Loss.CURRENT, Loss.RADIATIVE), shared)
    return Basis(board, switches, "detailed-balance", spectrum.incident_W_cm2)


def _lowered_alike(limits: Array, total: float) -> Array:
    """With this sum, and each equally far below its limit, unless that leaves one next to none."""
    lowered = limits - (limits.sum() - total) / limits.size
    lowered = np.maximum(lowered, _LEAST_VOLTAGE_SHARE * limits)
    return lowered * float(total / lowered.sum())


def _without_eqe(results: Evaluation, best: MethodResult) -> Basis:
    """Nominal gaps give a limit, but not the edges."""
    m, count, incident_W_cm2 = results.measurements, len(best.subcells), best.stack.incident_W_cm2
    board = Switchboard(best.cell, best.photocurrents_A_cm2)
    each, shared = [*_OF_CIRCUIT], [Loss.SERIES]
    start: Start = "ideal-diodes"
    if len(m.bandgaps_eV) == count and descend(m.bandgaps_eV):
        limits = _steps(m.bandgaps_eV, results.options.spectrum, m.temperature_K)
        excess = np.divide(board.j0_A_cm2, [each.j0_rad_A_cm2 for each in limits])
        if excess.prod() > 1:
            board, start = replace(board, limits=limits), "photocurrents"
            known = [best.uncertainty.get(f"subcells.{i}.voc_V") for i in range(count)]
            is_split = excess.min() > 1 and all(x and x.sigma < _KNOWN_VOC_V for x in known)
            (each if is_split else shared).append(Loss.NON_RADIATIVE)
            if incident_W_cm2 and min(x.photocurrent_A_cm2 for x in limits) > _DARK_A_CM2:
                start = "detailed-balance"
                each.append(Loss.CURRENT)
    return Basis(board, _switches(count, each, shared), start, incident_W_cm2)


def end(results: Evaluation, basis: Basis) -> Power:
    """The stabilised power, or else a light I-V's, or else the circuit's."""
    board, best = basis.board, results.best
    found: list[tuple[End, float, Spectrum | None]] = []
    held = stabilised.of(results.measurements, results.options.spectrum)
    if held and held.is_steady:
        lights = _usable(results, held.tracking.spectrum)
        found += [("stabilised", held.pmax_W_cm2, light) for light in lights]
    found += [("measured", figures.pmax_W_cm2, light) for figures, light in _scans(results)]
    # Without an EQE or a known power, the circuit need not be under the light of a measurement.
    for kind, pmax_W_cm2, light in found if results.eqe or basis.incident_W_cm2 else ():
        here, there = (
            board.figures(board.cell, _under(results, board, each)).pmax_W_cm2
            for each in (None, light)
        )
        return Power(kind, pmax_W_cm2 * here / there, light.name if light else None)
    if best is None or best.cell is not board.cell:
        return Power("ideal-diodes", board.power_W_cm2())
    return Power("pseudo" if best.pseudo else "model", board.power_W_cm2())


def _scans(results: Evaluation) -> list[tuple[Figures, Spectrum | None]]:
    """The light I-Vs that can serve, with those under the spectrum itself first."""
    found = [
        (figures, light)
        for scan in iv.steady(results.measurements.light_ivs)
        if (figures := iv.figures(scan.curve))
        for light in _usable(results, scan.spectrum)
    ]
    return sorted(found, key=lambda each: each[1] is not None)


def _usable(results: Evaluation, light: Spectrum | None) -> Iterator[Spectrum | None]:
    """None for the spectrum of the analysis, or a light near enough to it to correct for."""
    if light is None or mismatch.is_same(light, results.options.spectrum):
        yield None
    elif voltage_losses.is_near(results.eqe, light):
        yield light


def _under(results: Evaluation, board: Switchboard, light: Spectrum | None) -> Sequence[float]:
    if light is None:
        return board.lit_A_cm2
    ratios = photocurrents_A_cm2(results.eqe, light) / [s.photocurrent_A_cm2 for s in results.eqe]
    return list((ratios * board.lit_A_cm2).tolist())
