"""What a fitted circuit gives under light and in the dark. Every method ends here."""

from collections.abc import Sequence

import numpy as np

from labrig.analysis import iv
from labrig.analysis.results import Matching, MethodResult, SubcellResult, Variant, WholeCurve
from labrig.data.measurements import Array, Figures, IvCurve
from labrig.physics.circuit import stack
from labrig.physics.circuit.elements import FLOATS, Breakdown
from labrig.physics.constants import thermal_voltage_V


def predicted(
    variant: Variant,
    incident_W_cm2: float | None,
    injected_A_cm2: Array,
    lowest_read_A_cm2: Sequence[float],
    whole_V: Sequence[Array] = (),
) -> MethodResult:
    """With voltages for each subcell, it gives their whole curves and current matching too."""
    cell, lit_A_cm2 = variant.cell, variant.photocurrents_A_cm2
    *light_curves, stack_curve = stack.subcell_curves(cell, lit_A_cm2)
    dark_V = stack.junction_voltages_V(cell, [0.0] * len(lit_A_cm2), injected_A_cm2)
    subcells = tuple(
        SubcellResult(
            cell.subcells[i].name,
            voc_V,
            IvCurve(dark_V[i], injected_A_cm2),
            light_curves[i],
            float(lowest_read_A_cm2[i]),
            whole=_whole(variant, i, whole_V[i], light_curves[i]) if whole_V else None,
        )
        for i, voc_V in enumerate(stack.subcell_vocs_V(cell, lit_A_cm2))
    )
    figures = stack.figures(cell, lit_A_cm2, incident_W_cm2)
    matching = _matching(variant) if whole_V and len(subcells) > 1 else None
    return MethodResult(cell, lit_A_cm2, subcells, figures, stack_curve, matching=matching)


def _whole(variant: Variant, i: int, v_V: Array, forward: IvCurve) -> WholeCurve:
    subcell = variant.cell.subcells[i]
    curve = IvCurve(
        v_V, stack.subcell_current_A_cm2(variant.cell, variant.photocurrents_A_cm2, i, v_V)
    )
    figures = iv.figures(forward) or Figures(0.0, 0.0, 0.0, 0.0)
    kT_V = thermal_voltage_V(variant.cell.temperature_K)
    reverse = (each for each in subcell.elements if isinstance(each, Breakdown))
    return WholeCurve(
        curve,
        figures,
        1 - subcell.collection.share(figures.vmp_V, FLOATS)[0] if subcell.collection else 0.0,
        abs(float(sum(each.current(v_V[0], kT_V, FLOATS)[0] for each in reverse))),
    )


def _matching(variant: Variant) -> Matching:
    """The harmonic mean of the photocurrents, which for two subcells is that of Meusel et al."""
    lit_A_cm2 = np.array(variant.photocurrents_A_cm2)
    matched_A_cm2 = float(1 / np.mean(1 / lit_A_cm2))
    figures = stack.figures(variant.cell, np.full(lit_A_cm2.size, matched_A_cm2))
    return Matching(tuple((matched_A_cm2 / lit_A_cm2).tolist()), matched_A_cm2, figures)
