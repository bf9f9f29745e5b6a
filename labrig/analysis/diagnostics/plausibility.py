"""Warnings from setting a result beside the measurements that test it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from labrig.analysis.diagnostics.light_checks import Deviation
from labrig.analysis.el import curves
from labrig.analysis.el.curves import ElResult, EmittingCell
from labrig.analysis.el.peaks import Peak
from labrig.analysis.results import SubcellEqe
from labrig.data.measurements import Array, Measurements
from labrig.physics import detailed_balance
from labrig.physics.circuit import stack

_BEYOND_SIGMAS = 3.0
_LEAST_DEVIATION = 0.005
_ADVICE = {
    "Jsc": "Check the spectrum and the area.",
    "pseudo-FF": "Luminescence does not show losses in transport, collection or reverse bias.",
}
_NOTABLE_COUPLED_SHARE = 0.02
_MOSTLY_CONTINUED = 0.4
_LARGE_OFFSET_V = 0.02
"""Per subcell."""


def light_iv(
    deviations: Sequence[Deviation], method: str, spectrum: str, source: str
) -> Iterator[str]:
    for each in deviations:
        if abs(each.share) > max(_BEYOND_SIGMAS * each.sigma, _LEAST_DEVIATION):
            yield (
                f"Under {spectrum} the {each.name} that {method} predicts is "
                f"{100 * abs(each.share):.1f} ± {max(100 * each.sigma, 0.1):.1f} % "
                f"{'above' if each.share > 0 else 'below'} the measured one in {source}. "
                f"{_ADVICE[each.name]}"
            )


def dark_iv(result: ElResult, measurements: Measurements) -> Iterator[str]:
    """A series resistance parts the two at high current alone, so their nearest approach counts."""
    excess_V = curves.dark_excess(result.cell, result.readings, measurements).v_V
    if not excess_V.size or excess_V.min() < 0 < excess_V.max():
        return
    least_V = float(excess_V[np.argmin(np.abs(excess_V))])
    if abs(least_V) > _LARGE_OFFSET_V * len(result.subcells):
        yield (
            f"The measured dark voltage is at least {1e3 * abs(least_V):.0f} mV "
            f"{'above' if least_V > 0 else 'below'} the sum of the junctions' at every current, "
            "so do not trust the series resistance. Check the unit of both currents, the area, "
            "the Voc, and that no subcell is missing."
        )


def estimated_coupling(circuit: EmittingCell, photocurrents_A_cm2: Array) -> Iterator[str]:
    measured_only = tuple(
        replace(subcell, coupling=0.0) if emitter.coupling_is_estimate else subcell
        for subcell, emitter in zip(circuit.cell.subcells, circuit.emitters, strict=True)
    )
    without, estimated = (
        stack.figures(each, photocurrents_A_cm2).jsc_A_cm2
        for each in (replace(circuit.cell, subcells=measured_only), circuit.cell)
    )
    if estimated - without > _NOTABLE_COUPLED_SHARE * estimated:
        yield (
            "The luminescent coupling was estimated, not measured, and here it matters: it lifts "
            f"the Jsc that the EL predicts from {1e3 * without:.2f} to {1e3 * estimated:.2f} "
            "mA/cm². Measure it (the procedure coupling), or set --refractive-index."
        )


def tails(eqe: Sequence[SubcellEqe], temperature_K: float) -> Iterator[str]:
    """Where J0,rad rests on a choice, or on more than was measured."""
    for subcell in eqe:
        if (tail := subcell.tail) is None:
            continue
        if tail.other and tail.wide:
            taken, other = (
                f"J0,rad is {j0:.2e} A/cm² and the radiative Voc "
                f"{detailed_balance.voc_V(subcell.photocurrent_A_cm2, j0, temperature_K):.3f} V"
                for j0 in (subcell.j0_rad_A_cm2, tail.other.j0_rad_A_cm2)
            )
            is_open = tail.wide.share(tail.wide.known_to_nm, np.inf) > _MOSTLY_CONTINUED
            if (is_open or tail.wide.ends_bright) and not tail.is_kept:
                other += " or less"
            choice, option = "was left out", "Kept (--keep-subgap)"
            if tail.is_kept:
                choice, option = "was kept", "Left out (--no-keep-subgap)"
            yield (
                f"The response of {subcell.name} below its gap, from "
                f"{tail.band.measured_to_nm:.0f} to {tail.wide.known_to_nm:.0f} nm, is ambiguous: "
                f"{tail.ambiguity}. It {choice}, so {taken}. {option}, {other}."
                + " An EL spectrum (--el) would decide."
                * (not tail.is_from_el)
            )
        last_nm = tail.emission.known_to_nm
        if tail.emission.ends_bright:
            yield (
                f"The EL of {subcell.name} is still bright at {last_nm:.0f} nm, where its tail "
                "ends, so its J0,rad is too low. Measure the EL to longer wavelengths."
            )
        elif (continued := tail.emission.share(last_nm, np.inf)) > _MOSTLY_CONTINUED:
            yield (
                f"{continued:.0%} of the J0,rad of {subcell.name} comes from continuing its EQE "
                f"beyond {last_nm:.0f} nm, where the measured tail ends. Take it as an estimate."
            )


def stray_peaks(peaks: Sequence[Peak]) -> Iterator[str]:
    strays = [peak.wavelength_nm for peak in peaks if peak.subcell is None]
    for peak in peaks:
        doubles = [nm for nm in strays if abs(nm / peak.wavelength_nm - 2) < 0.02]
        if peak.subcell is not None and doubles:
            yield (
                f"The EL has light at {doubles[0]:.0f} nm, which is that of {peak.subcell} in a "
                "grating's second order. Where second order falls on a lower subcell's band, all "
                "voltages can be off by tens of mV. Measure through an order-sorting filter."
            )
            return
    if strays:
        listed = ", ".join(f"{nm:.0f}" for nm in strays[:6])
        yield (
            f"The EL has light at {listed} nm that matches no subcell's gap, and was left out. It "
            "may be stray light, a defect, a subcell whose EQE is missing, or absorption below a "
            "gap, which would lower the radiative Voc."
        )
