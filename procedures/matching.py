"""The drives at which narrowband lights give each subcell a chosen photocurrent."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.matching import EqeTable, Mixer, UnreachableError
from calibration.spectra import Array, Spectrum, lamp_spectrum, reference_spectrum
from instruments.errors import LimitError, MissingEquipment
from instruments.rig import Rig
from instruments.spec import SampleSpec
from procedures.bias import bias_lights

NOMINAL = "the nominal gaps"

_NOMINAL_EQE, _NOMINAL_FROM_NM = 0.9, 300.0
_NOMINAL_ERROR = 0.25
"""How far a photocurrent from the nominal gaps may be from that of the measured EQE."""
_ABSORBED = 0.02
"""A light is of use if some subcell has this share of its highest EQE there."""
_DARK, _NEARLY_DARK = 1e-6, 0.05
"""Of a lit subcell's photocurrent: what any light, and the best one, may give a dark subcell."""
_BISECTIONS = 12


class MatchError(LimitError):
    """The lights cannot be matched to this cell. An earlier step may have decided that."""


@dataclass(frozen=True, eq=False)
class Responses:
    """The subcells' EQE, top first, which the runner hands to a procedure that matches light."""

    source: str
    curves: Sequence[EqeTable]
    is_provisional: bool = False
    """An earlier step has yet to measure it, so this only serves to check and to estimate."""
    remark: str = ""
    """Why a better source could not serve."""
    as_read: Sequence[EqeTable] = ()
    """The curves of an EQE file before any correction, for the analysis of the run."""

    @classmethod
    def nominal(cls, sample: SampleSpec, is_provisional: bool = False) -> "Responses":
        """Each subcell takes the same share of the light between its gap and the one above."""
        bands_nm = np.array([sample.band_nm(i) for i in range(len(sample.subcell))])
        curves = [(nm.clip(min=_NOMINAL_FROM_NM), np.full(2, _NOMINAL_EQE)) for nm in bands_nm]
        return cls(NOMINAL, curves, is_provisional)


@dataclass(frozen=True, eq=False)
class Setting:
    suns: Array
    """What the drives give, which differs from the target where a light has coarse steps."""
    drives_A: dict[str, float]
    """Of the lights that are on."""


class Matcher:
    """Targets are in suns: each subcell's photocurrent over that under the standard spectrum."""

    def __init__(
        self,
        rig: Rig,
        sample: SampleSpec,
        responses: Responses,
        shapes: Mapping[str, Spectrum],
        standard: str,
        sources: str,
        rounding: float,
        only: int | None = None,
    ) -> None:
        """`rounding` is the share by which the lights' steps may move a photocurrent.

        With `only`, that subcell alone has a target, and the others stay as dark as they can.
        """
        self._rounding = rounding
        self._rig, self._sample, self._standard = rig, sample, standard
        self.responses = responses
        names = _named(rig, sources) if sources.strip() else _usable(rig)
        lamps = {name: _lamp(rig, name, shapes) for name in names}
        absorbed = {name: _absorbing(lamp, responses) for name, lamp in lamps.items()}
        if len(set().union(*absorbed.values())) < len(sample.subcell) and not sources.strip():
            bias_lights(rig, sample)  # it says which light is missing, or is a laser
        self.lights = [name for name in names if absorbed[name]] or names
        if only is not None:
            self.lights = _purest(sample, {n: lamps[n] for n in self.lights}, responses, only)
        most_A_cm2 = np.array([rig.max_flux_A_cm2(name) for name in self.lights])
        used = [lamps[name] for name in self.lights]
        self._stack = Mixer(responses.curves, used, most_A_cm2, reference_spectrum(standard))
        self._lit = list(range(len(sample.subcell))) if only is None else [only]
        self._mixer = replace(self._stack, eqes=[responses.curves[i] for i in self._lit])
        self.doubts: list[str] = []
        """The targets that the lights miss, if the EQE is provisional."""

    @property
    def standard_A_cm2(self) -> Array:
        return self._stack.standard_A_cm2

    @property
    def one_sun(self) -> Array:
        return np.ones(len(self._sample.subcell))

    def setting(self, suns: Array, advice: str) -> Setting:
        """Raises MatchError, which ends with the `advice`."""
        try:
            fluxes_A_cm2 = self._fluxes_A_cm2(suns)
        except UnreachableError as error:
            missed = self._missed(suns, error)
            if not (self.responses.is_provisional and abs(error.miss) < _NOMINAL_ERROR):
                raise MatchError(f"{missed} {advice}") from error
            self.doubts.append(missed)
            fluxes_A_cm2 = error.nearest
        pairs = zip(self.lights, fluxes_A_cm2.tolist(), strict=True)
        drives_A = {light: self._rig.drive_A(light, flux) for light, flux in pairs}
        lit = {light: drive_A for light, drive_A in drives_A.items() if drive_A}
        return Setting(self._stack.suns(fluxes_A_cm2).clip(min=0), lit)  # an EQE has noise

    def require_room(self, setting: Setting, limit_A: float) -> None:
        """Refuse a light whose current is clearly beyond the limit, even by a rough EQE."""
        current_A = (setting.suns * self.standard_A_cm2).min() * self._sample.area_cm2
        if current_A > (1 + _NOMINAL_ERROR) * limit_A:
            raise MatchError(
                f"Under this light sample '{self._sample.name}' would give {current_A:.3g} A, by "
                f"{self.responses.source}, but the limit is {limit_A:g} A. Check its area and its "
                "max_current_A, or use less light."
            )

    def reaches(self, suns: Array) -> bool:
        try:
            self._fluxes_A_cm2(suns)
        except UnreachableError:
            return False
        return True

    def _fluxes_A_cm2(self, suns: Array) -> Array:
        def nearest_step(k: int, flux_A_cm2: float) -> float:
            light = self.lights[k]
            return flux_A_cm2 and self._rig.flux_A_cm2(light, self._rig.drive_A(light, flux_A_cm2))

        mixer, suns = self._mixer, suns[self._lit]
        return mixer.judged(mixer.on_steps(mixer.levels(suns), nearest_step), suns, self._rounding)

    def farthest(self, suns_at: Callable[[float], Array], start: float, end: float) -> float:
        """How far the lights reach from `start` towards `end`, both positive. At least `start`."""
        if self.reaches(suns_at(end)):
            return end
        for _ in range(_BISECTIONS):
            middle = (start * end) ** 0.5
            start, end = (middle, end) if self.reaches(suns_at(middle)) else (start, middle)
        return start

    def shares(self, drives_A: Mapping[str, float]) -> dict[str, float]:
        """For each light, the largest share of a subcell's photocurrent that it gives."""
        fluxes = [self._rig.flux_A_cm2(name, drives_A.get(name, 0.0)) for name in self.lights]
        parts = self._mixer.matrix_A_cm2 * fluxes
        largest = (parts / parts.sum(axis=1, keepdims=True)).max(axis=0)
        return {n: share for n, share in zip(self.lights, largest, strict=True) if n in drives_A}

    def describe(self, setting: Setting) -> str:
        """For the operator."""
        suns, drives_A = setting.suns, setting.drives_A
        pairs = zip(self._sample.subcell, 1e3 * suns * self.standard_A_cm2, strict=True)
        aimed = ", ".join(f"{subcell.name} {mA_cm2:.4g}" for subcell, mA_cm2 in pairs)
        drives = ", ".join(f"{light} {drive_A:.4g}" for light, drive_A in drives_A.items())
        return f"aims for {aimed} mA/cm², with the drives {drives}"

    def _missed(self, suns: Array, error: UnreachableError) -> str:
        subcell = self._lit[error.subcell]
        wanted_mA_cm2 = 1e3 * suns[subcell] * self.standard_A_cm2[subcell]
        why = "too little" if error.miss < 0 else "too much"
        return (
            f"The lights {', '.join(self.lights)} cannot give subcell "
            f"'{self._sample.subcell[subcell].name}' {suns[subcell]:.3g} times its "
            f"photocurrent under {self._standard.upper()}, which is {wanted_mA_cm2:.4g} mA/cm² by "
            f"{self.responses.source}. At the nearest setting it gets "
            f"{wanted_mA_cm2 * (1 + error.miss):.4g} mA/cm², or "
            f"{100 * abs(error.miss):.3g} % {why}."
        )


