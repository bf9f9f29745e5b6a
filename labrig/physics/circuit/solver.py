"""The operating point of series-connected subcells with luminescent coupling.

The circuit is that of Nesswetter et al. (2015), Fig. 1, with further elements. With J the current
injected into the stack, subcell i obeys

    J + η[i] (Jph[i] + coupling[i-1] η[i-1] Jfirst[i-1]) = Σ Jbranch[i]

where each η and each branch's current depends on its own subcell's voltage V[i].

Newton's method solves for J and all V[i] together. Light couples downwards only, so each step
is found by substitution, top first. As in SPICE, a step up an exponential is cut back to the
voltage that passes the current which the tangent predicted. Nothing is interpolated.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from labrig.physics.circuit.cell import Cell, Subcell
from labrig.physics.circuit.elements import Number
from labrig.physics.constants import thermal_voltage_V

_LEAK_S_CM2 = 1e-14
"""Too small to show in any result. It keeps a blocking subcell's voltage finite."""
_TOLERANCE_V = 1e-7
"""Of the last step. What remains is its square over kT/q."""
_FREE_STEP_V = 0.02
"""A smaller step cannot overshoot an exponential by much."""
_FREE_SHARE = 1e-4
"""A step is never cut back below the voltage that passes this share of the photocurrent."""
_MOST_STEPS = 60
_BISECTIONS = 48


class Load(NamedTuple):
    """The line J - `j_A_cm2` = `conductance` (`v_V` - V) on which the operating point lies.

    A conductance of 0 is a current source. V is the voltage at the terminals or, where `subcell`
    is 0 or more, at that subcell's own contacts.
    """

    j_A_cm2: Number
    v_V: Number
    conductance_S_cm2: Number
    subcell: Number | None = None


def voltage_source(v_V: Number, subcell: Number | None = None) -> Load:
    return Load(0.0, v_V, 1e12, subcell)


class Point(NamedTuple):
    j_A_cm2: Number
    internal_V: list[Number]
    """Per subcell, the voltage across its diodes."""


class Junction:
    """A subcell's elements, gathered once for many evaluations."""

    def __init__(self, subcell: Subcell, kT_V: Number, xp: Any = np) -> None:
        self.first, *self.others = self.branches = subcell.branches
        self.series, self.collection = subcell.series, subcell.collection
        self.coupling, self.kT_V, self.xp = subcell.coupling, kT_V, xp

    def dark(self, v: Number) -> tuple[Number, Number, Number, Number]:
        """The current of all branches and its slope; the coupled current and its slope."""
        kT_V, xp = self.kT_V, self.xp
        first, first_slope = self.first.current(v, kT_V, xp)
        j, slope = first + _LEAK_S_CM2 * v, first_slope + _LEAK_S_CM2
        for branch in self.others:
            more, more_slope = branch.current(v, kT_V, xp)
            j, slope = j + more, slope + more_slope
        if self.collection is not None:
            share, share_slope = self.collection.share(v, xp)
            first, first_slope = first * share, first_slope * share + first * share_slope
        return j, slope, self.coupling * first, self.coupling * first_slope

    def excitation(self, v: Number) -> Number:
        """Its emission over J0,rad. It injects carriers as it collects them (Donolato, 1985)."""
        ideal = self.xp.expm1(v / self.kT_V)
        return ideal if self.collection is None else ideal * self.collection.share(v, self.xp)[0]

    def limited(self, v: Number, j: Number) -> Number:
        for branch in self.branches:
            v = branch.limited(v, j, self.kT_V, self.xp)
        return v

    def cut_back(self, v: Number, step: Number, predicted: Number, photocurrent: Number) -> Number:
        """Where a step away from 0 V ends, if it must not pass more than its tangent predicted."""
        most_A_cm2 = abs(predicted) + _FREE_SHARE * photocurrent + 1e-12
        return self.xp.where(v * step > 0, self.limited(v, most_A_cm2), v)

    def contact_V(self, v: Number, j: Number) -> Number:
        return v + sum(each.drop(v, j, self.kT_V, self.xp)[0] for each in self.series)


