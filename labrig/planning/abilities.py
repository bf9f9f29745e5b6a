"""Which procedures a rig can run with their default parameters, and why not the others."""

from collections.abc import Collection
from dataclasses import dataclass

from instruments.errors import LimitError
from instruments.rig import Rig
from instruments.spec import HC_EV_NM, RigSpec, SampleSpec, SubcellSpec
from procedures.base import RigProcedure

_STAND_IN_GAPS_EV = (1.8, 1.1)
_BELOW_THE_LIGHT_EV = 0.01


@dataclass(frozen=True)
class Ability:
    lacks: tuple[str, ...] = ()
    """Empty if the procedure can run."""
    reason: str | None = None
    """Why it cannot, in whole sentences."""
    warnings: tuple[str, ...] = ()


def lacking(*phrases: str) -> Ability:
    return Ability(phrases, f"It needs {' and '.join(phrases)}.")


def working(instruments: Collection[str]) -> list[str]:
    return [f"a working '{name}'" for name in sorted(instruments)]


def ability(
    procedure: type[RigProcedure], rig: Rig, sample: SampleSpec | None, faulty: set[str]
) -> Ability:
    """Makes the check that a run makes. Without a sample, only what any cell needs counts."""
    used, warnings = set(procedure.NEEDS), []
    if missing := procedure.missing(rig.spec):
        return lacking(*missing, *working(used & faulty))
    try:
        checked = procedure(rig, sample or _stand_in(rig.spec))
        checked.check()
    except LimitError as error:
        need = getattr(error, "need", "")
        if sample:
            return Ability((need or str(error),), str(error))
        if need:
            return lacking(need, *working(used & faulty))
    else:
        if sample:
            used, warnings = checked.instruments_used(), checked.warnings()
    return lacking(*working(used & faulty)) if used & faulty else Ability(warnings=tuple(warnings))


def _stand_in(spec: RigSpec) -> SampleSpec:
    """The tandem that asks least of the rig: one made for its two bluest bias lights."""
    flooding = (light for light in spec.lights.values() if not light.spot_area_cm2)
    wavelengths_nm = sorted({light.wavelength_nm for light in flooding if light.wavelength_nm})
    gaps_eV = [HC_EV_NM / nm - _BELOW_THE_LIGHT_EV for nm in wavelengths_nm[:2]]
    if len(gaps_eV) < len(_STAND_IN_GAPS_EV):
        gaps_eV = list(_STAND_IN_GAPS_EV)
    return SampleSpec.model_construct(
        name="stand-in",
        area_cm2=1.0,
        max_current_A=0.1,
        max_voltage_V=3.0,
        subcell=[
            SubcellSpec.model_construct(name=name, bandgap_eV=gap_eV)
            for name, gap_eV in zip(("top", "bottom"), gaps_eV, strict=True)
        ],
    )
