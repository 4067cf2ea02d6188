import math

import pytest

import qlib
from qlib.heavytail import crude_variance, replicate

SERVICE = qlib.Pareto(6.0, 1.0)


def test_crude_simulation_gains_nothing_on_its_exact_variance():
    study = replicate(0.3, SERVICE, 3, runs=200, method="crude", samples=20_000, rng=1)
    gain, low, high = study.gain(crude_variance(0.3, SERVICE, 3) / 0.7)
    assert low < gain < high
    assert gain == pytest.approx(1, abs=4 * math.sqrt(2 / 200))
    assert study.work == pytest.approx(20_000 / 0.7, rel=0.01)
    assert study.coverage > 0.95 - 4 * math.sqrt(0.95 * 0.05 / 200)


def test_runs_that_see_nothing_are_wholly_wrong_and_cautioned():
    _, far = replicate(0.3, SERVICE, [0, 500], runs=3, method="crude", samples=1000, rng=1)
    assert (far.relative_error, far.cautioned) == (1, 1)


@pytest.mark.parametrize("runs", [math.nan, math.inf, -1, 0, 2.5, "3", [3], 10**6])
def test_bad_runs_are_refused(runs):
    with pytest.raises(ValueError, match=r"^runs "):
        replicate(0.3, SERVICE, 3, runs=runs)
