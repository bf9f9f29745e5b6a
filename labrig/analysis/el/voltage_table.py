"""Subcell I-V from junction voltages that were derived from EL elsewhere. No offset is applied."""

import numpy as np

from labrig.analysis.el import curves, junctions
from labrig.analysis.el.curves import ElResult
from labrig.analysis.el.diodes import Reading
from labrig.analysis.eqe.subcells import lacking, photocurrents_A_cm2, require_stack
from labrig.analysis.results import Options, SubcellEqe
from labrig.data.measurements import Measurements
from labrig.errors import AnalysisError


def lacks(measurements: Measurements) -> list[str]:
    needs = {"junction voltages (--subcell-voltages)": measurements.subcell_voltages}
    return lacking(measurements) + [what for what, is_there in needs.items() if not is_there]


def analyze(
    measurements: Measurements,
    options: Options,
    eqe: tuple[SubcellEqe, ...],
    near: ElResult | None = None,
) -> ElResult:
    table = measurements.subcell_voltages
    assert table is not None
    require_stack(eqe)
    if len(table.v_V) != len(eqe):
        raise AnalysisError(
            f"There are voltages of {len(table.v_V)} subcells, but {len(eqe)} EQE curves. Give "
            "one of each per subcell."
        )
    order = np.argsort(table.j_A_cm2)
    j_A_cm2 = table.j_A_cm2[order]
    readings = []
    for subcell, v_V in zip(eqe, table.v_V[:, order], strict=True):
        known = (v_V > 0) & (j_A_cm2 > 0)
        if np.any(v_V[known] > subcell.bandgap_eV + 0.1):
            raise AnalysisError(
                f"The voltage of {subcell.name} reaches {v_V[known].max():.3g} V, above its gap "
                f"of {subcell.bandgap_eV:.2f} eV. Give the subcells top first, in volts."
            )
        readings.append(Reading(j_A_cm2[known], v_V[known], np.zeros(np.count_nonzero(known))))
    before = near.circuit if near else None
    circuit, warnings = junctions.build(readings, measurements, options, eqe, before)
    if near is None:
        warnings += curves.implausible_yields(circuit, readings)
    lit_A_cm2 = photocurrents_A_cm2(eqe, options.spectrum)
    return curves.result(
        circuit, readings, measurements, lit_A_cm2, options, warnings, j_A_cm2, near
    )
