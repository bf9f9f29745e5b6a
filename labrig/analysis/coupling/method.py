"""Subcell diodes from light alone: optical coupling, PL and pulsed Voc (Nesswetter et al. 2015)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from labrig.analysis.coupling import circuit_fit, leaks, steps
from labrig.analysis.coupling.circuit_fit import CouplingFit
from labrig.analysis.coupling.pulse import Plateau, plateau
from labrig.analysis.coupling.steps import Shape
from labrig.analysis.el import curves
from labrig.analysis.el.diodes import Reading
from labrig.analysis.eqe.subcells import subcell_names
from labrig.analysis.fitting import spread
from labrig.analysis.fitting.circuit import key
from labrig.analysis.fitting.parameters import Values
from labrig.analysis.prediction import predicted
from labrig.analysis.results import Latitude, MethodResult, Options, SubcellEqe, Variant
from labrig.data.measurements import (
    CouplingSeries,
    Measurements,
    PlSeries,
    Pulse,
    SteadyVoc,
)
from labrig.errors import AnalysisError
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell, Subcell

BIAS_DOUBT_V = 0.1
"""Vd of Eq. 15: how well the dark subcell's short circuit can be found beforehand."""
_DARK_A_CM2 = np.geomspace(1e-5, 0.6, 97)
_RESISTANCE_SPAN_A_CM2 = np.array([0.005, 0.3])
_TYPICAL_DEFICIT_V = 0.4
_CABLE_S = 1e-4
"""100 pF times the probe's 1 MΩ."""
_FAINT_A_CM2 = 0.002
_NOTABLE_SHUNT, _WORST_SHUNT = 0.1, 0.75
_NOTABLE_V = 0.005
_DOUBTFUL_SCATTER = 3.0
_WORST_SCATTER = 10.0


@dataclass(frozen=True)
class Pair:
    """Eq. 12 for one subcell and the next: photocurrent = α·J + β·J^(1/n2), in A/cm²."""

    exciting: int
    alpha: float | None
    beta: float | None
    """Both None where no coupling was seen."""
    shunt_doubt: float
    """Eq. 15: what the dark subcell's shunt may add, as a share of the highest current."""


