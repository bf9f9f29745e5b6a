"""Spectrometric and Suns-Voc runs to curves and voltages under lights that were set on purpose."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration.spectra import reference_spectrum
from labrig.analysis.reduce import iv
from labrig.analysis.reduce.common import with_warnings
from labrig.analysis.reduce.light import illumination, stored_eqe
from labrig.data.measurements import (
    Illumination,
    Matching,
    Measurements,
    SeriesIv,
    SunsVoc,
)
from labrig.data.run import Run
from labrig.errors import AnalysisError
from labrig.physics.photocurrent import photocurrent_A_cm2

_NOTABLE_LAG, _LARGEST_LAG = 0.003, 0.015
"""Shares of the current at the maximum power point. A hold shows only part of a very slow lag."""


def reduce_spectrometric(run: Run, so_far: Measurements) -> Measurements:
    is_held = np.isfinite(run.columns["held_s"])
    numbers, scans = run.columns["curve"], iv.scans(_without(run, is_held))
    holds = np.flatnonzero(run.trusted & is_held)
    if run.status != "finished":
        # A curve is checked after its last point, so the one that was under way may be spoilt.
        scans = [scan for scan in scans if numbers[scan.rows[0]] != numbers[scans[-1].rows[0]]]
    if not scans:
        raise AnalysisError("it has no whole curve")
    lag, warnings = _lag(run, scans, holds)
    so_far = with_warnings(so_far, *warnings)
    so_far, light = _lit(run, np.array([scan.rows[0] for scan in scans]), so_far)
    curves = []
    for k, scan in enumerate(scans):
        levels = None if light.levels is None else light.levels[:, [k]]
        own = Illumination(light.photocurrents_A_cm2[:, [k]], light.lamps, levels)
        way = f", {scan.direction}" if run.parameters["direction"] == "both" else ""
        source = f"{run.path.name}, curve {numbers[scan.rows[0]]:.0f}{way}"
        curves.append(SeriesIv(scan.curve, own, source, scan.direction, lag))
    return replace(so_far, iv_series=(*so_far.iv_series, *curves))


def _without(run: Run, rows: NDArray[np.bool_]) -> Run:
    """With a flag on these rows, so that the others keep their places."""
    flags = np.where(rows, run.flag_bits["unsettled"], run.columns["flags"])
    return replace(run, columns={**run.columns, "flags": flags})


def _lag(run: Run, scans: Sequence[iv.Scan], holds: NDArray[np.intp]) -> tuple[float, list[str]]:
    """Compare each held point with the scans of its curve. A large lag is an AnalysisError."""
    columns, lags = run.columns, {}
    for row in holds:
        own = [s.curve for s in scans if columns["curve"][s.rows[0]] == columns["curve"][row]]
        if own:
            scanned = [np.interp(columns["voltage_V"][row], c.v_V, c.j_A_cm2) for c in own]
            lags[row] = columns["current_A"][row] / run.sample["area_cm2"] / np.mean(scanned) - 1
    worst = max(lags, key=lambda row: abs(lags[row]), default=None)
    if worst is None or abs(lags[worst]) <= _NOTABLE_LAG:
        return 0.0, []
    finding = (
        f"After {columns['held_s'][worst]:g} s at {columns['voltage_V'][worst]:.2f} V, the current "
        f"was {lags[worst]:+.1%} off that of curve {columns['curve'][worst]:.0f}. A fit may take "
        "that for a loss in collection or transport. If the cell is slow, set delay_s to a few of "
        "its time constants, with fewer points, and raise min_V if its reverse bias is limited. "
        "Otherwise check the lights and the cooling."
    )
    if abs(lags[worst]) > _LARGEST_LAG:
        raise AnalysisError(f"its scans are far from steady. {finding}")
    warning = f"The scans of {run.path.name} are not quite steady, and count for less. {finding}"
    return float(abs(lags[worst])), [warning]


def reduce_suns_voc(run: Run, so_far: Measurements) -> Measurements:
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
    if run.parameters.get("others") == 0:
        # Below its gap an EQE is noise, which a high shunt would turn into tenths of a volt.
        names = [subcell["name"] for subcell in run.sample["subcell"]]
        lit_A_cm2 = light.photocurrents_A_cm2.clip(min=0)
        lit_A_cm2[: names.index(run.parameters["subcell"])] = 0
        light = replace(light, photocurrents_A_cm2=lit_A_cm2)
    described = replace(
        so_far,
        matching=matching,
        standard_A_cm2=tuple(photocurrent_A_cm2(eqe, matching.standard) for eqe in matching.eqe),
        bandgaps_eV=tuple(subcell["bandgap_eV"] for subcell in run.sample["subcell"]),
    )
    return described, light


def _matching(run: Run) -> Matching:
    return Matching(reference_spectrum(run.parameters["spectrum"]), stored_eqe(run, "curves"))