def _flooding(rig: Rig) -> list[str]:
    lights = rig.spec.lights.items()
    return [name for name, light in lights if light.wavelength_nm and not light.spot_area_cm2]


def _usable(rig: Rig) -> list[str]:
    return [n for n in _flooding(rig) if rig.spec.allow_lasers or not rig.light_is_laser(n)]


def _named(rig: Rig, sources: str) -> list[str]:
    names = list(dict.fromkeys(sources.replace(",", " ").split()))
    for name in names or [sources]:
        if name not in _flooding(rig):
            raise MissingEquipment(
                f"sources names '{name}', which is not a narrowband light that floods the cell. "
                f"The rig file has {', '.join(_flooding(rig)) or 'none'}."
            )
        rig.check_light(name)
    return names


def _lamp(rig: Rig, name: str, shapes: Mapping[str, Spectrum]) -> Spectrum:
    light = rig.spec.lights[name]
    assert light.wavelength_nm
    return lamp_spectrum(name, light.wavelength_nm, light.fwhm_nm, shapes.get(name))


def _purest(
    sample: SampleSpec, lamps: Mapping[str, Spectrum], responses: Responses, subcell: int
) -> list[str]:
    """The lights that give the other subcells least, for what they give this one."""
    leaks = {}
    for name, lamp in lamps.items():
        if subcell in _absorbing(lamp, responses):
            each = np.array([lamp.photocurrent_A_cm2(*eqe) for eqe in responses.curves])
            leaks[name] = np.delete(each, subcell).max(initial=0) / each[subcell]
    if (least := min(leaks.values(), default=np.inf)) > _NEARLY_DARK:
        raise MatchError(
            f"None of the lights {', '.join(lamps)} reaches subcell "
            f"'{sample.subcell[subcell].name}' and leaves the others dark, by {responses.source}. "
            "Add a light in the middle of its band."
        )
    return [name for name, leak in leaks.items() if leak <= max(least, _DARK)]


def _absorbing(lamp: Spectrum, responses: Responses) -> set[int]:
    """The subcells that respond to this lamp."""
    curves = enumerate(responses.curves)
    return {
        i for i, (nm, eqe) in curves if lamp.photocurrent_A_cm2(nm, eqe) > _ABSORBED * eqe.max()
    }
