"""One driver wired to its simulated device, with simple physics behind the device."""

from dataclasses import dataclass
from time import sleep
from typing import Any

import numpy as np

from instruments.catalog import open_instrument
from instruments.clock import Clock
from instruments.drivers.smu_models import MEMBERS
from instruments.spec import InstrumentSpec
from sim_instruments.devices.catalog import build, port_count
from sim_instruments.devices.led_simulators import PICO_ID
from sim_instruments.faults import Injector
from sim_instruments.visa import library

GPIB, SERIAL = "GPIB0::8::INSTR", "ASRL1::INSTR"
USB, SOCKET = "USB0::0x1313::0x80C8::1::INSTR", "TCPIP0::bench::5025::SOCKET"


class JumpingTime:
    def __init__(self):
        self.seconds = 0.0

    def now_s(self):
        return self.seconds

    def wait(self, seconds):
        self.seconds += seconds


class Resistor:
    mains_Hz = 50

    def __init__(self, ohm=2.0):
        self.ohm = ohm
        self.drives = []

    def drive(self, drive):
        self.drives.append(drive)

    def measure(self, integration_s):
        drive = self.drives[-1]
        if drive is None:
            return 0.0, 0.0, False
        gain = self.ohm if drive.mode == "current" else 1 / self.ohm
        other = float(np.clip(drive.level * gain, -drive.limit, drive.limit))
        pair = (other, other / gain) if drive.mode == "current" else (other / gain, other)
        return *pair, abs(drive.level * gain) > drive.limit


class Signal:
    def __init__(self):
        self.volts, self.hertz, self.aux, self.filter = 3e-4 + 4e-4j, 173.0, {}, None

    def set_filter(self, time_constant_s, stages):
        self.filter = (time_constant_s, stages)

    def output_V(self):
        return self.volts

    def input_V(self):
        return abs(self.volts)

    def steady_V(self, is_ac_coupled):
        return 0.0

    def aux_input_V(self, number):
        return 0.5 * number

    def reference_Hz(self):
        return self.hertz

    def set_aux(self, output, voltage_V):
        self.aux[output] = voltage_V


class Gratings:
    """`state` has each part's last setting and the time of its arrival."""

    lines_per_mm = (1200, 600)

    def __init__(self):
        self.state = {}

    def __getattr__(self, name):
        return lambda value, at_s: self.state.update({name.removeprefix("set_"): (value, at_s)})


class Diode:
    max_drive_A = 0.9

    def __init__(self):
        self.drives = []

    def drive(self, current_A, gated, at_s):
        self.drives.append((current_A, gated, at_s))


class Head:
    """`shown` has each mixture that shone, without its dark channels, and "solar" or "dark"."""

    def __init__(self):
        self.shown = ["dark"]

    def shine(self, shares, is_solar):
        lit = "solar" if is_solar else {n: share for n, share in shares.items() if share} or "dark"
        self.shown += [lit] * (lit != self.shown[-1])


class Pulses:
    def __init__(self):
        self.fired, self.listeners = [], []
        self.shape = lambda time_s: np.where((time_s >= 0) & (time_s < 5e-4), 1.2345, 0.0)

    def fire(self, width_s, high_V):
        self.fired.append((width_s, high_V))
        for listener in self.listeners:
            listener()

    def listen(self, on_pulse):
        self.listeners.append(on_pulse)

    def record_V(self, time_s):
        return self.shape(time_s)


class Block:
    """Each look at it takes it a twentieth of the way to its target."""

    def __init__(self):
        self.kelvin, self.target_K = 295.0, None

    def set_target(self, temperature_K):
        self.target_K = temperature_K

    def temperature_K(self):
        self.kelvin += 0.05 * ((self.target_K or self.kelvin) - self.kelvin)
        return self.kelvin


class Blade:
    hertz = None

    def spin(self, frequency_Hz):
        self.hertz = frequency_Hz


class Contacts:
    closed, at_s = frozenset(), 0.0

    def close_only(self, channels, at_s):
        self.closed, self.at_s = channels, at_s


