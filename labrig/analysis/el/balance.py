"""Where the light's energy and the carriers go (Chen et al., 2015, Tables 2 to 5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labrig.analysis.el.curves import State
from labrig.data.measurements import Array


@dataclass(frozen=True)
class EnergyRow:
    """Shares of the incident power. The first two come in, and the others go out."""

    absorbed: float
    coupled_in: float
    thermalisation: float
    emission: float
    coupled_out: float
    non_radiative: float
    junction: float
    output: float


@dataclass(frozen=True)
class EnergySheet:
    subcells: tuple[EnergyRow, ...]
    transmission: float
    """All that makes no photocurrent, reflection included."""


@dataclass(frozen=True)
class CarrierRow:
    """Shares of the subcell's own photocurrent. The first two come in, and the others go out."""

    absorbed: float
    coupled_in: float
    emission: float
    coupled_out: float
    non_radiative: float
    output: float


def energy_sheet(
    state: State,
    delivered_A_cm2: float,
    photocurrents_A_cm2: Array,
    absorbed_W_cm2: Array,
    gaps_eV: Sequence[float],
    incident_W_cm2: float,
) -> EnergySheet:
    coupled_in, non_radiative, collected = _flows(state, delivered_A_cm2, photocurrents_A_cm2)
    # Light in a subcell's tail brings less than the gap, and nothing is left to thermalise.
    mean_eV = np.full(len(gaps_eV), np.inf)
    np.divide(absorbed_W_cm2, photocurrents_A_cm2, out=mean_eV, where=photocurrents_A_cm2 > 0)
    pair_eV = np.minimum.accumulate(np.maximum(np.minimum(gaps_eV, mean_eV), 0))
    coupled_in_W_cm2 = coupled_in * np.roll(pair_eV, 1)
    output_W_cm2 = delivered_A_cm2 * state.v_V
    columns = [
        absorbed_W_cm2,
        coupled_in_W_cm2,
        absorbed_W_cm2 + coupled_in_W_cm2 - pair_eV * (photocurrents_A_cm2 + coupled_in),
        pair_eV * state.emitted,
        pair_eV * state.coupled,
        pair_eV * non_radiative,
        pair_eV * collected - output_W_cm2,
        output_W_cm2,
    ]
    rows = tuple(EnergyRow(*row) for row in (np.transpose(columns) / incident_W_cm2).tolist())
    return EnergySheet(rows, 1 - float(absorbed_W_cm2.sum()) / incident_W_cm2)


def carrier_sheet(
    state: State, delivered_A_cm2: float, photocurrents_A_cm2: Array
) -> tuple[CarrierRow, ...]:
    """A subcell that gets no light of its own has nothing to take shares of: its row is NaN."""
    coupled_in, non_radiative, collected = _flows(state, delivered_A_cm2, photocurrents_A_cm2)
    columns = [
        photocurrents_A_cm2,
        coupled_in,
        state.emitted,
        state.coupled,
        non_radiative,
        collected,
    ]
    own_A_cm2 = np.where(photocurrents_A_cm2 > 0, photocurrents_A_cm2, np.nan)
    return tuple(CarrierRow(*row) for row in np.transpose(columns / own_A_cm2).tolist())


def _flows(
    state: State, delivered_A_cm2: float, photocurrents_A_cm2: Array
) -> tuple[Array, Array, Array]:
    """Per subcell: the current coupled in, that lost without light, and that collected.

    A subcell in reverse collects all that it has. The rest of the current passes its shunt.
    """
    coupled_in = np.append(0.0, state.coupled[:-1])
    generated = photocurrents_A_cm2 + coupled_in
    collected = np.minimum(delivered_A_cm2, generated)
    non_radiative = np.maximum(generated - collected - state.emitted - state.coupled, 0)
    return coupled_in, non_radiative, collected
