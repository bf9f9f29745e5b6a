"""The error bars of a single method that is the headline because the joint fit missed the data."""

import math
from collections.abc import Iterator
from dataclasses import replace

from labrig.analysis import iv
from labrig.analysis.results import Evaluation, MethodResult, Uncertainty
from labrig.physics.constants import thermal_voltage_V

_LABEL = "disagreement of the data"
_TYPICAL_IDEALITY = 1.5


def widened(results: Evaluation, miss_V: float) -> MethodResult:
    """Two standard uncertainties span all that speaks against it. `miss_V` is the joint fit's."""
    best = results.best
    assert best is not None
    spans: dict[str, float] = {}
    for path, span in _spans(results, best, miss_V):
        spans[path] = max(spans.get(path, 0.0), abs(span))
    uncertainty = {
        path: Uncertainty({**known.budget, _LABEL: spans[path] / 2}) if path in spans else known
        for path, known in best.uncertainty.items()
    }
    return replace(best, uncertainty=uncertainty)


def _spans(results: Evaluation, best: MethodResult, miss_V: float) -> Iterator[tuple[str, float]]:
    count, spectrum = len(best.subcells), results.options.spectrum
    each_V, whole_V = [miss_V], [miss_V]
    for scan in results.measurements.light_ivs if len(results.eqe) == count else ():
        measured = iv.figures(scan.curve, spectrum.incident_W_cm2)
        if measured and best.stack.jsc_A_cm2 and iv.is_under(scan, spectrum):
            for name in ("jsc_A_cm2", "pmax_W_cm2", "ff", "efficiency"):
                ours, theirs = getattr(best.stack, name), getattr(measured, name)
                yield f"stack.{name}", (ours or 0.0) - (theirs or 0.0)
            # If the light was not the stated one, neither was the Voc that sets the EL's scale.
            log_suns = math.log(measured.jsc_A_cm2 / best.stack.jsc_A_cm2)
            gained_V = _TYPICAL_IDEALITY * thermal_voltage_V(best.cell.temperature_K) * log_suns
            each_V += [gained_V, measured.voc_V - best.stack.voc_V]
            whole_V += [count * gained_V, each_V[-1]]
    for other in (each for each in results.methods.values() if len(each.subcells) == count):
        each_V += [a.voc_V - b.voc_V for a, b in zip(other.subcells, best.subcells, strict=True)]
        whole_V.append(other.stack.voc_V - best.stack.voc_V)
    yield from (("stack.voc_V", span_V) for span_V in whole_V)
    yield from ((f"subcells.{i}.voc_V", span_V) for i in range(count) for span_V in each_V)
