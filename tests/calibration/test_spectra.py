import numpy as np
import pytest

from calibration.spectra import REFERENCE_NAMES, Spectrum, reference_spectrum


@pytest.mark.parametrize(
    ("name", "total_W_m2"), [("am0", 1366.1), ("am1.5g", 1000.4), ("am1.5d", 900.1)]
)
def test_reference_spectra_have_their_published_totals(name, total_W_m2):
    assert reference_spectrum(name).power_W_cm2 * 1e4 == pytest.approx(total_W_m2, abs=0.06)


def _lamp(nm, temperature_K=5800):
    return (500 / nm) ** 5 / np.expm1(1.4388e7 / nm / temperature_K)


def _band(nm, centre_nm, sigma_nm):
    return np.exp(-0.5 * ((nm - centre_nm) / sigma_nm) ** 2)


def _sun(name):
    sun = reference_spectrum(name)
    return lambda nm: np.interp(nm, sun.wavelength_nm, sun.irradiance_W_m2_nm)


LIGHTS = {
    "am0": _sun("am0"),
    "am1.5g": _sun("am1.5g"),
    "lamp": _lamp,
    "halogen": lambda nm: _lamp(nm, 3000),
    "white": lambda nm: _band(nm, 450, 10) + 0.8 * _band(nm, 590, 68),
    "led": lambda nm: _band(nm, 850, 15) + 1e-3,
    "emitter": lambda nm: _lamp(nm, 1500),
    "room": lambda nm: _band(nm, 546, 4) + _band(nm, 611, 4) + 0.01 * _sun("am1.5g")(nm),
    "laser": lambda nm: _band(nm, 1310, 3),
}


@pytest.mark.parametrize("step_nm", [1, 10])
@pytest.mark.parametrize(
    ("light", "first_nm", "last_nm", "is_complete"),
    [
        *(("am1.5g", 280, end, False) for end in (760, 940, 1100, 1380, 1700, 1850, 1900)),
        ("am1.5g", 400, 4000, False),
        ("am1.5g", 400, 700, False),
        ("am1.5g", 300, 2500, True),  # It lacks 0.8 %.
        ("am0", 280, 2500, False),
        ("lamp", 300, 1100, False),
        ("lamp", 300, 2500, False),
        ("lamp", 280, 4000, True),
        ("halogen", 350, 2500, False),
        ("halogen", 280, 4000, False),  # It lacks 6 %.
        ("emitter", 500, 5000, False),  # It lacks 17 %.
        ("emitter", 500, 25000, True),
        ("room", 380, 780, False),  # It lacks 15 %.
        ("white", 380, 780, True),
        ("white", 380, 700, False),
        ("led", 200, 1100, True),
        ("led", 840, 1100, False),
        ("laser", 1280, 1380, True),
    ],
)
def test_only_a_complete_spectrum_has_a_total_power(light, first_nm, last_nm, is_complete, step_nm):
    nm = np.arange(first_nm, last_nm + 1.0, step_nm)
    spectrum = Spectrum(light, nm, LIGHTS[light](nm))
    assert spectrum.incident_W_cm2 == (spectrum.power_W_cm2 if is_complete else None)


@pytest.mark.parametrize("name", REFERENCE_NAMES)
def test_the_standard_spectra_lack_nothing(name):
    assert reference_spectrum(name).missing_shares == (0, 0)
