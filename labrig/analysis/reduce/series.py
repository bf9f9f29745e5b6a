"""Spectrometric and Suns-Voc runs to curves and voltages under lights that were set on purpose."""

from dataclasses import replace

import numpy as np

from labrig.analysis.reduce.common import with_warnings
from labrig.analysis.reduce.light import illumination
from labrig.data.measurements import IvCurve, Measurements, SeriesIv, SunsVoc
from labrig.data.run import Run


def reduce_spectrometric(run: Run, so_far: Measurements) -> Measurements:
    columns, curves = run.columns, []
    numbers = np.unique(columns["curve"][run.trusted])
    # A curve is checked after its last point, so that of an unfinished run may be spoilt.
    checked = numbers if run.status == "finished" else numbers[:-1]
    points = [np.flatnonzero(run.trusted & (columns["curve"] == number)) for number in checked]
    if not points:
        return so_far
    whole = illumination(run, np.array([own[0] for own in points]))
    for k, own in enumerate(points):
        own = own[np.argsort(columns["voltage_V"][own])]
        curve = IvCurve(
            columns["voltage_V"][own], columns["current_A"][own] / run.sample["area_cm2"]
        )
        light = replace(
            whole,
            photocurrents_A_cm2=whole.photocurrents_A_cm2[:, [k]],
            levels=None if whole.levels is None else whole.levels[:, [k]],
        )
        curves.append(SeriesIv(curve, light, f"{run.path.name}, curve {k + 1}", "forward"))
    return _described(
        run, replace(so_far, iv_series=(*so_far.iv_series, *curves)), bool(whole.lamps)
    )


def reduce_suns_voc(run: Run, so_far: Measurements) -> Measurements:
    points = np.flatnonzero(run.trusted)
    found = SunsVoc(run.columns["voltage_V"][points], illumination(run, points), run.path.name)
    return _described(
        run, replace(so_far, suns_voc=(*so_far.suns_voc, found)), bool(found.light.lamps)
    )


def _described(run: Run, so_far: Measurements, is_calibrated: bool) -> Measurements:
    if not is_calibrated:
        so_far = with_warnings(
            so_far,
            f"The lights of {run.path.name} are not calibrated, so its photocurrents rest on "
            "max_flux_mA_cm2 and on a flux that is proportional to the drive. Run "
            "`labrig calibrate source`, and measure again.",
        )
    first = np.flatnonzero(run.trusted)[0]
    standard_A_cm2 = run.columns["photocurrents_A_cm2"][first] / run.columns["suns"][first]
    return replace(
        so_far,
        standard_A_cm2=so_far.standard_A_cm2 or tuple(np.atleast_1d(standard_A_cm2).tolist()),
        bandgaps_eV=tuple(subcell["bandgap_eV"] for subcell in run.sample["subcell"]),
    )
