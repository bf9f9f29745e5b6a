"""Every result against the limits of physics and against the other inputs, whichever are given."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.spectra import Spectrum
from labrig.analysis import stabilised
from labrig.analysis.diagnostics.light_checks import LightCheck
from labrig.analysis.eqe import edge
from labrig.analysis.eqe.subcells import descend, photocurrents_A_cm2, unseen_A_cm2
from labrig.analysis.joint.data import NOMINAL_GAP_EV
from labrig.analysis.results import Evaluation, MethodResult, SubcellEqe
from labrig.analysis.voltage_losses import VoltageLosses
from labrig.data.measurements import Array, Figures
from labrig.physics import detailed_balance
from labrig.physics.constants import thermal_voltage_V
from labrig.physics.photocurrent import photocurrent_A_cm2

_SIGMAS = 3.0
_CURRENT_MARGIN = 0.05
"""A light and an area are seldom known better, and the gap of a soft edge is a convention."""
_VOLTAGE_MARGIN_V = 0.005
_OTHER_CURRENT = 0.1
"""Three times the usual error of a Jsc over a photocurrent from the EQE."""
_LOWEST_GAP_EV = 0.3
_PHOTONS_PER_MISSING_POWER = 3.0
"""The infrared that a partial spectrum lacks has about this many times the photons per watt."""
_CHECK_LIGHT = (
    "Check the area (--area), the unit of the current, and the light (--spectrum, --irradiance)."
)

Number = tuple[object, str]
"""A part of the results, and the name of one of its attributes."""


@dataclass(frozen=True, eq=False)
class Failure:
    """A check that failed."""

    check: str
    message: str
    impossible: tuple[Number, ...] = ()
    """Empty if each number could be right, and they only contradict each other."""
    method: str | None = None
    """The one whose result fails. None if an input does."""


@dataclass(frozen=True, eq=False)
class _Limits:
    """What the EQE allows a stack under one light."""

    gaps_eV: list[float]
    lit_A_cm2: Array
    most_A_cm2: Array
    """With the photocurrent that may lie beyond the ends of the EQE and of the spectrum."""
    ideal_A_cm2: Array
    """With all light above the gaps absorbed, and shared as evenly as it can be."""
    voc_rad_V: Array
    margin_V: float
    temperature_K: float

    def gain_V(self, factor: Array) -> Array:
        """Of each subcell's Voc, if it gets more light by this factor."""
        return thermal_voltage_V(self.temperature_K) * np.log(factor)


def check(
    results: Evaluation,
    scans: Sequence[LightCheck],
    losses: VoltageLosses,
    voc_rad_sigma_V: float,
    *,
    may_exceed: bool,
) -> tuple[Failure, ...]:
    """`may_exceed` says that a subcell is known to pass current in reverse."""
    m, margin_V = results.measurements, _VOLTAGE_MARGIN_V + _SIGMAS * voc_rad_sigma_V
    found = [each for s in results.eqe for each in _photocurrent(s, results.options.spectrum)]
    for scan in scans:
        own = _limits(results, scan.spectrum, margin_V)
        found += _of_scan(scan, own, m.temperature_K, may_exceed)
    found += _of_tracking(results, margin_V)
    if (limits := _limits(results, results.options.spectrum, margin_V)) is not None:
        if m.voc_V is not None:
            at_voc = (m.voc_spectrum and _limits(results, m.voc_spectrum, margin_V)) or limits
            found += _voltage("The stated Voc", m.voc_V, 0.0, at_voc, ((m, "voc_V"),))
        for name, result in results.methods.items():
            if len(result.subcells) == len(results.eqe):
                found += (replace(f, method=name) for f in _of_method(name, result, limits))
    elif m.under_set_lights and "joint" in results.methods:
        found += _of_nominal_gaps(results.methods["joint"], results.options.spectrum)
    return tuple(_with_losses(each, losses, results.headline) for each in found)


def warnings(failures: Sequence[Failure]) -> Iterator[str]:
    """One fault of the data fails every method alike, and is told once."""
    checks, is_advised = set(), False
    for each in failures:
        if each.method is None or each.check not in checks:
            yield each.message.removesuffix(_CHECK_LIGHT).strip() if is_advised else each.message
            is_advised |= _CHECK_LIGHT in each.message
        checks.add(each.check)


