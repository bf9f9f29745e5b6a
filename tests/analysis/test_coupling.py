"""The coupling method against Nesswetter et al. (2015), and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from calibration.spectra import reference_spectrum
from labrig.analysis.coupling import method, steps
from labrig.analysis.results import Options
from labrig.data.measurements import CouplingSeries, Measurements, PlSeries, Pulse, SteadyVoc
from labrig.errors import AnalysisError
from labrig.physics.circuit.cell import Cell, Subcell

# The paper states currents, so the cell is given an area of 1.
TABLE_I = ((81.7, 1.8), (3.14, 0.20), (1.78e-3, 7.09e-3))
VOLTAGES = (
    SteadyVoc((0.475, 0.5, 1.342), 2.662),
    SteadyVoc((0.0, 0.5, 0.0), 1.218),
    SteadyVoc((0.0, 0.0, 0.942), 0.242),
)
I01_A = (2.0e-24, 2.75e-18, 6.8e-5)
NAMES = ("top", "middle", "bottom")
OPTIONS = Options(reference_spectrum("am0"))


def flat_pulse(subcell, voc):
    time_s = np.arange(-50e-6, 550e-6, 2e-6)
    v_V = voc.voc_V * ((time_s > 0) & (time_s < 5e-4))
    return Pulse(subcell, voc.photocurrents_A_cm2, 5e-4, time_s, v_V)


def series(exciting, own, external):
    lit = np.array([1.001 * external] * 3)
    lit[exciting], lit[exciting + 1] = own, 0.0
    return CouplingSeries(exciting, lit, np.nan * own, external, 1e-4 * external, np.inf)


def papers_readings():
    """Points on the curves of Table I, and the three voltages."""

    def photocurrent(row, response):
        return TABLE_I[row][0] * response + TABLE_I[row][1] * np.sqrt(response)

    top, middle, glow = (np.geomspace(most / 15, most, 8) for most in (4.2e-3, 0.45, 440.0))
    return Measurements(
        "paper",
        300.0,
        subcell_names=NAMES,
        coupling=(series(0, photocurrent(0, top), top), series(1, photocurrent(1, middle), middle)),
        pl=(PlSeries(2, photocurrent(2, glow), glow),),
        pulses=(flat_pulse(1, VOLTAGES[1]), flat_pulse(2, VOLTAGES[2])),
        steady_voc=VOLTAGES[0],
    )


def test_table_i_and_three_voltages_give_the_saturation_currents():
    shapes = [steps.shape_from_coupling(*row) for row in TABLE_I[:2]]
    shapes.append(steps.shape_from_pl(*TABLE_I[2]))
    blank = Cell("paper", 1.0, 300.0, tuple(Subcell(name, 1.0, 1.0) for name in NAMES))
    cell = steps.solve(blank, shapes, VOLTAGES)
    assert [each.j01_A_cm2 for each in cell.subcells] == approx(I01_A, rel=0.03, abs=0)
    assert [each.coupling for each in cell.subcells] == approx([0.0124, 0.467, 0], rel=0.003)


def test_alpha_and_beta_come_back_from_noisy_points():
    external = np.geomspace(3e-4, 4e-3, 12)
    noise = 1 + 0.002 * np.random.default_rng(0).standard_normal(12)
    own = (81.7 * external + 1.8 * np.sqrt(external)) * noise
    assert steps.alpha_beta(own, external) == approx((81.7, 1.8), rel=0.02)


def test_the_whole_method_gives_the_papers_cell_from_its_readings():
    result = method.analyze(papers_readings(), OPTIONS, ())
    subcells = result.cell.subcells
    assert [each.j01_A_cm2 for each in subcells] == approx(I01_A, rel=0.03, abs=0)
    assert [each.coupling for each in subcells] == approx([0.0124, 0.467, 0], rel=0.01)
    assert [(p.alpha, p.beta) for p in result.pairs] == [approx(r, rel=0.03) for r in TABLE_I[:2]]


def test_without_an_eqe_it_reports_at_the_steady_photocurrents_and_says_so():
    result = method.analyze(papers_readings(), OPTIONS, ())
    assert sum(each.voc_V for each in result.subcells) == approx(2.662, abs=2e-4)
    assert result.stack.efficiency is None
    assert any("475.00, 500.00, 1342.00 mA/cm²" in warning for warning in result.warnings)


def test_without_a_suns_voc_series_it_says_that_leaks_would_pass_for_coupling():
    warnings = method.analyze(papers_readings(), OPTIONS, ()).warnings
    assert any("would pass for coupling" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"steady_voc": None}, "steady Voc"),
        ({"pulses": (flat_pulse(2, VOLTAGES[2]),)}, "No pulse on subcell 'middle'"),
        ({"steady_voc": replace(VOLTAGES[0], voc_V=1.2)}, "adds no voltage"),
        ({"voc_series": (replace(VOLTAGES[0], voc_V=2.5),)}, "No two-diode circuit fits"),
    ],
)
def test_readings_that_cannot_give_every_subcell_are_refused(change, message):
    with pytest.raises(AnalysisError, match=message):
        method.analyze(replace(papers_readings(), **change), OPTIONS, ())


def test_a_missing_series_is_named_and_gives_no_coupling():
    readings = papers_readings()
    result = method.analyze(replace(readings, coupling=readings.coupling[1:]), OPTIONS, ())
    assert result.cell.subcells[0].coupling == 0
    assert any("no coupling series from 'top' to 'middle'" in each for each in result.warnings)
