"""What the reducers share: a run's routes and calibrations, and lock-in readings as signals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.curve import Calibration, Kind
from labrig.data.measurements import Array, Measurements, Systematic
from labrig.data.run import Run
from labrig.errors import AnalysisError

Mask = NDArray[np.bool_]

_SOURCE_NOISE = 1.5e-3
"""What a lamp's flicker, the chopper's jitter and the last of the settling add to each reading."""


def route(run: Run, index: float) -> Mapping[str, Any]:
    """The route that a "route" column names by its place in the rig file."""
    return list(run.rig["routes"].values())[int(index)]


def calibration(run: Run, kind: Kind, name: str) -> Calibration:
    if (kind, name) not in run.calibrations:
        raise AnalysisError(
            f"{run.path.name} holds no {kind} calibration '{name}'. "
            f"Run `labrig calibrate {kind}`, and measure again."
        )
    return run.calibrations[kind, name]


def true_wavelengths_nm(run: Run) -> Array:
    """Each point's wavelength, corrected where its grating is calibrated; NaN beyond that range."""
    indicated_nm = run.columns["wavelength_nm"]
    true_nm = indicated_nm.copy()
    for grating in run.rig["optics"]["gratings"]:
        if curve := run.calibrations.get(("wavelength", f"g{grating['number']}")):
            points = run.columns["grating"] == grating["number"]
            true_nm[points] = where_covered(curve, indicated_nm[points])
    return true_nm


def where_covered(curve: Calibration, x: Array) -> Array:
    """The calibration's value, or NaN outside its range."""
    y, covered = np.full(len(x), np.nan), curve.covers(x)
    y[covered] = curve(x[covered])
    return y


def lockin_signal_V(run: Run, lit: Mask, dark: Mask) -> tuple[Array, Array]:
    """The lit points' signal and its sigma, all from one route with one phase.

    The background is that of the dark points at the same wavelength, where they know it better
    than it can be told from the others, and else that of them all. Projecting on the signal's own
    phase keeps the noise symmetric about zero, where a magnitude would lift a faint signal.
    """
    columns = run.columns
    value_V, tau_s = columns["x_V"] + 1j * columns["y_V"], columns["time_constant_s"]
    if dark.sum() < 4:
        raise AnalysisError(f"{run.path.name} has too few dark readings to subtract.")

    def mean_V(points: Mask) -> complex:
        return np.average(value_V[points], weights=tau_s[points])

    place_nm = columns["set_wavelength_nm"]
    places = {nm: dark & (place_nm == nm) for nm in np.unique(place_nm[dark])}
    scatter = sum(np.sum(abs(value_V[p] - mean_V(p)) ** 2 * tau_s[p]) for p in places.values())
    noise_V2_s = scatter / max(2 * (dark.sum() - len(places)), 1)

    offset_V = np.full(lit.sum(), mean_V(dark))
    dark_s = np.full(lit.sum(), tau_s[dark].sum())
    for nm, points in places.items():
        here_s = tau_s[points].sum()
        if abs(mean_V(points) - mean_V(dark)) ** 2 > 16 * noise_V2_s / here_s:
            here = place_nm[lit] == nm
            offset_V[here], dark_s[here] = mean_V(points), here_s

    signal_V = value_V[lit] - offset_V
    phase = np.angle(np.sum(signal_V * abs(signal_V) * tau_s[lit]))
    signal_V = (signal_V * np.exp(-1j * phase)).real
    resolution_V = columns["range_V"][lit] / 2**16
    variance = noise_V2_s * (1 / tau_s[lit] + 1 / dark_s) + resolution_V**2
    return signal_V, np.sqrt(variance + (_SOURCE_NOISE * signal_V) ** 2)


def merged(x: Array, y: Array, sigma: Array) -> tuple[Array, Array, Array]:
    """Ascending in x, with repeated points averaged by their weights."""
    unique_x, place = np.unique(x, return_inverse=True)
    weight = np.bincount(place, sigma**-2.0).astype(np.float64)
    return unique_x, np.bincount(place, y * sigma**-2.0) / weight, weight**-0.5


def band(wavelength_nm: Array) -> tuple[float, float]:
    """The span of some points, a little wider so that a shifted point stays inside."""
    known_nm = wavelength_nm[np.isfinite(wavelength_nm)]
    return (float(known_nm.min()) - 1, float(known_nm.max()) + 1) if known_nm.size else (0.0, 0.0)


def with_systematics(so_far: Measurements, *added: Systematic) -> Measurements:
    """One entry for each kind and name; where there is one already, its band widens."""
    known = {(entry.kind, entry.name): entry for entry in so_far.systematics}
    for entry in added:
        bands = entry.band_nm + known.get((entry.kind, entry.name), entry).band_nm
        known[entry.kind, entry.name] = replace(entry, band_nm=(min(bands), max(bands)))
    return replace(so_far, systematics=tuple(known.values()))


def with_warnings(so_far: Measurements, *added: str) -> Measurements:
    return replace(so_far, warnings=tuple(dict.fromkeys((*so_far.warnings, *added))))


def with_wavelength_scale(run: Run, so_far: Measurements) -> Measurements:
    """Add what is known, or not, of each grating's wavelength scale."""
    start_nm = 0.0
    for grating in run.rig["optics"]["gratings"]:
        name, band_nm = f"g{grating['number']}", (start_nm, grating["up_to_nm"])
        start_nm = grating["up_to_nm"]
        if grating["number"] not in run.columns["grating"]:
            continue
        curve = run.calibrations.get(("wavelength", name))
        if curve is None:
            so_far = with_warnings(
                so_far,
                f"Grating {grating['number']} has no wavelength calibration. An error of 1 nm at "
                "650 nm moves a voltage by 3 mV; `labrig calibrate wavelength` mends this.",
            )
        sigma_nm = curve.uncertainty if curve else 1.0
        so_far = with_systematics(so_far, Systematic("wavelength", name, sigma_nm, band_nm))
    return so_far


def left_out(run: Run, so_far: Measurements, uncovered: Mask) -> Measurements:
    """Say which points no calibration covers."""
    if not uncovered.any():
        return so_far
    wavelengths_nm = run.columns["wavelength_nm"][uncovered]
    return with_warnings(
        so_far,
        f"{uncovered.sum()} points of {run.procedure} between {wavelengths_nm.min():.0f} and "
        f"{wavelengths_nm.max():.0f} nm are outside a calibration's range, and were left out.",
    )