def _with_losses(failure: Failure, losses: VoltageLosses, headline: str | None) -> Failure:
    """With the non-radiative losses that rest on an impossible Voc, or on another light."""
    rows = [row for row in (*losses.subcells, losses.stack) if row]
    if failure.check == "voc" and failure.method in (None, headline):
        more = [(row, name) for row in rows for name in ("voc_V", "non_radiative_loss_V")]
    elif failure.check == "jsc":
        more = [(row, "non_radiative_loss_V") for row in rows if row.non_radiative_loss_V < 0]
    else:
        more = []
    return replace(failure, impossible=(*failure.impossible, *more))


def _with_power(figures: Figures, *names: str) -> tuple[Number, ...]:
    return tuple((figures, name) for name in (*names, "pmax_W_cm2", "efficiency"))


def _limits(results: Evaluation, spectrum: Spectrum, margin_V: float) -> _Limits | None:
    """None without the EQE of every subcell. What it leaves open counts in the cell's favour."""
    eqe, m = results.eqe, results.measurements
    gaps_eV = [subcell.bandgap_eV for subcell in eqe]
    if not eqe or m.without_eqe or not descend(gaps_eV):
        return None
    lit_A_cm2 = photocurrents_A_cm2(eqe, spectrum).clip(1e-12)
    (all_A_cm2,) = detailed_balance.above_gaps_A_cm2([_LOWEST_GAP_EV], spectrum)
    all_A_cm2 *= 1 + _PHOTONS_PER_MISSING_POWER * sum(spectrum.missing_shares)
    unseen = np.minimum([unseen_A_cm2(subcell.curve, spectrum) for subcell in eqe], all_A_cm2)
    # Absorption below the gap can add to the light above it.
    possible = [replace(subcell.curve, eqe=subcell.curve.eqe.clip(max=1)) for subcell in eqe]
    absorbed = np.cumsum([photocurrent_A_cm2(curve, spectrum) for curve in possible] + unseen)
    above = np.maximum(detailed_balance.above_gaps_A_cm2(gaps_eV, spectrum), absorbed)
    j0_A_cm2 = [_least_j0_A_cm2(subcell, m.temperature_K) for subcell in eqe]
    return _Limits(
        gaps_eV,
        lit_A_cm2,
        lit_A_cm2 + unseen,
        detailed_balance.shared_A_cm2(np.diff(above, prepend=0.0)),
        thermal_voltage_V(m.temperature_K) * np.log1p((lit_A_cm2 + unseen) / j0_A_cm2),
        margin_V,
        m.temperature_K,
    )


def _least_j0_A_cm2(subcell: SubcellEqe, temperature_K: float) -> float:
    if subcell.tail is None:
        last = max(float(subcell.curve.eqe[-1]), 1e-3)
        return last * detailed_balance.j0_A_cm2(subcell.bandgap_eV, temperature_K)
    return subcell.tail.band.j0_rad_A_cm2 if subcell.tail.other else subcell.j0_rad_A_cm2


def _photocurrent(subcell: SubcellEqe, spectrum: Spectrum) -> Iterator[Failure]:
    (most,) = detailed_balance.above_gaps_A_cm2([subcell.bandgap_eV], spectrum)
    is_too_high = subcell.photocurrent_A_cm2 > (1 + _CURRENT_MARGIN) * most
    if is_too_high and edge.plateau(subcell.curve) > 1:
        message = (
            f"The EQE of {subcell.name} gives {1e3 * subcell.photocurrent_A_cm2:.1f} mA/cm², but "
            f"all the light above its gap gives only {1e3 * most:.1f}. Check its unit and its "
            "calibration."
        )
        yield Failure("jsc", message, ((subcell, "photocurrent_A_cm2"),))