@dataclass(frozen=True, eq=False)
class Basis:
    """What the fit rests on, for the report."""

    fit: CouplingFit
    plateaus: tuple[tuple[Pulse, Plateau], ...]
    pl: tuple[PlSeries, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class CouplingResult(MethodResult):
    pairs: tuple[Pair, ...]
    readings: Basis


def lacks(measurements: Measurements) -> list[str]:
    is_begun = measurements.coupling or measurements.pulses or measurements.voc_series
    return [] if is_begun else ["the procedures coupling, pl and pulsed-voc"]


def analyze(
    measurements: Measurements,
    options: Options,
    eqe: tuple[SubcellEqe, ...],
    near: CouplingResult | None = None,
) -> CouplingResult:
    if (brightest := measurements.steady_voc) is None:
        raise AnalysisError(
            "It needs the steady Voc with all subcells lit, from a usable pulsed-voc run."
        )
    names = subcell_names(measurements, len(brightest.photocurrents_A_cm2))
    plateaus, warnings = _plateaus(measurements.pulses, names)
    pl = tuple(each for each in measurements.pl if each.spot_share == 1)
    fit = _fitted(measurements, names, brightest, plateaus, pl, near)
    if measurements.coupling and not measurements.voc_series:
        warnings.append(
            "There is no suns-Voc series, so light that leaks through a subcell into the next "
            "would pass for coupling. Each light is taken to be absorbed in its own subcell."
        )
        if not any(each.subcell == len(names) - 1 for each in pl):
            warnings.append(
                f"There is no PL series of '{names[-1]}', so the ratio of its two diodes is only "
                "guessed, and its curve holds only near the pulse's photocurrent. Add its PL."
            )

    if len(eqe) == len(names):
        lit_A_cm2 = [each.photocurrent_A_cm2 for each in eqe]
        gaps_eV = [each.bandgap_eV for each in eqe]
        incident_W_cm2 = options.spectrum.incident_W_cm2
    else:
        lit_A_cm2, incident_W_cm2 = list(brightest.photocurrents_A_cm2), None
        gaps_eV = (stack.junction_voltages_V(fit.cell, lit_A_cm2, 0) + _TYPICAL_DEFICIT_V).tolist()
        listed = ", ".join(f"{1e3 * each:.2f}" for each in lit_A_cm2)
        warnings.append(
            "Without the EQE of every subcell, the coupling method's voltages and curves are not "
            f"for the spectrum but for the photocurrents of the steady Voc ({listed} mA/cm²), "
            f"and its band gaps are only guessed, as Voc + {_TYPICAL_DEFICIT_V} V."
        )
    # Light alone cannot show the series resistance, so it comes from the dark I-V, if any.
    span = Reading(_RESISTANCE_SPAN_A_CM2, np.zeros(2), np.zeros(2))
    resistive, sigma_ohm_cm2 = curves.with_series_resistance(
        fit.cell, [span], measurements, near.cell if near else None
    )

    def variant_for(values: Values) -> Variant:
        pairs = zip(fit.model.circuit.cell(values).subcells, gaps_eV, strict=True)
        subcells = tuple(replace(subcell, bandgap_eV=gap_eV) for subcell, gap_eV in pairs)
        return Variant(replace(resistive, subcells=subcells), tuple(map(float, lit_A_cm2)))

    variant = variant_for(fit.selection.best.values)
    steady = (brightest, *measurements.voc_series)
    dimmest_A_cm2 = np.min([each.photocurrents_A_cm2 for each in steady], axis=0).tolist()
    plain = predicted(variant, incident_W_cm2, _DARK_A_CM2, dimmest_A_cm2)
    if near is None:
        latitude = spread.latitude(fit.selection, variant_for)
        latitude += curves.resistance_latitude(variant, sigma_ohm_cm2)
        warnings += _doubts(fit, latitude, measurements.coupling, names)
        warnings += _shunts(variant.cell, lit_A_cm2)
        plain = replace(plain, warnings=tuple(warnings), latitude=latitude)
    return CouplingResult(
        **vars(plain),
        pairs=tuple(_pair(variant.cell, series) for series in measurements.coupling),
        readings=Basis(fit, plateaus, pl),
    )


def _plateaus(
    pulses: Sequence[Pulse], names: Sequence[str]
) -> tuple[tuple[tuple[Pulse, Plateau], ...], list[str]]:
    found, faults = [], {}
    for pulse in pulses:
        try:
            found.append((pulse, plateau(pulse)))
        except AnalysisError as error:
            faults[pulse.subcell] = str(error)
    for k in range(1, len(names)):
        if any(pulse.subcell == k for pulse, _ in found):
            continue
        if k not in faults:
            raise AnalysisError(
                f"No pulse on subcell '{names[k]}' was recorded whole. Repeat pulsed-voc and check "
                "its trigger, or give the manifest a [[pulse]] with no subcell above it lit."
            )
        raise AnalysisError(
            f"No pulse on subcell '{names[k]}' gives a voltage: {faults[k]}. Check the trigger, "
            "the 1 MΩ probe and that nothing else loads the cell, then repeat pulsed-voc."
        )
    warnings = [f"A pulse on subcell '{names[k]}' is left out: {why}." for k, why in faults.items()]
    if (divided_V := -_CABLE_S * min((at.slope_V_s for _, at in found), default=0.0)) > _NOTABLE_V:
        warnings.append(
            f"The pulses sag so fast that the cell has little capacitance: each 100 pF of cable "
            f"lowers their voltage by {1e3 * divided_V:.0f} mV, which is not corrected."
        )
    return tuple(found), warnings


def _fitted(
    measurements: Measurements,
    names: Sequence[str],
    brightest: SteadyVoc,
    plateaus: Sequence[tuple[Pulse, Plateau]],
    pl: Sequence[PlSeries],
    near: CouplingResult | None,
) -> CouplingFit:
    pulsed = [(SteadyVoc(p.photocurrents_A_cm2, at.voc_V), at.sigma_V) for p, at in plateaus]
    anchors = [brightest]
    for k in range(1, len(names)):
        own = [voc for (voc, _), (p, _) in zip(pulsed, plateaus, strict=True) if p.subcell == k]
        anchors.append(max(own, key=lambda each: each.voc_V))
        if anchors[k].voc_V >= anchors[k - 1].voc_V:
            raise AnalysisError(
                f"Lighting subcell '{names[k - 1]}' as well adds no voltage to the pulse on "
                f"'{names[k]}'. Check which light the rig file gives to each subcell."
            )
    blank = Cell(
        measurements.name,
        measurements.area_cm2 or 1.0,
        measurements.temperature_K,
        tuple(Subcell(name, math.nan, math.nan) for name in names),
    )
    steady = [(each, 0.0) for each in (brightest, *measurements.voc_series)]
    evidence = circuit_fit.evidence(pulsed + steady, measurements.coupling, pl)
    if near:
        return circuit_fit.followed(near.readings.fit, blank, evidence)
    shapes = [
        _shape(k, measurements.coupling, pl, lit_A_cm2)
        for k, lit_A_cm2 in enumerate(brightest.photocurrents_A_cm2)
    ]
    fit = circuit_fit.refine(steps.solve(blank, shapes, anchors), evidence)
    if not fit.scatter < _WORST_SCATTER:
        raise AnalysisError(
            "No two-diode circuit fits the coupling, PL and Voc readings: they miss the best one "
            f"by {fit.scatter:.0f} standard deviations. Check the lights' calibrations, and that "
            "the cell did not change between the steps."
        )
    return fit


def _shape(
    k: int, series: Sequence[CouplingSeries], pl: Sequence[PlSeries], lit_A_cm2: float
) -> Shape:
    """A first estimate, from the subcell's coupling or else from its own PL."""
    for one in series:
        clear = one.external_A_cm2 > 3 * BIAS_DOUBT_V / one.shunt_ohm_cm2 + 5 * one.sigma_A_cm2
        if one.exciting == k and clear.sum() >= 3:
            own, external = one.photocurrents_A_cm2[k, clear], one.external_A_cm2[clear]
            alpha, beta = steps.alpha_beta(own, external)
            return steps.shape_from_coupling(max(alpha, 2.0), beta)
    for glow in pl:
        if glow.subcell == k:
            alpha, beta = steps.alpha_beta(glow.photocurrent_A_cm2, glow.signal)
            if alpha:
                return steps.shape_from_pl(alpha, beta)
    return Shape(0.5 * math.sqrt(lit_A_cm2))


def _pair(cell: Cell, series: CouplingSeries) -> Pair:
    subcell = cell.subcells[series.exciting]
    doubt = _shunt_doubt(series)
    if not subcell.coupling:
        return Pair(series.exciting, None, None, doubt)
    beta = subcell.j02_A_cm2 / (subcell.coupling * subcell.j01_A_cm2) ** (1 / subcell.n2)
    return Pair(series.exciting, 1 + 1 / subcell.coupling, beta, doubt)


def _shunt_doubt(series: CouplingSeries) -> float:
    highest_A_cm2 = max(np.abs(series.external_A_cm2).max(), series.sigma_A_cm2.max(), 1e-12)
    return float(BIAS_DOUBT_V / series.shunt_ohm_cm2 / highest_A_cm2)


def _doubts(
    fit: CouplingFit, latitude: Latitude, series: Sequence[CouplingSeries], names: Sequence[str]
) -> Iterator[str]:
    by_subcell = {one.exciting: one for one in series}
    for k, subcell in enumerate(fit.cell.subcells[:-1]):
        pair = f"from '{names[k]}' to '{names[k + 1]}'"
        if k not in by_subcell:
            yield (
                f"There is no coupling series {pair}, so that coupling rests on the Voc series "
                "alone, and is 0 unless they show it. Run the procedure coupling."
            )
        elif not subcell.coupling:
            shunted = _shunt_doubt(by_subcell[k]) > 0.1
            _, highest = latitude.limits[f"cell.subcells.{k}.coupling"]
            yield (
                f"No coupling {pair} can be told from "
                + (f"what leaks through '{names[k + 1]}' in reverse" if shunted else "noise")
                + f": it is below {highest:.1g}, and is taken as 0. The diodes of "
                f"'{names[k]}' rest on its suns-Voc series."
            )
        elif (sigma := _coupling_sigma(fit, k)) > 0.1 * subcell.coupling:
            yield f"The coupling {pair} is only roughly {subcell.coupling:.2g} ± {sigma:.1g}."
        for way, meant, reached in ((leaks.DOWN, k, k + 1), (leaks.UP, k + 1, k)):
            if (leak := fit.selection.best.values.get(key(k, way), 0.0)) > 0.01:
                yield (
                    f"{leak:.1%} of the light meant for '{names[meant]}' is absorbed in "
                    f"'{names[reached]}'. This is allowed for; another wavelength is better."
                )
    if fit.scatter > _DOUBTFUL_SCATTER:
        yield (
            f"The coupling, PL and Voc readings miss the best two-diode circuit by "
            f"{fit.scatter:.1f} standard deviations, so trust its parameters less."
        )


def _coupling_sigma(fit: CouplingFit, k: int) -> float:
    best, coupling = fit.selection.best, fit.cell.subcells[k].coupling
    name = key(k, "coupled")
    odds = next(each for each in best.parameters if each.name == name)
    return coupling * (1 - coupling) * odds.spread * best.sigma_score(name)


def _shunts(cell: Cell, lit_A_cm2: Sequence[float]) -> Iterator[str]:
    """Where the shunt takes most of the current, Voc rests on it and no longer on the diodes."""
    voc_V = stack.junction_voltages_V(cell, lit_A_cm2, 0.0)
    for subcell, v_V, lit in zip(cell.subcells, voc_V, lit_A_cm2, strict=True):
        share = v_V / subcell.shunt_ohm_cm2 / lit if lit > _FAINT_A_CM2 else 0.0
        finding = (
            f"The shunt of '{subcell.name}', about {subcell.shunt_ohm_cm2:.0f} Ω cm², takes "
            f"{min(share, 1):.0%} of its photocurrent at open circuit, which"
        )
        if share > _WORST_SHUNT:
            raise AnalysisError(f"{finding} hides its diodes and its coupling from this method.")
        if share > _NOTABLE_SHUNT:
            yield f"{finding} lowers its luminescence. The coupling method allows for this."
