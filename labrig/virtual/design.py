"""Choose a rig and a sample file that suit a virtual cell, as a lab would from a data sheet."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any, Literal

import numpy as np

from sim_instruments import optics
from sim_instruments.absorbers import BAND_NM
from sim_instruments.cell import HC_EV_NM, Cell
from sim_instruments.truth import Truth

Toml = dict[str, Any]
Kind = Literal["standard", "second", "third", "partial"]
"""The usual models; two rigs of the others; or few instruments, and an operator's hands."""

_EL_TOP_A_CM2 = 0.55
_TAIL_EV = 0.12
"""How far below the lowest gap the optics reach."""
_LASER_DRIVE_A = 0.9
_SENSE_OHM_CM2 = 200.0
"""The EQE's sense resistor drops about 1 V at the usual bias current."""
_USUAL_LASERS_NM = (803, 975, 660, 1310, 1550, 520)

# Each detector serves until the one before it ends: name, from, to, and the lowest gap whose whole
# emission band a photodiode of this kind sees.
_DETECTORS = (
    ("si", 300.0, 1000.0, 1.3),
    ("ingaas", 900.0, 1620.0, 0.87),
    ("ext-gainas", 1400.0, 2500.0, 0.6),
    ("insb", 2200.0, 5200.0, 0.0),
)
_GRATINGS = ((1000.0, 2.5), (2500.0, 5.0), (5200.0, 10.0))
_FILTERS_NM = (560.0, 1000.0, 1620.0, 2500.0, 4400.0, 5200.0)

_MODELS: dict[Kind, dict[str, tuple[str, str]]] = {
    "standard": {
        "smu": ("keithley-2602b", "GPIB0::26::INSTR"),
        "lockin": ("sr830", "GPIB0::8::INSTR"),
        "monochromator": ("cornerstone-260", "ASRL1::INSTR"),
        "scope": ("infiniivision", "GPIB0::7::INSTR"),
        "gate": ("keysight-33500", "GPIB0::10::INSTR"),
        "stage": ("keithley-2510", "GPIB0::15::INSTR"),
    },
    "second": {
        "smu": ("keithley-2420", "GPIB0::24::INSTR"),
        "meter": ("keithley-2450", "GPIB0::18::INSTR"),
        "lockin": ("sr860", "GPIB0::4::INSTR"),
        "monochromator": ("cornerstone-260b", "USB0::0x1FDE::0x0014::1::INSTR"),
        "scope": ("tektronix-mso", "GPIB0::1::INSTR"),
        "gate": ("keysight-33500", "GPIB0::10::INSTR"),
        "stage": ("keithley-2510", "GPIB0::15::INSTR"),
        "chopper": ("mc2000b", "ASRL2::INSTR"),
    },
    "third": {
        "smu": ("keithley-2420", "GPIB0::25::INSTR"),
        "meter": ("keithley-2400", "GPIB0::24::INSTR"),
        "lockin": ("sr860", "GPIB0::4::INSTR"),
        "monochromator": ("spectrapro", "ASRL1::INSTR"),
        "scope": ("tektronix-tds", "GPIB0::1::INSTR"),
        "gate": ("keysight-33500", "GPIB0::10::INSTR"),
    },
    "partial": {
        "smu": ("keithley-2420", "GPIB0::24::INSTR"),
        "lockin": ("sr830", "GPIB0::8::INSTR"),
        "monochromator": ("cornerstone-260", "ASRL1::INSTR"),
    },
}

_BY_HAND = {
    "iv": "Wire the cell to the source-measure unit alone.",
    "el": "Image the cell on the entrance slit, and plug detector '{}' into the lock-in.",
    "reference": "Put detector '{}' in the lamp's beam, and plug it into the lock-in.",
    "eqe": "Put the cell in the lamp's beam, with the sense resistor in series, on the lock-in.",
    "standard-lamp": "Put the standard lamp in the cell's place, and plug in detector '{}'.",
    "line-lamp": "Put the line lamp in the cell's place, and plug in detector '{}'.",
}


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def sample_for(cell: Cell) -> Toml:
    """Its limits lie within a 2602B's reach: 3 A up to 6 V, and 1 A above."""
    truth = Truth(cell)

    def voltage_V(current_A: float) -> float:
        dark_V = truth.dark_iv_V(current_A / cell.area_cm2)[0]
        lit_V = truth.voc_V(list(10 * truth.photocurrents_A_cm2())).sum()
        return math.ceil(10 * (max(dark_V, lit_V) + 0.3)) / 10

    current_A = min(_rounded(_EL_TOP_A_CM2 * cell.area_cm2), 3.0)
    if voltage_V(current_A) > 6:
        current_A = min(current_A, 1.0)
    return {
        "name": cell.name,
        "area_cm2": cell.area_cm2,
        "temperature_K": cell.temperature_K,
        "max_current_A": current_A,
        "max_voltage_V": min(voltage_V(current_A), 40.0),
        "min_voltage_V": -1.0,
        "subcell": [{"name": s.name, "bandgap_eV": s.bandgap_eV} for s in cell.subcell],
    }


