from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qlib import TokenBucket, netcalc
from tests.netcalc.strategies import links

FLOWS = TokenBucket(40, 3, 1, 14)
targets = st.sampled_from([0, 1e-300, 1e-9, 1e-5, 0.01, 0.9])
methods = st.sampled_from(["joint", "classic", "total"])


@given(links(), targets, methods)
def test_the_backlog_is_the_least_that_meets_the_target(link, target, method):
    x = netcalc.backlog_at(*link, target, method=method)
    assert netcalc.backlog_bound(*link, x, method=method).probability <= target
    if x > 0:
        assert netcalc.backlog_bound(*link, x * (1 - 1e-5), method=method).probability > target


@given(links(), targets)
def test_the_delay_is_the_least_that_meets_the_target(link, target):
    delay = netcalc.delay_at(*link, target)
    assert netcalc.delay_bound(*link, delay).probability <= target
    assert delay == 0 or netcalc.delay_bound(*link, delay - 1).probability > target


@pytest.mark.parametrize("method", ["joint", "classic", "total", "takada"])
@pytest.mark.parametrize("target", [0, 1e-6])
def test_one_more_flow_misses_the_target(method, target):
    most = netcalc.max_flows(96, FLOWS, FLOWS, target, backlog=300, method=method)
    at_most, one_more = (
        netcalc.backlog_bound(96, replace(FLOWS, count=n), FLOWS, 300, method=method).probability
        for n in (most, most + 1)
    )
    assert at_most <= target < one_more


def test_the_stricter_of_two_targets_decides():
    by_delay = netcalc.max_flows(96, FLOWS, FLOWS, 1e-6, delay=2)
    assert netcalc.delay_at(96, replace(FLOWS, count=by_delay), FLOWS, 1e-6) == 2
    assert netcalc.delay_at(96, replace(FLOWS, count=by_delay + 1), FLOWS, 1e-6) == 3
    assert netcalc.max_flows(96, FLOWS, FLOWS, 1e-6, delay=2, backlog=900) == by_delay
    assert netcalc.max_flows(96, FLOWS, FLOWS, 1e-6, delay=2, backlog=10) < by_delay


def test_with_an_ample_buffer_stability_decides():
    assert netcalc.max_flows(96, FLOWS, FLOWS, 1e-6, backlog=1e9) == 55
    assert netcalc.max_flows(0.9, TokenBucket(1, 1, 0.3, 1), None, 0, backlog=1e9) == 2


def test_a_count_past_the_horizon_limit_is_refused_if_a_sample_of_terms_refuses_it():
    assert netcalc.horizon(3.001, TokenBucket(3, 3, 1, 14), None) > 5_000
    assert netcalc.max_flows(3.001, FLOWS, None, 1e-6, backlog=30) == 2


def test_a_target_that_cannot_be_met_or_is_missing_is_an_error():
    with pytest.raises(ValueError, match="cross flows alone"):
        netcalc.max_flows(41, FLOWS, FLOWS, 1e-6, delay=0)
    with pytest.raises(ValueError, match="backlog or delay"):
        netcalc.max_flows(96, FLOWS, FLOWS, 1e-6)
