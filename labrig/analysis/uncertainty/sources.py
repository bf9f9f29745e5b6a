"""What can be wrong with a set of measurements, and the same measurements with that error."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from labrig.analysis import iv
from labrig.analysis.el.junctions import DEFAULT_REFRACTIVE_INDEX
from labrig.analysis.eqe import edge
from labrig.analysis.points import scatter
from labrig.data.measurements import Array, EqeCurve, IvCurve, LightIv, Measurements, SteadyVoc
from labrig.physics.constants import HC_EV_NM, thermal_voltage_V

if TYPE_CHECKING:
    from labrig.analysis.pipeline import Results

NOISE = "reading noise"
NOISE_DRAWS = 8
_THERMAL_RESISTANCE_K_CM2_W = 0.3
"""Of a cell that sits well on its stage."""
_LABELS = {
    "detector": "calibration of detector {}",
    "throughput": "EL throughput {}",
    "geometry": "absolute scale (geometry)",
    "wavelength": "wavelength scale {}",
    "temperature": "temperature",
    "area": "area",
    "spectrum": "intensity of the light {}",
    "eqe": "height of the EQE of {}",
    "edge": "band edge of {}",
    "voltages": "given voltages of {}",
    "photocurrent": "measured photocurrent of {}",
    "pulse": "pulse plateau of {}",
    "light": "voltage of the light I-V",
    "dark": "voltage of the dark I-V",
    "droop": "EL at high current ({})",
    "heat": "heating during the {}",
    "coupling": "coupling guessed as n²",
}
_SPARED = {
    "throughput": ("coupling",),
    "droop": ("coupling",),
    "spectrum": ("coupling", "absolute-el", "subcell-voltages"),
    "light": ("coupling", "absolute-el", "subcell-voltages"),
    "dark": ("coupling", "absolute-el", "subcell-voltages", "relative-el"),
    "heat": ("absolute-el", "subcell-voltages", "relative-el"),
    "photocurrent": ("absolute-el", "subcell-voltages", "relative-el"),
    "pulse": ("absolute-el", "subcell-voltages", "relative-el"),
}


@dataclass(frozen=True)
class Source:
    """A `Systematic`, or an error of the same sort in what the methods assume."""

    kind: str
    name: str
    sigma: float
    band_nm: tuple[float, float] = (0.0, math.inf)
    subcell: int | None = None

    @property
    def label(self) -> str:
        return _LABELS[self.kind].format(self.name).strip()

    @property
    def spares(self) -> tuple[str, ...]:
        """The methods whose data it does not touch, and which need not run again."""
        if self.name == "dark I-V":
            return _SPARED["dark"]
        if self.band_nm[1] == 0 or self.name == "photodiodes":
            return ("coupling", "relative-el")
        return _SPARED.get(self.kind, ())

    @property
    def detector(self) -> str | None:
        """Whose calibration it is. A throughput is named for a detector, a grating and a filter."""
        if self.kind == "throughput":
            return match[1] if (match := re.fullmatch(r"(.+)-g\d+-f\d+", self.name)) else None
        return self.name if self.kind == "detector" else None


def sources(results: "Results") -> list[Source]:
    stated = [Source(s.kind, s.name, s.sigma, s.band_nm) for s in results.measurements.systematics]
    # Each solar simulator is set by itself, and errs by itself.
    lights = dict.fromkeys(x.spectrum.name for x in results.measurements.light_ivs if x.spectrum)
    stated = [
        replace(source, name=name)
        for source in stated
        for name in (lights if source.kind == "spectrum" and lights else [source.name])
    ]
    kinds = {source.kind for source in stated}
    defaults = [source for source in _defaults(results) if source.kind not in kinds]
    return [source for source in (*stated, *defaults, *_assumed(results)) if source.sigma > 0]


def _defaults(results: "Results") -> Iterator[Source]:
    """For files that state no uncertainty: what a careful laboratory usually reaches."""
    m = results.measurements
    yield Source("temperature", "", 1.0)
    yield Source("area", "", 0.01)
    yield Source("wavelength", "", 1.0 if m.eqe else 0.0)
    yield Source("detector", "(EQE reference)", 0.02 if m.eqe else 0.0)
    yield Source("spectrum", "", 0.02 if m.light_ivs or m.voc_V else 0.0)
    yield Source("geometry", "", 0.05 if m.photodiodes or m.el_is_absolute else 0.0)
    if m.el or m.el_peaks:
        gaps_eV = np.array([each.bandgap_eV for each in results.eqe])
        borders_nm = [0.0, *(2 * HC_EV_NM / (gaps_eV[1:] + gaps_eV[:-1])), math.inf]
        for i, each in enumerate(results.eqe):
            yield Source("throughput", f"at {each.name}", 0.05, (borders_nm[i], borders_nm[i + 1]))


def _assumed(results: "Results") -> Iterator[Source]:
    m = results.measurements
    kT_eV = thermal_voltage_V(m.temperature_K)
    for i, each in enumerate(results.eqe):
        from_rig = each.curve.sigma is not None
        yield Source("eqe", each.name, 0.003 if from_rig else 0.02, subcell=i)
        if not math.isnan(each.j0_rad_A_cm2):
            emission = edge.emission(each.curve, m.temperature_K)
            continued = emission.share(emission.measured_to_nm, math.inf)
            doubt = math.hypot(0.005 if from_rig else 0.03, 0.2 * continued)
            yield Source("edge", each.name, doubt * kT_eV, subcell=i)
        if m.subcell_voltages is not None:
            yield Source("voltages", each.name, 0.005, subcell=i)
    if "coupling" in results.methods:
        for i, subcell in enumerate(results.methods["coupling"].subcells):
            yield Source("photocurrent", subcell.name, 0.003, subcell=i)
            yield Source("pulse", subcell.name, 1.5e-4 if i else 0.0, subcell=i)
        yield Source("heat", "steady Voc", _THERMAL_RESISTANCE_K_CM2_W)
    elif results.methods and len(results.eqe) > 1:
        yield Source("coupling", "", 0.3)
    # Curves from files were taken on other days and stages, so their temperatures differ.
    sigma_V = 0.003 if m.rig_time_s is None else 3e-4
    yield Source("light", "", sigma_V if m.light_ivs or m.voc_V else 0.0)
    yield Source("dark", "", sigma_V if m.dark_iv else 0.0)
    yield Source("heat", "dark I-V", _THERMAL_RESISTANCE_K_CM2_W if m.dark_iv else 0.0)
    # Per A/cm²: a little heating and lateral transport, which no method models.
    yield Source("droop", "spectra", 0.03 if m.el or m.el_peaks or m.subcell_voltages else 0.0)
    yield Source("droop", "photodiodes", 0.03 if m.photodiodes else 0.0)


def moved(results: "Results", source: Source, sign: float) -> Measurements:
    """The measurements as they would read if this source erred by one standard uncertainty."""
    m, step = results.measurements, sign * source.sigma
    factor = math.exp(step)
    match source.kind:
        case "temperature":
            return replace(m, temperature_K=m.temperature_K + step)
        case "area":
            return _with_area(m, factor)
        case "wavelength":
            return _with_wavelengths(m, source.band_nm, step)
        case "spectrum":
            return _with_intensity(results, source.name, step)
        case "photocurrent":
            return _with_photocurrents(m, factor, source.subcell)
        case "heat":
            return _with_heat(results, source.name, step)
        case "coupling":
            index = m.refractive_index or DEFAULT_REFRACTIVE_INDEX
            return replace(m, refractive_index=index * math.sqrt(factor))
        case "geometry" if not m.photodiodes:
            return _with_el(m, step)
        case "geometry":
            return _with_photodiodes(m, step)
        case "throughput":
            return _with_el(m, step, band_nm=source.band_nm)
        case "droop" if source.name == "photodiodes":
            return _with_photodiodes(m, 0.0, per_A_cm2=step)
        case "droop":
            return _with_el(m, 0.0, per_A_cm2=step)
        case "detector":
            scaled = (_scaled(each, source.band_nm, factor) for each in m.eqe)
            return replace(_with_photodiodes(m, step, name=source.name), eqe=tuple(scaled))
        case "eqe" | "edge":
            return replace(m, eqe=_with_one_eqe(m.eqe, source, step))
    return _with_voltages(m, source, step)


def _inside(wavelength_nm: Array, band_nm: tuple[float, float]) -> Array:
    return np.where((wavelength_nm > band_nm[0]) & (wavelength_nm <= band_nm[1]), 1.0, 0.0)


def _times(values: Array | None, factor: Array | float) -> Array | None:
    return None if values is None else values * factor


def _scaled(curve: EqeCurve, band_nm: tuple[float, float], factor: float) -> EqeCurve:
    scale = factor ** _inside(curve.wavelength_nm, band_nm)
    return replace(curve, eqe=curve.eqe * scale, sigma=_times(curve.sigma, scale))


def _with_one_eqe(curves: Sequence[EqeCurve], source: Source, step: float) -> tuple[EqeCurve, ...]:
    i = source.subcell or 0
    if source.kind == "eqe":
        changed = _scaled(curves[i], source.band_nm, math.exp(step))
    else:
        shifted_nm = HC_EV_NM / (HC_EV_NM / curves[i].wavelength_nm + step)
        changed = replace(curves[i], wavelength_nm=shifted_nm)
    return (*curves[:i], changed, *curves[i + 1 :])


def _with_el(
    m: Measurements,
    step: float,
    *,
    per_A_cm2: float = 0.0,
    band_nm: tuple[float, float] = (0.0, math.inf),
) -> Measurements:
    spectra = []
    for el in m.el:
        scale = np.exp(step * _inside(el.wavelength_nm, band_nm) + per_A_cm2 * el.j_A_cm2)
        photons, sigma = el.photons_per_nm * scale, _times(el.sigma, scale)
        spectra.append(replace(el, photons_per_nm=photons, sigma=sigma))
    if (peaks := m.el_peaks) is not None:
        # A peak without a wavelength is taken to be at its subcell's gap.
        peak_nm = [
            nm if np.isfinite(nm) else HC_EV_NM / edge.bandgap_eV(curve)
            for nm, curve in zip(peaks.wavelength_nm, m.eqe, strict=False)
        ]
        if len(peak_nm) == len(peaks.wavelength_nm):
            steps = step * _inside(np.array(peak_nm), band_nm)[:, None] + per_A_cm2 * peaks.j_A_cm2
            peaks = replace(peaks, photons_per_nm=peaks.photons_per_nm * np.exp(steps))
    if (table := m.subcell_voltages) is not None:
        droop_V = thermal_voltage_V(m.temperature_K) * per_A_cm2 * table.j_A_cm2
        table = replace(table, v_V=table.v_V + droop_V)
    return replace(m, el=tuple(spectra), el_peaks=peaks, subcell_voltages=table)


def _with_photodiodes(
    m: Measurements, step: float, *, per_A_cm2: float = 0.0, name: str | None = None
) -> Measurements:
    sweeps = []
    for sweep in m.photodiodes:
        scale = np.exp((step + per_A_cm2 * sweep.j_A_cm2) * (name in (None, sweep.name)))
        sweeps.append(
            replace(sweep, current_A=sweep.current_A * scale, sigma_A=sweep.sigma_A * scale)
        )
    return replace(m, photodiodes=tuple(sweeps))


def _with_wavelengths(m: Measurements, band_nm: tuple[float, float], step: float) -> Measurements:
    def shifted(wavelength_nm: Array) -> Array:
        return np.sort(wavelength_nm + step * _inside(wavelength_nm, band_nm))

    return replace(
        m,
        eqe=tuple(replace(each, wavelength_nm=shifted(each.wavelength_nm)) for each in m.eqe),
        el=tuple(replace(each, wavelength_nm=shifted(each.wavelength_nm)) for each in m.el),
    )


def _with_intensity(results: "Results", name: str, step: float) -> Measurements:
    """Of the light with this spectrum, or of every light if none has that name."""
    m, spectrum = results.measurements, results.options.spectrum
    lights = []
    is_named = any(light.spectrum and light.spectrum.name == name for light in m.light_ivs)
    # The curve that fixes the relative EL's scale stays first, though its light no longer matches.
    for light in sorted(m.light_ivs, key=lambda light: not iv.is_under(light, spectrum)):
        own = light.spectrum or spectrum
        irradiance = own.irradiance_W_m2_nm * math.exp(step * (own.name == name or not is_named))
        lights.append(LightIv(light.curve, replace(own, irradiance_W_m2_nm=irradiance)))
    gained_V = len(m.eqe) * thermal_voltage_V(m.temperature_K) * step
    return replace(m, light_ivs=tuple(lights), voc_V=m.voc_V and m.voc_V - gained_V)


def _with_voltages(m: Measurements, source: Source, step: float) -> Measurements:
    def raised(curve: IvCurve) -> IvCurve:
        return replace(curve, v_V=curve.v_V + step)

    if source.kind == "light":
        lights = tuple(replace(light, curve=raised(light.curve)) for light in m.light_ivs)
        return replace(m, light_ivs=lights, voc_V=m.voc_V and m.voc_V + step)
    if source.kind == "dark":
        return replace(m, dark_iv=m.dark_iv and raised(m.dark_iv))
    if source.kind == "pulse":
        pulses = (replace(p, v_V=p.v_V + step * (p.subcell == source.subcell)) for p in m.pulses)
        return replace(m, pulses=tuple(pulses))
    assert m.subcell_voltages is not None
    v_V = m.subcell_voltages.v_V
    v_V = v_V + step * (np.arange(len(v_V)) == source.subcell)[:, None]
    return replace(m, subcell_voltages=replace(m.subcell_voltages, v_V=v_V))


def _with_heat(results: "Results", during: str, resistance_K_cm2_W: float) -> Measurements:
    """A junction loses (Eg - V + 0.2 V)/T per kelvin, and a light's photons have Eg + 0.6 eV."""
    m = results.measurements
    if (result := results.methods.get(results.headline or "")) is None:
        return m
    gaps_eV = np.array([each.bandgap_eV for each in result.cell.subcells])

    def warmed(v_V: Any, heat_W_cm2: Any) -> Any:
        loss_V_K = (np.sum(gaps_eV + 0.2) - v_V) / m.temperature_K
        return v_V - loss_V_K * resistance_K_cm2_W * heat_W_cm2

    def steady(each: SteadyVoc) -> SteadyVoc:
        pairs = zip(each.photocurrents_A_cm2, gaps_eV + 0.6, strict=False)
        return replace(each, voc_V=float(warmed(each.voc_V, sum(j * v for j, v in pairs))))

    if during == "dark I-V" and (dark := m.dark_iv):
        return replace(m, dark_iv=replace(dark, v_V=warmed(dark.v_V, dark.v_V * dark.j_A_cm2)))
    series = tuple(map(steady, m.voc_series))
    return replace(m, steady_voc=m.steady_voc and steady(m.steady_voc), voc_series=series)