def _of_scan(
    scan: LightCheck, limits: _Limits | None, temperature_K: float, may_exceed: bool
) -> Iterator[Failure]:
    figures, whose = scan.measured, f"of {scan.title}"
    if (figures.ff or 0) >= 1:
        message = (
            f"The FF {whose} would be {100 * (figures.ff or 0):.1f} %, which is impossible. The "
            "current near maximum power exceeds Jsc: check for drifting light or too fast a scan."
        )
        yield Failure("ff", message, _with_power(figures, "ff"))
    if limits is None:
        yield from _of_any_stack(whose, figures, scan.spectrum, temperature_K)
        return
    lowest, coupled = limits.lit_A_cm2.min(), detailed_balance.shared_A_cm2(limits.most_A_cm2).min()
    highest = limits.most_A_cm2.max() if may_exceed else coupled
    if not (1 - _OTHER_CURRENT) * lowest <= figures.jsc_A_cm2 <= (1 + _OTHER_CURRENT) * highest:
        off_V = limits.gain_V(np.full(len(limits.gaps_eV), figures.jsc_A_cm2 / lowest)).sum()
        yield Failure(
            "jsc-eqe",
            f"The Jsc {whose} is {1e3 * figures.jsc_A_cm2:.1f} mA/cm², but the EQE gives a "
            f"photocurrent of {1e3 * lowest:.1f} mA/cm². {_CHECK_LIGHT} If it is the light, the "
            f"non-radiative loss needs a correction of {1e3 * off_V:+.0f} mV.",
        )
    if found := list(_current(whose, figures, limits)):
        yield from found
    elif limits.most_A_cm2.sum() > (1 + _CURRENT_MARGIN) * limits.lit_A_cm2.sum():
        yield from _of_any_stack(whose, figures, scan.spectrum, temperature_K)
    # More light than the stated one raises the limit with it.
    brighter = np.full(len(limits.gaps_eV), max(figures.jsc_A_cm2 / coupled, 1.0))
    slack_V, numbers = float(limits.gain_V(brighter).sum()), _with_power(figures, "voc_V")
    yield from _voltage(f"The Voc {whose}", figures.voc_V, slack_V, limits, numbers)


def _of_tracking(results: Evaluation, margin_V: float) -> Iterator[Failure]:
    """The stabilised power. Its current and its voltage are the least that Jsc and Voc can be."""
    held = stabilised.of(results.measurements, results.options.spectrum)
    if held is None or held.pmax_W_cm2 <= 0:
        return
    tracking, j_A_cm2 = held.tracking, held.pmax_W_cm2 / held.vmp_V
    figures = Figures(held.voc_V or held.vmp_V, j_A_cm2, held.vmp_V, j_A_cm2, held.incident_W_cm2)
    whose, limits = f"in {tracking.source}", _limits(results, tracking.spectrum, margin_V)
    found = _of_any_stack(whose, figures, tracking.spectrum, results.measurements.temperature_K)
    for each in _current(whose, figures, limits) if limits else found:
        if each.check == "efficiency":
            yield replace(each, impossible=tuple((tracking, name) for _, name in each.impossible))


def _of_method(name: str, result: MethodResult, limits: _Limits) -> Iterator[Failure]:
    def slack_V(path: str) -> float:
        known = result.uncertainty.get(f"{path}.voc_V")
        return _SIGMAS * float(known.sigma) if known else 0.0

    stack, whose = result.stack, f"from {name}"
    yield from _current(whose, stack, limits)
    numbers = (*_with_power(stack, "voc_V"), *((each, "voc_V") for each in result.subcells))
    if found := list(_voltage(f"The Voc {whose}", stack.voc_V, slack_V("stack"), limits, numbers)):
        yield from found
        return
    # At most, a subcell gets all the light of those above it too.
    limits_V = limits.voc_rad_V + limits.gain_V(np.cumsum(limits.most_A_cm2) / limits.most_A_cm2)
    for i, (subcell, limit_V) in enumerate(zip(result.subcells, limits_V, strict=True)):
        if subcell.voc_V > limit_V + limits.margin_V + slack_V(f"subcells.{i}"):
            message = (
                f"The Voc of {subcell.name} {whose} would be {subcell.voc_V:.3f} V, above its "
                f"radiative limit of {limit_V:.3f} V, so the voltage is shared wrongly among the "
                "subcells. Check the EL's calibration (--el-response, --el-unit)."
            )
            yield Failure("voc", message, ((subcell, "voc_V"),))


