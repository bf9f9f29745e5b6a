"""From a model's name to its simulated device."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sim_instruments.devices.base import SimDevice
from sim_instruments.devices.chopper import MC2000B
from sim_instruments.devices.gate import Keysight33500
from sim_instruments.devices.keithley_2400 import Keithley2400, Keithley2450
from sim_instruments.devices.keithley_2600 import Keithley2602B
from sim_instruments.devices.lights import DC2200, LDC500, LDC4000
from sim_instruments.devices.lockins import SR830, SR860
from sim_instruments.devices.monochromators import Cornerstone260, CornerstoneB, SpectraPro
from sim_instruments.devices.scopes import InfiniiVision, TektronixMSO, TektronixTDS
from sim_instruments.devices.stage import Keithley2510
from sim_instruments.ports import Time

_DEVICES: dict[str, Callable[..., SimDevice]] = {
    "keithley-2602b": Keithley2602B,
    "keithley-2400": partial(Keithley2400, "2400"),
    "keithley-2420": partial(Keithley2400, "2420"),
    "keithley-2450": Keithley2450,
    "sr810": partial(SR830, model="SR810"),
    "sr830": SR830,
    "sr860": SR860,
    "cornerstone-260": Cornerstone260,
    "cornerstone-260b": partial(CornerstoneB, "260B"),
    "cornerstone-130b": partial(CornerstoneB, "130B"),
    "spectrapro": SpectraPro,
    "dc2200": DC2200,
    "ldc4000": LDC4000,
    "ldc500": LDC500,
    "infiniivision": InfiniiVision,
    "tektronix-tds": TektronixTDS,
    "tektronix-mso": TektronixMSO,
    "keysight-33500": Keysight33500,
    "keithley-2510": Keithley2510,
    "mc2000b": MC2000B,
}
MODELS = tuple(_DEVICES)


def build(model: str, time: Time, *ports: Any) -> SimDevice:
    """The device as it is at power-on, which it tells its ports. The 2602B has two."""
    return _DEVICES[model](time, *ports)
