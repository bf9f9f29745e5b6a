"""One junction's upper sheet resistance, and optionally its diodes, from EL- and PL-based I-V."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares, nnls

from labrig.analysis.devices.estimate import Estimate, residual_noise
from labrig.data.measurements import Array, IvCurve
from labrig.errors import AnalysisError
from labrig.physics.constants import thermal_voltage_V
from labrig.physics.lateral import luminescence, network
from labrig.physics.lateral.device import Device

LEAST_POINTS = 5
_PARAMETERS = (("sheet resistance", "Ω/sq"), ("J01", "A/cm²"), ("J02", "A/cm²"))
_SHEET_RANGE_OHM_SQ = (1e-2, 1e7)
_POINTS_PER_DECADE = 3
_LEAST_SIGMA_V = 5e-5
_MOST_MESH_ERROR = 0.1
_MESH_STEPS = 2
"""Gauss-Newton steps on the finer mesh. One alone understates a change of 30 % by a tenth of it."""
_MOST_MESH_SHIFT = 3.0
"""Of a logarithm. A parameter with no effect could otherwise step out of the range of floats."""
_STEP = 0.02
"""Of a logarithm, for derivatives: large enough that the solver's tolerance does not show."""
_TETHER_V = 1e-5
"""Per e-fold from the start. It keeps a parameter that has no effect from drifting away."""


@dataclass(frozen=True, eq=False)
class LateralFit:
    device: Device
    """With the fitted values."""
    subcell: int
    parameters: tuple[Estimate, ...]
    """The sheet resistance, then J01 and J02 if they were fitted."""
    measured: dict[str, IvCurve]
    modelled: dict[str, IvCurve]
    """At the measured currents."""
    rms_V: float
    warnings: tuple[str, ...]


def fit(device: Device, subcell: int, measured: dict[str, IvCurve], *, diodes: bool) -> LateralFit:
    """`measured` holds "el", "pl" or both: the junction's voltage at rising, positive currents."""
    start = [device.junctions[subcell].sheet_above_ohm_sq]
    if diodes:
        start += _first_diodes(device, measured)

    def trial(logs: Array) -> Device:
        keys = ("sheet_above_ohm_sq", "j01_A_cm2", "j02_A_cm2")
        junctions = list(device.junctions)
        values = dict(zip(keys, (np.exp(logs) * start).tolist(), strict=False))
        junctions[subcell] = replace(junctions[subcell], **values)
        return replace(device, junctions=tuple(junctions))

    def residuals_V(model: Device) -> Array:
        return np.concatenate([_miss_V(model, subcell, *each) for each in measured.items()])

    logs, misses_V, slopes_V = _minimise(lambda logs: residuals_V(trial(logs)), start)
    best = trial(logs)
    noise = residual_noise(misses_V, logs.size, _LEAST_SIGMA_V)
    information = slopes_V.T @ slopes_V / noise.sigma**2 + 1e-6 * np.eye(logs.size)
    sigmas = np.sqrt(np.diag(np.linalg.inv(information)))
    parameters = tuple(
        _estimate(name, unit, first * math.exp(log), sigma)
        for (name, unit), first, log, sigma in zip(_PARAMETERS, start, logs, sigmas, strict=False)
    )
    rms_V = float(np.sqrt(np.mean(misses_V**2)))
    warnings = []
    if noise.is_systematic:
        mend = "the grid, the spots" if diodes else "J01 and J02 (or fit them), the grid, the spots"
        warnings.append(
            f"The model misses the curves by {rms_V * 1e3:.1f} mV rms, more than noise explains, "
            f"so the fitted values may only be making up for that. Check {mend} and the "
            "temperature."
        )
    finer = replace(best, mesa=best.mesa.refined())
    if parameters[0].determined and network.node_count(finer) <= network.MOST_NODES:
        shift = np.zeros(logs.size)
        for _ in range(_MESH_STEPS):
            finer_V = residuals_V(replace(trial(logs + shift), mesa=finer.mesa))
            shift += np.linalg.lstsq(slopes_V, misses_V - finer_V)[0]
            shift = shift.clip(-_MOST_MESH_SHIFT, _MOST_MESH_SHIFT)
        change = np.expm1(shift[0])
        if abs(change) > _MOST_MESH_ERROR:
            warnings.append(
                f"Units of half the size would change the sheet resistance by about {change:+.0%}, "
                "which its interval does not cover. Lower unit_width_um and unit_length_um."
            )
    ends = np.cumsum([curve.v_V.size for curve in measured.values()])
    modelled = {
        kind: IvCurve(curve.v_V + miss_V, curve.j_A_cm2)
        for (kind, curve), miss_V in zip(measured.items(), np.split(misses_V, ends), strict=False)
    }
    return LateralFit(best, subcell, parameters, measured, modelled, rms_V, tuple(warnings))


