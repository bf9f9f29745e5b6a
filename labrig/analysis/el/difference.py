"""A bottom subcell whose EL was not seen: the terminal voltage less the upper subcells'.

In the dark, V(J) - Σ V_upper(J) = V_bottom(J + J_coupled) + J R_s, so the series resistance is
fitted together with the diodes. At open circuit no current flows, and Voc - Σ V_upper is the
bottom subcell's voltage alone. Where there are both, the dark curve gives the shape and the Voc
the level. Light is coupled only downwards, so the upper subcells do not depend on any of this.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labrig.analysis.el import curves, junctions, relative
from labrig.analysis.el.curves import ElResult, Emitter, EmittingCell
from labrig.analysis.el.diodes import DiodeModel, Reading, SubcellFit
from labrig.analysis.el.emission_bands import Band
from labrig.analysis.fitting.circuit import CircuitParameters, key
from labrig.analysis.fitting.parameters import HeavyTailed, Positive, Values
from labrig.analysis.fitting.selection import select
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import Array, Measurements
from labrig.errors import AnalysisError
from labrig.physics.circuit.cell import Cell
from labrig.physics.constants import thermal_voltage_V

SERIES = "series elements in the dark voltage"
_BEYOND_THE_EL = 1.2
"""The factor in current by which the upper subcells' curves are trusted beyond their readings."""
_MOST_POINTS = 24
"""More would only count the errors of the upper subcells' curves many times."""
_TERMINAL_SIGMA_V = 3e-4
_DROP_SIGMA = 0.02
"""Of the drop across the series resistance, which heat and lateral transport make non-linear."""
_LEAST_OHM_CM2 = 0.02
_DARK_OFFSET_V = 0.005
"""Typical of a dark I-V against a Voc, which was taken at another time and temperature."""
_SHAPE_POINTS, _SHAPE_SPAN = 6, 10.0
"""Fewer currents, or a smaller ratio between them, cannot tell an ideality from a resistance."""
_RESISTANCE_SHARE = 0.25
"""Of the fitted drop: about what lateral or slow transport adds at one sun."""
_LARGE_SHUNT = 0.03
"""The share of the photocurrent that a poor subcell's shunt passes at open circuit."""
_POOR = 1.5
"""Times the stated noise."""
_DOMINANT = 100.0
"""The weight of a second diode that carries nearly all the current."""


@dataclass(frozen=True, eq=False)
class Terminals:
    """Which voltages at the terminals the difference rests on."""

    dark_points: NDArray[Any]
    """Indices into the dark curve, by ascending current."""
    has_voc: bool
    has_shape: bool
    """Whether the dark points determine the subcell's ideality."""


@dataclass(frozen=True, eq=False)
class _Points:
    """What the upper subcells leave of the terminal voltage."""

    terminal_A_cm2: Array
    """0 at the Voc."""
    recombining_A_cm2: Array
    v_V: Array
    sigma_V: Array

    def taken(self, which: NDArray[Any]) -> "_Points":
        return _Points(*(each[which] for each in vars(self).values()))

    def joined(self, other: "_Points") -> "_Points":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Points(*(np.append(ours, theirs) for ours, theirs in pairs))


class _Model(DiodeModel):
    """The diodes behind a series resistance. A dark curve beside a Voc has a free offset."""

    def __init__(
        self,
        circuit: CircuitParameters,
        points: _Points,
        ohm_cm2: float,
        j0_rad_A_cm2: float,
        kT_V: float,
    ) -> None:
        """`ohm_cm2` is a first estimate of the resistance."""
        self._points = points = points.taken(np.argsort(points.recombining_A_cm2))
        drop_V = ohm_cm2 * points.terminal_A_cm2
        sigma_V = np.hypot(points.sigma_V, _DROP_SIGMA * drop_V)
        reading = Reading(points.recombining_A_cm2, points.v_V - drop_V, sigma_V)
        super().__init__(circuit, len(circuit.voltages) - 1, reading, j0_rad_A_cm2, kT_V)
        self._is_dark = points.terminal_A_cm2 > 0
        # Scatter in the dark curve must not loosen the hold of the Voc.
        self.blocks = np.append(np.where(self._is_dark, 0, 2), 1)
        if self._is_dark.any():
            resistance = Positive("resistance", max(ohm_cm2, _LEAST_OHM_CM2), 2.0)
            offsets = [] if self._is_dark.all() else [HeavyTailed("offset", 0.0, _DARK_OFFSET_V)]
            self.parameters = [*self.parameters, resistance, *offsets]

    def voltages_V(self, values: Values) -> Array:
        drop_V = values.get("resistance", 0.0) * self._points.terminal_A_cm2
        return self._points.v_V - drop_V - values.get("offset", 0.0) * self._is_dark


