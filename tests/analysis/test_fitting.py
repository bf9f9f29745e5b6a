"""The fitting core on a polynomial, whose posterior has a closed form."""

import numpy as np
import pytest
from pytest import approx

from labrig.analysis.fitting.optimiser import Model, follow, solve
from labrig.analysis.fitting.parameters import USUAL, HeavyTailed, Parameter, Positive, Term
from labrig.analysis.fitting.selection import select

X = np.linspace(-1, 1, 40)
SIGMA = 0.01


def element(name):
    return Term(name, (Positive(name, 0.1, 2.0),), USUAL, (lambda size: {name: 0.1 * size},))


class Line(Model):
    """It may have a bow, a second bow that is nearly the same, and a ripple of either sign."""

    parameters = (Parameter("level", 0.0, 1.0), Parameter("slope", 0.0, 0.003))
    terms = (
        element("bow"),
        element("twin"),
        Term("ripple", (HeavyTailed("ripple", spread=0.1),), USUAL),
    )
    blocks = np.zeros(X.size, int)
    SHAPES = (
        ("level", X**0),
        ("slope", X),
        ("bow", X**2),
        ("twin", np.abs(X) ** 2.05),
        ("ripple", np.sin(9 * X)),
    )

    def __init__(self, y):
        self.y = y

    def misses(self, values, settled):
        return (sum(values.get(name, 0.0) * x for name, x in self.SHAPES) - self.y) / SIGMA


def noise(seed=0, size=0.8):
    return np.random.default_rng(seed).normal(0, size * SIGMA, X.size)


def posterior(y):
    design = np.column_stack([X**0, X])
    covariance = np.linalg.inv(design.T @ design / SIGMA**2 + np.diag([1.0, 0.003**-2]))
    return covariance @ design.T @ y / SIGMA**2, np.sqrt(np.diag(covariance))


def test_a_linear_fit_has_the_closed_form_posterior():
    y = 0.3 + 0.004 * X + noise()
    fit, (mean, sigmas) = solve(Line(y), (), {}), posterior(y)
    assert list(fit.values.values()) == approx(mean, rel=1e-5)
    assert [fit.sigma_score("level"), 0.003 * fit.sigma_score("slope")] == approx(sigmas, rel=1e-4)
    moved = y + 0.002 * X + 0.05
    assert list(follow(fit, Line(moved)).values.values()) == approx(posterior(moved)[0], rel=1e-5)


def test_noise_that_was_understated_widens_the_error_bar_and_a_wild_reading_does_not():
    plain = solve(Line(noise()), (), {})
    assert solve(Line(noise(size=5)), (), {}).sigma_score("level") == approx(
        np.std(noise(size=5)) / np.sqrt(X.size), rel=0.1
    )
    wild = solve(Line(noise() + (np.arange(X.size) == 7)), (), {})
    assert wild.values["level"] == approx(plain.values["level"], abs=0.5 * SIGMA / np.sqrt(X.size))
    assert wild.sigma_score("level") == approx(plain.sigma_score("level"), rel=0.05)


def test_noise_alone_seldom_admits_a_term():
    assert sum(bool(select(Line(noise(k, 1.0)), {}).best.terms) for k in range(100)) <= 2


@pytest.mark.parametrize("size", [-0.03, 0.03, 2.0])
def test_a_term_that_the_data_demand_is_admitted_alone(size):
    found = select(Line(size * np.sin(9 * X) + noise()), {})
    assert [term.name for term in found.best.terms] == ["ripple"]
    assert found.best.values["ripple"] == approx(size, abs=0.005)
    assert not found.rivals


def test_of_two_terms_that_explain_the_data_alike_one_is_admitted_and_one_is_its_rival():
    found = select(Line(0.08 * X**2 + noise()), {})
    names = [[term.name for term in fit.terms] for fit in (found.best, *found.rivals)]
    assert sorted(names) == [["bow"], ["twin"]]


def test_a_term_that_the_start_has_and_the_data_lack_is_removed():
    found = select(Line(noise()), {"bow": 0.1})
    assert not found.best.terms
    (limit,) = (0.1 * each.most for each in found.absent if each.term.name == "bow")
    sigma = SIGMA / np.sqrt(X.size) / np.std(X**2)
    assert 1.9 * sigma < limit < 4 * sigma
