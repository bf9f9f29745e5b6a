"""A run of mpp to its holds."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from labrig.analysis import stabilised
from labrig.analysis.reduce.common import with_warnings
from labrig.analysis.reduce.light import spectrum_of, stand_in_of
from labrig.data.measurements import Array, Measurements
from labrig.data.run import Run
from labrig.data.tracking import Hold, Tracking
from labrig.errors import AnalysisError

Rows = NDArray[np.intp]

_WINDOW_S, _WINDOW_SHARE, _FEWEST_READINGS = 30.0, 1 / 3, 6
"""A hold is judged by its last 30 s, or by its last third if that is longer."""
_LEAST_JUMP, _ABRUPT = 0.002, 8.0
"""A jump is a change of this share, and of this many times the hold's usual change."""
_PLOTTED = 1000
"""The stretches of a run, of each of which the highest and the lowest power are kept."""


def reduce(run: Run, so_far: Measurements) -> Measurements:
    columns = run.columns
    rows = np.flatnonzero(run.trusted & (columns["hold"] > 0))
    is_held = np.isfinite(columns["set_voltage_V"][rows])
    # The first point after the dark is a hold of its own, and tells nothing.
    tracked = rows[is_held & (columns["after_dark"][rows] != 1)]
    if not tracked.size:
        raise AnalysisError("it ended before its first hold")
    gaps = np.flatnonzero(columns["after_dark"] == 1)
    gaps = gaps[(gaps > tracked[0]) & (gaps < tracked[-1])]
    stays = _stays(run, tracked[tracked > gaps.max(initial=-1)])
    power_W_cm2 = columns["power_W"] / run.sample["area_cm2"]
    # Only a run that finished has shown that its lights were still on.
    is_closed = run.status == "finished" and run.trusted[-1]
    is_closed = is_closed and columns["hold"][-1] == columns["after_dark"][-1] == 0
    at_voc = _stays(run, rows[~is_held])[-1] if is_closed else None
    shown, drives_A = _extremes(power_W_cm2, rows[is_held]), columns["drives_A"][rows[0]]
    tracking = Tracking(
        spectrum=spectrum_of(run, drives_A)[0],
        holds=tuple(_hold(run, each, power_W_cm2) for each in stays),
        open_circuit=None if at_voc is None else _hold(run, at_voc, columns["voltage_V"]),
        max_drift_per_s=run.parameters["max_drift_per_min"] / 60,
        jump=sum(_jump(power_W_cm2[each]) for each in stays),
        time_s=columns["time_s"][shown],
        v_V=columns["voltage_V"][shown],
        power_W_cm2=power_W_cm2[shown],
        span_s=(run.started_s, run.started_s + run.duration_s),
        is_fixed=bool(run.parameters.get("hold_V")),
        gaps_s=tuple(columns["time_s"][gaps].tolist()),
        source=run.path.name,
        lamps=stand_in_of(run, drives_A),
    )
    if why := stabilised.judge(tracking).why_unsteady:
        since = " Only what follows the last interruption counts." * bool(gaps.size)
        so_far = with_warnings(so_far, f"The power in {run.path.name} is not steady: {why}.{since}")
    return replace(so_far, trackings=(*so_far.trackings, tracking))


def _stays(run: Run, rows: Rows) -> list[Rows]:
    return np.split(rows, 1 + np.flatnonzero(np.diff(run.columns["hold"][rows])))


def _hold(run: Run, rows: Rows, values: Array) -> Hold:
    time_s, last = run.columns["time_s"][rows], rows[-1]
    start_s, end_s = float(time_s[0]), float(time_s[-1])
    set_V, v_V = (float(run.columns[name][last]) for name in ("set_voltage_V", "voltage_V"))
    if end_s - start_s < _WINDOW_S or rows.size < _FEWEST_READINGS:
        return Hold(start_s, end_s, set_V, v_V, float(values[last]), 0.0, math.inf)
    is_late = time_s >= end_s - max(_WINDOW_S, _WINDOW_SHARE * (end_s - start_s))
    is_late[-_FEWEST_READINGS:] = True
    line, covariance = np.polyfit(time_s[is_late] - end_s, values[rows[is_late]], 1, cov=True)
    slope, value = line.tolist()
    sigma = math.sqrt(covariance[0, 0])
    return Hold(start_s, end_s, set_V, v_V, value, slope / value, sigma / abs(value))


def _jump(powers: Array) -> float:
    """The sum of a hold's abrupt relative changes, so that a flicker counts for nothing."""
    if powers.size < _FEWEST_READINGS or powers.min() <= 0:
        return 0.0
    changes = np.diff(np.log(powers))
    is_abrupt = abs(changes) > max(_LEAST_JUMP, _ABRUPT * float(np.median(abs(changes))))
    # After a step of the voltage the changes die away, whereas a jump exceeds the one before it.
    is_growing = np.diff(abs(changes), prepend=np.inf) > _LEAST_JUMP
    is_abrupt &= np.logical_or.accumulate(is_growing)
    return float(changes[is_abrupt].sum())


def _extremes(values: Array, rows: Rows) -> Rows:
    if rows.size <= 2 * _PLOTTED:
        return rows
    parts = np.array_split(rows, _PLOTTED)
    return np.unique(
        [part[pick(values[part])] for part in parts for pick in (np.argmin, np.argmax)]
    )