def is_unseen(band: Band) -> bool:
    """Whether its EL is too little for a curve."""
    return len(curves.distinct(band.j_A_cm2)) < 2


def completed(
    upper: EmittingCell,
    readings: Sequence[Reading],
    measurements: Measurements,
    options: Options,
    eqe: Sequence[SubcellEqe],
    near: tuple[SubcellFit, Terminals] | None,
) -> tuple[EmittingCell, Reading, Terminals] | None:
    """The whole circuit, and the bottom subcell's curve as far as the terminals show it.

    None if there is no voltage at the terminals. `near` is for slightly different measurements.
    """
    bottom, kT_V = eqe[-1], thermal_voltage_V(measurements.temperature_K)
    at_voc, photocurrent_A_cm2 = _at_voc(upper, measurements, options, eqe)
    picked = near[1].dark_points if near else _dark_points(readings, measurements)
    dark = _in_the_dark(upper, readings, measurements, picked)
    if not (picked.size or at_voc.v_V.size):
        return None
    ohm_cm2 = _first_resistance_ohm_cm2(dark, kT_V)
    _require_possible(at_voc, 0.0, "Voc", bottom, kT_V)
    if near is None:
        # Below kT/q the difference is mostly the error of the EL's scale.
        is_clear = dark.v_V - ohm_cm2 * dark.terminal_A_cm2 > kT_V
        if is_clear.any() or not at_voc.v_V.size:
            _require_possible(dark, ohm_cm2, "dark voltage", bottom, kT_V, least_V=kT_V)
        picked, dark = picked[is_clear], dark.taken(is_clear)

    points, blank = dark.joined(at_voc), junctions.blank_cell(measurements, eqe)
    if near:
        reference = near[0].circuit.reference_A_cm2, near[0].circuit.reference_V
    else:
        k = -1 if at_voc.v_V.size else points.v_V.size // 2
        v_V = points.v_V[k] - ohm_cm2 * points.terminal_A_cm2[k]
        reference = [points.recombining_A_cm2[k]] * len(eqe), [v_V] * len(eqe)
    circuit = CircuitParameters(blank, *reference)
    model = _Model(circuit, points, ohm_cm2, bottom.j0_rad_A_cm2, kT_V)
    selection = near[0].selection.followed(model) if near else select(model, {})
    # It has no departure from its diodes, since that could as well be the series resistance's.
    subcell = circuit.subcell(model.i, selection.best.values, kT_V)
    fit = SubcellFit(circuit, model.i, blank.temperature_K, selection, None, subcell)
    whole = upper.above(Emitter(fit, bottom.j0_rad_A_cm2))

    j_A_cm2 = curves.distinct(np.append(dark.terminal_A_cm2, photocurrent_A_cm2))
    reading = Reading(j_A_cm2, whole.dark(j_A_cm2).v_V[-1], np.zeros(j_A_cm2.size), is_el=False)
    has_shape = picked.size >= _SHAPE_POINTS and j_A_cm2[-1] > _SHAPE_SPAN * j_A_cm2[0]
    return whole, reading, Terminals(picked, bool(at_voc.v_V.size), bool(has_shape))


