"""The safe state for a rig that is not connected: for the guardian, and for `labrig safe`."""

import time
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import pyvisa

from instruments.catalog import open_instrument
from instruments.clock import Clock, WallTime
from instruments.errors import Aborted
from instruments.roles import Ask, Prompt, Switch
from instruments.safety import make_safe, open_relays, sources_of
from instruments.spec import RigSpec
from labrig.data.events import Notice, Notify, ignore
from labrig.errors import MeasurementError
from labrig.formats.config import tomlfile
from labrig.links import close_link, start_time
from labrig.safety import lock

_HOLDER_TIMEOUT_S = 5.0


def make_rig_safe(rig_path: Path, ask: Ask | None, notify: Notify) -> dict[str, str]:
    """Stop whoever holds the rig, and switch it off. Returns why, for each source in doubt."""
    spec, clock = tomlfile.load(rig_path, RigSpec), Clock()
    if bench := start_time(spec, rig_path, clock):
        return _switch_off(spec, clock, bench.visa_library, threads=1)
    with suppress(OSError):  # trouble with the lock files must not keep anything on
        if holder := lock.holder(spec):
            lock.request_stop(spec)
            time.sleep(3 * lock.POLL_S)  # so that it stores no reading that this spoils
            switch_off(spec)
            notify(Notice(f"Asked {holder} to stop."))
            # Then once more, since it may have held a serial port, or been switching something on.
            deadline = time.monotonic() + _HOLDER_TIMEOUT_S
            while lock.holder(spec) and time.monotonic() < deadline:
                time.sleep(lock.POLL_S)
    doubts = switch_off(spec)
    for name in _worked_by_hand(spec) if ask else ():
        with suppress(Aborted, MeasurementError):
            ask(Prompt(f"Switch '{name}' off.", name))  # type: ignore[misc]
            del doubts[name]
    return doubts


def load_drivers(spec: RigSpec) -> object:
    """Do the slow imports ahead of need. The VISA library stays loaded while the result is kept."""
    own = (each.model.partition(":")[0] for each in spec.instruments.values() if ":" in each.model)
    for module in ("instruments.drivers.base", *own):
        with suppress(Exception):  # opening the instrument will say what is wrong
            import_module(module)
    with suppress(Exception):
        return pyvisa.ResourceManager(spec.visa_library)
    return None


def switch_off(spec: RigSpec) -> dict[str, str]:
    """Over links of its own, and all at once, so that a dead instrument holds no other up."""
    _loaded = load_drivers(spec)
    clock = Clock(WallTime(spec.bench.speed if spec.bench else 1.0))
    doubts = _switch_off(spec, clock, spec.visa_library, threads=len(spec.instruments) + 1)
    return doubts | dict.fromkeys(_worked_by_hand(spec), "it is worked by hand")


def _switch_off(spec: RigSpec, clock: Clock, visa_library: Any, threads: int) -> dict[str, str]:
    opened: dict[str, Any] = {}

    def switch_one(name: str, unconfirmed: Collection[str] = ()) -> dict[str, str]:
        try:
            driver = open_instrument(name, spec.instruments[name], clock, ignore, visa_library)
        except Exception as error:
            return {name: str(error)}
        opened[name] = driver
        if name == "switch" and isinstance(driver, Switch):
            return open_relays(driver, opened.get("smu"), unconfirmed)
        return make_safe(sources_of(spec, {name: driver}))

    with ThreadPoolExecutor(threads) as pool:
        found = list(pool.map(switch_one, _with_sources(spec)))
    doubts = {name: doubt for each in found for name, doubt in each.items()}
    if spec.has_switch:
        doubts |= switch_one("switch", doubts)
    for driver in opened.values():
        close_link(driver)
    return doubts


def _with_sources(spec: RigSpec) -> list[str]:
    has_shutters = any(light.aux_output for light in spec.lights.values())
    passive = {"scope", "chopper", "filter", *(() if has_shutters else ("lockin",))}
    passive |= {"switch"} if spec.has_switch else set()
    return [name for name in spec.instruments if name not in passive]


def _worked_by_hand(spec: RigSpec) -> list[str]:
    return [name for name in _with_sources(spec) if spec.instruments[name].model == "manual"]
