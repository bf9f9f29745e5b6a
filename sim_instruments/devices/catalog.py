"""From a model's name to its simulated device."""

from collections.abc import Callable
from functools import partial
from typing import Any

from sim_instruments.devices.base import SimDevice
from sim_instruments.devices.chopper import MC2000B
from sim_instruments.devices.gate import Keysight33500
from sim_instruments.devices.keithley_2400 import Keithley2400, Keithley2450
from sim_instruments.devices.keithley_2600 import Keithley2600
from sim_instruments.devices.keysight_b2900 import KeysightB2900
from sim_instruments.devices.led_simulators import Pico, VeraSol
from sim_instruments.devices.lights import DC2200, LDC500, LDC4000
from sim_instruments.devices.lockins import SR830, SR860
from sim_instruments.devices.monochromators import Cornerstone260, CornerstoneB, SpectraPro
from sim_instruments.devices.scopes import InfiniiVision, TektronixMSO, TektronixTDS
from sim_instruments.devices.stage import Keithley2510
from sim_instruments.devices.switches import Keithley2700, Lcus, Numato
from sim_instruments.ports import Time

_SINGLE_2600 = ("2601A", "2601B", "2611A", "2611B", "2635A", "2635B")
_DUAL_2600 = ("2602A", "2602B", "2604B", "2612A", "2612B", "2614B", "2634B", "2636A", "2636B")


def _keithleys(
    device: Callable[..., SimDevice], *names: str
) -> dict[str, Callable[..., SimDevice]]:
    return {f"keithley-{name.lower()}": partial(device, name) for name in names}


_TWO_CHANNELS = {**_keithleys(Keithley2600, *_DUAL_2600), "keysight-b2902": KeysightB2900}
_DEVICES: dict[str, Callable[..., SimDevice]] = {
    **_TWO_CHANNELS,
    **_keithleys(Keithley2600, *_SINGLE_2600),
    **_keithleys(Keithley2400, "2400", "2401", "2410", "2420", "2440"),
    **_keithleys(Keithley2450, "2450", "2460", "2461"),
    "keysight-b2900": KeysightB2900,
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
    "g2v-pico": Pico,
    "verasol": VeraSol,
    "infiniivision": InfiniiVision,
    "tektronix-tds": TektronixTDS,
    "tektronix-mso": TektronixMSO,
    "keysight-33500": Keysight33500,
    "keithley-2510": Keithley2510,
    "mc2000b": MC2000B,
    "lcus": Lcus,
    "numato": Numato,
    "keithley-2700": Keithley2700,
}
MODELS = tuple(_DEVICES)


def port_count(model: str) -> int:
    """A source-measure unit has a port for each channel."""
    return 2 if model in _TWO_CHANNELS else 1


def build(model: str, time: Time, *ports: Any) -> SimDevice:
    """The device as it is at power-on, which it tells its ports."""
    return _DEVICES[model](time, *ports)
