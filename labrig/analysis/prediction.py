"""What a fitted circuit gives under light and in the dark. Every method ends here."""

from collections.abc import Sequence

from labrig.analysis.results import MethodResult, SubcellResult, Variant
from labrig.data.measurements import Array, IvCurve
from labrig.physics.circuit import stack


def predicted(
    variant: Variant,
    incident_W_cm2: float | None,
    injected_A_cm2: Array,
    lowest_read_A_cm2: Sequence[float],
) -> MethodResult:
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
        )
        for i, voc_V in enumerate(stack.subcell_vocs_V(cell, lit_A_cm2))
    )
    figures = stack.figures(cell, lit_A_cm2, incident_W_cm2)
    return MethodResult(cell, lit_A_cm2, subcells, figures, stack_curve)
