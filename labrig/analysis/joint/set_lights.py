"""What the fitted circuit says of each I-V series and Suns-Voc, and how far they drove it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis.fitting.optimiser import Fit
from labrig.analysis.joint import series
from labrig.analysis.joint.data import Block
from labrig.analysis.joint.fit import JointModel
from labrig.analysis.joint.misfit import NOTABLE_LIGHT_MISFIT, WORST_LIGHT_MISFIT, MisfitError
from labrig.analysis.results import MethodResult, Numbers, Variant
from labrig.data.measurements import Array
from labrig.physics.circuit import stack
from labrig.physics.circuit.cell import Cell
from labrig.physics.circuit.solver import Circuit
from labrig.physics.constants import thermal_voltage_V

_LEAST_A_CM2 = 2e-5
"""Less than this is lost in the uncertainty of a photocurrent."""
SHARES = "share of the voltage"
_NOTABLE_SETTING_ERROR = 0.02
_FARTHEST_V = -30.0
_REVERSE_POINTS, _FORWARD_POINTS = 30, 70


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """The circuit at the readings of one curve, or of one Suns-Voc series."""

    block: Block
    cell: Cell
    photocurrents_A_cm2: Array
    """Shape (subcell, reading), as fitted."""
    subcell_V: Array
    """Shape (subcell, reading)."""
    j_A_cm2: Array
    misfit: float
    """The rms distance beyond the noise, in units of the highest photocurrent and voltage."""
    setting_error: float
    """The share by which its own light differed from that of the other curves."""
    voltage_factor: float
    current_factor: float
    """By which the fit corrects what the meter read."""

    def current_A_cm2(self, v_V: Array) -> Array:
        """As the meter would read it under the light of this curve."""
        lit_A_cm2, true_V = self.photocurrents_A_cm2[:, 0], self.voltage_factor * v_V
        return stack.current_A_cm2(self.cell, lit_A_cm2, true_V) / self.current_factor

    def vocs_V(self) -> Array:
        found_V = stack.terminal_voltage_V(self.cell, self.photocurrents_A_cm2, 0.0)
        return found_V / self.voltage_factor


def fitted(best: Fit, model: JointModel) -> Iterator[FittedSeries]:
    if not (blocks := {k: b for k, b in enumerate(model.errors.data.blocks) if b.series}):
        return
    now, point = model.corrected(best.values), best.settled
    cell, read = model.circuit.cell(best.values, now.temperature_K), now.readings
    circuit = Circuit(cell, list(read.photocurrents_A_cm2))
    subcell_V = np.array(circuit.contacts_V(point))
    _, _, ohm_cm2 = circuit.at_current(point.j_A_cm2, point)
    pulls = np.sqrt(np.maximum(best.misses[: ohm_cm2.size] ** 2 - 1, 0))
    # The miss in voltage at the current that was read, along the circuit's tangent.
    misses_V = pulls * (read.sigma_V + ohm_cm2 * read.sigma_A_cm2)
    for k, block in blocks.items():
        own = model.errors.owners == k
        lit = read.photocurrents_A_cm2[:, own]
        distances = misses_V[own] / np.hypot(read.v_V[own].max(), ohm_cm2[own] * lit.max(axis=0))
        misfit = math.sqrt(np.mean(distances**2))
        setting_error = model.settings.error(k, best.values)
        factors = (
            _ratio(read.v_V[own], block.readings.v_V),
            _ratio(read.j_A_cm2[own], block.readings.j_A_cm2),
        )
        yield FittedSeries(
            block, cell, lit, subcell_V[:, own], point.j_A_cm2[own], misfit, setting_error, *factors
        )


def _ratio(corrected: Array, read: Array) -> float:
    return float(corrected @ read / (read @ read)) if read.any() else 1.0


def judged(found: Sequence[FittedSeries]) -> Iterator[str]:
    """A warning of what the circuit misses. It is refused if it misses most of the curves."""
    if not (poor := [each for each in found if each.misfit > NOTABLE_LIGHT_MISFIT]):
        return
    worst = max(poor, key=lambda each: each.misfit)
    finding = f"misses {worst.block.name} by {worst.misfit:.1%} of its current and voltage (rms)"
    finding += f", and {len(poor) - 1} more by over {NOTABLE_LIGHT_MISFIT:.1%}" * (len(poor) > 1)
    advice = (
        "Check the photocurrents and their order, that all the curves are of one cell, and that "
        "the light and the cell were steady."
    )
    if np.median([each.misfit for each in found]) > WORST_LIGHT_MISFIT:
        raise MisfitError(f"The best circuit {finding}. {advice}")
    yield f"The circuit of the joint fit {finding}. {advice}"


def reached_V(found: Sequence[FittedSeries]) -> list[float]:
    """The lowest voltage to which an I-V series took each subcell. Nothing without a series."""
    lowest = [each.subcell_V.min(axis=1) for each in found if each.block.is_series_iv]
    return np.maximum(np.min(lowest, axis=0), _FARTHEST_V).tolist() if lowest else []


def whole_V(found: Sequence[FittedSeries], variant: Variant) -> list[Array]:
    """For each subcell, voltages from the lowest that it reached, or 0, to its open circuit."""
    vocs_V = stack.subcell_vocs_V(variant.cell, variant.photocurrents_A_cm2)
    return [
        np.append(
            np.linspace(lowest_V, 0.0, _REVERSE_POINTS * (lowest_V < 0), endpoint=False),
            voc_V * (1 - np.linspace(1, 0, _FORWARD_POINTS) ** 2),
        )
        for lowest_V, voc_V in zip(reached_V(found), vocs_V, strict=False)
    ]


def lowest_read_A_cm2(found: Sequence[FittedSeries]) -> list[float]:
    return np.maximum(_recombining_A_cm2(found).min(axis=1), _LEAST_A_CM2).tolist()


def highest_read_A_cm2(found: Sequence[FittedSeries]) -> list[float]:
    return _recombining_A_cm2(found).max(axis=1).tolist()


def _recombining_A_cm2(found: Sequence[FittedSeries]) -> Array:
    return np.hstack([each.photocurrents_A_cm2 + each.j_A_cm2 for each in found])


def extremes_A_cm2(found: Sequence[FittedSeries]) -> list[Array]:
    """For each subcell, the light of the curve in which it has its least share, short of none."""
    lights = [each.photocurrents_A_cm2[:, 0] for each in found if each.block.is_series_iv]
    lights = [each for each in lights if not series.starved(each).any()]
    shares = np.array([each / each.sum() for each in lights])
    return [lights[k] for k in np.unique(shares.argmin(axis=0))] if lights else []


def misses(found: Sequence[FittedSeries], result: MethodResult) -> Numbers:
    """What the circuit misses where a subcell limits may be missed in that subcell's own curve."""
    curves, missed = [each for each in found if each.block.is_series_iv], {}
    for i, subcell in enumerate(result.subcells if curves else ()):
        assert subcell.whole
        own = (each.misfit for each in curves if each.photocurrents_A_cm2[:, 0].argmin() == i)
        miss_A_cm2 = max(own, default=0.0) * result.photocurrents_A_cm2[i]
        missed[f"subcells.{i}.whole.iv.j_A_cm2"] = np.full(subcell.whole.iv.v_V.size, miss_A_cm2)
    return missed


