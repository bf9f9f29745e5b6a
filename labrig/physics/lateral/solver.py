"""Node voltages of a network over a rising series of currents.

Kirchhoff's law makes the gradient of a strictly convex function vanish, so the solution is unique
and Newton's matrix is symmetric positive definite. Factorising it costs about ten solves, so
everything here serves to factorise seldom:

- the ordering and the symbolic factorisation are found once;
- each current starts from an extrapolation of the last ones;
- each junction's mean level, which changes fastest, is set exactly from its total current;
- old factors are kept while they converge, sped up by Anderson mixing.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import qdldl
from scipy import sparse

from labrig.data.measurements import Array
from labrig.errors import AnalysisError
from labrig.physics.constants import thermal_voltage_V
from labrig.physics.lateral.network import GROUND, Network, Nodes

TOLERANCE_V = 1e-6
_MOST_STEPS = 200
_STEPS_PER_FACTORISATION = 9
_HISTORY = 6


def solve(network: Network, currents_A: Sequence[float]) -> Iterator[Array]:
    """The node voltages at each of the ascending currents into the whole mesa."""
    equations = _Equations(network)
    history: list[tuple[float, Array]] = []
    for current_A in currents_A:
        position = float(np.log(current_A))
        uniform_V = equations.uniform_V(current_A)
        node_V = equations.settle(uniform_V + _extrapolate(history, position), current_A)
        history = [*history[1 - _HISTORY :], (position, node_V - uniform_V)]
        yield node_V


def _extrapolate(history: Sequence[tuple[float, Array]], position: float) -> Array | float:
    """Lagrange's polynomial through the last solutions."""
    guess: Array | float = 0.0
    for known, value in history:
        others = [other for other, _ in history if other != known]
        guess = guess + value * np.prod([(position - x) / (known - x) for x in others])
    return guess