def rig_for(cell: Cell, kind: Kind) -> Toml:
    truth = Truth(cell)
    reach_nm = HC_EV_NM / (cell.subcell[-1].bandgap_eV - _TAIL_EV)
    chopped = _DETECTORS[: _needed([detector[2] for detector in _DETECTORS], reach_nm)]
    to_nm = chopped[-1][2]
    gratings = _GRATINGS[: _needed([grating[0] for grating in _GRATINGS], to_nm)]
    filters = _FILTERS_NM[: _needed(list(_FILTERS_NM), to_nm)]

    # The brightest peak has to stay within the lock-in's 1 V.
    brightest = truth.emission_A_cm2_nm(BAND_NM, _EL_TOP_A_CM2).max()
    gain_V_A = 1e5 if brightest < 5e-3 else 1e4
    detectors: Toml = {
        name: {"from_nm": low, "to_nm": high, "gain_V_A": gain_V_A}
        for name, low, high, _ in chopped
    }
    sense_ohm = _rounded(_SENSE_OHM_CM2 / cell.area_cm2)
    routes: Toml = {"iv": {"purpose": "iv"}, "eqe": {"purpose": "eqe", "gain_V_A": sense_ohm}}
    for purpose in ("el", "reference", "standard-lamp", "line-lamp"):
        routes |= {f"{purpose}-{n}": {"purpose": purpose, "detector": n} for n in detectors}

    instruments: Toml = {n: {"model": m, "resource": r} for n, (m, r) in _MODELS[kind].items()}
    if "stage" in instruments and not 275 < cell.temperature_K < 320:
        del instruments["stage"]  # beyond its protection limits: the whole room is that warm
    lights = _lights(truth, kind, instruments)
    if kind == "partial":
        for route in routes.values():
            route["prompt"] = _BY_HAND[route["purpose"]].format(route.get("detector"))
    else:
        routes["pulse"] = {"purpose": "pulse"}
        for (name, low, high, _), route in _direct_routes(cell, lights):
            detectors[f"{name}-diode"] = {"from_nm": low, "to_nm": high}
            routes[f"{route['purpose']}-{name}"] = route | {"detector": f"{name}-diode"}
        _motorise(routes)
    return {
        "name": "Virtual bench",
        "allow_lasers": True,
        "instruments": instruments,
        "optics": {
            "gratings": [
                {"number": number, "up_to_nm": min(up_to_nm, to_nm), "bandwidth_nm": bandwidth_nm}
                for number, (up_to_nm, bandwidth_nm) in enumerate(gratings, 1)
            ],
            "filters": [{"position": n, "up_to_nm": nm} for n, nm in enumerate(filters, 1)],
            **({"dark_filter": 6} if kind == "third" else {}),  # a SpectraPro has no shutter
        },
        "detectors": detectors,
        "lights": lights,
        "routes": routes,
    }


def detector_noise_for(cell: Cell) -> float:
    """A dim cell gets quieter detectors, so that each subcell shows at its one-sun current."""
    truth = Truth(cell)
    weakest = 1.0
    for index, one_sun in enumerate(truth.photocurrents_A_cm2()):
        emission = truth.emission_A_cm2_nm(BAND_NM, one_sun)[index]
        infrared = optics.material_for(BAND_NM[emission.argmax()]) is not optics.SILICON
        weakest = min(weakest, emission.max() / (4e-8 if infrared else 1e-7))
    return float(f"{max(weakest, 1e-12):.1g}")


def _needed(ends_nm: list[float], reach_nm: float) -> int:
    return min(sum(end_nm < reach_nm for end_nm in ends_nm) + 1, len(ends_nm))


