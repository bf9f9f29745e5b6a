"""Sources of error in an I-V series or Suns-Voc."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from labrig.analysis.eqe.subcells import subcell_names
from labrig.analysis.joint import series
from labrig.analysis.results import Evaluation
from labrig.analysis.trials import Cause, Source, Unit
from labrig.analysis.uncertainty.sources import OfSubcell
from labrig.data.measurements import Measurements, SeriesIv

_CALIBRATED, _NOMINAL = 0.02, 0.15
"""Of a photocurrent: one that was stated or follows from an EQE, and one from a nominal gap."""
_ON_THE_RIG, _ELSEWHERE = 2e-4, 2e-3
"""Of the voltage: a tenth of a kelvin, and one kelvin."""
_ALL_LIGHTS = Cause(
    "spectrum",
    "All currents of the series are off alike",
    "the photocurrents that its lights are said to give",
    is_usual=True,
    unit=Unit.FACTOR,
)


class SetPhotocurrent(OfSubcell):
    """What all the lights of the series give one subcell."""

    LABEL = "photocurrents of {} in the series"
    FAULT_SIZE = 0.15

    @property
    def causes(self) -> dict[Cause, str]:
        words = "the photocurrents that the lights of the series are said to give {}"
        alone = self._alone("The current is off wherever one subcell limits", words, Unit.FACTOR)
        return alone | {_ALL_LIGHTS: ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        steps = step * (np.arange(series.subcell_count(m)) == self.subcell)

        def brighter(each: Any) -> Any:
            return replace(each, light=replace(each.light, excess=each.light.excess + steps))

        return replace(
            m,
            iv_series=tuple(map(brighter, m.iv_series)),
            suns_voc=tuple(map(brighter, m.suns_voc)),
        )


class SeriesVoltage(Source):
    """Relative to the other measurements, as from another temperature."""

    LABEL = "voltage of the series"
    FAULT_SIZE = 0.015

    @property
    def causes(self) -> dict[Cause, str]:
        pattern = "The voltage of the I-V series or Suns-Voc alone is off"
        words = "another temperature, or a cell that had changed, during the series"
        return {Cause("temperature", pattern, words, may_be_one_subcell=True): ""}

    def moved(self, m: Measurements, step: float) -> Measurements:
        curves = (_stretched(each, step) for each in m.iv_series)
        suns = (replace(each, voc_V=each.voc_V * math.exp(step)) for each in m.suns_voc)
        return replace(m, iv_series=tuple(curves), suns_voc=tuple(suns))


class Lag(Source):
    """Of the voltages of the scans that were not steady."""

    LABEL = "lag of the series' scans"

    def moved(self, m: Measurements, step: float) -> Measurements:
        return replace(m, iv_series=tuple(_stretched(s, step) if s.lag else s for s in m.iv_series))


def _stretched(scan: SeriesIv, step: float) -> SeriesIv:
    return replace(scan, curve=replace(scan.curve, v_V=scan.curve.v_V * math.exp(step)))


def of(evaluation: Evaluation) -> Iterator[Source]:
    m = evaluation.measurements
    count = series.subcell_count(m)
    from_files = not {"iv_series", "suns_voc"}.isdisjoint(m.from_files)
    eqe = series.whole_eqe(evaluation, count)
    has_lamps = all(series.is_from_lamps(each.light, eqe) for each in m.under_set_lights)
    for i, name in enumerate(subcell_names(m, count)):
        yield SetPhotocurrent(_CALIBRATED if from_files or has_lamps else _NOMINAL, name, i)
    yield Lag(series.UNSEEN_LAG * max((each.lag for each in m.iv_series), default=0.0))
    if count and evaluation.methods:
        yield SeriesVoltage(_ELSEWHERE if m.from_files else _ON_THE_RIG)
