"""Recombination velocities from a measured EQE, and from J01 where it is known.

The optics do not depend on the velocities, so each subcell has three unknowns of its own: two
velocities, and a scale for the calibration and the grid's shadow. The scale is linear and the EQE
is a sum of a front and a back term, so χ² is cheap on a whole grid of velocities. That finds the
global minimum, and its profile shows which limits the data sets.

In a thin subcell, losses at both faces look much like a lower scale. The subcells share most of
their scale, so the thick ones tell the thin ones what it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis.devices.estimate import Estimate, ResidualNoise, residual_noise
from labrig.data.measurements import Array, EqeCurve
from labrig.errors import InputError
from labrig.physics.layers import model, transport
from labrig.physics.layers.device import Device, Junction

SHARED_SCALE_SIGMA = 0.03
OWN_SCALE_SIGMA = 0.01
J01_FACTOR = 1.5
"""One standard uncertainty of the model's J01: 10 meV in the gap does as much."""
_VELOCITIES_CM_S = np.logspace(0, 8, 801)
_LEAST_POINTS = 8
_LEAST_EQE_SIGMA = 5e-4
_IN_BAND = 0.05


@dataclass(frozen=True, eq=False)
class LayersFit:
    velocities: tuple[Estimate, ...]
    """In the order of `Device.interfaces`."""
    measured: tuple[EqeCurve, ...]
    scales: tuple[float, ...]
    """Of each measured EQE over the model's."""
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Evidence:
    """One EQE against the model. The arrays run over (front velocity, back velocity)."""

    square: float
    overlap: Array
    norm: Array
    """The sums of data², data · model and model²."""
    noise: ResidualNoise
    misfit: float

    def chi2(self, scale: Array) -> Array:
        return (self.square - scale * (2 * self.overlap - scale * self.norm)) / self.noise.sigma**2

    def scale(self) -> tuple[float, float]:
        """What this EQE alone says of the shared scale, and the variance of that."""
        scales = self.overlap / self.norm
        chi2 = self.chi2(scales)
        allowed = scales[chi2 <= chi2.min() + 4]
        variance = (np.ptp(allowed) / 4) ** 2 + self.noise.sigma**2 / self.norm.max()
        return (allowed.min() + allowed.max()) / 2, variance + OWN_SCALE_SIGMA**2


def fit(
    device: Device, eqe: Sequence[EqeCurve], j01_A_cm2: Sequence[float | None] = ()
) -> LayersFit:
    """One EQE per subcell, top first, and either no J01 or one entry per subcell."""
    evidence = [_evidence(device, index, curve) for index, curve in enumerate(eqe)]
    opinions = [each.scale() for each in evidence]
    velocities: list[Estimate] = []
    scales, warnings = [], []
    for index, j01 in enumerate(j01_A_cm2 or [None] * len(eqe)):
        others = [(1.0, SHARED_SCALE_SIGMA**2), *opinions[:index], *opinions[index + 1 :]]
        means, variances = np.transpose(others)
        expected = float(np.average(means, weights=1 / variances))
        variance = float(1 / np.sum(1 / variances)) + OWN_SCALE_SIGMA**2
        pair, scale, doubts = _fit_subcell(device, index, evidence[index], expected, variance, j01)
        velocities += pair
        scales.append(scale)
        warnings += doubts
    return LayersFit(tuple(velocities), tuple(eqe), tuple(scales), tuple(warnings))