class Circuit:
    """A cell under light. Each photocurrent may be an array, with one value per point."""

    def __init__(self, cell: Cell, photocurrents_A_cm2: Sequence[Number], xp: Any = np) -> None:
        self.kT_V, self.xp = thermal_voltage_V(cell.temperature_K), xp
        self.junctions = [Junction(subcell, self.kT_V, xp) for subcell in cell.subcells]
        self.lit = list(zip(self.junctions, photocurrents_A_cm2, strict=True))
        self.series, self.is_two_diode = cell.series, cell.is_two_diode

    def contacts_V(self, point: Point) -> list[Number]:
        pairs = zip(self.junctions, point.internal_V, strict=True)
        return [junction.contact_V(v, point.j_A_cm2) for junction, v in pairs]

    def terminal_V(self, point: Point) -> Number:
        drops = (each.drop(0.0, point.j_A_cm2, self.kT_V, self.xp)[0] for each in self.series)
        return sum(self.contacts_V(point)) + sum(drops)

    def at_current(self, j: Number, start: Point | None = None) -> tuple[Point, Number, Number]:
        """The point, the terminal voltage, and the differential resistance."""
        xp, voltages = self.xp, []
        coupled = d_coupled = total_V = resistance = 0.0
        for i, (junction, photocurrent) in enumerate(self.lit):
            generated, collection, share = coupled + photocurrent, junction.collection, 1.0
            drive = j + generated
            # From where one diode alone would pass it all, the steps fall without overshoot.
            v = start.internal_V[i] if start else junction.limited(np.inf, xp.maximum(drive, 0.0))
            for _ in range(_MOST_STEPS):
                passed, dark_slope, light, light_slope = junction.dark(v)
                missing, slope = drive - passed, dark_slope
                if collection is not None:
                    share, share_slope = collection.share(v, xp)
                    missing = missing + generated * (share - 1)
                    slope = slope - xp.maximum(generated, 0.0) * share_slope
                step = missing / slope
                v, size = v + step, abs(step)
                if xp.all(size <= _TOLERANCE_V * (1 + abs(v))):
                    break
                if xp.any(size > _FREE_STEP_V):
                    v = junction.cut_back(v, step, passed + dark_slope * step, photocurrent)
            voltages.append(v)
            by_j = (1 + share * d_coupled) / slope
            coupled, d_coupled = light + light_slope * step, light_slope * by_j
            total_V, resistance = total_V + v, resistance + by_j
            for element in junction.series:
                drop_V, by_v, ohm = element.drop(v, j, self.kT_V, xp)
                total_V, resistance = total_V + drop_V, resistance + by_v * by_j + ohm
        for element in self.series:
            drop_V, _, ohm = element.drop(0.0, j, self.kT_V, xp)
            total_V, resistance = total_V + drop_V, resistance + ohm
        return Point(j, voltages), total_V, resistance

    def on_load(self, load: Load, start: Point) -> Point:
        point, has_converged = self._newton(load, start)
        if not has_converged:
            point, _ = self._newton(load, self._bisected(load), 3)
        return point

    def near(self, load: Load, point: Point) -> Point:
        """The solution, in one plain step from that of a slightly different circuit."""
        change, steps, _ = self._step(load, point)
        moved = (v + a + b * change for v, (a, b) in zip(point.internal_V, steps, strict=True))
        return Point(point.j_A_cm2 + change, list(moved))

    def _step(self, load: Load, point: Point) -> tuple[Number, list[Any], list[Any]]:
        """The change of J; a and b of each junction's change a + b ΔJ; each one's tangent."""
        xp, j = self.xp, point.j_A_cm2
        steps, tangents = [], []
        coupled = d_coupled = total_V = resistance = 0.0
        for i, (junction, photocurrent) in enumerate(self.lit):
            v = point.internal_V[i]
            passed, slope, light, light_slope = junction.dark(v)
            tangents.append((passed, slope))
            generated = photocurrent + coupled
            if junction.collection is not None:
                share, share_slope = junction.collection.share(v, xp)
                slope = slope - xp.maximum(generated, 0.0) * share_slope
                generated, d_coupled = generated * share, d_coupled * share
            a, b = (j + generated - passed) / slope, (1 + d_coupled) / slope
            steps.append((a, b))
            coupled, d_coupled = light + light_slope * a, light_slope * b
            own_V, own_ohm = v + a, b
            for element in junction.series:
                drop_V, by_v, ohm = element.drop(v, j, self.kT_V, xp)
                own_V, own_ohm = own_V + drop_V + by_v * a, own_ohm + by_v * b + ohm
            if load.subcell is not None:
                counts = (load.subcell < 0) | (load.subcell == i)
                own_V, own_ohm = counts * own_V, counts * own_ohm
            total_V, resistance = total_V + own_V, resistance + own_ohm
        for element in self.series:
            drop_V, _, ohm = element.drop(0.0, j, self.kT_V, xp)
            counts = load.subcell is None or load.subcell < 0
            total_V, resistance = total_V + counts * drop_V, resistance + counts * ohm
        missing = load.j_A_cm2 - j + load.conductance_S_cm2 * (load.v_V - total_V)
        return missing / (1 + load.conductance_S_cm2 * resistance), steps, tangents

    def _newton(self, load: Load, point: Point, most: int = _MOST_STEPS) -> tuple[Point, bool]:
        xp = self.xp
        inflections = [j for each in self.series if (j := each.inflection_A_cm2) is not None]
        for _ in range(most):
            change, steps, tangents = self._step(load, point)
            j = point.j_A_cm2 + change
            for at in inflections:
                crosses = ((point.j_A_cm2 - at) * (j - at) < 0) & (abs(change) > 1e-9)
                j, change = xp.where(crosses, at, j), xp.where(crosses, at - point.j_A_cm2, change)
            voltages, is_done = [], xp.all(abs(change) <= 1e-5 * abs(j) + 1e-9)
            for i, (junction, photocurrent) in enumerate(self.lit):
                step = steps[i][0] + steps[i][1] * change
                v = point.internal_V[i] + step
                if not xp.all(abs(step) <= _TOLERANCE_V * (1 + abs(v))):
                    is_done = False
                    if xp.any(abs(step) > _FREE_STEP_V):
                        passed, slope = tangents[i]
                        v = junction.cut_back(v, step, passed + slope * step, photocurrent)
                voltages.append(v)
            point = Point(j, voltages)
            if is_done:
                return point, True
        return point, False

    def _bisected(self, load: Load) -> Point:
        """Slow, and sure: the voltage rises with the current, and the load line falls."""
        xp = self.xp
        # In these units the search is fine near 0, and still reaches any current.
        unit_A_cm2 = sum(photocurrent for _, photocurrent in self.lit) + 1e-6
        low, high = -20.0, 20.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            point, v_V, _ = self.at_current(unit_A_cm2 * (xp.exp(middle) - xp.exp(-middle)))
            if load.subcell is not None:
                for i, own_V in enumerate(self.contacts_V(point)):
                    v_V = xp.where(load.subcell == i, own_V, v_V)
            is_above = point.j_A_cm2 - load.j_A_cm2 > load.conductance_S_cm2 * (load.v_V - v_V)
            low, high = xp.where(is_above, low, middle), xp.where(is_above, middle, high)
        return point