def _bias_nm(cell: Cell, index: int) -> int:
    """A usual wavelength if one lies well inside the subcell's band, or else one made to order."""
    gap_eV = cell.subcell[index].bandgap_eV
    if index == 0:
        return 405 if gap_eV < 2.9 else round(HC_EV_NM / (gap_eV + 0.15))
    above_eV = cell.subcell[index - 1].bandgap_eV
    inside = (nm for nm in _USUAL_LASERS_NM if gap_eV + 0.08 < HC_EV_NM / nm < above_eV - 0.13)
    return next(inside, round(HC_EV_NM / (gap_eV + 0.25 * (above_eV - gap_eV))))


def _lights(truth: Truth, kind: Kind, instruments: Toml) -> Toml:
    """Adds each light's driver to `instruments`."""
    one_sun = truth.photocurrents_A_cm2()
    lights: Toml = {}

    def add(name: str, subcell: int, wavelength_nm: int, suns: float, **more: Any) -> None:
        is_laser = not name.startswith("led")
        model = "dc2200" if not is_laser else "ldc500" if kind == "second" else "ldc4000"
        instruments[name] = {"model": model, "resource": f"GPIB1::{len(lights) + 1}::INSTR"}
        if model == "ldc500":
            instruments[name]["resource"] = f"ASRL{len(lights) + 3}::INSTR"
            instruments[name]["settings"] = {"limit_A": _LASER_DRIVE_A}
        photocurrent_A_cm2 = suns * max(one_sun[subcell], float(np.median(one_sun)))
        flux_A_cm2 = photocurrent_A_cm2 / truth.eqe(wavelength_nm)[subcell, 0]
        lights[name] = {
            "instrument": name,
            "wavelength_nm": float(wavelength_nm),
            "max_drive_A": _LASER_DRIVE_A if is_laser else 1.0,
            "max_flux_mA_cm2": _rounded(1e3 * flux_A_cm2),
            **({"threshold_A": 0.1, "laser": True} if is_laser else {}),
            **more,
        }

    gated = {} if kind == "partial" else {"gated": True}
    for index in range(len(one_sun)):
        wavelength_nm = _bias_nm(truth.cell, index)
        add(f"{'laser' if index else 'led'}-{wavelength_nm}", index, wavelength_nm, 3, **gated)
    if kind == "partial":
        instruments["sun"] = {"model": "manual"}
        lights["sun"] = {"instrument": "sun", "spectrum": "am0"}
        return lights
    add("spot", 0, _bias_nm(truth.cell, 0), 24, spot_area_cm2=_rounded(truth.cell.area_cm2 / 4))
    return lights | {
        "sun": {"aux_output": 3, "spectrum": "am0"},
        "blue-poor": {"aux_output": 4, "spectrum": "blue-poor.csv"},
    }


def _direct_routes(cell: Cell, lights: Toml) -> Iterator[tuple[tuple[Any, ...], Toml]]:
    """Photodiodes that face the cell, and photodiodes that take its place under the lights."""
    gaps_eV = [subcell.bandgap_eV for subcell in cell.subcell]
    geometry = {
        "radius_mm": 5.0,
        "distance_mm": float(max(15, round(12 * cell.area_cm2**0.5))),
        "geometry_uncertainty": 0.02,
    }
    for detector, group in groupby(gaps_eV, lambda gap: next(d for d in _DETECTORS if gap >= d[3])):
        route: Toml = {"purpose": "photodiode", **geometry}
        if detector[0] != "si":
            highest_eV = next(group)
            above_eV = min((gap for gap in gaps_eV if gap > highest_eV), default=math.inf)
            cut_eV = max(highest_eV + 0.1, min(highest_eV + 0.167, above_eV - 0.1))
            route |= {"long_pass_nm": round(HC_EV_NM / cut_eV, -1), "long_pass_transmission": 0.9}
        yield detector, route
    for light in lights.values():
        if wavelength_nm := light.get("wavelength_nm"):
            detector = next(d for d in _DETECTORS if wavelength_nm <= d[2])
            yield detector, {"purpose": "source", "radius_mm": 0.5}


def _motorise(routes: Toml) -> None:
    """One auxiliary output sets the mirrors for a purpose, and another picks the detector."""
    purposes = list(dict.fromkeys(route["purpose"] for route in routes.values()))
    names = [detector[0] for detector in _DETECTORS]
    for route in routes.values():
        route["aux_V"] = {"1": float(purposes.index(route["purpose"]))}
        if "detector" in route:
            route["aux_V"]["2"] = float(names.index(route["detector"].removesuffix("-diode")))
        if route["purpose"] in ("el", "standard-lamp", "line-lamp"):
            route["exit_port"] = "lateral"
        elif route["purpose"] in ("eqe", "reference"):
            route["exit_port"] = "axial"