def _fit_subcell(
    device: Device,
    index: int,
    evidence: _Evidence,
    expected_scale: float,
    scale_variance: float,
    j01_A_cm2: float | None,
) -> tuple[list[Estimate], float, list[str]]:
    junction = device.junctions[index]
    pull = evidence.noise.sigma**2 / scale_variance
    scale = (evidence.overlap + pull * expected_scale) / (evidence.norm + pull)
    chi2 = evidence.chi2(scale) + (scale - expected_scale) ** 2 / scale_variance
    j01_pull = _j01_pull(junction, device.temperature_K, j01_A_cm2)
    chi2 += j01_pull**2

    # Where the data says nothing, this keeps the file's velocity.
    given = [max(part.velocity_cm_s, 1.0) for part in (junction.emitter, junction.base)]
    stray = 1e-4 * np.log(_VELOCITIES_CM_S / np.array(given)[:, None]) ** 2
    i, j = _lowest(chi2 + stray[0][:, None] + stray[1])
    names = device.interfaces[2 * index : 2 * index + 2]
    pair = [_estimate(names[0], i, chi2.min(axis=1)), _estimate(names[1], j, chi2.min(axis=0))]

    doubts = []
    if evidence.noise.is_systematic:
        doubts.append(
            f"The model misses the shape of {junction.name}'s EQE by {evidence.misfit:.3f} rms, "
            "more than noise explains, and the velocities may only be making up for that. Check "
            "the thicknesses, optical constants and lifetimes."
        )
    if abs(scale[i, j] - 1) > 3 * SHARED_SCALE_SIGMA:
        doubts.append(
            f"{junction.name}'s EQE is {scale[i, j]:.2f} times the model's. Check its calibration, "
            "the coating and the layers above it."
        )
    if abs(j01_pull[i, j]) > 3:
        doubts.append(
            f"The model's J01 of {junction.name} is {J01_FACTOR ** j01_pull[i, j]:.2g} times the "
            "given one: no velocities suit both it and the EQE. Check the gap, the temperature "
            "and the lifetimes."
        )
    return pair, float(scale[i, j]), doubts


def _evidence(device: Device, index: int, curve: EqeCurve) -> _Evidence:
    first_nm, last_nm = device.wavelength_range_nm
    used = (curve.wavelength_nm >= first_nm) & (curve.wavelength_nm <= last_nm)
    if used.any():
        # Outside its band a subcell's signal is noise and artefacts.
        ideal = model.solve(device, curve.wavelength_nm[used]).responses[index].eqe(0.0, 0.0)
        used[used] = ideal > _IN_BAND
    if used.sum() < _LEAST_POINTS or curve.eqe[used].mean() < _IN_BAND / 2:
        raise InputError(
            f"EQE number {index + 1} has fewer than {_LEAST_POINTS} points, or no signal, where "
            f"{device.junctions[index].name} responds. The columns must run from the top subcell "
            "down, and the layer file must describe this cell."
        )
    weight = np.ones(used.sum())
    if curve.sigma is not None:
        weight = 1 / np.hypot(curve.sigma[used], _LEAST_EQE_SIGMA)
        weight /= weight.mean()
    response = model.solve(device, curve.wavelength_nm[used]).responses[index]
    front = weight * (response.emitter.eqe(_VELOCITIES_CM_S[:, None]) + response.depleted)
    back = weight * response.base.eqe(_VELOCITIES_CM_S[:, None])
    data = weight * curve.eqe[used]
    overlap = (front @ data)[:, None] + back @ data
    norm = (front**2).sum(axis=1)[:, None] + 2 * front @ back.T + (back**2).sum(axis=1)
    i, j = _lowest(-(overlap**2) / norm)
    residuals = data - overlap[i, j] / norm[i, j] * (front[i] + back[j])
    misfit = float(np.sqrt(np.mean((residuals / weight) ** 2)))
    noise = residual_noise(residuals, 3, _LEAST_EQE_SIGMA)
    return _Evidence(float(data @ data), overlap, norm, noise, misfit)


def _j01_pull(junction: Junction, temperature_K: float, j01_A_cm2: float | None) -> Array:
    """How many standard uncertainties the model's J01 lies above the measured one."""
    if j01_A_cm2 is None:
        return np.zeros((_VELOCITIES_CM_S.size,) * 2)
    v_V = transport.reference_voltage_V(junction, temperature_K)
    emitter, base = transport.neutral_regions(junction, temperature_K, v_V)
    modelled = emitter.j01_A_cm2(_VELOCITIES_CM_S)[:, None] + base.j01_A_cm2(_VELOCITIES_CM_S)
    return np.log(modelled / j01_A_cm2) / math.log(J01_FACTOR)


def _lowest(grid: Array) -> tuple[int, int]:
    return divmod(int(grid.argmin()), grid.shape[1])


def _estimate(name: str, best: int, profile: Array) -> Estimate:
    allowed = np.flatnonzero(profile <= profile.min() + 4)
    below, above = allowed[0] - 1, allowed[-1] + 1
    return Estimate(
        name,
        "cm/s",
        float(_VELOCITIES_CM_S[best]),
        float(_VELOCITIES_CM_S[below]) if below >= 0 else None,
        float(_VELOCITIES_CM_S[above]) if above < profile.size else None,
    )
