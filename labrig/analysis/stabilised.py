"""The stabilised power of a tracked cell, and whether it is steady.

It is steady if the best voltage was held before and after both of its neighbours, each of those
holds settled, the two visits agree, and nothing else in the later half of the run says otherwise.
At a fixed voltage the power can settle in the same way, but it is not known to be the maximum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from calibration.spectra import Spectrum
from labrig.analysis import iv
from labrig.data.measurements import LightIv, Measurements
from labrig.data.tracking import Correction, Hold, Tracking

_ROUND = 4
"""The holds of one round: the best voltage twice, and each neighbour once."""
_SAME_VISIT = 0.002
"""The most by which two visits to the best voltage may differ, however far apart they are."""
_SAME_POWER = 0.003
_LARGEST_JUMP = 0.005
_OVERDUE = 2.0
"""An unfinished last hold has failed to settle once it is this many times as long as any before."""
_VOC_SHARE = 1 / 3
"""Of the power's allowed drift."""
_SAME_VOC_V = 0.001
_SAME_SITTING_S = 6 * 3600.0
"""A scan that lies further from the end of a tracking may be of a cell that has aged."""


@dataclass(frozen=True, eq=False)
class Stabilised:
    tracking: Tracking
    pmax_W_cm2: float
    vmp_V: float
    voc_V: float | None
    """None unless it settled too."""
    why_unsteady: str
    """A clause. It is empty for a power that has settled."""
    incident_W_cm2: float | None = None

    @property
    def has_settled(self) -> bool:
        return not self.why_unsteady

    @property
    def is_steady(self) -> bool:
        """Whether it is the maximum power of the steady state."""
        return self.has_settled and not self.tracking.is_fixed

    @property
    def efficiency(self) -> float | None:
        return self.pmax_W_cm2 / self.incident_W_cm2 if self.incident_W_cm2 else None


def of(measurements: Measurements, spectrum: Spectrum) -> Stabilised | None:
    """The latest under the spectrum of the analysis, or else the latest of all."""
    found = under(measurements, spectrum)
    return found or next(map(judge, _by_preference(measurements.trackings)), None)


def under(measurements: Measurements, spectrum: Spectrum) -> Stabilised | None:
    """The latest under this spectrum, whose total power the efficiency then refers to."""
    for tracking in _by_preference(measurements.trackings):
        if iv.is_under(tracking, spectrum):
            found = judge(tracking)
            return replace(found, incident_W_cm2=spectrum.incident_W_cm2 or found.incident_W_cm2)
    return None


def _by_preference(trackings: Sequence[Tracking]) -> list[Tracking]:
    """The latest first, and one at a fixed voltage only after all that looked for the maximum."""
    return sorted(trackings, key=lambda tracking: not tracking.is_fixed)[::-1]


def beside(measurements: Measurements, scans: Sequence[LightIv]) -> Measurements:
    """With only the trackings that looked for the maximum in the sitting of one of these scans.

    Without any scan, every sitting counts.
    """
    near = (t for t in measurements.trackings if not scans or any(_is_near(t, s) for s in scans))
    return replace(measurements, trackings=tuple(t for t in near if not t.is_fixed))


def _is_near(tracking: Tracking, scan: LightIv) -> bool:
    if scan.started_s is None:
        return True
    start_s, end_s = tracking.span_s
    apart_s = scan.started_s - end_s if scan.started_s > start_s else end_s - scan.started_s
    return apart_s <= _SAME_SITTING_S


def steady_beside(measurements: Measurements, scan: LightIv) -> Stabilised | None:
    """The latest measurement in the sitting and under the very light of this scan, if steady."""
    if scan.started_s is None:  # a file, which is never tied
        return None
    return _steady_alike(beside(measurements, [scan]), scan)


def _steady_alike(measurements: Measurements, scan: LightIv) -> Stabilised | None:
    alike = tuple(t for t in measurements.trackings if (t.lamps is None) == (scan.lamps is None))
    held = scan.spectrum and under(replace(measurements, trackings=alike), scan.spectrum)
    return held if held and held.is_steady else None


def judge(tracking: Tracking) -> Stabilised:
    holds, limit_per_s = _complete(tracking), tracking.max_drift_per_s
    if last_round := _last_round(holds, tracking.is_fixed):
        vmp_V, pmax_W_cm2 = _vertex(last_round)
        why = next(_objections(tracking, last_round, pmax_W_cm2), "")
    else:
        why = _drifting(holds[-1:], limit_per_s)
        goal = (
            "its drift had been judged twice"
            if tracking.is_fixed
            else "the maximum had been found and held again"
        )
        why = why or f"the run ended before {goal}"
    if why:  # what the cell gave at the end, since an earlier power may be gone
        judged = [hold for hold in tracking.holds if np.isfinite(hold.sigma_per_s)]
        last = (judged or tracking.holds)[-1]
        vmp_V, pmax_W_cm2 = last.v_V, last.value
    voc = tracking.open_circuit
    voc_V = voc.value if voc and _has_settled(voc, _VOC_SHARE * limit_per_s) else None
    return Stabilised(tracking, pmax_W_cm2, vmp_V, voc_V, why, tracking.spectrum.incident_W_cm2)


def _complete(tracking: Tracking) -> tuple[Hold, ...]:
    """The holds, without a last one that the end of the run has cut short."""
    *earlier, last = tracking.holds
    longest_s = max((hold.end_s - hold.start_s for hold in earlier[-_ROUND:]), default=0.0)
    is_overdue = last.end_s - last.start_s >= _OVERDUE * longest_s
    is_whole = is_overdue or _has_settled(last, tracking.max_drift_per_s)
    return tracking.holds if is_whole else tuple(earlier)


