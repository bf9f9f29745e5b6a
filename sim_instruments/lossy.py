"""A stack with losses of collection and transport, measured departures or non-linear contacts.

With V across its diodes and a photocurrent S, a subcell conducts I = dark(V) - S collected(V), and
has U = V + shift(V) + I R(V) at its contacts. Its capacitance lies across the contacts, so a dark
subcell that hardly conducts still passes a pulse.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import expm1
from typing import NamedTuple

from sim_instruments import effects, ions
from sim_instruments.cell import Barrier, Cell, Collection, Departure, TunnelJunction
from sim_instruments.circuit import Junction, Point, Stack


class _State(NamedTuple):
    """A subcell at one voltage across its diodes. Each slope is against that voltage."""

    excess: float
    """The current that it passes there, less the stack's."""
    contact_V: float
    collected: float
    conductance_S: float
    """The slope of I."""
    resistance_ohm: float
    gain: float
    """The slope of U while I is held."""

    def admittance_S(self, across_S: complex) -> complex:
        """The slope of the whole current, with this admittance across the contacts."""
        return (1 + across_S * self.resistance_ohm) * self.conductance_S + across_S * self.gain

    @property
    def contact_slope(self) -> float:
        return self.gain + self.resistance_ohm * self.conductance_S


@dataclass(frozen=True)
class _Subcell:
    junction: Junction
    collection: Collection | None
    transport: effects.Photoconductor | None
    departure: Departure | None
    ion_strength: float = 0.0
    screened_V: float = 0.0
    ions_conduct: bool = True
    """Whether the slopes include the change of the ions' lag with the voltage."""
    capacitor_S: float = 0.0
    capacitor_V: float = 0.0
    """In a step of time, the capacitor is this conductance to the voltage that it had before."""

    @cached_property
    def _with_capacitor(self) -> Junction:
        return replace(self.junction, shunt_S=self.junction.shunt_S + self.capacitor_S)

    def collected(self, v: float) -> tuple[float, float]:
        """Against short circuit."""
        if not self.collection:
            return 1.0, 0.0
        thermal_V = self.junction.thermal_V
        efficiency, slope = effects.collection_efficiency(self.collection, thermal_V, v)
        shorted = effects.collection_efficiency(self.collection, thermal_V, 0.0)[0]
        return efficiency / shorted, slope / shorted

    def shift_V(self, v: float) -> tuple[float, float]:
        return effects.departure_V(self.departure, v) if self.departure else (0.0, 0.0)

    def state(self, v: float, j: float, generated: float) -> _State:
        dark, dark_S = self.junction.passes(v)
        collected, collected_per_V = self.collected(v)
        if self.ion_strength:
            more, more_per_V, kept, kept_per_V = ions.factors(self.ion_strength, self.screened_V, v)
            if not self.ions_conduct:
                more_per_V = kept_per_V = 0.0
            collected, collected_per_V = (
                collected * kept,
                collected_per_V * kept + collected * kept_per_V,
            )
            if v > 0:  # they change neither the shunt nor the light that is coupled down
                junction = self.junction
                lost = dark - junction.shunt_S * v - junction.coupled(v)
                lost_S = dark_S - junction.shunt_S - junction.coupled_slope(v)
                dark += (more - 1) * lost
                dark_S += (more - 1) * lost_S + more_per_V * lost
        shift_V, shift_slope = self.shift_V(v)
        ohm, ohm_per_A = self.transport.resistance(dark) if self.transport else (0.0, 0.0)
        # U follows from the stack's current, since R may be large enough to magnify I's rounding.
        fed = j + self.capacitor_S * self.capacitor_V
        contact_V = (v + shift_V + ohm * fed) / (1 + self.capacitor_S * ohm)
        conducted = fed - self.capacitor_S * contact_V
        return _State(
            dark - generated * collected - conducted,
            contact_V,
            collected,
            dark_S - generated * collected_per_V,
            ohm,
            1 + shift_slope + conducted * ohm_per_A * dark_S,
        )

    def slope_S(self, state: _State) -> float:
        """Of the excess."""
        divider = 1 + self.capacitor_S * state.resistance_ohm
        return state.admittance_S(self.capacitor_S).real / divider

    def voltage(self, j: float, generated: float) -> float:
        stored = self.capacitor_S * self.capacitor_V
        plain_V = self._with_capacitor.voltage(j + generated + stored)[0]
        is_loaded = self.capacitor_S and (self.transport or self.departure)
        if not (is_loaded or self.ion_strength or (self.collection and generated > 0)):
            return plain_V

        def excess(v: float) -> tuple[float, float]:
            state = self.state(v, j, generated)
            return state.excess, self.slope_S(state)

        # The diodes carry at most every source that drives them one way.
        low_V = self.junction.voltage(min(j, 0.0) + min(stored, 0.0))[0]
        high_V = self.junction.voltage(max(j, 0.0) + max(stored, 0.0) + max(generated, 0.0))[0]
        # Only below the voltage that they screen can the ions help.
        return effects.root(excess, low_V, max(high_V, self.screened_V), plain_V)


