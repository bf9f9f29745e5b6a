import numpy as np

from labrig.gui.curves import run_panels


def test_each_scan_is_a_line_of_its_own_and_the_tracked_power_is_plotted(desk):
    desk.add("light-iv", points=10, direction="both")
    desk.start()
    desk.rest()
    (curve,) = run_panels(desk.window.runs.shown[0])[0].curves
    assert np.flatnonzero(np.isnan(curve.x)).tolist() == [10]
    desk.add("mpp", delay_s=6)
    desk.start()
    desk.rest()
    (panel,) = run_panels(desk.window.runs.shown[0])
    assert (panel.axes.x_title, panel.axes.y_title) == ("Time (s)", "Power (mW/cm²)")
    assert 35 < panel.curves[0].y.max() < 37
