"""The connected instruments by role, and the state that each is known to be in."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from instruments import roles
from instruments.clock import Clock
from instruments.errors import MissingEquipment
from instruments.spec import OpticsSpec, RigSpec

FluxTable = tuple[tuple[float, ...], tuple[float, ...]]
"""A light's drive in A, and the flux that it gives in A/cm², both ascending."""

_USUAL_PARKING_NM = 500.0
_USUAL_MAINS_HZ = 50


class ConnectedRig:
    def __init__(
        self,
        spec: RigSpec,
        instruments: Mapping[str, Any],
        clock: Clock,
        ask: roles.Ask,
        flux_tables: Mapping[str, FluxTable] | None = None,
    ) -> None:
        self.spec = spec
        self.instruments = instruments
        self.clock = clock
        self.ask = ask
        self._flux_tables = flux_tables or {}
        self._state: dict[str, Any] = {}
        self._route_by_hand: str | None = None
        self._may_have_amplifier = spec.has_amplifier_by_hand
        self._sign = 1
        self.cell_nplc = 1.0
        self.absent: dict[str, str] = {}
        """Why each instrument that is left out of `instruments` did not answer."""
        self.extra_delays_s: dict[str, float] = {}
        """By how much each light was seen to come on later than its driver says."""
        self.parked_nm = _USUAL_PARKING_NM
        """Where the monochromator is thought to be, for the time estimates."""
        self.sources_on: frozenset[str] = frozenset()
        """The lights, "smu", "meter", "gate" and "stage" that may be on. Any thread may read it."""

    def _role(self, name: str) -> Any:
        if name in self.absent:
            raise MissingEquipment(self.absent[name])
        if name not in self.instruments:
            raise MissingEquipment(f"The rig file has no [instruments.{name}].")
        return self.instruments[name]

    @property
    def smu(self) -> roles.SourceMeter:
        return self._role("smu")

    @property
    def meter(self) -> roles.SourceMeter:
        """Reads the photodiodes: an instrument of its own, or the smu's second channel."""
        spare = None if "meter" in self.spec.instruments else self.smu.second_channel
        return spare or self._role("meter")

    @property
    def lockin(self) -> roles.LockIn:
        return self._role("lockin")

    @property
    def monochromator(self) -> roles.Monochromator:
        return self._role("monochromator")

    @property
    def scope(self) -> roles.Oscilloscope:
        return self._role("scope")

    @property
    def gate(self) -> roles.Gate:
        return self._role("gate")

    @property
    def stage(self) -> roles.Stage:
        return self._role("stage")

    @property
    def optics(self) -> OpticsSpec:
        if self.spec.optics is None:
            raise MissingEquipment("The rig file has no [optics] table.")
        return self.spec.optics

    @property
    def mains_Hz(self) -> float:
        return self.spec.mains_Hz or self._smu_mains_Hz or _USUAL_MAINS_HZ

    @property
    def _smu_mains_Hz(self) -> float | None:
        return getattr(self.instruments.get("smu"), "mains_Hz", None)

    def _cycles(self, meter: roles.SourceMeter, nplc: float) -> float:
        """Whole cycles of the real mains, though the instrument may be set to the other kind.

        Rescaling never takes a value out of the instrument's range. A whole number of cycles
        that would be too long becomes the largest whole number that fits.
        """
        scale = (getattr(meter, "mains_Hz", None) or self.mains_Hz) / self.mains_Hz
        least, most = getattr(meter, "nplc_range", (0.0, math.inf))
        if not least <= nplc <= most:
            return nplc * scale
        if nplc * scale > most and nplc % 1 == 0:
            nplc = math.floor(most / scale) or nplc
        return min(max(nplc * scale, least), most)

    def ensure(self, key: str, value: Any, apply: Callable[[], Any]) -> Any:
        """Call `apply` unless `key` is known to be at `value`. Returns what it last returned."""
        known = self._state.get(key)
        if known is None or known[0] != value:
            self._state.pop(key, None)  # unknown, if `apply` fails half-way
            known = self._state[key] = (value, apply())
        return known[1]

    def _switch(self, name: str, on: Callable[[], None]) -> None:
        self.sources_on |= {name}
        on()
