import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, rel_entr
from scipy.stats import binom

from qlib import netcalc


def coins(p):
    return lambda s: float(np.sum(np.logaddexp(np.log1p(-p), np.log(p) + s)))


@given(st.lists(st.tuples(*[st.integers(-50, 50)] * 3), min_size=1, max_size=12))
def test_convolution_commutes_and_associates(rows):
    f, g, h = np.array(rows).T
    both = netcalc.convolve(f, g)
    assert (both == netcalc.convolve(g, f)).all()
    assert (netcalc.convolve(both, h) == netcalc.convolve(f, netcalc.convolve(g, h))).all()


def test_two_rate_latency_servers_add_their_latencies():
    n = np.arange(30)
    both = netcalc.convolve(3 * (n - 4).clip(0), 2 * (n - 5).clip(0))
    assert (both == 2 * (n - 9).clip(0)).all()


@pytest.mark.parametrize("d", [1, 2, 3, 8, 30])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_gaussian_minimum_has_weights_inverse_to_the_variances(d, scale):
    variances = scale * np.arange(1.0, d + 1)
    value, weights = netcalc.simplex_infimum(lambda s: variances @ s**2 / 2, 3.0, d)
    assert value == pytest.approx(4.5 / (1 / variances).sum(), rel=1e-9)
    assert weights == pytest.approx(1 / variances / (1 / variances).sum(), abs=1e-5)


def test_a_minimiser_on_the_boundary_is_found():
    assert netcalc.simplex_infimum(coins(np.array([0.2, 0.6])), 0.5, 2).weights.tolist() == [1, 0]
    weights = netcalc.simplex_infimum(coins(np.array([0.2, 0.2, 0.9])), 1, 3).weights
    assert weights == pytest.approx([0.5, 0.5, 0], abs=1e-6)


@pytest.mark.parametrize("p", [(0.3, 0.5), (0.3, 0.4, 0.5)])
def test_theorem_1_is_the_limit_of_exact_values(p):
    n, theta = 20_000, 2.0
    k = np.arange(n + 1)
    # E exp(θ min) lies within a factor n + 1 of the largest P(min ≥ k) exp(θk).
    log_tails = [np.logaddexp.accumulate(binom.logpmf(k, n, q)[::-1])[::-1] for q in p]
    exact = logsumexp(theta * k + sum(log_tails)) / n
    limit = netcalc.simplex_infimum(coins(np.array(p)), theta, len(p)).value
    assert exact == pytest.approx(limit, abs=math.log(n) / n)


@given(st.floats(0.05, 0.95), st.floats(0, 1))
def test_the_transform_of_a_coin_is_the_relative_entropy(p, x):
    entropy = rel_entr(x, p) + rel_entr(1 - x, 1 - p)
    assert netcalc.legendre(coins(p), x) == pytest.approx(entropy, abs=1e-9)
    upper = netcalc.legendre(coins(p), x, positive=True)
    assert upper == pytest.approx(entropy if x > p else 0, abs=1e-9)


def test_the_transform_may_be_infinite_and_so_may_the_function():
    assert netcalc.legendre(coins(0.3), 1.01) == netcalc.legendre(coins(0.3), -0.01) == math.inf
    for x in (0.1, 7.0):
        found = netcalc.legendre(lambda t: -math.log1p(-t) if t < 1 else math.inf, x)
        assert found == pytest.approx(x - 1 - math.log(x), rel=1e-12)


def test_the_transform_of_a_correlated_gaussian():
    cov, x = np.array([[2.0, 1.2], [1.2, 1.0]]), np.array([1.0, -2.0])
    found = netcalc.legendre(lambda s: s @ cov @ s / 2, x)
    assert found == pytest.approx(x @ np.linalg.solve(cov, x) / 2, rel=1e-10)
