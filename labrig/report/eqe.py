"""The report's section on the EQE and the EL spectra."""

import numpy as np
from matplotlib.axes import Axes

from labrig.analysis.pipeline import Results
from labrig.analysis.results import SubcellEqe
from labrig.data.measurements import Array, ElSpectrum, EqeCurve
from labrig.physics.constants import HC_EV_NM
from labrig.physics.reciprocity import black_body_per_s_cm2_nm
from labrig.report.figures import GREY, INK, Plot, color, log_axis
from labrig.report.numbers import UNKNOWN
from labrig.report.overview import NOT_MEASURED, eqe_column
from labrig.report.page import Block, Section, Table

_LOWEST_EQE_SHOWN = 1e-4


def section(results: Results) -> Section | None:
    spectra = whole_spectra(results)
    panels = [_el] * bool(spectra) + [_eqe] * bool(results.eqe)
    if not panels:
        return None

    def draw(*axes: Axes) -> None:
        for panel, each in zip(panels, axes, strict=True):
            panel(each, results)

    captions = [
        "EL spectra, with the peaks that were found." * bool(spectra),
        "EQE of each subcell." * bool(results.eqe),
        "Dotted: as measured, before artefacts were removed." * bool(_uncorrected(results)),
    ]
    blocks: list[Block] = [Plot("spectra", " ".join(captions).strip(), draw, len(panels))]
    if results.eqe:
        blocks.append(_table(results))
    elif results.peaks:
        rows = [(f"{p.wavelength_nm:.1f}", f"{p.energy_eV:.3f}") for p in results.peaks]
        blocks.append(Table(("EL peak (nm)", "Energy (eV)"), rows))
    if notable := [s for s in results.eqe if s.tail and (s.tail.matters or s.emission.el_to_nm)]:
        caption = "The measured EQE (points), and the one that gives J0,rad (line). "
        if any(each.tail and each.tail.other for each in notable):
            caption += "Dotted: the other choice, where the response is ambiguous. "
        caption += " ".join(map(_tail_sentence, notable))
        blocks.append(Plot("eqe-tail", caption, lambda axes: _tails(axes, results)))
    return Section("Spectra", blocks)


def whole_spectra(results: Results) -> list[ElSpectrum]:
    """At most four, spread over the injection, ascending."""
    spectra = results.measurements.el
    most = max((len(el.wavelength_nm) for el in spectra), default=0)
    whole = [el for el in spectra if len(el.wavelength_nm) >= max(most / 10, 20)]
    whole.sort(key=lambda el: np.nan_to_num(el.j_A_cm2))
    picks = np.unique(np.linspace(0, len(whole) - 1, min(len(whole), 4)).round().astype(int))
    return [whole[i] for i in picks]


def draw_spectra(axes: Axes, spectra: list[ElSpectrum], x: list[Array], y: list[Array]) -> None:
    """On a log axis, darker with the injection, and without what is plainly noise."""
    for el, x_values, y_values, shade in zip(
        spectra, x, y, np.linspace(1, 0.3, len(spectra))[::-1], strict=True
    ):
        is_signal = el.photons_per_nm > (0 if el.sigma is None else 3 * el.sigma)
        label = f"{1e3 * el.j_A_cm2:.3g} mA/cm²" if el.j_A_cm2 > 0 else "EL"
        shown = np.where(is_signal, y_values, np.nan)
        # No line bridges a range that was not scanned.
        gaps = 1 + np.flatnonzero(-np.diff(HC_EV_NM / el.wavelength_nm) > 0.07)
        points = (np.insert(values, gaps, np.nan) for values in (x_values, shown))
        axes.plot(*points, color=INK, alpha=shade, linewidth=1.1, label=label)
    highest = max(float(np.nanmax(values, initial=0)) for values in y)
    if highest > 0:
        log_axis(axes, "y")
        axes.set_ylim(max(axes.get_ylim()[0], 1e-7 * highest), 80 * highest)
    axes.legend(loc="upper right", ncols=2, reverse=True)


def _el(axes: Axes, results: Results) -> None:
    spectra = whole_spectra(results)
    x, y = [el.wavelength_nm for el in spectra], [el.photons_per_nm for el in spectra]
    is_absolute = results.measurements.el_is_absolute
    scale = 1.0 if is_absolute else max(float(np.nanmax(np.abs(each))) for each in y) or 1.0
    draw_spectra(axes, spectra, x, [each / scale for each in y])
    names = [name for name, _ in results.eqe_by_subcell]
    for peak in results.peaks[:20]:
        shade = GREY if peak.subcell is None else color(names.index(peak.subcell))
        axes.axvline(peak.wavelength_nm, ymax=0.82, color=shade, linewidth=1, linestyle="--")
    unit = "photons/s/cm²/nm" if is_absolute else "photons per nm, relative"
    axes.set(xlabel="Wavelength (nm)", ylabel=f"EL ({unit})")


