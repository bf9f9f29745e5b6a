"""The one safe-state routine."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from instruments.roles import LockIn, Monochromator, Source, SourceMeter, Switch
from instruments.spec import RigSpec

SHUTTER_OPEN_V = 5.0


@dataclass(frozen=True)
class _AuxShutter:
    lockin: LockIn
    output: int

    def off(self) -> None:
        self.lockin.set_aux(self.output, 0.0)

    def is_on(self) -> bool:
        return abs(self.lockin.aux_V(self.output)) > 0.1


@dataclass(frozen=True)
class _LampShutter:
    monochromator: Monochromator

    def off(self) -> None:
        self.monochromator.set_shutter(False)

    def is_on(self) -> bool:
        return self.monochromator.shutter_is_open()


def is_laser(spec: RigSpec, name: str, instrument: Any) -> bool:
    declared = any(light.laser for light in spec.lights.values() if light.instrument == name)
    return declared or getattr(instrument, "is_laser", False)


def sources_of(spec: RigSpec, instruments: Mapping[str, Any]) -> dict[str, Source]:
    """Every source among `instruments`: lasers first, and what is slow to answer last."""
    names = [name for name, instrument in instruments.items() if isinstance(instrument, Source)]
    names.sort(key=lambda name: not is_laser(spec, name, instruments[name]))
    by_hand = [name for name in names if spec.instruments[name].model == "manual"]
    sources: dict[str, Source] = {n: instruments[n] for n in names if n not in by_hand}
    for name, light in spec.lights.items():
        if light.aux_output and "lockin" in instruments:
            sources[f"{name} shutter"] = _AuxShutter(instruments["lockin"], light.aux_output)
    if "monochromator" in instruments and instruments["monochromator"].has_shutter:
        sources["monochromator shutter"] = _LampShutter(instruments["monochromator"])
    return sources | {name: instruments[name] for name in by_hand}


def make_safe(sources: Mapping[str, Source]) -> dict[str, str]:
    """Switch everything off, then confirm it. Returns why, for each that is not confirmed off."""
    # Connecting to an unplugged instrument takes seconds, so the others go first.
    for source in sorted(sources.values(), key=lambda each: getattr(each, "is_unreachable", False)):
        # One failure must not keep the others on, and the confirmation reports it.
        with suppress(Exception):
            source.off()
    doubts = {name: _doubt(source) for name, source in sources.items()}
    return {name: doubt for name, doubt in doubts.items() if doubt}


def _doubt(source: Source) -> str | None:
    with suppress(Exception):
        if not source.is_on():
            return None
    try:
        source.off()
        return "it reports that it is still on" if source.is_on() else None
    except Exception as error:
        return str(error) or type(error).__name__


def open_relays(
    switch: Switch, smu: SourceMeter | None, unconfirmed: Collection[str]
) -> dict[str, str]:
    """After `make_safe`, whose result is `unconfirmed`. Returns why, if they may be closed."""
    if "smu" in unconfirmed:
        return {"switch": "its relays do not move while the source may be on"}
    if smu:  # an output that is merely off still draws current from a pixel that is left lit
        with suppress(Exception):
            smu.disconnect()
    why = ""
    for _ in range(2):
        try:
            switch.open_all()
            return {}
        except Exception as error:
            why = str(error) or type(error).__name__
    return {"switch": why}


def unconfirmed_sentence(doubts: Mapping[str, str]) -> str:
    listed = "; ".join(f"{name} ({why.rstrip('.')})" for name, why in doubts.items())
    return f"NOT CONFIRMED OFF: {listed}. Switch it off by hand."