SMUS = tuple(MEMBERS)
LOCKINS = ("sr810", "sr830", "sr860")
MONOCHROMATORS = ("cornerstone-260", "cornerstone-260b", "cornerstone-130b", "spectrapro")
LIGHTS = ("dc2200", "ldc4000", "ldc500")
LED_SIMULATORS = ("g2v-pico", "verasol")
SCOPES = ("infiniivision", "tektronix-tds", "tektronix-mso")
SWITCHES = ("lcus", "numato", "keithley-2700")
ROLES = {
    **dict.fromkeys(SMUS, ("smu", Resistor)),
    **dict.fromkeys(LOCKINS, ("lockin", Signal)),
    **dict.fromkeys(MONOCHROMATORS, ("monochromator", Gratings)),
    **dict.fromkeys(LIGHTS, ("light", Diode)),
    **dict.fromkeys(LED_SIMULATORS, ("leds", Head)),
    **dict.fromkeys(SCOPES, ("scope", Pulses)),
    **dict.fromkeys(SWITCHES, ("switch", Contacts)),
    "keysight-33500": ("gate", Pulses),
    "keithley-2510": ("stage", Block),
    "mc2000b": ("chopper", Blade),
}
SOURCES = (*SMUS, *LIGHTS, *LED_SIMULATORS, "keysight-33500", "keithley-2510")
_ONLY_SERIAL = ("cornerstone-260", "spectrapro", "ldc500", "mc2000b", "lcus", "numato")


def device_of(model, time):
    ports = [ROLES[model][1]() for _ in range(port_count(model))]
    return build(model, time, *ports), ports


def driver_of(model, resource, clock, visa_library="@py", **settings):
    if model == "ldc500":
        settings = {"limit_A": Diode.max_drive_A} | settings
    if model == "g2v-pico":
        settings = {"pico_id": PICO_ID} | settings
    spec = InstrumentSpec(model=model, resource=resource, settings=settings)
    return open_instrument(ROLES[model][0], spec, clock, print, visa_library)


@dataclass
class Stand:
    driver: Any
    device: Any
    ports: list
    time: JumpingTime
    clock: Clock
    faults: Injector

    @property
    def port(self):
        return self.ports[0]

    @property
    def sent(self):
        return [exchange.message for exchange in self.faults.log]


def stand(model, resource=None, *, playing=None, connect=True, seed=0, **settings):
    """`playing` is the model that is really at the far end."""
    resource = resource or (SERIAL if model in _ONLY_SERIAL else GPIB)
    time = JumpingTime()
    clock = Clock(time)
    device, ports = device_of(playing or model, time)
    faults = Injector({"it": device}, seed)
    driver = driver_of(model, resource, clock, library({resource: device}, time), **settings)
    if connect:
        driver.connect()
        faults.log.clear()
    return Stand(driver, device, ports, time, clock, faults)


def exercise(rig):
    """The usual work of its role. Returns what was read, and what the port was left with."""
    driver, port = rig.driver, rig.port
    match driver.name:
        case "smu":
            driver.configure(True, 1.0)
            driver.source_current(0.25, 3.0)
            driver.on()
            first = driver.read()
            driver.source_voltage(1.5, 0.5)
            second = driver.read()
            driver.disconnect()
            return first, second, port.drives[-1]
        case "lockin":
            driver.configure()
            driver.set_range(1e-3)
            seconds = driver.set_time_constant(0.03)
            driver.clear_status()
            reading = driver.read()
            return seconds, reading.x_V, reading.y_V, reading.unlocked, port.filter
        case "monochromator":
            driver.set_grating(2)
            driver.set_filter(3)
            driver.set_port("axial" if "130B" in driver.title else "lateral")
            driver.set_shutter(True)
            return driver.go_to(1700.25), {part: state[0] for part, state in port.state.items()}
        case "light":
            driver.shine(0.2)
            driver.shine(0.3)
            steady = port.drives[-1][:2]
            driver.arm(0.4, 5e-4)
            return steady, port.drives[-1][:2]
        case "leds":
            driver.shine_whole()
            driver.shine_channels({2: 0.5, 7: 0.25})
            driver.shine_channels({2: 0.1, 9: 1.0})
            return port.shown[-1]
        case "scope":
            driver.configure(-1e-4, 9e-4, -0.2, 1.5)
            driver.arm()
            port.fire(5e-4, 5.0)
            trace = driver.fetch(1.0)
            return trace and (trace.time_s.tolist(), trace.voltage_V.tolist(), trace.clipped)
        case "gate":
            driver.arm(5e-4)
            driver.fire()
            return port.fired
        case "stage":
            driver.hold(300.0)
            return round(driver.temperature_K()), port.target_K
        case "switch":
            for channels in (driver.channels[:2], driver.channels[2:7:4]):
                driver.open_all()
                driver.close_channels(channels)
            for _ in range(500):  # nothing tells when a served LCUS board has obeyed
                if port.closed == set(channels) or driver.closed() is not None:
                    break
                sleep(0.01)
            return port.closed
        case "chopper":
            driver.spin(173.0)
            return port.hertz
