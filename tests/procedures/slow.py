"""A virtual rig with a slow perovskite/Si tandem on it."""

import tomllib

import tomli_w

from labrig.analysis import stabilised
from labrig.analysis.reduce.runs import measurements
from labrig.data.events import Notice, PointStored
from sim_instruments.cell import BUILT_IN
from tests.virtual import virtual_rig

_TOP_EQE = {"perovskite": 0.72, "silicon": 0.95, "neither": 0.8}
"""By the subcell that then limits under the bench's sun."""


def edited_rig(folder, name, edit, seed=0, **options):
    """A context manager. `edit` changes the subcells' tables of this built-in cell."""
    cell = tomllib.loads(BUILT_IN[name].read_text(encoding="utf-8"))
    edit(*cell["subcell"])
    path = folder / "cell.toml"
    path.write_text(tomli_w.dumps(cell), encoding="utf-8")
    return virtual_rig(folder / "rig", str(path), seed, **options)


def slow_rig(folder, time_s, strength, limiting="perovskite", seed=0, **options):
    """A context manager."""
    top = {"ion_time_s": time_s, "ion_strength": strength, "eqe": _TOP_EQE[limiting]}
    return edited_rig(
        folder, "perovskite-si-slow", lambda first, _: first["bench"].update(top), seed, **options
    )


def protect(v, limit_s, *names):
    """Give these subcells, or the perovskite, a max_reverse_bias_s."""
    subcells = [
        each.model_copy(update={"max_reverse_bias_s": limit_s})
        if each.name in (names or ["perovskite"])
        else each
        for each in v.sample.subcell
    ]
    v.sample = v.sample.model_copy(update={"subcell": subcells})


def judged(run):
    return stabilised.judge(measurements([run]).trackings[0])


def notices(v, at_point=lambda event: None):
    """The list that the texts of the notices will be added to."""
    heard = []

    def notify(event):
        if isinstance(event, Notice):
            heard.append(event.text)
        elif isinstance(event, PointStored):
            at_point(event)

    v.session.notify = notify
    return heard


def shine(v, factor):
    """The sun follows this function of the run's time, unknown to its driver."""
    world = v.bench.world
    brightness, usual = world.deviations.brightness, world.deviations.brightness["sun"]

    def at_point(event):
        world.change(lambda: brightness.update(sun=usual * factor(event.row["time_s"])))

    return notices(v, at_point)