class _Equations:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.thermal_V = thermal_voltage_V(network.temperature_K)
        count = len(network.junctions)
        diodes = np.array([network.planes[:-1].ravel(), network.planes[1:].ravel()])
        self.across_diodes = _incidence(diodes, network.size)
        self.from_diodes = self.across_diodes.T.tocsr()
        self.across_resistors = _incidence(network.ends, network.size)
        self.from_resistors = (self.across_resistors.T * network.conductance_S).tocsr()
        self.fed = _incidence(network.sources, network.size).T @ network.source_share
        self.i01_A = network.unit_area_cm2 * np.array([[j.j01_A_cm2] for j in network.junctions])
        self.i02_A = network.unit_area_cm2 * np.array([[j.j02_A_cm2] for j in network.junctions])
        # Row i raises junction i and no other: it is 1 on every node above it, the metal too.
        self.lifts = np.ones((count, network.size))
        for i, lift in enumerate(self.lifts):
            below = network.planes[i + 1 :]
            lift[below[below != GROUND]] = 0
        self.matrix, self.stamp = _pattern(np.hstack([network.ends, diodes]), network.size)
        self.factors: Any = None

    def uniform_V(self, current_A: float) -> Array:
        """The solution if there were no resistance."""
        area_cm2 = 2 * self.network.unit_area_cm2 * self.network.planes[0].size
        j_A_cm2 = np.array(current_A / area_cm2)
        temperature_K = self.network.temperature_K
        junction_V = [each.voltage_V(j_A_cm2, temperature_K) for each in self.network.junctions]
        return np.array(junction_V) @ self.lifts

    def settle(self, node_V: Array, current_A: float) -> Array:
        points: list[Array] = []
        steps: list[Array] = []
        refresh = self.factors is None
        for _ in range(_MOST_STEPS):
            node_V, root = self._level(node_V, current_A)
            slope_S = root * (self.i01_A * root + self.i02_A / 2) / self.thermal_V
            if refresh:
                self._factorise(slope_S)
                points, steps = [], []
            step_V = self.factors.solve(self._imbalance_A(node_V, root, current_A))
            # The levels are right already, and old factors would misjudge them most.
            rise_V = (self.across_diodes @ step_V).reshape(root.shape)
            mean_V = (slope_S * rise_V).sum(axis=1) / slope_S.sum(axis=1)
            step_V -= mean_V @ self.lifts
            size_V = np.abs(step_V).max()
            if size_V < TOLERANCE_V:
                return node_V + step_V
            if size_V < self.thermal_V:
                points.append(node_V + step_V)
                steps.append(step_V)
                node_V = _mix(points, steps)
                refresh = len(steps) >= _STEPS_PER_FACTORISATION
            elif refresh:
                # Far from the solution a diode's tangent overshoots exponentially.
                leap = (rise_V - mean_V[:, None]).max() / (2 * self.thermal_V)
                node_V = node_V + step_V * (np.log1p(leap) / leap if leap > 1 else 1.0)
            else:
                refresh = True
        raise AnalysisError(
            f"The network did not settle at {current_A * 1e3:g} mA. Use more points, from a "
            "lower first current."
        )

    def _level(self, node_V: Array, current_A: float) -> tuple[Array, Array]:
        """Shift each junction until it carries the whole current. Also gives exp(V / 2kT)."""
        exponent = (self.across_diodes @ node_V).reshape(len(self.lifts), -1) / (2 * self.thermal_V)
        peak = exponent.max(axis=1, keepdims=True)
        root = np.exp(exponent - peak)
        first = self.i01_A * (root * root).sum(axis=1, keepdims=True)
        second = self.i02_A * root.sum(axis=1, keepdims=True)
        total = current_A / 2 + (self.i01_A + self.i02_A) * root.shape[1]
        scale = 2 * total / (second + np.sqrt(second**2 + 4 * first * total))
        shift_V = 2 * self.thermal_V * (np.log(scale) - peak)
        return node_V + shift_V[:, 0] @ self.lifts, root * scale

    def _imbalance_A(self, node_V: Array, root: Array, current_A: float) -> Array:
        diode_A = (root - 1) * (self.i01_A * (root + 1) + self.i02_A)
        # Differences first: at low injection they are a billionth of the voltages.
        resistor_A = self.from_resistors @ (self.across_resistors @ node_V)
        return current_A * self.fed - resistor_A - self.from_diodes @ diode_A.ravel()

    def _factorise(self, slope_S: Array) -> None:
        self.matrix.data = self.stamp @ np.append(self.network.conductance_S, slope_S)
        # At tiny currents the diodes are lost in rounding, which would leave the matrix singular.
        diagonal = self.matrix.indptr[1:] - 1
        self.matrix.data[diagonal] *= 1 + 1e-14
        if self.factors is None:
            self.factors = qdldl.Solver(self.matrix, upper=True)
        else:
            self.factors.update(self.matrix, upper=True)


def _mix(points: Sequence[Array], steps: Sequence[Array]) -> Array:
    """Anderson's: the blend of the points whose blended step is the shortest."""
    if len(points) == 1:
        return points[0]
    changes = steps[-1] - np.array(steps[:-1])
    weights = np.linalg.lstsq(changes @ changes.T, changes @ steps[-1])[0]
    return points[-1] - weights @ (points[-1] - np.array(points[:-1]))


def _incidence(ends: Nodes, size: int) -> sparse.csr_array:
    """Takes node voltages to the voltage across each branch."""
    side, branch = np.nonzero(ends != GROUND)
    return sparse.csr_array((1.0 - 2 * side, (branch, ends[side, branch])), (ends.shape[1], size))


def _pattern(ends: Nodes, size: int) -> tuple[sparse.csc_array, sparse.csr_array]:
    """The upper triangle of Newton's matrix, and the map from conductances to its entries."""
    low, high = np.sort(ends, axis=0)
    rows, columns = np.concatenate([low, high, low]), np.concatenate([low, high, high])
    signs = np.repeat([1.0, 1.0, -1.0], low.size)
    branches = np.tile(np.arange(low.size), 3)
    real = rows != GROUND
    keys, entries = np.unique(columns[real] * size + rows[real], return_inverse=True)
    matrix = sparse.csc_array((np.ones(keys.size), (keys % size, keys // size)), (size, size))
    return matrix, sparse.csr_array((signs[real], (entries, branches[real])))
