"""Rau's reciprocity: a subcell emits its EQE times the black body times exp(qV/kT) - 1."""

import numpy as np

from labrig.data.measurements import Array
from labrig.physics.constants import C_M_S, HC_EV_NM, thermal_voltage_V


def black_body_per_s_cm2_nm(wavelength_nm: Array, temperature_K: float) -> Array:
    """Photons into the hemisphere, in the Boltzmann approximation."""
    energy_kT = HC_EV_NM / wavelength_nm / thermal_voltage_V(temperature_K)
    return 2 * np.pi * C_M_S * 1e23 / wavelength_nm**4 * np.exp(-energy_kT)


def passband_gain(bandwidth_nm: Array, wavelength_nm: Array, temperature_K: float) -> Array:
    """By how much a triangular passband on the EQE inflates its integral with the black body.

    Smearing the EQE has the same effect on the integral as smearing the black body, and an
    exponential keeps its shape under that.
    """
    energy_kT = HC_EV_NM / wavelength_nm / thermal_voltage_V(temperature_K)
    half_rise = np.maximum((energy_kT - 4) * bandwidth_nm / wavelength_nm / 2, 1e-6)
    return (np.sinh(half_rise) / half_rise) ** 2