def _with_photocurrents(m: Measurements, factor: float, subcell: int | None) -> Measurements:
    """Those that the lights give one subcell, or all of them, in the coupling method's data."""

    def lit(item: Any) -> Any:
        rows = [
            row * factor ** (subcell in (None, i)) for i, row in enumerate(item.photocurrents_A_cm2)
        ]
        return replace(
            item, photocurrents_A_cm2=np.array(rows) if np.ndim(rows) > 1 else tuple(rows)
        )

    return replace(
        m,
        coupling=tuple(map(lit, m.coupling)),
        pulses=tuple(map(lit, m.pulses)),
        steady_voc=m.steady_voc and lit(m.steady_voc),
        voc_series=tuple(map(lit, m.voc_series)),
    )


def _with_area(m: Measurements, factor: float) -> Measurements:
    """Every current density is a current over the area. The EQE and the spectra are not."""

    def per_area(item: Any, *fields: str) -> Any:
        return item and replace(item, **{name: getattr(item, name) / factor for name in fields})

    m = _with_photocurrents(m, 1 / factor, None)
    return replace(
        m,
        area_cm2=m.area_cm2 and m.area_cm2 * factor,
        el=tuple(per_area(each, "j_A_cm2") for each in m.el),
        el_peaks=per_area(m.el_peaks, "j_A_cm2"),
        subcell_voltages=per_area(m.subcell_voltages, "j_A_cm2"),
        photodiodes=tuple(per_area(each, "j_A_cm2") for each in m.photodiodes),
        dark_iv=per_area(m.dark_iv, "j_A_cm2"),
        light_ivs=tuple(
            replace(each, curve=per_area(each.curve, "j_A_cm2")) for each in m.light_ivs
        ),
        coupling=tuple(per_area(each, "external_A_cm2", "sigma_A_cm2") for each in m.coupling),
        pl=tuple(per_area(each, "photocurrent_A_cm2") for each in m.pl),
    )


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
        eqe=tuple(replace(each, eqe=noisy(each.eqe, each.sigma)) for each in m.eqe),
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
