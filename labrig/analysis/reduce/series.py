"""Spectrometric and Suns-Voc runs to curves and voltages under lights that were set on purpose."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration.spectra import reference_spectrum
from labrig.analysis.reduce import iv
from labrig.analysis.reduce.common import with_warnings
from labrig.analysis.reduce.light import illumination
from labrig.data.measurements import (
    EqeCurve,
    Illumination,
    Matching,
    Measurements,
    SeriesIv,
    SunsVoc,
)
from labrig.data.run import Run
from labrig.errors import AnalysisError
from labrig.physics.photocurrent import photocurrent_A_cm2


def reduce_spectrometric(run: Run, so_far: Measurements) -> Measurements:
    numbers, scans = run.columns["curve"], iv.scans(run)
    if run.status != "finished":
        # A curve is checked after its last point, so the one that was under way may be spoilt.
        scans = [scan for scan in scans if numbers[scan.rows[0]] != numbers[scans[-1].rows[0]]]
    if not scans:
        raise AnalysisError("it has no whole curve")
    so_far, light = _lit(run, np.array([scan.rows[0] for scan in scans]), so_far)
    curves = []
    for k, scan in enumerate(scans):
        levels = None if light.levels is None else light.levels[:, [k]]
        own = Illumination(light.photocurrents_A_cm2[:, [k]], light.lamps, levels)
        way = f", {scan.direction}" if run.parameters["direction"] == "both" else ""
        source = f"{run.path.name}, curve {numbers[scan.rows[0]]:.0f}{way}"
        curves.append(SeriesIv(scan.curve, own, source, scan.direction))
    return replace(so_far, iv_series=(*so_far.iv_series, *curves))


def reduce_suns_voc(run: Run, so_far: Measurements) -> Measurements:
    if run.status != "finished":
        raise AnalysisError("its lights are checked after its last point, which is missing")
    points = np.flatnonzero(run.trusted)
    so_far, light = _lit(run, points, so_far)
    found = SunsVoc(run.columns["voltage_V"][points], light, run.path.name)
    return replace(so_far, suns_voc=(*so_far.suns_voc, found))


def _lit(
    run: Run, points: NDArray[np.intp], so_far: Measurements
) -> tuple[Measurements, Illumination]:
    """With the light of these rows. All runs share the first one's scale of photocurrents."""
    matching, light = so_far.matching or _matching(run), illumination(run, points)
    if light.levels is None:
        so_far = with_warnings(
            so_far,
            f"The lights of {run.path.name} are not calibrated, so its photocurrents rest on "
            "max_flux_mA_cm2 and on a flux that is proportional to the drive. Run "
            "`labrig calibrate source`, and measure again.",
        )
    else:
        per_level = [
            [photocurrent_A_cm2(eqe, lamp) for lamp in light.lamps] for eqe in matching.eqe
        ]
        light = replace(light, photocurrents_A_cm2=np.array(per_level) @ light.levels)
    described = replace(
        so_far,
        matching=matching,
        standard_A_cm2=tuple(photocurrent_A_cm2(eqe, matching.standard) for eqe in matching.eqe),
        bandgaps_eV=tuple(subcell["bandgap_eV"] for subcell in run.sample["subcell"]),
    )
    return described, light


def _matching(run: Run) -> Matching:
    curves = run.responses["curves"]
    eqe = tuple(EqeCurve(np.array(c["wavelength_nm"]), np.array(c["eqe"])) for c in curves)
    return Matching(reference_spectrum(run.parameters["spectrum"]), eqe)
