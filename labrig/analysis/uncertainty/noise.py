"""The reading noise, drawn again."""

from dataclasses import replace

import numpy as np

from labrig.analysis.eqe import edge
from labrig.analysis.points import scatter
from labrig.data.measurements import Array, EqeCurve, Measurements, SteadyVoc

_FAR_QUIETER = 0.3


def _of_eqe(curve: EqeCurve) -> Array:
    """The scatter of a whole curve is the surer estimate, unless it would swamp a quiet tail."""
    if curve.sigma is not None:
        return curve.sigma
    overall = scatter(curve.eqe[np.isfinite(curve.eqe)])
    own = edge.noise(replace(curve, eqe=np.nan_to_num(curve.eqe)))
    return np.where(own < _FAR_QUIETER * overall, own, overall)


def with_noise(m: Measurements, seed: int) -> Measurements:
    """With every reading's noise added once more. Where none is stated, the scatter shows it."""
    random = np.random.default_rng(seed)

    def noisy(values: Array, sigma: Array | float | None = None) -> Array:
        if sigma is None:
            sigma = scatter(values[np.isfinite(values)])
        return values + sigma * random.standard_normal(np.shape(values))

    def steady(each: SteadyVoc) -> SteadyVoc:
        return replace(each, voc_V=each.voc_V + random.normal(0, 1e-4))

    def series(rows: Array) -> Array:
        return np.array([noisy(row) for row in rows])

    peaks, table = m.el_peaks, m.subcell_voltages
    if peaks is not None:
        heights = np.where(peaks.photons_per_nm > 0, peaks.photons_per_nm, np.nan)
        peaks = replace(peaks, photons_per_nm=np.exp(series(np.log(heights))))
    return replace(
        m,
        eqe=tuple(replace(each, eqe=noisy(each.eqe, _of_eqe(each))) for each in m.eqe),
        el=tuple(replace(el, photons_per_nm=noisy(el.photons_per_nm, el.sigma)) for el in m.el),
        el_peaks=peaks,
        subcell_voltages=table and replace(table, v_V=series(table.v_V)),
        photodiodes=tuple(
            replace(each, current_A=noisy(each.current_A, each.sigma_A)) for each in m.photodiodes
        ),
        coupling=tuple(
            replace(each, external_A_cm2=noisy(each.external_A_cm2, each.sigma_A_cm2))
            for each in m.coupling
        ),
        pl=tuple(
            replace(
                each, signal=each.signal * np.exp(noisy(0 * each.signal, each.sigma / each.signal))
            )
            if each.sigma is not None
            else each
            for each in m.pl
        ),
        pulses=tuple(replace(each, v_V=noisy(each.v_V)) for each in m.pulses),
        steady_voc=m.steady_voc and steady(m.steady_voc),
        voc_series=tuple(map(steady, m.voc_series)),
    )
