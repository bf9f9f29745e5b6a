"""An EQE run to one curve per subcell: the cell's current over the reference detector's."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labrig.analysis.reduce import common
from labrig.data.measurements import Array, EqeCurve, Measurements, SkippedSubcell, Systematic
from labrig.data.run import Run
from labrig.errors import AnalysisError
from labrig.physics.constants import HC_EV_NM

_DARK, _SIGNAL, _LAMP, _REFERENCE = 1, 2, 3, -1
_WHY_SKIPPED = {
    4: "gave no voltage under light '{}' but passed current, so it is probably dead or shorted",
    5: "responded to its light, but never limited the current, so it is probably shunted",
}
_NOTABLE_DRIFT = 0.01


def reduce(run: Run, so_far: Measurements) -> Measurements:
    columns = run.columns
    if run.status != "finished":
        raise AnalysisError("its reference scan, which comes last, is not complete")
    wavelength_nm, place_nm = common.true_wavelengths_nm(run), columns["set_wavelength_nm"]
    lit, dark = (run.trusted & (columns["kind"] == kind) for kind in (_SIGNAL, _DARK))
    lamp, lamp_error, so_far = _lamp(run, so_far)

    # The lamp's photon flux at each wavelength, as the current at an EQE of 1.
    flux_A, flux_error = np.full((2, run.points), np.nan)
    is_reference = columns["subcell"] == _REFERENCE
    for index in np.unique(columns["route"][lit & is_reference]):
        on_route, detector = columns["route"] == index, common.route(run, index)["detector"]
        points, curve = lit & on_route, common.calibration(run, "detector", detector)
        signal_V, sigma_V = common.lockin_signal_V(run, points, dark & on_route)
        signal_V = np.where(signal_V > 10 * sigma_V, signal_V, np.nan)
        signal_V, sigma_V = signal_V / lamp[points], sigma_V / lamp[points]
        nm = wavelength_nm[points]
        power_W = (
            signal_V / run.rig["detectors"][detector]["gain_V_A"] / common.where_covered(curve, nm)
        )
        for at_nm, value_A, error in zip(
            place_nm[points], power_W * nm / HC_EV_NM, sigma_V / signal_V, strict=True
        ):
            flux_A[place_nm == at_nm], flux_error[place_nm == at_nm] = value_A, error
        systematic = Systematic("detector", detector, curve.uncertainty, common.band(nm))
        so_far = common.with_systematics(so_far, systematic)

    curves, skipped, usable = [], [], np.isfinite(flux_A)
    bandwidths_nm = {g["number"]: g["bandwidth_nm"] for g in run.rig["optics"]["gratings"]}
    for subcell, stated in enumerate(run.sample["subcell"]):
        own = columns["subcell"] == subcell
        if not np.any(own & lit):
            skipped.append(SkippedSubcell(stated["name"], stated["bandgap_eV"]))
            so_far = common.with_warnings(so_far, *_why_skipped(run, subcell))
            continue
        points = np.flatnonzero(lit & own & usable)
        if len(points) < 5:
            raise AnalysisError("the reference detector saw no light that its calibration covers")
        signal_V, sigma_V = common.lockin_signal_V(run, lit & own & usable, dark & own)
        full_V = flux_A[points] * common.route(run, columns["route"][points[0]])["gain_V_A"]
        full_V *= lamp[points]
        eqe = signal_V / full_V
        sigma = np.hypot(sigma_V / full_V, eqe * flux_error[points])
        width_nm = np.array([bandwidths_nm[grating] for grating in columns["grating"][points]])
        order = np.argsort(wavelength_nm[points])
        nm, eqe, sigma, width_nm = (a[order] for a in (wavelength_nm[points], eqe, sigma, width_nm))
        curves.append(EqeCurve(nm, eqe, sigma, width_nm, lamp_error))
        so_far = common.with_warnings(so_far, *_unsettled(run, subcell, dark & own))
    if not curves:
        raise AnalysisError("it has the EQE of no subcell")
    so_far = common.with_wavelength_scale(run, so_far)
    so_far = common.left_out(run, so_far, lit & ~is_reference & ~usable)
    return replace(so_far, eqe=tuple(curves), without_eqe=tuple(skipped))


def _lamp(run: Run, so_far: Measurements) -> tuple[Array, float, Measurements]:
    """The lamp's relative brightness at each point, and the relative error that remains.

    The monitor gives it, where there is one. What the first and the last point show beyond that is
    spread evenly over the time between them, though it may have come in one step.
    """
    columns = run.columns
    monitor_V = columns.get("monitor_V", np.full(run.points, np.nan))
    is_monitored = np.isfinite(monitor_V[run.trusted & (columns["kind"] == _SIGNAL)]).all()
    lamp = monitor_V if is_monitored else np.ones(run.points)
    ends = run.trusted & (columns["kind"] == _LAMP)
    if ends.sum() != 2:
        return lamp, 0.0, so_far
    darks = run.trusted & (columns["kind"] == _DARK)
    darks &= columns["subcell"] == columns["subcell"][ends][0]
    level = common.lockin_signal_V(run, ends, darks)[0] / lamp[ends]
    drift = float(level[1] / level[0] - 1)
    if abs(drift) > _NOTABLE_DRIFT:
        so_far = common.with_warnings(
            so_far,
            f"The lamp drifted by {100 * drift:+.1f} % during {run.path.name}. The EQE is "
            "corrected as if that drift were steady; a monitor photodiode would follow it.",
        )
    trend = np.interp(columns["time_s"], columns["time_s"][ends], [1.0, 1 + drift])
    return lamp * trend, abs(drift) / 2, so_far


def _unsettled(run: Run, subcell: int, darks: common.Mask) -> Iterator[str]:
    """The subcell limits, so its collection has changed as much as the current of its bias."""
    first_A, last_A = run.columns["current_A"][darks][[0, -1]]
    own_A = run.columns["fluxes_A_cm2"][darks][0, subcell] * run.sample["area_cm2"]
    if own_A and abs(last_A - first_A) > _NOTABLE_DRIFT * max(abs(first_A), own_A):
        yield (
            f"The bias current changed by {last_A / first_A - 1:+.1%} while the EQE of subcell "
            f"'{run.sample['subcell'][subcell]['name']}' was scanned. If the cell is slow, that "
            "EQE may be off by several times as much: measure eqe again, with a longer settle_s."
        )


def _why_skipped(run: Run, subcell: int) -> Iterator[str]:
    name = run.sample["subcell"][subcell]["name"]
    for point in np.flatnonzero(run.trusted & (run.columns["subcell"] == subcell)):
        if why := _WHY_SKIPPED.get(int(run.columns["kind"][point])):
            light = list(run.rig["lights"])[int(run.columns["light"][point])]
            yield f"The EQE of subcell '{name}' was skipped. It {why.format(light)}."
