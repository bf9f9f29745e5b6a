"""Dark and light I-V runs to curves."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from labrig.analysis import iv, stabilised
from labrig.analysis.reduce.common import with_systematics, with_warnings
from labrig.analysis.reduce.light import spectrum_of, stand_in_of
from labrig.data.measurements import Direction, IvCurve, LightIv, Measurements, Systematic
from labrig.data.run import Run
from labrig.errors import AnalysisError

_SAME_VOC_V, _SAME_VOC_STEPS = 0.003, 0.1
"""A Voc that was read before a scan is a point of its curve only if it lies this close to it, or
within this share of the step across which the curve's own Voc is interpolated."""


@dataclass(frozen=True, eq=False)
class Scan:
    rows: NDArray[np.intp]
    """Its places in the run's columns."""
    curve: IvCurve
    direction: Direction | None
    rate_V_s: float | None
    """The mean, as it was measured."""
    drift_V: float
    """Its own Voc less the one that was read before it, or 0 if they agree."""


def scans(run: Run) -> list[Scan]:
    """Those of a run that `LightIv.scan` has taken. Each begins with its Voc."""
    rows = np.flatnonzero(run.trusted)
    starts = np.flatnonzero(run.columns["set_current_A"][rows] == 0)
    return [_scan(run, each) for each in np.split(rows, starts[starts > 0]) if each.size]


def reduce_dark(run: Run, so_far: Measurements) -> Measurements:
    return replace(so_far, dark_iv=_curve(run, np.flatnonzero(run.trusted)))


def reduce_light(run: Run, so_far: Measurements) -> Measurements:
    if run.status != "finished":
        raise AnalysisError("a curve with a gap in it would give a wrong fill factor")
    drives_A = run.columns["drives_A"][run.trusted][0]
    (spectrum, sigma), lamps = spectrum_of(run, drives_A), stand_in_of(run, drives_A)
    if not so_far.light_ivs:
        so_far = with_systematics(so_far, Systematic("spectrum", "solar simulator", sigma))
    found = scans(run)
    if len(found) == 1 and found[0].drift_V:
        so_far = with_warnings(
            so_far,
            f"The Voc changed by {1e3 * found[0].drift_V:+.0f} mV during {run.path.name}, so the "
            "scan may not show the cell's steady state. If the cell is slow, scan it with "
            'direction = "both", and measure mpp.',
        )
    lights = (
        LightIv(
            scan.curve,
            spectrum,
            scan.direction,
            source=run.path.name,
            rate_V_s=scan.rate_V_s,
            lamps=lamps,
            started_s=run.started_s,
        )
        for scan in found
    )
    return replace(so_far, light_ivs=(*so_far.light_ivs, *lights))


def without_repeats(so_far: Measurements) -> Measurements:
    """Under each light the latest scan counts, with the latest opposite one if they form a pair.

    The lights stay in the order in which they were first used. A curve that has no figures
    supersedes nothing. Those that are kept are tied to any steady measurement under their light.
    """
    by_light: list[list[LightIv]] = []
    for scan in so_far.light_ivs:
        if same := next((each for each in by_light if _is_same_light(each[0], scan)), None):
            same.append(scan)
        else:
            by_light.append([scan])
    kept: list[LightIv] = []
    for under_one in by_light:
        *earlier, latest = [scan for scan in under_one if iv.figures(scan.curve)] or under_one[-1:]
        opposite = [scan for scan in earlier if scan.direction != latest.direction][-1:]
        pair = iv.opposed([*opposite, latest])[-1]
        repeated = [scan for scan in earlier if scan not in pair]
        kept += [scan for scan in under_one if scan not in repeated]
        for scan in repeated:
            so_far = with_warnings(
                so_far,
                f"{scan.source} was left out: {latest.source} is a later light I-V under the same "
                f"light. To use the earlier one, give --exclude {latest.source}.",
            )
    return stabilised.with_corrections(replace(so_far, light_ivs=tuple(kept)))


def _is_same_light(one: LightIv, other: LightIv) -> bool:
    assert one.spectrum and other.spectrum
    if (one.lamps is None) != (other.lamps is None):
        return False
    return iv.is_under(one, other.spectrum) and iv.is_under(other, one.spectrum)


def _scan(run: Run, rows: NDArray[np.intp]) -> Scan:
    swept = _curve(run, rows[1:])
    drift_V = _drift_V(swept, float(run.columns["voltage_V"][rows[0]]))
    # A line from there to the Voc would pass for the knee.
    ends_early = rows.size > 1 and np.argmin(swept.v_V * swept.j_A_cm2) == rows.size - 2
    curve = swept if drift_V or ends_early else _curve(run, rows)
    steps = rows[np.isfinite(run.columns["set_voltage_V"][rows])]
    if steps.size < 2:
        return Scan(rows, curve, None, None, drift_V)
    steps_V, steps_s = (np.diff(run.columns[name][steps]) for name in ("set_voltage_V", "time_s"))
    rises, falls = (steps_V > 0).any(), (steps_V < 0).any()
    direction: Direction | None = None if rises == falls else "forward" if rises else "reverse"
    # The median, since one of the steps may hold a pause.
    rate_V_s = float(np.abs(steps_V).mean() / np.median(steps_s))
    return Scan(rows, curve, direction, rate_V_s, drift_V)


def _drift_V(swept: IvCurve, before_V: float) -> float:
    if swept.v_V.size < 2 or (own := iv.figures(swept)) is None:
        return 0.0
    above = int(np.searchsorted(swept.v_V, own.voc_V))
    step_V = float(np.ptp(swept.v_V[above - 1 : above + 1]))
    drift_V = own.voc_V - before_V
    return drift_V if abs(drift_V) > max(_SAME_VOC_V, _SAME_VOC_STEPS * step_V) else 0.0


def _curve(run: Run, rows: NDArray[np.intp]) -> IvCurve:
    v_V, current_A = (run.columns[name][rows] for name in ("voltage_V", "current_A"))
    order = np.argsort(v_V)
    return IvCurve(v_V[order], current_A[order] / run.sample["area_cm2"])
