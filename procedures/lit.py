"""Electrical measurements under a light that the user chooses."""

from collections.abc import Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import ClassVar

from pymeasure.experiment import FloatParameter, ListParameter, Parameter

from calibration.spectra import REFERENCE_NAMES, Spectrum
from instruments.errors import MissingEquipment
from procedures.bias import bias_lights, most_current_A
from procedures.electrical import Electrical
from procedures.exposure import Exposure, fluxes_of
from procedures.matching import NOMINAL, Matcher, MatchError, Responses, Setting
from procedures.roll_call import refuse_other_light, roll_call

NARROWBAND, MATCHED = "narrowband", "matched"
_EQE_ADVICE = "Put an eqe step before this one, or name an EQE file as eqe_file in the sample file."

_USUAL_SPECTRUM = "am1.5g"
_BRIGHT, _NEGLIGIBLE = 0.25, 0.002
"""Shares of a subcell's photocurrent. A fainter light than the first hardly moves the Voc while
the others are on, and the failure of one below the second would not show in any result."""


def needs_eqe(*why: str) -> MatchError:
    return MatchError(" ".join(["Matched light needs the EQE of each subcell.", *why, _EQE_ADVICE]))


class Lit(Electrical):
    NEEDS_EQE: ClassVar[bool] = True
    """For matched light. Otherwise the nominal gaps can stand in for it."""
    ROUNDING: ClassVar[float] = 0.01
    """The share by which the steps of an LED simulator may move a matched photocurrent."""

    responses: Responses | None = None
    shapes: Mapping[str, Spectrum] = MappingProxyType({})
    """The runner sets these two before `check`. The shapes are the lights' measured spectra."""

    light = Parameter(
        "Light",
        default="",
        description=f"A solar simulator of the rig file; '{NARROWBAND}' for one source per "
        f"subcell; or '{MATCHED}', which gives each subcell its photocurrent of a standard "
        f"spectrum. Empty means the first simulator, or '{NARROWBAND}' if there is none",
    )
    flux_mA_cm2 = FloatParameter(
        "Flux of each narrowband source",
        units="mA/cm²",
        minimum=1e-3,
        maximum=1e5,
        default=15,
        description="As the photocurrent at an EQE of 1",
    )
    spectrum = ListParameter(
        "Standard spectrum",
        choices=REFERENCE_NAMES,
        default=_USUAL_SPECTRUM,
        description="The one that the lights are matched to",
    )
    sources = Parameter(
        "Sources",
        default="",
        description="The lights to match with, separated by commas. Empty means every narrowband "
        "light that floods the cell",
    )

    @property
    def is_matched(self) -> bool:
        own = self.rig.spec.lights.get(MATCHED)  # a simulator may have that name
        return self.light == MATCHED and not (own and own.spectrum and self.NEEDS_EQE)

    @cached_property
    def matcher(self) -> Matcher:
        if self.responses is None and self.NEEDS_EQE:
            raise needs_eqe()
        responses = self.responses or Responses.nominal(self.sample)
        return Matcher(
            self.rig,
            self.sample,
            responses,
            self.shapes,
            self.spectrum,
            self.sources,
            self.ROUNDING,
            self.only_lit,
        )

    @property
    def only_lit(self) -> int | None:
        """The one subcell that gets matched light, if the others are to stay dark."""
        return None

    @cached_property
    def settings(self) -> list[Setting]:
        """Of matched light, in the order of measuring."""
        return [self.matcher.setting(self.matcher.one_sun, "Add a light, or use a simulator.")]

    def drives_A(self) -> dict[str, float]:
        if self.is_matched:
            return dict(self.settings[0].drives_A)
        lights = self.rig.spec.lights
        simulators = [name for name, light in lights.items() if light.spectrum]
        name = self.light or next(iter(simulators), NARROWBAND)
        if name in simulators:
            return {name: lights[name].max_drive_A}
        if name != NARROWBAND:
            choices = ", ".join([*simulators, NARROWBAND, MATCHED])
            raise MissingEquipment(f"light of {self.NAME} must be one of {choices}, not {name!r}.")
        sources = bias_lights(self.rig, self.sample)
        return {light: self.rig.drive_A(light, self.flux_mA_cm2 / 1e3) for light in sources}

    def check(self) -> None:
        super().check()
        most_current_A(self.rig, self.sample)
        for drives_A in self.all_drives_A():
            for light, drive_A in drives_A.items():
                self.rig.check_light(light, drive_A)
        # At open circuit no current flows, however bright the light.
        if self.is_matched and (limit_A := self.exposure().current_A):
            for setting in self.settings:
                self.matcher.require_room(setting, limit_A)

    def all_drives_A(self) -> list[dict[str, float]]:
        """Every setting of the lights that the step uses."""
        return [each.drives_A for each in self.settings] if self.is_matched else [self.drives_A()]

    def lights_used(self) -> list[str]:
        return self.matcher.lights if self.is_matched else list(self.drives_A())

    def warnings(self) -> list[str]:
        if not self.is_matched:
            is_idle = self.sources or self.spectrum != _USUAL_SPECTRUM
            idle = (
                f'spectrum and sources of {self.NAME} have no effect without light = "{MATCHED}".'
            )
            return [idle] if is_idle else []
        responses, doubts = self.matcher.responses, self.matcher.doubts
        if responses.is_provisional:
            return [f"{self.NAME} may be refused once the EQE is known. {d}" for d in doubts[:1]]
        if responses.source != NOMINAL or self.responses is None:
            return []
        return [
            f"{self.NAME} has no EQE, so it sets its lights from the sample file's nominal gaps. "
            f"The photocurrents may be 10 % or more off those that it aims for. {_EQE_ADVICE}"
        ]

    def startup(self) -> None:
        super().startup()
        if self.is_matched:
            self.emit("notice", self.announcement())

    def announcement(self) -> str:
        """What the operator is told of matched light when the step starts."""
        return f"{self.matched_to} It {self.matcher.describe(self.settings[0])}."

    @property
    def matched_to(self) -> str:
        used, standard = self.matcher.responses, self.spectrum.upper()
        return (
            f"{self.NAME} matches its lights to {standard} by {used.source}. {used.remark}".strip()
        )

    def drives_row(self, drives_A: dict[str, float]) -> list[float]:
        """As the "drives_A" column holds them: one for each light of the rig."""
        return [drives_A.get(light, 0.0) for light in self.rig.spec.lights]

    def lengths(self) -> dict[str, int]:
        return {"drives_A": len(self.rig.spec.lights)}

    def exposure(self) -> Exposure:
        rig, sample = self.rig, self.sample
        settings = self.all_drives_A()
        highest_A = {n: max(each.get(n, 0.0) for each in settings) for n in self.lights_used()}
        if self.is_matched and self.matcher.responses.is_provisional:
            highest_A = {light: rig.spec.lights[light].max_drive_A for light in highest_A}
        lights = fluxes_of(rig, highest_A)
        return Exposure(most_current_A(rig, sample), 0.0, sample.max_voltage_V, lights)

    def diagnose(self) -> None:
        self.prepare(self.drives_A())

    def prepare(self, drives_A: dict[str, float]) -> None:
        self.verify_lights(drives_A)
        self.rig.set_lights(drives_A)

    def verify_lights(self, drives_A: dict[str, float]) -> None:
        """`roll_call`, unless these lights have passed one since everything was last off."""
        self.rig.select_purpose("iv")
        refuse_other_light(self.rig, self.sample, list(drives_A))
        self.rig.ensure("roll call", sorted(drives_A), partial(self.roll_call, drives_A))

    def roll_call(self, drives_A: dict[str, float]) -> None:
        """Raise unless each light reaches the cell. A faint one among many is tried alone."""
        self.rig.select_purpose("iv")
        shares = self.matcher.shares(drives_A) if self.is_matched else dict.fromkeys(drives_A, 1.0)
        groups = [[light] for light, share in shares.items() if _NEGLIGIBLE < share < _BRIGHT]
        groups.append([light for light, share in shares.items() if share >= _BRIGHT])
        for group in filter(None, groups):
            roll_call(self.rig, self.sample, {light: drives_A[light] for light in group})
