"""The layer model beside Solcore's depletion approximation with transfer matrices.

Both get the paper's device, with the same n and k, spectrum and wavelengths. Needs `solcore`.
"""

import contextlib
import io
import time
import warnings
from types import SimpleNamespace

import numpy as np
from scipy.constants import epsilon_0

from calibration.spectra import reference_spectrum
from labrig.data.measurements import EqeCurve
from labrig.formats.config import layersfile
from labrig.physics.circuit import stack
from labrig.physics.constants import thermal_voltage_V
from labrig.physics.layers import model, transport
from labrig.physics.photocurrent import photocurrent_A_cm2
from tests.benchmarks.figure import Figure

DEVICE = layersfile.read(layersfile.EXAMPLE)
AM0 = reference_spectrum("am0")
WAVELENGTH_NM = np.linspace(300.0, 1870.0, 315)


def ours(device):
    case = model.solve(device, WAVELENGTH_NM).case("", device.velocities_cm_s, AM0)
    stack.light_curve(case.cell, case.photocurrents_A_cm2)
    return case


def peer_material(material, **properties):
    def index(wavelength_m):
        return material.index(np.clip(np.atleast_1d(wavelength_m) * 1e9, 300, 1870))

    return SimpleNamespace(
        n=lambda m: index(m).real,
        k=lambda m: index(m).imag,
        alpha=lambda m: 4 * np.pi * index(m).imag / m,
        **properties,
    )


def peer_junction(junction, temperature_K):
    from solcore.structure import Junction, Layer

    def layer(role, region, donors, acceptors):
        mobility = region.mobility_cm2_Vs * 1e-4
        length = np.sqrt(mobility * thermal_voltage_V(temperature_K) * region.lifetime_ns * 1e-9)
        material = peer_material(
            junction.material,
            Nd=1e6 * donors,
            Na=1e6 * acceptors,
            ni=1e6 * transport.intrinsic_cm3(junction, temperature_K),
            permittivity=junction.permittivity * epsilon_0,
            electron_mobility=mobility,
            hole_mobility=mobility,
            electron_diffusion_length=length,
            hole_diffusion_length=length,
        )
        return Layer(region.thickness_nm * 1e-9, material, role=role)

    emitter, base = junction.emitter, junction.base
    return Junction(
        [layer("emitter", emitter, emitter.doping_cm3, 0), layer("base", base, 0, base.doping_cm3)],
        sn=emitter.velocity_cm_s / 100,
        sp=base.velocity_cm_s / 100,
        kind="DA",
    )


def theirs(device):
    from solcore.light_source import LightSource
    from solcore.solar_cell import SolarCell
    from solcore.solar_cell_solver import solar_cell_solver
    from solcore.structure import Layer

    coats = [
        Layer(each.thickness_nm * 1e-9, peer_material(each.material))
        for each in device.junctions[0].above
    ]
    junctions = [peer_junction(each, device.temperature_K) for each in device.junctions]
    cell = SolarCell(
        coats + junctions, T=device.temperature_K, substrate=peer_material(device.substrate)
    )
    light = LightSource(
        source_type="custom",
        x_data=AM0.wavelength_nm,
        y_data=AM0.irradiance_W_m2_nm,
        input_units="power_density_per_nm",
        x=WAVELENGTH_NM * 1e-9,
        output_units="photon_flux_per_m",
    )
    options = {
        "wavelength": WAVELENGTH_NM * 1e-9,
        "optics_method": "TMM",
        "pol": "s",
        "coherency_list": list("cccccciii"),
        "no_back_reflection": False,
        "light_source": light,
        "light_iv": True,
        "mpp": True,
        "voltages": np.linspace(-2.8, 0, 210),
        "internal_voltages": np.linspace(-2, 3, 1000),
        # Its default mesh of depths is far finer in the thick base than 1 % needs, and slower.
        "position": np.append(np.arange(0, 5e-6, 2e-9), np.geomspace(5e-6, 154.79e-6, 300)),
    }
    solar_cell_solver(cell, "qe", options)
    solar_cell_solver(cell, "iv", options)
    return [EqeCurve(WAVELENGTH_NM, each.eqe(WAVELENGTH_NM * 1e-9)) for each in junctions], cell.iv


def timed(work, device):
    start = time.process_time()
    return work(device), time.process_time() - start


def run() -> list[Figure]:
    differences, powers, ours_s, theirs_s = [], [], [], []
    for velocities in (DEVICE.velocities_cm_s, [0] * 6, [1e6, 0] * 3, [0, 1e6] * 3):
        device = DEVICE.with_velocities(velocities)
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (eqe, iv), seconds = timed(theirs, device)
        theirs_s.append(seconds)
        ours_s += [timed(ours, device)[1] for _ in range(5)]
        case = ours(device)
        peer_A_cm2 = [photocurrent_A_cm2(curve, AM0) for curve in eqe]
        differences += list(np.divide(case.photocurrents_A_cm2, peer_A_cm2) - 1)
        powers.append(case.figures.pmax_W_cm2 / (iv["Pmpp"] * 1e-4) - 1)
    worst, power = np.abs(differences).max(), np.abs(powers).max()
    ratio = min(theirs_s) / min(ours_s)
    return [
        Figure("Photocurrents, worst of 12", f"{worst:.2%} off", "within 1 %", worst <= 0.01),
        Figure("Maximum power, worst of 4", f"{power:.2%} off", "within 2 %", power <= 0.02),
        Figure(
            "EQE and I-V of three junctions",
            f"{ratio:.0f} times faster, {min(ours_s) * 1e3:.1f} ms against {min(theirs_s):.2f} s",
            "20 times",
            ratio >= 20,
        ),
    ]
