"""The cell's operating point: the most current that it may get, and its narrowband lights."""

from collections.abc import Sequence

from instruments.errors import LimitError, MissingEquipment
from instruments.rig import Rig
from instruments.spec import SampleSpec, bias_light

KT_V = 0.026
"""Near room temperature. It only steers the measurement."""


def most_current_A(rig: Rig, sample: SampleSpec) -> float:
    """The sample's limit, or less where the source-measure unit cannot reach that."""
    steps_A = [a for a in (3.0, 1.0, 0.1, 0.01) if a < sample.max_current_A]
    for current_A in (sample.max_current_A, *steps_A):
        try:
            rig.check_cell(sample, current_A, sample.max_voltage_V)
        except LimitError:
            continue
        return current_A
    rig.check_cell(sample, 0.0, sample.max_voltage_V)
    raise LimitError(f"The source-measure unit cannot drive sample '{sample.name}'.")


def bias_lights(rig: Rig, sample: SampleSpec) -> list[str]:
    """One light for each subcell, top first, all checked; or LimitError."""
    lights = []
    for index, subcell in enumerate(sample.subcell):
        light = bias_light(rig.spec, sample, index)
        if light is None:
            low_nm, high_nm = sample.band_nm(index)
            raise MissingEquipment(
                f"No light in the rig file is absorbed in subcell '{subcell.name}'. "
                f"Add one with a wavelength_nm from {max(low_nm, 300):.0f} to {high_nm:.0f}.",
                need="a narrowband light for each subcell",
            )
        rig.check_light(light)
        lights.append(light)
    return lights


def shine(rig: Rig, lights: Sequence[str], fluxes_A_cm2: Sequence[float]) -> None:
    """Give each light its flux, and switch all others off."""
    pairs = zip(lights, fluxes_A_cm2, strict=True)
    rig.set_lights({light: rig.drive_A(light, flux) for light, flux in pairs})


def expected_voc_V(bandgap_eV: float) -> float:
    """The rule of thumb for a good subcell near one sun, right to about 0.1 V."""
    return max(bandgap_eV - 0.45, 0.15)
