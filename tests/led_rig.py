"""A calibrated virtual rig whose lights are the channels of an LED solar simulator.

Each channel is an ordinary narrowband light, "led-405" and so on, whose drive is a share of full
drive. The drives come in steps: `rig.drive_A` and `rig.nearest_drive_A` give one that can be set.
"sun" is the whole instrument, which cannot shine together with its channels.
"""

from pathlib import Path

from instruments.spec import RigSpec
from labrig.formats.config import tomlfile
from labrig.formats.readers import calibration
from labrig.planning.starter import write_toml, write_virtual
from labrig.virtual.bench import wiring_of
from labrig.virtual.calibrations import detector_calibrations, rig_calibrations
from sim_instruments.devices.led_simulators import PICO_ID
from tests.virtual import reopen

CHANNELS = {
    2: (405.0, 18.0, 6.0),
    4: (470.0, 25.0, 12.0),
    6: (530.0, 35.0, 14.0),
    9: (630.0, 18.0, 18.0),
    12: (740.0, 28.0, 14.0),
    15: (850.0, 35.0, 22.0),
    17: (940.0, 45.0, 20.0),
    19: (1050.0, 55.0, 12.0),
}
"""By channel: the wavelength and the width in nm, and the flux at full drive in mA/cm²."""
_INSTRUMENTS = {
    "g2v-pico": {
        "resource": "TCPIP0::bench::50000::SOCKET",
        "settings": {"pico_id": PICO_ID, "spectrum_counts": [1500] * 32},
    },
    "verasol": {"resource": "USB0::0x1FDE::0x000A::1::INSTR"},
}


def write_led_rig(folder: Path, model="g2v-pico", cell="perovskite-si", channels=CHANNELS, **more):
    """The other options are those of `write_virtual`, such as `seed` and `errors`."""
    write_virtual(folder, cell, calibrated=False, **more)
    rig = tomlfile.read(folder / "rig.toml")
    for light in rig["lights"].values():
        rig["instruments"].pop(light.get("instrument"), None)
    rig["instruments"]["leds"] = {"model": model, **_INSTRUMENTS[model]}
    rig["lights"] = {"sun": {"instrument": "leds", "spectrum": "am1.5g"}} | {
        f"led-{nm:g}": {
            "instrument": "leds",
            "channel": channel,
            "wavelength_nm": nm,
            "fwhm_nm": fwhm_nm,
            "max_flux_mA_cm2": flux_mA_cm2,
        }
        for channel, (nm, fwhm_nm, flux_mA_cm2) in channels.items()
    }
    if "ingaas" in rig["detectors"] and "source-si" in rig["routes"]:
        rig["detectors"].setdefault("ingaas-diode", {"from_nm": 900.0, "to_nm": 1620.0})
        route = rig["routes"]["source-si"] | {"detector": "ingaas-diode"}
        rig["routes"].setdefault("source-ingaas", route | {"aux_V": route["aux_V"] | {"2": 1.0}})
    write_toml(folder / "rig.toml", rig)
    spec = tomlfile.load(folder / "rig.toml", RigSpec)
    wired = wiring_of(spec, folder)
    for stated in (*detector_calibrations(wired), *rig_calibrations(spec, wired)):
        calibration.write(stated, folder / spec.calibration_folder)


def led_rig(folder: Path, model="g2v-pico", cell="perovskite-si", **options):
    """A context manager, like `virtual_rig`. The model is "g2v-pico" or "verasol"."""
    write_led_rig(folder, model, cell, **options)
    return reopen(folder)
