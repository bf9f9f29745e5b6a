"""A pulsed-voc run to its traces and its steady voltages."""

from dataclasses import replace

import numpy as np

from labrig.analysis.reduce import common
from labrig.analysis.reduce.photocurrents import Kind, photocurrents_A_cm2, points
from labrig.data.measurements import Measurements, Pulse, SteadyVoc
from labrig.data.run import Run
from labrig.errors import AnalysisError

_WORST_GAIN_ERROR = 0.05
_LEFTOVER_V = 0.002
"""With more on the cell before a pulse, its dark subcells cannot be taken to be at 0 V."""


def reduce(run: Run, so_far: Measurements) -> Measurements:
    columns = run.columns
    if not (is_steady := points(run, Kind.STEADY_VOC)).any():
        raise AnalysisError("it ended before the steady Voc was read")
    lit_A_cm2 = photocurrents_A_cm2(run).T.tolist()
    brightest, *series = (
        SteadyVoc(tuple(lit_A_cm2[i]), float(columns["voltage_V"][i]))
        for i in np.flatnonzero(is_steady)
    )
    pulses, warnings = [], []
    for i in np.flatnonzero(points(run, Kind.PULSE)):
        subcell, width_s = int(columns["subcell"][i]), float(columns["width_s"][i])
        name = run.sample["subcell"][subcell]["name"]
        time_s, v_V = columns["trace_time_s"][i], columns["trace_V"][i]
        before_V = v_V[time_s < -0.02 * width_s]
        if scale := _scale(run, columns["screen_V"][i]):
            gain, zero_V = scale
        else:
            gain, zero_V = 1.0, float(before_V.mean())
            warnings.append(
                "The oscilloscope could not be checked against the source-measure unit, so its "
                "gain error, often 1 to 2 %, is in the coupling method's voltages. Keep both on "
                "the cell in the pulse route, and check the probe's attenuation."
            )
        leftover_V = before_V.mean() - zero_V
        if abs(leftover_V) > _LEFTOVER_V + 4 * before_V.std() / np.sqrt(before_V.size):
            warnings.append(
                f"A pulse on subcell '{name}' is left out, because the cell still held charge "
                "before it. Raise rest_s, and shut out the room's light."
            )
            continue
        pulses.append(Pulse(subcell, tuple(lit_A_cm2[i]), width_s, time_s, (v_V - zero_V) / gain))
    so_far = common.with_warnings(so_far, *warnings)
    return replace(so_far, pulses=tuple(pulses), steady_voc=brightest, voc_series=tuple(series))


def _scale(run: Run, screen_V: float) -> tuple[float, float] | None:
    """The oscilloscope's gain and zero on this range, from the traces of known voltages."""
    known = points(run, Kind.SCOPE_REFERENCE) & (run.columns["screen_V"] == screen_V)
    true_V = run.columns["voltage_V"][known]
    if true_V.size < 2 or np.ptp(true_V) < 0.05:
        return None
    # Over the part of the record in which a plateau would lie.
    is_late = run.columns["trace_time_s"][known] > 0.1 * run.columns["width_s"][known, None]
    gain, zero_V = np.polyfit(true_V, run.columns["trace_V"][known].mean(axis=1, where=is_late), 1)
    return (float(gain), float(zero_V)) if abs(gain - 1) < _WORST_GAIN_ERROR else None