@dataclass(frozen=True)
class LossyStack(Stack):
    subcells: tuple[_Subcell, ...]
    barrier: Barrier | None
    tunnel_junction: TunnelJunction | None

    def charging(
        self, photocurrents: Sequence[float], from_V: Sequence[float], seconds: float
    ) -> tuple[Stack, Sequence[float]]:
        subcells = tuple(
            replace(each, capacitor_S=each.junction.capacitance_F / seconds, capacitor_V=v)
            for each, v in zip(self.subcells, from_V, strict=True)
        )
        return replace(self, subcells=subcells), photocurrents

    def screening(self, screened_V: Mapping[int, float]) -> "LossyStack":
        subcells = list(self.subcells)
        for index, v in screened_V.items():
            subcells[index] = replace(subcells[index], screened_V=v)
        return replace(self, subcells=tuple(subcells))

    def _series_V(self, j: float) -> tuple[float, float]:
        """The voltage across all that is not a subcell, and its slope."""
        parts = [(j * self.series_ohm, self.series_ohm)]
        if self.barrier:
            parts.append(effects.barrier_V(self.barrier, j))
        if self.tunnel_junction:
            parts.append(effects.tunnel_junction_V(self.tunnel_junction, j))
        return sum(v for v, _ in parts), sum(ohm for _, ohm in parts)

    def cell_V(self, point: Point) -> float:
        return sum(point.contact_V) + self._series_V(point.j)[0]

    def excitations(self, point: Point) -> list[float]:
        """By reciprocity a subcell that collects less also emits less (Donolato's theorem)."""
        return [
            each.collected(v)[0] * expm1((v + each.shift_V(v)[0]) / each.junction.thermal_V)
            for each, v in zip(self.subcells, point.junction_V, strict=True)
        ]

    def at_current(self, photocurrents: Sequence[float], j: float) -> Point:
        voltages, contact_V, slopes, generated, coupled = [], [], [], [], 0.0
        for subcell, photocurrent in zip(self.subcells, photocurrents, strict=True):
            generated.append(photocurrent + coupled)
            v = subcell.voltage(j, generated[-1])
            state = subcell.state(v, j, generated[-1])
            coupled = subcell.junction.coupled(v)
            voltages.append(v)
            contact_V.append(state.contact_V)
            slopes.append(subcell.slope_S(state))
        terminal_V = sum(contact_V) + self._series_V(j)[0]
        return Point(j, voltages, contact_V, slopes, generated, terminal_V)

    def _states(self, point: Point) -> list[_State]:
        parts = zip(self.subcells, point.junction_V, point.generated, strict=True)
        return [subcell.state(v, point.j, generated) for subcell, v, generated in parts]

    def _take_up(self, point: Point, short_V: float) -> None:
        states = self._states(point)
        ohms = [s.contact_slope / slope for s, slope in zip(states, point.slope_S, strict=True)]
        index = ohms.index(max(ohms))
        point.contact_V[index] += short_V
        point.junction_V[index] += short_V / max(states[index].contact_slope, 1.0)

    def _next_current(self, point: Point, short_V: float) -> float:
        """As for the plain stack. In a step of time the capacitors make the current near linear."""
        resistance = self._small_signal(point, 0.0)[1].real
        slope = min(point.slope_S)
        index = point.slope_S.index(slope)
        subcell, v = self.subcells[index], point.junction_V[index]
        change_V = short_V / resistance / slope
        if subcell.capacitor_S or self._series_V(point.j)[1] * slope > 1 or abs(change_V) < 1e-6:
            return point.j + short_V / resistance
        wanted_V = min(v + change_V, 300 * subcell.junction.thermal_V)
        here, there = (subcell.state(x, 0.0, point.generated[index]) for x in (v, wanted_V))
        return point.j + there.excess - here.excess

    def _small_signal(self, point: Point, angular_Hz: float) -> tuple[list[complex], complex]:
        """How the stack's voltage answers each subcell's photocurrent, and its own current."""
        transfers, below, impedance = [], 0j, complex(self._series_V(point.j)[1])
        parts = zip(self.subcells, point.junction_V, self._states(point), strict=True)
        for subcell, v, state in reversed(list(parts)):
            across_S = complex(subcell.capacitor_S, angular_Hz * subcell.junction.capacitance_F)
            admittance = state.admittance_S(across_S)
            by_coupling = subcell.junction.coupled_slope(v) * below
            impedance += (state.contact_slope + by_coupling) / admittance
            divider = 1 + across_S * state.resistance_ohm
            below = state.collected * (state.gain + by_coupling * divider) / admittance
            transfers.append(below)
        return transfers[::-1], impedance

    def shares(self, point: Point, angular_Hz: float) -> list[complex]:
        stack = self
        if any(each.ion_strength for each in self.subcells):
            # So that a settled cell has the EQE of the same cell without ions.
            subcells = tuple(replace(each, ions_conduct=False) for each in self.subcells)
            stack = replace(self, subcells=subcells)
        transfers, impedance = stack._small_signal(point, angular_Hz)
        return [transfer / impedance for transfer in transfers]


def stack_of(
    cell: Cell, temperature_K: float, screened_V: Mapping[int, float] | None = None
) -> Stack:
    """The whole cell. One without these losses gets the plain stack, which solves faster.

    `screened_V` is the state of each slow subcell's ions. Without it they are always steady.
    """
    plain = Stack.of(cell, temperature_K)
    has_losses = any(each.collection or each.transport or each.departure for each in cell.subcell)
    if not (has_losses or cell.barrier or cell.tunnel_junction or screened_V):
        return plain
    subcells = []
    as_stated = Stack.of(cell, cell.temperature_K).junctions
    for table, junction, stated in zip(cell.subcell, plain.junctions, as_stated, strict=True):
        transport = None
        if table.transport:
            transport = effects.Photoconductor.of(table.transport, stated.passes, stated.thermal_V)
        strength = (table.bench.ion_strength or 0.0) if screened_V else 0.0
        subcells.append(_Subcell(junction, table.collection, transport, table.departure, strength))
    return LossyStack(
        plain.junctions, plain.series_ohm, tuple(subcells), cell.barrier, cell.tunnel_junction
    ).screening(screened_V or {})