def _of_nominal_gaps(result: MethodResult, spectrum: Spectrum) -> Iterator[Failure]:
    """Of a fit without EQE. Only its efficiency depends on the spectrum."""
    gaps_eV = [each.bandgap_eV for each in result.cell.subcells]
    most = detailed_balance.above_gaps_A_cm2([x - NOMINAL_GAP_EV for x in gaps_eV], spectrum)
    most *= 1 + _CURRENT_MARGIN + _PHOTONS_PER_MISSING_POWER * sum(spectrum.missing_shares)
    if result.stack.efficiency and (np.cumsum(result.photocurrents_A_cm2) > most).any():
        message = (
            f"The efficiency would be {100 * result.stack.efficiency:.1f} %, but {spectrum.name} "
            "has too few photons above the gaps to give these photocurrents. Check "
            f"standard_photocurrents_mA_cm2. {_CHECK_LIGHT}"
        )
        yield Failure("efficiency", message, ((result.stack, "efficiency"),))
    for subcell, gap_eV in zip(result.subcells, gaps_eV, strict=True):
        if subcell.voc_V > gap_eV:
            message = (
                f"The Voc of {subcell.name} would be {subcell.voc_V:.3f} V, above its gap of "
                f"{gap_eV:g} eV. Check bandgaps_eV, and that it lists every subcell."
            )
            yield Failure("voc", message, ((subcell, "voc_V"),), "joint")


def _current(whose: str, figures: Figures, limits: _Limits) -> Iterator[Failure]:
    """Jsc and the power against the detailed-balance limit of the gaps."""
    gaps = ", ".join(f"{gap_eV:.2f}" for gap_eV in limits.gaps_eV)
    gaps = f"a gap of {gaps} eV" if len(limits.gaps_eV) == 1 else f"gaps of {gaps} eV"
    # A subcell in breakdown passes the current of any other.
    if figures.jsc_A_cm2 > (1 + _CURRENT_MARGIN) * (most := limits.ideal_A_cm2.max()):
        message = (
            f"The Jsc {whose} would be {1e3 * figures.jsc_A_cm2:.1f} mA/cm², above the limit of "
            f"{1e3 * most:.1f} mA/cm² for {gaps}. {_CHECK_LIGHT}"
        )
        yield Failure("jsc", message, _with_power(figures, "jsc_A_cm2"))
    most = detailed_balance.pmax_W_cm2(limits.gaps_eV, limits.ideal_A_cm2, limits.temperature_K)
    if figures.pmax_W_cm2 > most > 1e-9:
        scale = 100 / figures.incident_W_cm2 if figures.incident_W_cm2 else 1e3
        what, unit = ("efficiency", "%") if figures.incident_W_cm2 else ("Pmax", "mW/cm²")
        message = (
            f"The {what} {whose} would be {scale * figures.pmax_W_cm2:.1f} {unit}, above the "
            f"detailed-balance limit of {scale * most:.1f} {unit} for {gaps}. {_CHECK_LIGHT}"
        )
        yield Failure("efficiency", message, _with_power(figures))


def _voltage(
    what: str, voc_V: float, slack_V: float, limits: _Limits, numbers: tuple[Number, ...]
) -> Iterator[Failure]:
    # Coupling can even out the currents, which raises the sum of their logarithms.
    evened = detailed_balance.shared_A_cm2(limits.most_A_cm2) / limits.most_A_cm2
    limit_V = limits.voc_rad_V.sum()
    if voc_V > limit_V + limits.gain_V(evened).sum() + limits.margin_V + slack_V:
        message = (
            f"{what} is {voc_V:.3f} V, above the radiative limit of {limit_V:.3f} V that the EQE "
            "gives. Check the Voc, the temperature, the light, and that the EQE of every subcell "
            "is given."
        )
        yield Failure("voc", message, numbers)


def _of_any_stack(
    whose: str, figures: Figures, spectrum: Spectrum, temperature_K: float
) -> Iterator[Failure]:
    """With unknown gaps the light alone may be at fault, so only the efficiency is impossible."""
    if figures.efficiency is None:
        return
    is_impossible = figures.efficiency >= 1
    if math.isclose(spectrum.power_W_cm2, figures.incident_W_cm2 or 0, rel_tol=_CURRENT_MARGIN):
        least_A_cm2 = figures.jsc_A_cm2 / (1 + _CURRENT_MARGIN)
        highest_V = detailed_balance.highest_voc_V(least_A_cm2, spectrum, temperature_K)
        is_impossible |= figures.voc_V > highest_V
    if is_impossible:
        message = (
            f"The efficiency {whose} would be {100 * figures.efficiency:.1f} %, above the "
            f"detailed-balance limit: under this light no cell, whatever its gaps, gives both "
            f"{1e3 * figures.jsc_A_cm2:.1f} mA/cm² and {figures.voc_V:.3f} V. {_CHECK_LIGHT}"
        )
        yield Failure("efficiency", message, ((figures, "efficiency"),))