def _at_voc(
    upper: EmittingCell, measurements: Measurements, options: Options, eqe: Sequence[SubcellEqe]
) -> tuple[_Points, Array]:
    """One point and the bottom subcell's photocurrent there, or nothing without a Voc."""
    nothing = _Points(*np.empty((4, 0))), np.empty(0)
    try:
        lit_A_cm2, voc_V = relative.reference(measurements, options, eqe)
    except AnalysisError:
        return nothing
    if lit_A_cm2[-1] <= 0:
        return nothing
    state = upper.state(lit_A_cm2[:-1], np.zeros(1))
    recombining_A_cm2, v_V = lit_A_cm2[-1] + state.coupled[-1], voc_V - state.v_V.sum(axis=0)
    return _Points(np.zeros(1), recombining_A_cm2, v_V, np.zeros(1)), lit_A_cm2[-1:]


def _dark_points(readings: Sequence[Reading], measurements: Measurements) -> NDArray[Any]:
    """Those at currents where every upper subcell was read, evenly in the logarithm."""
    j_A_cm2 = curves.dark_curve(measurements).j_A_cm2
    lowest = max(reading.j_A_cm2[0] for reading in readings) / _BEYOND_THE_EL
    highest = min(reading.j_A_cm2[-1] for reading in readings) * _BEYOND_THE_EL
    inside = np.flatnonzero((j_A_cm2 >= lowest) & (j_A_cm2 <= highest))
    if len(curves.distinct(j_A_cm2[inside])) < 2:
        return inside[:0]
    wanted = np.linspace(np.log(lowest), np.log(highest), _MOST_POINTS)
    nearest = inside[np.unique(np.abs(np.log(j_A_cm2[inside]) - wanted[:, None]).argmin(axis=1))]
    return nearest[np.argsort(j_A_cm2[nearest])]


def _in_the_dark(
    upper: EmittingCell,
    readings: Sequence[Reading],
    measurements: Measurements,
    picked: NDArray[Any],
) -> _Points:
    if not picked.size:
        return _Points(*np.empty((4, 0)))
    curve = curves.dark_curve(measurements)
    j_A_cm2 = curve.j_A_cm2[picked]
    state = upper.dark(j_A_cm2)
    variance = sum(np.interp(j_A_cm2, each.j_A_cm2, each.sigma_V) ** 2 for each in readings)
    return _Points(
        j_A_cm2,
        j_A_cm2 + state.coupled[-1],
        curve.v_V[picked] - state.v_V.sum(axis=0),
        np.sqrt(variance + _TERMINAL_SIGMA_V**2),
    )


