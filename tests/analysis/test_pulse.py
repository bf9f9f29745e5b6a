import numpy as np
import pytest
from pytest import approx

from labrig.analysis.coupling.pulse import plateau
from labrig.data.measurements import Pulse
from labrig.errors import AnalysisError

TIME_S = np.arange(-50e-6, 550e-6, 2e-6)
LIT_S = np.maximum(TIME_S, 0)


def pulse(v_V, rise_s=3e-6, time_s=TIME_S):
    noise_V = 4e-4 * np.random.default_rng(1).standard_normal(TIME_S.size)
    return Pulse(1, (0.0, 0.02), 5e-4, time_s, -v_V * np.expm1(-LIT_S / rise_s) + noise_V)


@pytest.mark.parametrize(
    "trace",
    [
        pytest.param(pulse(1.218 + 10 * LIT_S), id="5 mV of parasitic charge"),
        pytest.param(pulse(1.218 * np.exp(-LIT_S / 0.012)), id="4 % lost to the probe"),
        pytest.param(pulse(1.218, rise_s=15e-6), id="a slow rise"),
    ],
)
def test_the_plateau_is_taken_back_to_the_start_of_the_pulse(trace):
    assert plateau(trace).voc_V == approx(1.218, abs=4e-4)


@pytest.mark.parametrize(
    ("trace", "reason"),
    [
        (pulse(1.218 * np.exp(-LIT_S / 0.003)), "sags by 15%"),
        (pulse(1.218, rise_s=150e-6), "does not level off"),
        (pulse(0.0), "no voltage"),
        (pulse(1.218, time_s=TIME_S + 1), "does not cover"),
    ],
)
def test_a_trace_without_a_plateau_gives_no_number(trace, reason):
    with pytest.raises(AnalysisError, match=reason):
        plateau(trace)
