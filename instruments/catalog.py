"""From a model's name in the rig file to its driver. A driver is imported when it is needed."""

import re
from importlib import import_module
from typing import Any

from pydantic import ValidationError

from instruments import roles
from instruments.clock import Clock
from instruments.drivers.smu_models import MEMBERS
from instruments.errors import LimitError
from instruments.spec import InstrumentSpec

_DRIVERS = {
    **{model: member.driver for model, member in MEMBERS.items()},
    "sr810": "lockins:SR810",
    "sr830": "lockins:SR830",
    "sr860": "lockins:SR860",
    "cornerstone-260": "cornerstone:Cornerstone260",
    "cornerstone-260b": "cornerstone:Cornerstone260B",
    "cornerstone-130b": "cornerstone:Cornerstone130B",
    "spectrapro": "spectrapro:SpectraPro",
    "dc2200": "thorlabs_lights:DC2200",
    "ldc4000": "thorlabs_lights:LDC4000",
    "ldc500": "ldc500:LDC500",
    "g2v-pico": "g2v_pico:Pico",
    "verasol": "verasol:VeraSol",
    "infiniivision": "infiniivision:InfiniiVision",
    "tektronix-tds": "tektronix:TektronixTDS",
    "tektronix-mso": "tektronix:TektronixMSO",
    "keysight-33500": "keysight_33500:Keysight33500",
    "keithley-2510": "keithley_2510:Keithley2510",
    "mc2000b": "mc2000b:MC2000B",
    "lcus": "switches:Lcus",
    "numato": "switches:Numato",
    "keithley-2700": "switches:Keithley2700",
}
MODELS = (*_DRIVERS, "manual")

_ROLES: dict[str, tuple[Any, str]] = {
    "smu": (roles.SourceMeter, "a source-measure unit"),
    "meter": (roles.SourceMeter, "a source-measure unit"),
    "lockin": (roles.LockIn, "a lock-in"),
    "monochromator": (roles.Monochromator, "a monochromator"),
    "filter": (roles.FilterWheel, "a filter wheel"),
    "chopper": (roles.Chopper, "a chopper"),
    "scope": (roles.Oscilloscope, "an oscilloscope"),
    "gate": (roles.Gate, "a pulse generator"),
    "stage": (roles.Stage, "a temperature stage"),
    # Release 1.0 allowed this name for the driver of a light.
    "switch": (roles.Switch | roles.LightSource, "a relay board or a multiplexer"),
}
_ANY_OTHER_NAME = (roles.LightSource | roles.LedSimulator, "the driver of a light")
_GPIB_ADDRESS = re.compile(r"GPIB\d*(::([12]?\d|30)){1,2}(::INSTR)?")
_ADAPTER = re.compile(r"ASRL(?!COM)[^:]+(::INSTR)?|TCPIP\d*::[^:]+::\d+::SOCKET")


def open_instrument(
    name: str, spec: InstrumentSpec, clock: Clock, ask: roles.Ask, visa_library: Any
) -> Any:
    """The driver. It touches the instrument only when it is first asked to send something."""
    place = f"[instruments.{name}]"
    if spec.model == "manual":
        from instruments.drivers.manual import by_hand

        if spec.settings or spec.resource:
            raise LimitError(f"{place} is manual, so it takes no resource and no settings.")
        instrument = by_hand(name, ask)
    else:
        driver = _driver_class(place, spec.model)
        settings = _settings(place, driver, spec)
        _check_resource(place, spec.resource)
        _check_adapter(place, spec.resource, settings.prologix)
        instrument = driver(name, spec.resource, settings, clock, visa_library)
    role, needed = _ROLES.get(name, _ANY_OTHER_NAME)
    if not isinstance(instrument, role):
        instrument.close()
        raise LimitError(
            f"{place} must be {needed}, which '{spec.model}' cannot be. The name gives the role: "
            f"{', '.join(_ROLES)}, or any other name for a light."
        )
    return instrument


def _driver_class(place: str, model: str) -> Any:
    from instruments.drivers.base import Driver
    from instruments.drivers.smu import Smu

    path = f"instruments.drivers.{_DRIVERS[model]}" if model in _DRIVERS else model
    module, colon, class_name = path.partition(":")
    if not colon:
        raise LimitError(
            f"{place} names the unknown model '{model}'. Choose one of {', '.join(MODELS)}, "
            'or name your own driver as "package.module:Class".'
        )
    try:
        driver = getattr(import_module(module), class_name)
    except Exception as error:  # the user's module may raise anything
        raise LimitError(
            f"{place}: the driver '{model}' cannot be loaded ({error}). "
            "Install its package beside labrig, or add its folder to PYTHONPATH."
        ) from error
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise LimitError(f"{place}: '{model}' must subclass instruments.drivers.base.Driver.")
    if model in MEMBERS and issubclass(driver, Smu):
        return driver.for_member(MEMBERS[model])
    return driver


def _settings(place: str, driver: Any, spec: InstrumentSpec) -> Any:
    try:
        return driver.Settings.model_validate(spec.settings)
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][0] if first["loc"] else "settings"
        if first["type"] == "extra_forbidden":
            known = ", ".join(driver.Settings.model_fields)
            problem = f"is not a setting of {spec.model}, which has {known}"
        elif first["type"] == "missing":
            problem = f"is missing from its settings, and {spec.model} needs it"
        else:
            problem = f"is refused: {first['msg'].removeprefix('Value error, ').lower()}"
        raise LimitError(f"{place}: '{key}' {problem}.") from error


def _check_resource(place: str, resource: str) -> None:
    from pyvisa import rname

    try:
        rname.parse_resource_name(resource)
        if resource.upper().startswith("ASRLCOM"):  # pyvisa-py would open COMCOM3
            raise ValueError(resource)
    except (ValueError, IndexError) as error:
        raise LimitError(
            f"{place}: resource = '{resource}' is no VISA resource. Write it like GPIB0::8::INSTR, "
            "ASRL3::INSTR (for COM3) or TCPIP0::192.168.0.5::5025::SOCKET."
        ) from error


def _check_adapter(place: str, resource: str, adapter: str) -> None:
    if "PRLGX" in resource.upper() or (
        adapter and not (_GPIB_ADDRESS.fullmatch(resource) and _ADAPTER.fullmatch(adapter))
    ):
        raise LimitError(
            f"{place}: behind a Prologix adapter, write the resource like GPIB0::8::INSTR, and the "
            "setting prologix like ASRL3::INSTR (USB) or TCPIP0::192.168.0.5::1234::SOCKET (LAN)."
        )