def _uncorrected(results: Results) -> dict[int, EqeCurve]:
    """The measured curves that visibly differ from the corrected ones, by subcell."""
    pairs = zip(results.eqe, results.measurements.eqe, strict=True)
    return {
        i: raw
        for i, (subcell, raw) in enumerate(pairs)
        if len(raw.eqe) == len(subcell.curve.eqe)
        and np.max(np.abs(raw.eqe - subcell.curve.eqe)) > 0.005
    }


def _eqe(axes: Axes, results: Results) -> None:
    uncorrected = _uncorrected(results)
    for place, (name, i) in enumerate(results.eqe_by_subcell):
        if i is None:
            axes.plot([], [], " ", label=f"{name}: {NOT_MEASURED}")
            continue
        curve = results.eqe[i].curve
        axes.plot(curve.wavelength_nm, curve.eqe, color=color(place), label=name)
        if raw := uncorrected.get(i):
            axes.plot(raw.wavelength_nm, raw.eqe, ":", color=color(place))
    axes.set(xlabel="Wavelength (nm)", ylabel="EQE", ylim=(-0.02, 1.2 * axes.get_ylim()[1]))
    axes.legend(loc="upper center", ncols=4, columnspacing=1, handlelength=1.2)


def _table(results: Results) -> Table:
    names = [name for name, _ in results.eqe_by_subcell]
    peaks = [[f"{p.energy_eV:.3f}" for p in results.peaks if p.subcell == name] for name in names]
    columns = {
        "Subcell": names,
        "Gap (eV)": eqe_column(results, "bandgap_eV", ".3f"),
        "EL peak (eV)": [", ".join(each) or UNKNOWN for each in peaks],
        "Photocurrent (mA/cm²)": eqe_column(results, "photocurrent_A_cm2", ".2f", 1e3),
        "J0,rad (A/cm²)": eqe_column(results, "j0_rad_A_cm2", ".2e"),
    }
    return Table(list(columns), list(zip(*columns.values(), strict=True))).without_empty_columns()


def _tail_sentence(subcell: SubcellEqe) -> str:
    tail, emission = subcell.tail, subcell.emission
    assert tail is not None
    text = f"The J0,rad of {subcell.name} takes the EQE up to {emission.measured_to_nm:.0f} nm"
    if emission.el_to_nm:
        text += f", and the EL from there to {emission.el_to_nm:.0f} nm"
    if tail.is_kept and tail.matters:
        share = 1 - tail.band.j0_rad_A_cm2 / emission.j0_rad_A_cm2
        text += f"; {100 * share:.0f} % of it comes from absorption below the gap"
    return f"{text}."


def _tails(axes: Axes, results: Results) -> None:
    temperature_K = results.measurements.temperature_K
    lowest = _LOWEST_EQE_SHOWN
    for place, (name, i) in enumerate(results.eqe_by_subcell):
        if i is None or (tail := results.eqe[i].tail) is None:
            continue
        curve, gap_eV, shade = results.eqe[i].curve, results.eqe[i].bandgap_eV, color(place)
        first_nm, last_nm = HC_EV_NM / (gap_eV + 0.15), tail.emission.wavelength_nm[-1]
        shown = (curve.wavelength_nm > first_nm) & (curve.wavelength_nm < last_nm) & (curve.eqe > 0)
        axes.plot(
            HC_EV_NM / curve.wavelength_nm[shown], curve.eqe[shown], ".", color=shade, alpha=0.5
        )
        for emission, style, label in ((tail.emission, "-", name), (tail.other, ":", None)):
            if emission is not None:
                nm, photons = emission.wavelength_nm, emission.photons_per_s_cm2_nm
                eqe = photons / black_body_per_s_cm2_nm(nm, temperature_K)
                shown = (nm > first_nm) & (photons > 1e-3 * photons.max())
                axes.plot(HC_EV_NM / nm[shown], eqe[shown], style, color=shade, label=label)
                lowest = min(lowest, eqe[shown].min())
    log_axis(axes, "y")
    axes.set(xlabel="Photon energy (eV)", ylabel="EQE", ylim=(lowest, 3))
    axes.legend(loc="lower right")
