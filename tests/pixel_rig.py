"""The files of a small virtual rig with a switch, and of a substrate with several pixels."""

from pathlib import Path

from labrig.planning.starter import write_toml

FIRST_CHANNEL = {"lcus": 1, "numato": 0, "keithley-2700": 101}


def write_pixel_rig(folder: Path, model="numato", pixels="abc", cell="perovskite-si", **errors):
    """Returns the options that name the rig and the sample. Pixel "b" has twice the area."""
    folder.mkdir(parents=True, exist_ok=True)
    rig = {
        "name": "Pixel rig",
        "instruments": {
            "smu": {"model": "keithley-2400", "resource": "GPIB0::24::INSTR"},
            "switch": {"model": model, "resource": "ASRL1::INSTR"},
            "leds": {"model": "verasol", "resource": "USB0::0x1FDE::0x000A::1::INSTR"},
        },
        "lights": {"sun": {"instrument": "leds", "spectrum": "am1.5g"}},
        "bench": {"cell": cell, "errors": errors},
    }
    sample = {
        "name": "S1",
        "area_cm2": 0.1,
        "max_current_A": 0.01,
        "max_voltage_V": 2.3,
        "min_voltage_V": -0.2,
        "subcell": [{"name": "top", "bandgap_eV": 1.68}, {"name": "bottom", "bandgap_eV": 1.12}],
        "pixel": [
            {"name": name, "channels": [channel]} | ({"area_cm2": 0.2} if name == "b" else {})
            for channel, name in enumerate(pixels, FIRST_CHANNEL[model])
        ],
    }
    write_toml(folder / "rig.toml", rig)
    write_toml(folder / "sample.toml", sample)
    steps = [{"procedure": "light-iv", "points": 20}, {"procedure": "dark-iv", "points": 4}]
    write_toml(folder / "iv.toml", {"step": steps})
    return "--rig", folder / "rig.toml", "--sample", folder / "sample.toml"
