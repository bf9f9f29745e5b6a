"""The simplest two-diode circuit that explains one junction's voltage against its current.

At a given n2 the current is linear in J01, J02 and the shunt's conductance. So n2 is scanned and
the rest is solved for, which needs no starting values and cannot fail to converge.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from labrig.data.measurements import Array
from labrig.physics.circuit.cell import Subcell

_N2_RANGE = (1.15, 5.0)
_N2_SPREAD = 0.5
"""A weak pull towards n2 = 2, which decides only where the data does not."""
_LEAST_SIGMA_V = 5e-5
# How far chi-square must fall before a further element, or too small a J01, is believed.
_SECOND_DIODE = 12.0
_SHUNT = 20.0
_SMALL_J01 = 9.0


@dataclass(frozen=True)
class _Candidate:
    subcell: Subcell
    chi2: float
    penalty: float


def two_diodes(blank: Subcell, j_A_cm2: Array, v_V: Array, sigma_V: Array, kT_V: float) -> Subcell:
    """Fill in `blank`, whose J01 is the least that its luminescence asks for.

    That J01 is kept where the first diode does not show in the data.
    """
    problem = _Problem(blank, j_A_cm2, v_V, np.hypot(sigma_V, _LEAST_SIGMA_V), kT_V)
    candidates = [problem.solve(second=False, shunt=False)]
    for shunt in (False, True) if len(v_V) >= 6 else (False,):
        if shunt:
            candidates.append(problem.solve(second=False, shunt=True))
        candidates.append(problem.solve(second=True, shunt=shunt))
        if math.isinf(candidates[-1].chi2) or candidates[-1].subcell.j01_A_cm2 < blank.j01_A_cm2:
            faint_A_cm2 = 1e-3 * float(np.min(j_A_cm2 / np.expm1(v_V / kT_V)))
            for j01_A_cm2 in (blank.j01_A_cm2, min(faint_A_cm2, 0.1 * blank.j01_A_cm2)):
                candidates.append(problem.solve(second=True, shunt=shunt, j01_A_cm2=j01_A_cm2))
    # Scatter beyond the stated noise makes every candidate that much harder to prefer.
    variance = max(min(each.chi2 for each in candidates) / max(len(v_V) - 4, 1), 1.0)
    return min(candidates, key=lambda each: each.chi2 / variance + each.penalty).subcell


class _Problem:
    def __init__(
        self, blank: Subcell, j_A_cm2: Array, v_V: Array, sigma_V: Array, kT_V: float
    ) -> None:
        self.blank, self.j_A_cm2, self.kT_V = blank, j_A_cm2, kT_V
        self.v_kT = v_V / kT_V
        # A relative error in the current is one in the voltage, times kT/q and the ideality.
        ideality = np.clip(np.ptp(self.v_kT) / np.ptp(np.log(j_A_cm2)), 1, 3)
        self.weight = ideality * kT_V / sigma_V

    def solve(self, *, second: bool, shunt: bool, j01_A_cm2: float | None = None) -> _Candidate:
        n2 = np.geomspace(*_N2_RANGE, 33) if second else np.array([2.0])
        for _ in range(3 if second else 1):
            amounts, chi2 = self._scan(n2, [j01_A_cm2 is None, second, shunt], j01_A_cm2 or 0.0)
            variance = max(chi2.min() / max(len(self.v_kT) - 3, 1), 1.0)
            pull = ((n2 - 2) / _N2_SPREAD) ** 2
            best = int(np.argmin(chi2 + (variance * pull if math.isfinite(variance) else 0)))
            found_n2 = float(n2[best])
            n2 = np.linspace(n2[max(best - 1, 0)], n2[min(best + 1, len(n2) - 1)], 21)
        j01, j02, leak_A_cm2 = (float(amount) for amount in amounts[best])
        subcell = replace(
            self.blank,
            j01_A_cm2=j01,
            j02_A_cm2=j02,
            n2=found_n2,
            shunt_ohm_cm2=self.kT_V / leak_A_cm2 if leak_A_cm2 else math.inf,
        )
        penalty = _SECOND_DIODE * second + _SHUNT * shunt + float(pull[best])
        too_small = second and j01 < self.blank.j01_A_cm2
        return _Candidate(subcell, float(chi2[best]), penalty + _SMALL_J01 * too_small)

    def _scan(self, n2: Array, free: list[bool], j01_A_cm2: float) -> tuple[Array, Array]:
        """Per n2: J01, J02 and the shunt's current at kT/q; and chi-square, or inf if negative."""
        parts = np.broadcast_arrays(
            np.expm1(self.v_kT), np.expm1(self.v_kT / n2[:, None]), self.v_kT
        )
        columns = np.stack(parts, axis=-1) * (self.weight / self.j_A_cm2)[:, None]
        target = self.weight - j01_A_cm2 * columns[0, :, 0]
        norm = columns[..., free].max(axis=1, keepdims=True)
        design = columns[..., free] / norm
        normal = design.mT @ design + 1e-13 * np.eye(sum(free))
        solution = np.linalg.solve(normal, design.mT @ target[:, None])
        chi2 = np.sum(((design @ solution)[..., 0] - target) ** 2, axis=1)
        amounts = np.tile([j01_A_cm2, 0.0, 0.0], (len(n2), 1))
        amounts[:, free] = solution[..., 0] / norm[:, 0]
        return amounts, np.where(np.all(solution[..., 0] > 0, axis=1), chi2, np.inf)
