import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from qlib import TokenBucket, netcalc
from tests.netcalc.strategies import buckets

windows, tilts = st.integers(1, 15), st.floats(0, 0.12)
FLOWS = TokenBucket(1, 3, 1, 14)


@given(buckets(), windows, windows, tilts, tilts)
def test_the_joint_bound_solves_the_linear_programme(flows, j, k, theta1, theta2):
    a1, a2, a = flows.curve([j, k, j + k])
    y, z = np.meshgrid([*np.linspace(0, a1, 7), a - a2], [*np.linspace(0, a2, 7), a - a1])
    points = np.array([y.ravel(), z.ravel()])[:, (y + z).ravel() <= a * (1 + 1e-12)]
    best = linprog(
        -np.exp(np.array([theta1, theta2]) @ points),
        A_ub=points,
        b_ub=[flows.rate * j, flows.rate * k],
        A_eq=np.ones((1, points.shape[1])),
        b_eq=[1],
    )
    found = netcalc.joint_log_mgf(flows, j, k, theta1, theta2)
    assert found == pytest.approx(math.log(-best.fun), abs=1e-6)


@given(buckets(), st.integers(0, 40), windows)
def test_the_extreme_laws_are_laws_with_the_right_means(flows, j, k):
    corners, laws = netcalc.extreme_laws(flows, j, k)
    assert laws.min() >= 0
    assert laws.sum(axis=1) == pytest.approx(1)
    assert laws @ corners == pytest.approx(flows.rate * np.array([[j, k]] * 2), abs=1e-9)


@given(buckets(), st.integers(0, 40), st.integers(0, 40), st.floats(0, 50))
def test_one_tilt_gives_the_one_variable_bound(flows, j, k, theta):
    joint = netcalc.joint_log_mgf(flows, j, k, [theta, 0, theta], [0, theta, theta])
    assert joint == pytest.approx(netcalc.log_mgf(flows, [j, k, j + k], theta), abs=1e-9)


def test_the_bound_is_accurate_at_tiny_and_huge_tilts():
    assert netcalc.log_mgf(FLOWS, 5, 1e-20) == pytest.approx(5e-20, rel=1e-12, abs=0)
    assert netcalc.log_mgf(FLOWS, 5, 1e3) == pytest.approx(15e3 - math.log(3), rel=1e-15)
    assert netcalc.log_mgf(FLOWS, 0, 3) == 0
