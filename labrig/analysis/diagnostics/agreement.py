"""Whether the methods agree within their uncertainty, and if not, the likely cause."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from labrig.analysis import iv, stabilised
from labrig.analysis.diagnostics.heating import Heating
from labrig.analysis.el import drift
from labrig.analysis.joint.findings import NOTABLE_SHUNT, Finding
from labrig.analysis.joint.method import JointResult
from labrig.analysis.results import Evaluation
from labrig.analysis.trials import Unit
from labrig.analysis.uncertainty import hysteresis
from labrig.analysis.uncertainty.effects import Effects
from labrig.analysis.uncertainty.sources import SCALE
from labrig.data.measurements import Measurements

NO_DISAGREEMENT = frozenset(
    {"shunt", "breakdown", "collection", "transport", "barrier", "hysteresis", "el-response"}
)
"""The causes of flags that do not say that the measurements disagree."""
_GROSS_HYSTERESIS = 0.25
"""Of Pmax. The mean of such scans is no steady curve, so only its scale points to a cause."""
_UNSTEADY = (
    " The cell lags behind a scan or a sweep, though, and a slow response can mimic this loss."
)
_OTHER_LIGHT = 0.05
"""Of Jsc."""
_BEYOND_SIGMAS = 4.0
_LEAST_DIFFERENCE_V = 0.002


@dataclass(frozen=True)
class Difference:
    """One method's subcell Voc less another's."""

    methods: tuple[str, str]
    subcell: str
    difference_V: float
    sigma_V: float

    @property
    def is_significant(self) -> bool:
        return abs(self.difference_V) > max(_BEYOND_SIGMAS * self.sigma_V, _LEAST_DIFFERENCE_V)


@dataclass(frozen=True)
class Flag:
    cause: str
    subject: str | None
    """The detector or the subcell."""
    message: str


@dataclass(frozen=True)
class Agreement:
    differences: tuple[Difference, ...] = ()
    flags: tuple[Flag, ...] = ()
    heating: Heating | None = None


def judge(
    results: Evaluation, effects: Mapping[str, Effects], trials: int, heating: Heating | None
) -> Agreement:
    """The first `trials` effects of every method have the same causes."""
    differences = tuple(_differences(results, effects, trials))
    joint = results.methods.get("joint")
    findings = [f for f in joint.findings if f.is_sure] if isinstance(joint, JointResult) else []
    if any(
        abs(pair.reverse.pmax_W_cm2 / pair.forward.pmax_W_cm2 - 1) > _GROSS_HYSTERESIS
        for pair in hysteresis.widest(results.measurements)
    ):
        findings = [each for each in findings if each.cause.unit is Unit.FACTOR]
    faults = [each for each in findings if not each.is_loss]
    losses = [each for each in findings if each.is_loss]
    # A subcell that is found by difference only mirrors the errors of the others.
    mirrors = {
        (n, s.name) for n, r in results.methods.items() for s in r.subcells if s.by_difference
    }
    own = [d for d in differences if not any((name, d.subcell) in mirrors for name in d.methods)]
    flags = [_fault_flag(f, "" if k else _opening(own)) for k, f in enumerate(faults)]
    if not flags and any(each.is_significant for each in own):
        flags.append(_pattern_flag(own))
    if heating is not None and heating.is_notable:
        message = (
            f"Self-heating: at {1e3 * heating.j_A_cm2:.0f} mA/cm² the EL spectra show the cell "
            f"{heating.rise_K:.1f} ± {heating.sigma_K:.1f} K warmer than at low current, so the "
            "voltages at high current read low. Improve the heat sinking, or use less current."
        )
        flags.append(Flag("heating", None, message))
    caveat = _UNSTEADY * _is_unsteady(results.measurements)
    flags += [
        *(_loss_flag(each, caveat) for each in losses),
        *_shunts(results),
        *_of_the_data(results),
    ]
    return Agreement(differences, tuple(_with_files(flag, results) for flag in flags), heating)


def _with_files(flag: Flag, results: Evaluation) -> Flag:
    """A flag that speaks of the light I-V says which files that is."""
    files = iv.sources(results.measurements.light_ivs)
    if not files or "light I-V" not in flag.message:
        return flag
    return Flag(flag.cause, flag.subject, f"{flag.message} The light I-V is from {files}.")


def _differences(
    results: Evaluation, effects: Mapping[str, Effects], trials: int
) -> Iterator[Difference]:
    for one, other in combinations(effects, 2):
        ours, theirs = results.methods[one].subcells, results.methods[other].subcells
        for i in range(len(ours) if len(ours) == len(theirs) else 0):
            a, b = (effects[name].of(f"subcells.{i}.voc_V") for name in (one, other))
            sigma_V = math.hypot(*(a[:trials] - b[:trials]), *a[trials:], *b[trials:])
            yield Difference((other, one), ours[i].name, theirs[i].voc_V - ours[i].voc_V, sigma_V)


def _worst(differences: Sequence[Difference]) -> Difference:
    return max(differences, key=lambda each: abs(each.difference_V) / (each.sigma_V + 1e-4))


def _opening(differences: Sequence[Difference]) -> str:
    if not differences or abs((worst := _worst(differences)).difference_V) < 2 * worst.sigma_V:
        return "The measurements disagree beyond their uncertainty."
    return (
        f"The methods disagree: for {worst.subcell}, {worst.methods[0]} is "
        f"{1e3 * worst.difference_V:+.1f} ± {1e3 * worst.sigma_V:.1f} mV from {worst.methods[1]}."
    )


def _reason(finding: Finding, words: str) -> str:
    if finding.rivals:
        causes = "; ".join(dict.fromkeys([words, *finding.rivals]))
        return f"Any one of these would explain it: {causes}. The error bars span them all."
    return f"{finding.cause.pattern}, so the likely cause is {words}. The joint fit allows for it."


def _fault_flag(fault: Finding, opening: str) -> Flag:
    cause = fault.cause
    size = f" (by {cause.unit.told(fault.error)})" if cause.unit and fault.error else ""
    return Flag(cause.key, cause.subject, f"{opening} {_reason(fault, cause.words + size)}".strip())


def _is_unsteady(m: Measurements) -> bool:
    return (
        any(scan.correction for scan in m.light_ivs)
        or any(map(drift.is_slow, m.el_drifts))
        or any(abs(pair.index) > hysteresis.NOTABLE for pair in hysteresis.pairs(m))
    )


def _loss_flag(loss: Finding, caveat: str) -> Flag:
    cause, is_in_jsc = loss.cause, loss.cause.key == "breakdown"
    what, change = ("Jsc", loss.jsc_change) if is_in_jsc else ("Pmax", loss.pmax_change)
    size = f"which {'raises' if change > 0 else 'lowers'} {what} by {100 * abs(change):.1f} %"
    size += " under the measured light that shows it most" * loss.is_under_other_light
    opening = f"{cause.pattern}. " * bool(loss.rivals)
    reason = _reason(loss, f"{cause.words}, {size}")
    return Flag(cause.key, cause.subject, opening + reason + caveat)


def _of_the_data(results: Evaluation) -> Iterator[Flag]:
    m = results.measurements
    yield from (Flag("drift", each.name, drift.message(each)) for each in m.el_drifts)
    for pair in hysteresis.widest(m):
        forward, reverse = pair.forward, pair.reverse
        shares = reverse.pmax_W_cm2 / forward.pmax_W_cm2 - 1, reverse.voc_V / forward.voc_V - 1
        if max(map(abs, shares)) > hysteresis.NOTABLE:
            message = (
                f"Hysteresis: the reverse scan differs from the forward one by {shares[0]:+.1%} in "
                f"Pmax and by {1e3 * (reverse.voc_V - forward.voc_V):+.0f} mV in Voc "
                f"({pair.files}). The hysteresis index is {pair.described}. "
            ) + (
                f"The analysis follows the stabilised power in {pair.held.tracking.source}."
                if pair.held
                else "The analysis uses their mean, and its error bars span both. Scan more "
                "slowly, or hold the cell at maximum power until it is steady, as mpp does."
            )
            if abs(in_jsc := reverse.jsc_A_cm2 / forward.jsc_A_cm2 - 1) > _OTHER_LIGHT:
                message += (
                    f" Jsc differs by {in_jsc:+.1%}, so the light may have changed instead. If it "
                    "did, give only the scan that was taken under the stated spectrum."
                )
            yield Flag("hysteresis", None, message)
            break
    else:
        yield from _unsteady_scans(m)
    if "relative-el" in results.methods and len(results.eqe) > 1 and not m.el_unit_is_stated:
        message = (
            "The EL has no stated unit, so it may be raw counts that still hold the spectrometer's "
            "response. That would move voltage between the subcells, and their error bars are "
            "widened to cover it. If the spectra are calibrated, say so with --el-unit."
        )
        yield Flag("el-response", None, message)


def _unsteady_scans(m: Measurements) -> Iterator[Flag]:
    """A scan that is too fast for the ions shows no hysteresis, and is not steady either."""
    for scan in m.light_ivs:
        held, own = stabilised.steady_beside(m, scan), iv.figures(scan.curve)
        if held and own and abs(share := own.pmax_W_cm2 / held.pmax_W_cm2 - 1) > hysteresis.NOTABLE:
            message = (
                f"The scan in {scan.source} differs by {share:+.1%} in Pmax from the stabilised "
                f"power in {held.tracking.source}, so the cell is slow, or it or the light has "
                "changed. The analysis follows the stabilised power."
            )
            yield Flag("hysteresis", None, message)
            return


def _pattern_flag(differences: Sequence[Difference]) -> Flag:
    """Where the joint fit has found no single fault."""
    worst = _worst(differences)
    pair = [each for each in differences if each.methods == worst.methods]
    is_alike = all(abs(d.difference_V - worst.difference_V) < 2 * d.sigma_V for d in pair)
    if is_alike and "absolute-el" in worst.methods:
        reason = f"{SCALE.pattern}, so the likely cause is {SCALE.words}."
        return Flag(SCALE.key, None, f"{_opening(pair)} {reason}")
    return Flag("unknown", worst.subcell, f"{_opening(pair)} No single cause explains it.")


def _shunts(results: Evaluation) -> Iterator[Flag]:
    result = results.methods.get(results.headline or "")
    for i, diodes in enumerate(result.cell.subcells if result else ()):
        assert result is not None
        known = result.uncertainty.get(f"cell.subcells.{i}.shunt_ohm_cm2")
        subcell = result.subcells[i]
        lit_A_cm2 = max(-subcell.light_curve.j_A_cm2.min(), 0.01)
        lost = subcell.voc_V / diodes.shunt_ohm_cm2 / lit_A_cm2
        if known and lost > NOTABLE_SHUNT and known.sigma < diodes.shunt_ohm_cm2 / 4:
            rounded = float(f"{diodes.shunt_ohm_cm2:.2g}")
            message = (
                f"At low current the voltage of {subcell.name} falls below its diodes', so the "
                f"likely cause is a shunt in {subcell.name}: {rounded:g} "
                f"Ω cm², which passes {1e3 * lost * lit_A_cm2:.2g} mA/cm² at open circuit."
            )
            yield Flag("shunt", subcell.name, message)