def _first_resistance_ohm_cm2(dark: _Points, kT_V: float) -> float:
    """From how the voltage outgrows an ideal diode's at the highest currents."""
    if dark.v_V.size < 2:
        return 0.0
    top = dark.taken(np.arange(dark.v_V.size)[-max(dark.v_V.size // 4, 2) :])
    beyond_V = top.v_V - kT_V * np.log(top.recombining_A_cm2)
    return max(float(np.polyfit(top.terminal_A_cm2, beyond_V, 1)[0]), 0.0)


def _require_possible(
    points: _Points, ohm_cm2: float, what: str, bottom: SubcellEqe, kT_V: float, least_V: float = 0
) -> None:
    if not points.v_V.size:
        return
    v_V = points.v_V - ohm_cm2 * points.terminal_A_cm2
    limit_V = kT_V * np.log1p(points.recombining_A_cm2 / bottom.j0_rad_A_cm2)
    k = np.argsort(v_V - limit_V)[v_V.size // 2]
    opening = f"The EL shows nothing of {bottom.name}, and the {what} less the upper subcells'"
    if v_V.max() <= least_V:
        raise AnalysisError(
            f"{opening} leaves it {1e3 * v_V.max():z.0f} mV, which no working junction has. The "
            f"EL's scale may be too high, the {what} too low, or {bottom.name} shorted. Check "
            "the EL's unit (--el-unit), the area and the temperature."
        )
    if v_V[k] > limit_V[k]:
        raise AnalysisError(
            f"{opening} leaves it {v_V[k]:.3f} V, above its radiative limit of {limit_V[k]:.3f} "
            f"V. The EL's scale may be too low, the {what} too high, or the stack may have a "
            "further subcell. Check the EL's unit (--el-unit), the area and the temperature, and "
            "give the EQE of every subcell."
        )


def alternatives(result: ElResult, terminals: Terminals) -> Iterator[tuple[str, Cell, float]]:
    """Other circuits that the terminals allow, beyond the covariance of the fit.

    Each has a label, and the share of the step to it that is one standard uncertainty.
    """
    fit = result.circuit.emitters[-1].fit
    best, name, voltage = fit.selection.best, fit.subcell.name, key(fit.index, "voltage")
    errors: list[tuple[str, Values, float]] = []
    if not terminals.has_shape:
        # Two standard uncertainties reach an ideality of 2.
        second = {key(fit.index, "second"): _DOMINANT, key(fit.index, "n2"): 2.0}
        errors.append((f"unknown ideality of {name}", second, 0.5))
    if not terminals.dark_points.size:
        errors.append((f"unknown shunt of {name}", {key(fit.index, "shunt"): _LARGE_SHUNT}, 0.5))
    if step_V := series_sigma_V(result, terminals):
        errors.append((SERIES, {voltage: best.values[voltage] + step_V}, 1.0))
    for label, changed, weight in errors:
        subcells = (*result.cell.subcells[:-1], fit.subcell_for({**best.values, **changed}))
        yield label, replace(result.cell, subcells=subcells), weight


def series_sigma_V(result: ElResult, terminals: Terminals) -> float:
    """How much of the bottom subcell's Voc may belong to a series element that is not ohmic.

    In the dark, a barrier or slow transport looks like more resistance and a higher ideality.
    The uncertainty is doubled if the dark curve is too short, or is fitted poorly.
    """
    if terminals.has_voc:
        return 0.0
    best = result.circuit.emitters[-1].fit.selection.best
    is_sound = terminals.has_shape and best.noise.scales[0] < _POOR
    j_A_cm2 = max(result.photocurrents_A_cm2[-1], result.readings[-1].j_A_cm2[0])
    low_V, high_V = result.circuit.dark(j_A_cm2 * np.exp([-0.5, 0.5])).v_V[-1]
    beyond_ideal_V = max(high_V - low_V - thermal_voltage_V(result.cell.temperature_K), 0.0)
    sigma_V = np.hypot(_RESISTANCE_SHARE * best.values["resistance"] * j_A_cm2, beyond_ideal_V)
    return float(sigma_V if is_sound else 2 * sigma_V)


def explanation(circuit: EmittingCell, terminals: Terminals) -> str:
    """How the bottom subcell was found, and what follows from that."""
    fit = circuit.emitters[-1].fit
    has_dark = bool(terminals.dark_points.size)
    sources = " and ".join(["the dark voltage"] * has_dark + ["the Voc"] * terminals.has_voc)
    sentences = [
        f"No absolute EL of {fit.subcell.name} was measured, so its voltage is found by "
        f"difference, from {sources} less the upper subcells' voltages. Its luminescence yield "
        "is inferred, and an error of the EL's scale goes into it unnoticed."
    ]
    if has_dark:
        ohm_cm2 = fit.selection.best.values["resistance"]
        sentences.append(f"A fitted series resistance of {ohm_cm2:.2f} Ω cm² was taken off first.")
    if not terminals.has_voc:
        sentences.append(
            "A series element that is not ohmic can be mistaken for part of that subcell, so its "
            "error bar is widened. Add a Voc (--voc or --light-iv)."
        )
    if not terminals.has_shape:
        sentences.append(
            "These voltages do not determine its ideality or its shunt, so the error bars of the "
            "pseudo-FF and Pmax are widened. Add a dark I-V that spans the EL (--dark-iv)."
        )
    return " ".join(sentences)


def missing(name: str) -> str:
    """For a bottom subcell with neither EL nor a voltage at the terminals."""
    return (
        f"No absolute EL of {name} was measured, so only the subcells above it are given, and no "
        f"cell.toml. A Voc (--voc or --light-iv), or a dark I-V over the currents of the EL "
        f"(--dark-iv), would give {name} by difference, and with it the stack."
    )
