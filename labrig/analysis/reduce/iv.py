"""Dark and light I-V runs to curves."""

from dataclasses import replace

import numpy as np

from labrig.analysis import iv
from labrig.analysis.reduce.common import with_systematics, with_warnings
from labrig.analysis.reduce.light import spectrum_of
from labrig.data.measurements import Direction, IvCurve, LightIv, Measurements, Systematic
from labrig.data.run import Run
from labrig.errors import AnalysisError


def reduce_dark(run: Run, so_far: Measurements) -> Measurements:
    return replace(so_far, dark_iv=_curve(run))


def reduce_light(run: Run, so_far: Measurements) -> Measurements:
    if run.status != "finished":
        raise AnalysisError("a curve with a gap in it would give a wrong fill factor")
    spectrum, sigma = spectrum_of(run, run.columns["drives_A"][run.trusted][0])
    if not so_far.light_ivs:
        so_far = with_systematics(so_far, Systematic("spectrum", "solar simulator", sigma))
    light = LightIv(_curve(run), spectrum, _direction(run), source=run.path.name)
    return replace(so_far, light_ivs=(*so_far.light_ivs, light))


def without_repeats(so_far: Measurements) -> Measurements:
    """Under each light the latest scan counts, with the latest opposite one if they form a pair.

    The lights stay in the order in which they were first used. A curve that has no figures
    supersedes nothing.
    """
    by_light: list[list[LightIv]] = []
    for scan in so_far.light_ivs:
        if same := next((each for each in by_light if _is_same_light(each[0], scan)), None):
            same.append(scan)
        else:
            by_light.append([scan])
    kept: list[LightIv] = []
    for scans in by_light:
        *earlier, latest = [scan for scan in scans if iv.figures(scan.curve)] or scans[-1:]
        opposite = [scan for scan in earlier if scan.direction != latest.direction][-1:]
        pair = iv.opposed([*opposite, latest])[-1]
        repeated = [scan for scan in earlier if scan not in pair]
        kept += [scan for scan in scans if scan not in repeated]
        for scan in repeated:
            so_far = with_warnings(
                so_far,
                f"{scan.source} was left out: {latest.source} is a later light I-V under the same "
                f"light. To use the earlier one, give --exclude {latest.source}.",
            )
    return replace(so_far, light_ivs=tuple(kept))


def _is_same_light(one: LightIv, other: LightIv) -> bool:
    assert one.spectrum and other.spectrum
    return iv.is_under(one, other.spectrum) and iv.is_under(other, one.spectrum)


def _direction(run: Run) -> Direction | None:
    """Of the voltage steps. The Voc that is read before them is not part of the scan."""
    set_V = run.columns["set_voltage_V"][run.trusted]
    steps_V = np.diff(set_V[np.isfinite(set_V)])
    rises, falls = (steps_V > 0).any(), (steps_V < 0).any()
    return None if rises == falls else "forward" if rises else "reverse"


def _curve(run: Run) -> IvCurve:
    v_V, current_A = (run.columns[name][run.trusted] for name in ("voltage_V", "current_A"))
    order = np.argsort(v_V)
    return IvCurve(v_V[order], current_A[order] / run.sample["area_cm2"])
