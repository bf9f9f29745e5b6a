"""A seeded sample of the coverage benchmark, which holds the size of every kind of error bar."""

import numpy as np
import pytest

from tests import honesty
from tests.pulls import KINDS

SAMPLE = {"sparse": range(16), "runs": (21, 23, 39, 51, 57)}
"""The run files are of cells with a shunt, since few sparse files determine one."""
LIMIT = 2.3
"""Of the 90th percentile of the pulls' size, which is 1.64 for error bars that are right."""


def test_every_kind_of_error_bar_holds_and_would_not_if_it_shrank_threefold(tmp_path):
    outcomes = [honesty.outcome(tmp_path, s, seed) for s, seeds in SAMPLE.items() for seed in seeds]
    assert {each.headline for each in outcomes} == {"joint"}
    assert honesty.flagged_share(outcomes) == 0
    sizes = {
        (kind, group): float(
            np.percentile([abs(each.pull) for each in pulls], 90, method="nearest")
        )
        for kind in KINDS
        for group, condition in honesty.GROUPS.items()
        if (pulls := honesty.select(outcomes, kind, **condition))
    }
    assert {kind for kind, group in sizes if group == "headline"} == set(KINDS)
    assert {key: size for key, size in sizes.items() if not LIMIT / 3 < size < LIMIT} == {}


@pytest.mark.parametrize(
    ("seed", "kind"), [(179, "shunt"), (185, "coupling"), (133, "series resistance")]
)
def test_no_method_is_sure_of_a_parameter_that_stands_in_for_a_loss(tmp_path, seed, kind):
    """The cells have breakdown, collection and a transport loss."""
    found = honesty.outcome(tmp_path, "runs", seed)
    assert found.methods[-1] == "joint"
    assert [each for each in found.pulls if each.kind == kind and abs(each.pull) > 3] == []
