"""Spectra of the light that falls on a cell."""

from dataclasses import replace

import numpy as np

from labrig.data.measurements import Array
from labrig.formats.readers import spectral
from labrig.formats.readers.series import Curve, Reading
from labrig.formats.table import labels
from labrig.formats.table.tables import Table
from labrig.physics.constants import HC_EV_NM, Q_C

_SUNLIGHT_W_M2 = (200, 2000)
"""The brightest spectrum of a file with no unit must be sunlight, or the unit is another."""


def curves(reading: Reading) -> list[Curve]:
    return reading.curves(_of_table)


def _of_table(reading: Reading, table: Table) -> list[Curve]:
    found = list(spectral.curves(reading, table, spectral.signals, is_sunlight=True))
    own = [labels.spectral_density(curve.label) for curve in found]
    around = [labels.spectral_density(line) for line in table.text]
    shared = next((unit for unit in around if unit.scale and unit.per), None)
    units = [unit if unit.scale else shared for unit in own]
    if any(units):
        reading.note("The irradiance is in the unit that the file states, converted to W/m²/nm.")
        stated = [(c, unit) for c, unit in zip(found, units, strict=True) if unit]
        return [_converted(curve, unit) for curve, unit in stated if unit.per or len(stated) == 1]
    # Against µm or eV, a file with no unit may be per unit of its axis, or still per nm.
    for per in dict.fromkeys([*(curve.axis_unit for curve in found[:1]), "nm"]):
        converted = [replace(c, y=spectral.per_nm(c.y, c.x, per), y_unit="W/m2/nm") for c in found]
        brightest = max((abs(float(np.trapezoid(c.y, c.x))) for c in converted), default=0)
        if _SUNLIGHT_W_M2[0] < brightest < _SUNLIGHT_W_M2[1]:
            reading.note(
                f"The irradiance states no unit, and is taken as W/m²/{per}: {brightest:.4g} W/m²."
            )
            return converted
    doubt = (
        "the spectrum states no unit, and in W/m²/nm it would not be near one sun. Put the unit "
        "in its heading, as in 'Irradiance (W/m2/nm)'."
    )
    return [replace(curve, y_unit="unknown", doubt=doubt) for curve in found]


def _converted(curve: Curve, unit: labels.SpectralDensity) -> Curve:
    values: Array = spectral.per_nm(curve.y, curve.x, unit.per or curve.axis_unit)
    if not unit.is_power:
        values = values * Q_C * HC_EV_NM / curve.x
    doubt = ""
    if unit.per_steradian or labels.has_multiplier(curve.label):
        doubt = f"'{curve.name}' is not in a plain unit of irradiance. Convert it to W/m2/nm."
    return replace(curve, y=values * (unit.scale or 1) * 1e4, y_unit="W/m2/nm", doubt=doubt)
