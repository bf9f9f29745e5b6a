"""What became of the options that settle how a file is read: unused, or at odds with the file."""

import math
from collections.abc import Iterator, Sequence

from labrig.formats.config.manifest import FileSet
from labrig.formats.readers.per_subcell import main_table
from labrig.formats.readers.series import Reading
from labrig.formats.table import area, labels

_UNITS = {
    "current_unit": ("--current-unit", "a current"),
    "axis_unit": ("--axis-unit", "a wavelength or energy"),
}


def idle(files: FileSet, readings: Sequence[Reading], *, has_runs: bool) -> Iterator[str]:
    def named(key: str, flag: str) -> str:
        return f"{flag} ({key})" if files.manifest else flag

    used = {hint for reading in readings for hint in reading.used_hints}
    for key, (flag, what) in _UNITS.items():
        if getattr(files, key) and key not in used:
            yield (
                f"{named(key, flag)} had no effect: it is for {what} whose unit a file leaves "
                "open, and there is none. A unit in a heading outranks it."
            )
    if files.el_unit and not files.el:
        yield f"{named('el_unit', '--el-unit')} had no effect: no EL file was given with --el."
    if files.el_response and not files.el:
        yield f"{named('el_response', '--el-response')} had no effect: no EL file was given."
    # A manifest states the area as a fact about the cell, whether or not it is needed.
    if files.area_cm2 and not (has_runs or files.manifest) and "area_cm2" not in used:
        yield (
            f"{named('area_cm2', '--area')} had no effect on the results: no file holds a current "
            "that is not a density already, and densities are never rescaled."
        )
    if files.injections and not any(path in files.el for path, _ in files.injections):
        yield "The manifest's injections had no effect: --el replaces the files that they are for."


def other_areas(area_cm2: float | None, readings: Sequence[Reading]) -> Iterator[str]:
    """Warnings of files that state an area which the analysis does not use."""
    for reading in readings if area_cm2 else ():
        texts = dict.fromkeys(c.text for c in reading.used) or [main_table(reading)[0].text]
        stated = [each for text in texts for each in area.stated_cm2(text)]
        is_same = (math.isclose(s, area_cm2 or 0, rel_tol=area.SAME_SHARE) for s in stated)
        if stated and not any(is_same):
            what = (
                "Its currents are divided by the latter."
                if "area_cm2" in reading.used_hints
                else "Its values are not rescaled, since it holds no current to divide."
            )
            yield (
                f"{reading.path.name} states an area of {stated[0]:g} cm², but the analysis has "
                f"{area_cm2:g} cm². {what}"
            )


def other_el_units(el_unit: str | None, readings: Sequence[Reading]) -> Iterator[str]:
    """Warnings of EL files whose headings say something else than --el-unit, which counts."""
    given = labels.spectral_density(el_unit or "")
    for reading in readings if el_unit else ():
        for label in (each.label for each in reading.used or main_table(reading)[1]):
            own = labels.spectral_density(label)
            if own.is_power is None or labels.says(label, "counts") or labels.is_axis(label):
                continue
            is_rescaled = own.scale and given.scale and not math.isclose(own.scale, given.scale)
            is_per_other = own.per and given.per and own.per != given.per
            if own.is_power != given.is_power or is_rescaled or is_per_other:
                yield (
                    f"{reading.path.name} heads its EL '{label}', but it is taken as {el_unit}, "
                    "because --el-unit outranks a heading. Leave it out if the heading is right."
                )
                break
