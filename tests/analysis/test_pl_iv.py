import numpy as np
from pytest import approx
from scipy.integrate import solve_bvp

from labrig.analysis.el import pl_iv
from labrig.data.measurements import Grid, IvCurve, PlSeries

KT_V = 0.025852
J_A_CM2 = np.geomspace(1e-4, 0.5, 30)
EL = IvCurve(KT_V * np.log(J_A_CM2 / 1e-24), J_A_CM2)


def test_carriers_that_spread_over_the_mesa_overstate_the_current_by_the_ratio_of_areas():
    spot_A_cm2 = np.geomspace(2e-3, 0.2, 6)
    series = PlSeries(0, spot_A_cm2, spot_A_cm2 / 3.88 / 0.01, spot_share=1 / 3.88, el_A_cm2=0.01)
    curve = pl_iv.curve(series, EL, 300.0)
    assert curve.over_el == approx(3.88, rel=1e-3)
    assert curve.v_V == approx(KT_V * np.log(curve.mesa_A_cm2 / 1e-24), abs=1e-5)


def test_pl_that_no_el_reading_ties_to_a_voltage_gives_no_curve():
    assert pl_iv.curve(PlSeries(0, J_A_CM2, J_A_CM2, spot_share=0.25), EL, 300.0) is None


def test_at_the_marked_current_the_junction_between_the_fingers_lags_by_about_kt():
    grid = Grid(finger_pitch_cm=0.015, sheet_resistance_ohm_sq=1850.0)
    j_A_cm2 = pl_iv.bending_current_A_cm2(grid, 300.0)
    # A strip of ideal diodes from midway to a finger, in units of kT/q and half the pitch.
    load = j_A_cm2 * 1850.0 * 0.0075**2 / KT_V
    strip = solve_bvp(
        lambda _, y: np.array([y[1], load * np.exp(y[0])]),
        lambda midway, finger: np.array([midway[1], finger[1] - load]),
        np.linspace(0, 1, 20),
        np.zeros((2, 20)),
    )
    assert strip.y[0, -1] - strip.y[0, 0] == approx(1.0, abs=0.15)