def _last_round(holds: Sequence[Hold], is_fixed: bool) -> Sequence[Hold]:
    """Empty if none is complete. At a fixed voltage any two holds make a round."""
    if is_fixed:
        return holds[-2:] if len(holds) > 1 else ()
    rounds = (holds[end - _ROUND : end] for end in range(len(holds), _ROUND - 1, -1))
    return next(filter(_surrounds_the_maximum, rounds), ())


def _surrounds_the_maximum(holds: Sequence[Hold]) -> bool:
    *earlier, last = holds
    low, middle, high = sorted(earlier, key=lambda hold: hold.set_V)
    is_between = low.set_V < middle.set_V == last.set_V < high.set_V
    return is_between and max(low.value, high.value) <= max(middle.value, last.value)


def _vertex(holds: Sequence[Hold]) -> tuple[float, float]:
    """Of the parabola through the last hold and its neighbours: the voltage and the power."""
    last = holds[-1]
    three = [last, *(hold for hold in holds if hold.set_V != last.set_V)]
    if len(three) == 1 or any(hold.value >= last.value for hold in three[1:]):
        best = max(three, key=lambda hold: hold.value)
        return best.v_V, best.value
    parabola = Polynomial.fit([hold.v_V for hold in three], [hold.value for hold in three], 2)
    vmp_V = float(parabola.deriv().roots()[0])
    return vmp_V, float(parabola(vmp_V))


def _objections(tracking: Tracking, holds: Sequence[Hold], pmax_W_cm2: float) -> Iterator[str]:
    last, limit_per_s = holds[-1], tracking.max_drift_per_s
    if abs(tracking.jump) > _LARGEST_JUMP:
        yield f"it jumped by {tracking.jump:+.1%}, as it does when the light or a contact changes"
    later = [hold for hold in _complete(tracking) if hold.start_s > last.start_s]
    if why := _drifting([*holds, *later], limit_per_s):
        yield why
    first = next(hold for hold in holds if hold.set_V == last.set_V)
    if abs(last.value / first.value - 1) > min(
        limit_per_s * (last.end_s - first.end_s), _SAME_VISIT
    ):
        yield _changed(first, last)
    if pmax_W_cm2 > (1 + _SAME_POWER) * last.value:
        yield "its maximum lies well between the voltages that were held, so step_V is too large"
    # A drift that is too slow to show in one hold adds up.
    halfway_s = (tracking.holds[0].start_s + tracking.holds[-1].end_s) / 2
    for hold in tracking.holds:
        if hold.end_s > halfway_s and _has_settled(hold, limit_per_s):
            change = hold.value / last.value - 1
            if (abs(change) if hold.set_V == last.set_V else change) > _SAME_POWER:
                yield _changed(*sorted((hold, last), key=lambda each: each.end_s))


def _changed(first: Hold, last: Hold) -> str:
    minutes = (last.end_s - first.end_s) / 60
    return f"it changed by {last.value / first.value - 1:+.2%} in {minutes:,.0f} min"


def _has_settled(hold: Hold, limit_per_s: float) -> bool:
    return abs(hold.drift_per_s) + 2 * hold.sigma_per_s <= limit_per_s


def _drifting(holds: Sequence[Hold], limit_per_s: float) -> str:
    """What is wrong with the last of these holds that has not settled, if there is one."""
    for hold in reversed(holds):
        if np.isinf(hold.sigma_per_s):
            return "the run ended too soon to judge its drift"
        if not _has_settled(hold, limit_per_s):
            return (
                f"at {hold.v_V:.3f} V it drifted by {6e3 * hold.drift_per_s:+.3f} ± "
                f"{6e3 * hold.sigma_per_s:.3f} % a minute, which is not surely within "
                f"{6e3 * limit_per_s:.3g} %"
            )
    return ""


def with_corrections(measurements: Measurements) -> Measurements:
    """Each light I-V that differs from a steady measurement under its light is tied to that."""
    corrections: dict[LightIv, Correction] = {}
    scans, warnings = measurements.light_ivs, list(measurements.warnings)
    for group, mean in zip(iv.opposed(scans), iv.steady(scans), strict=True):
        held, scanned = steady_beside(measurements, mean), iv.figures(mean.curve)
        if (
            not held
            and (distant := _steady_alike(measurements, mean))
            and not _is_near(distant.tracking, mean)
        ):
            warnings.append(
                f"The stabilised power in {distant.tracking.source} was measured over "
                f"{_SAME_SITTING_S / 3600:g} h from {iv.sources(group)}, and the cell may have "
                "changed meanwhile. So the methods follow the scan alone."
            )
        if not (held and scanned):
            continue
        voc_V = held.voc_V and held.voc_V - scanned.voc_V
        each = filter(None, (iv.figures(scan.curve) for scan in group))
        in_power = max(abs(one.pmax_W_cm2 / held.pmax_W_cm2 - 1) for one in each)
        if in_power > _SAME_POWER or abs(voc_V or 0.0) > _SAME_VOC_V:
            jmp = held.pmax_W_cm2 / held.vmp_V / scanned.jmp_A_cm2
            found = Correction(voc_V, held.vmp_V - scanned.vmp_V, jmp, max(in_power, abs(jmp - 1)))
            corrections |= dict.fromkeys(group, found)
    tied = tuple(replace(s, correction=corrections[s]) if s in corrections else s for s in scans)
    return replace(measurements, light_ivs=tied, warnings=tuple(warnings))