def shares(groups: Sequence[Sequence[int]], result: MethodResult) -> Iterator[tuple[str, Numbers]]:
    """Each subcell of a group may lie higher, if the others lie lower."""
    kT_V = thermal_voltage_V(result.cell.temperature_K)
    for group in groups:
        sigma_V = series.VOLTAGE_LOSS_SIGMA_V * math.sqrt(1 - 1 / len(group))
        for i in group:
            subcell, diodes, path = result.subcells[i], result.cell.subcells[i], f"subcells.{i}"
            effect = {
                f"{path}.voc_V": sigma_V,
                f"{path}.dark_curve.v_V": np.full(subcell.dark_curve.v_V.size, sigma_V),
                f"{path}.light_curve.v_V": sigma_V * (subcell.light_curve.v_V > 0),
                f"cell.{path}.j01_A_cm2": diodes.j01_A_cm2 * sigma_V / kT_V,
                f"cell.{path}.j02_A_cm2": diodes.j02_A_cm2 * sigma_V / kT_V / diodes.n2,
            }
            if whole := subcell.whole:
                v_V, j_A_cm2, figures = whole.iv.v_V, whole.iv.j_A_cm2, whole.figures
                moved = (np.interp(v_V + x * sigma_V, v_V, j_A_cm2) - j_A_cm2 for x in (-2, 2))
                effect[f"{path}.whole.iv.j_A_cm2"] = np.abs([*moved]).max(axis=0) / 2
                effect[f"{path}.whole.figures.pmax_W_cm2"] = sigma_V * figures.jmp_A_cm2
                # To first order, only the knee's width is lost from the product of Voc and Jsc.
                effect[f"{path}.whole.figures.ff"] = (
                    (1 - (figures.ff or 0)) * sigma_V / subcell.voc_V
                )
            yield SHARES, effect


def never_limiting(found: Sequence[FittedSeries], result: MethodResult) -> list[tuple[str, float]]:
    """The name and the lowest voltage of each subcell that stayed near its open circuit."""
    pairs = zip(result.subcells, reached_V(found), strict=False)
    return [(each.name, lowest_V) for each, lowest_V in pairs if lowest_V > each.voc_V / 2]


def warnings(found: Sequence[FittedSeries], result: MethodResult) -> Iterator[str]:
    for name, lowest_V in never_limiting(found, result):
        yield (
            f"Going by the stated photocurrents, {name} limits the current in no curve of the "
            f"series. So its photocurrent, the point of current matching, and its curve below "
            f"{lowest_V:.2f} V are not measured. Add curves in which it gets less light."
        )
    for each in found:
        if abs(each.setting_error) > _NOTABLE_SETTING_ERROR:
            yield (
                f"Beside the other curves, {each.block.name} has {each.setting_error:+.1%} of the "
                "current that its light should give. The fit allows for it. Check that light."
            )
