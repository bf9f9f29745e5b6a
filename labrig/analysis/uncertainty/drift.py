"""What remains of a drift during the EL sweep once it is corrected."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labrig.analysis.el import drift
from labrig.analysis.fitting.readings import GLOW_V
from labrig.analysis.joint.method import JointResult
from labrig.analysis.results import Evaluation, MethodResult, Numbers
from labrig.analysis.uncertainty import rescaling
from labrig.analysis.uncertainty.sources import InBand
from labrig.data.measurements import Measurements
from labrig.physics.constants import thermal_voltage_V

_UNEVEN = 0.25
"""The share of a drift by which the correction errs, since no drift is quite even."""


class Drift(InBand):
    """In V."""

    LABEL = "drift of {} during the EL"

    def moved(self, m: Measurements, step: float) -> Measurements:
        m = rescaling.el(m, step / thermal_voltage_V(m.temperature_K), band_nm=self.band_nm)
        return replace(m, el=tuple(replace(el, v_V=el.v_V and el.v_V + step) for el in m.el))


def sources(evaluation: Evaluation) -> Iterator[Drift]:
    m = evaluation.measurements
    if evaluation.eqe and not m.without_eqe:
        bands_nm = drift.bands_nm([each.bandgap_eV for each in evaluation.eqe])
        for each in m.el_drifts:
            if each.subcell < len(bands_nm):
                yield Drift(_UNEVEN * abs(each.change_V), each.name, bands_nm[each.subcell])


def effects(result: MethodResult, measurements: Measurements) -> Iterator[tuple[str, Numbers]]:
    """Either end of the sweep may be the steady state, so two standard uncertainties span both."""
    for each in measurements.el_drifts:
        if not each.is_fitted and each.subcell < len(result.subcells):
            paths = f"subcells.{each.subcell}.voc_V", "stack.voc_V"
            yield Drift.LABEL.format(each.name), dict.fromkeys(paths, each.change_V / 2)


def corrected_by_fit(results: Evaluation) -> Measurements | None:
    """For the single methods, if the joint fit found a drift that nothing else would explain."""
    m, joint = results.measurements, results.methods.get("joint")
    if m.el_drifts or not (m.el or m.el_peaks) or not isinstance(joint, JointResult):
        return None
    names = [each.name for each in joint.subcells]
    for found in joint.findings:
        if found.cause.key == "drift" and found.error and not found.rivals:
            i = names.index(str(found.cause.subject))
            for block in (each.block for each in joint.readings.misfits):
                if (block.method, block.subcell) == ("relative-el", i):
                    seen_A_cm2 = np.sort(block.readings.j_A_cm2)
                    return drift.by_fit(m, i, found.error / GLOW_V, seen_A_cm2)
    return None