def area_cm2(device: Device, kind: str) -> float:
    """What the experiment divides its current by."""
    return device.mesa.area_cm2 if kind == "el" else device.laser_area_cm2


def _miss_V(device: Device, subcell: int, kind: str, measured: IvCurve) -> Array:
    """The curve is smooth, so a few currents per decade stand for any number of measured ones."""
    first_A, last_A = measured.j_A_cm2[[0, -1]] * area_cm2(device, kind)
    count = max(math.ceil(_POINTS_PER_DECADE * math.log10(last_A / first_A)) + 1, 4)
    device = replace(device, currents_A=tuple(np.geomspace(first_A, last_A, count)))
    if kind == "el":
        curve = luminescence.el_sweeps(device)[subcell].curve
    else:
        curve = luminescence.pl_sweep(device, subcell).curve
    return CubicSpline(np.log(curve.j_A_cm2), curve.v_V)(np.log(measured.j_A_cm2)) - measured.v_V


def _first_diodes(device: Device, measured: dict[str, IvCurve]) -> list[float]:
    """J01 and J02 as if the current spread over the whole mesa, neither of them negligible."""
    currents_A = [curve.j_A_cm2 * area_cm2(device, kind) for kind, curve in measured.items()]
    j_A_cm2 = np.concatenate(currents_A) / device.mesa.area_cm2
    v_V = np.concatenate([curve.v_V for curve in measured.values()])
    shares = np.expm1(v_V[:, None] / [1, 2] / thermal_voltage_V(device.temperature_K))
    shares /= j_A_cm2[:, None]
    largest = shares.max(axis=0)
    return list(np.maximum(nnls(shares / largest, np.ones_like(v_V))[0], 0.3) / largest)


def _minimise(
    residuals_V: Callable[[Array], Array], start: list[float]
) -> tuple[Array, Array, Array]:
    """The logarithms over `start`, with the residuals and their derivatives there."""
    known: dict[bytes, Array] = {}

    def tethered_V(logs: Array) -> Array:
        if (key := logs.tobytes()) not in known:
            known[key] = np.append(residuals_V(logs), _TETHER_V * logs)
        return known[key]

    def slopes_V(logs: Array) -> Array:
        shifted = [tethered_V(logs + step) for step in _STEP * np.eye(logs.size)]
        return (np.array(shifted) - tethered_V(logs)).T / _STEP

    count = len(start)
    bounds = np.tile([[-25.0], [25.0]], count)
    bounds[:, 0] = np.log(np.array(_SHEET_RANGE_OHM_SQ) / start[0])
    found = least_squares(
        tethered_V,
        np.zeros(count),
        slopes_V,
        bounds,
        "dogbox",
        ftol=1e-5,
        xtol=1e-4,
        gtol=None,
        max_nfev=60,
    )
    if not found.success:
        raise AnalysisError(
            "The fit did not converge. Check that the curves are this subcell's own voltage, and "
            "start from a closer sheet resistance."
        )
    return found.x, found.fun[:-count], found.jac[:-count]


def _estimate(name: str, unit: str, value: float, log_sigma: float) -> Estimate:
    """Beyond a factor of ten the slope at the minimum says nothing about the limits."""
    if 2 * log_sigma > math.log(10):
        return Estimate(name, unit, value, None, None)
    spread = math.exp(2 * log_sigma)
    return Estimate(name, unit, value, value / spread, value * spread)
