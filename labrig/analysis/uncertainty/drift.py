"""What remains of a corrected drift, and how far an unsettled cell may be from its steady state."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from labrig.analysis import stabilised
from labrig.analysis.el import drift
from labrig.analysis.fitting.readings import GLOW_V
from labrig.analysis.joint.method import JointResult
from labrig.analysis.results import Evaluation, MethodResult, Numbers
from labrig.analysis.uncertainty import hysteresis, rescaling
from labrig.analysis.uncertainty.sources import InBand
from labrig.data.measurements import Measurements
from labrig.physics.constants import thermal_voltage_V

_UNEVEN = 0.25
"""The share of a drift by which the correction errs, since no drift is quite even."""
_UNSETTLED_V = 0.04
_UNSETTLED_SHARES = {"jsc_A_cm2": 0.025, "ff": 0.07, "pmax_W_cm2": 0.08, "efficiency": 0.08}
"""No quick measurement bounds these. They are half of the worst errors seen on the bench."""
_FULL_DRIFT_V, _FULL_HYSTERESIS = 2e-3, 0.1
"""A smaller sign counts in proportion. The slowest cells show a thirtieth of their error."""
_PASSED_ON = 0.25
"""The share of one subcell's error that reaches the others, through the common scale of the EL."""
_UNSETTLED = "distance from the steady state"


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
    if unsettled := _unsettled(result, measurements):
        yield _UNSETTLED, unsettled


def _unsettled(result: MethodResult, m: Measurements) -> Numbers:
    """A steady power and Voc fix the stack's figures, but not how its subcells share the Voc."""
    slow = filter(drift.is_slow, m.el_drifts)
    signs = {each.subcell: min(abs(each.change_V) / _FULL_DRIFT_V, 1.0) for each in slow}
    in_el = max(signs.values(), default=0.0)
    held = [stabilised.steady_beside(m, scan) for scan in m.light_ivs]
    is_held = any(each and each.voc_V for each in held)
    # A difference in Voc is spanned already. Scans that agree in Voc may both be far from steady.
    pairs = () if is_held else hysteresis.pairs(m)
    indices = (abs(p.index) - abs(1 - p.forward.voc_V / p.reverse.voc_V) for p in pairs)
    index = max((each for each in indices if each > hysteresis.NOTABLE), default=0.0)
    if not (whole := max(in_el, min(index / _FULL_HYSTERESIS, 1.0))):
        return {}
    # Hysteresis does not say which subcell is slow.
    others = whole * (_PASSED_ON if signs and not is_held else 0.5)
    found = {
        f"subcells.{i}.voc_V": _UNSETTLED_V * (whole if i in signs else others)
        for i in range(len(result.subcells))
    }
    if not is_held:
        found["stack.voc_V"] = _UNSETTLED_V * whole
        for name, share in () if result.pseudo else _UNSETTLED_SHARES.items():
            found[f"stack.{name}"] = whole * share * (getattr(result.stack, name) or 0.0)
    return found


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
