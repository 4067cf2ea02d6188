import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import rel_entr

from qlib import TokenBucket, netcalc
from tests.netcalc.strategies import links
from tests.reference import load

FLOWS = TokenBucket(40, 3, 1, 14)
shares = st.floats(0, 0.999)


def reach(rate, through, cross):
    """The largest value of every term, over twice the horizon."""
    j, k = np.mgrid[: 2 * netcalc.horizon(rate, through, cross), 1:200]
    sent = through.count * through.curve(j + k) + cross.count * cross.curve(j + 1)
    return j, k, np.minimum(through.count * through.curve(k), sent - rate * (j + k))


@pytest.mark.parametrize("case", load("netcalc"), ids=lambda case: case["name"])
@pytest.mark.parametrize("method", ["classic", "joint"])
def test_the_reference_values(case, method):
    link = case["rate"], TokenBucket(**case["through"]), TokenBucket(**case["cross"])
    bound = netcalc.backlog_bound(*link, case["backlog"], method=method)
    assert bound.exponent == pytest.approx(case[f"exponent_{method}"], rel=1e-6)
    assert bound.probability == pytest.approx(case[f"bound_{method}"], rel=1e-6, abs=0)
    assert netcalc.worst_case_backlog(*link) == pytest.approx(case["worst_case_backlog"])


@given(links(), shares)
def test_the_worst_case_and_the_terms_match_a_full_search(link, share):
    *_, largest = reach(*link)
    worst = netcalc.worst_case_backlog(*link)
    assert worst == pytest.approx(max(largest.max(), 0), abs=1e-9)
    x = share * worst + 1e-7
    assert netcalc.backlog_bound(*link, x).terms == (largest > x).sum()
    assert netcalc.backlog_bound(*link, worst) == netcalc.Bound(math.inf, -math.inf, 0)


@given(links(), shares)
def test_each_refinement_is_never_worse(link, share):
    x = share * netcalc.worst_case_backlog(*link)
    paper, both, classic, joint = (
        netcalc.backlog_bound(*link, x, method=method)
        for method in ("takada", "takada-joint", "classic", "joint")
    )
    assert 0 <= joint.probability <= classic.probability <= 1
    assert joint.exponent >= classic.exponent >= 0
    for middle in (both, classic):
        assert paper.exponent - 1e-6 <= middle.exponent <= joint.exponent + 1e-6


@given(links(), shares, shares)
def test_the_bound_falls_with_the_level_and_the_rate(link, one, other):
    low, high = np.sort([one, other]) * netcalc.worst_case_backlog(*link)
    base = netcalc.backlog_bound(*link, low).log_sum + 1e-7
    assert netcalc.backlog_bound(*link, high).log_sum <= base
    assert netcalc.backlog_bound(1.1 * link[0], *link[1:], low).log_sum <= base


@given(links(), shares, st.sampled_from([2.0**-200, 2.0**-10, 2.0**30, 2.0**200]))
def test_the_unit_of_data_changes_nothing(link, share, unit):
    x = (share + 1e-4) * netcalc.worst_case_backlog(*link)
    scaled = [TokenBucket(f.count, f.peak * unit, f.rate * unit, f.burst * unit) for f in link[1:]]
    found = netcalc.backlog_bound(link[0] * unit, *scaled, x * unit)
    assert found.log_sum == pytest.approx(netcalc.backlog_bound(*link, x).log_sum, abs=1e-7)


def test_the_search_agrees_with_nelder_mead_on_the_public_formula():
    rate, through, cross, x = 19, TokenBucket(4, 5, 1, 6), TokenBucket(9, 3, 1, 5), 24.5

    def cost(root, j, k):
        s1, s2 = root**2
        own = through.count * netcalc.joint_log_mgf(through, j, k, s2, s1 + s2)
        other = cross.count * netcalc.log_mgf(cross, j + 1, s2)
        return own + other - (s1 + s2) * x - s2 * rate * (j + k)

    j, k, largest = reach(rate, through, cross)
    options = {"method": "Nelder-Mead", "options": {"fatol": 1e-10, "xatol": 1}}
    pairs = zip(j[largest > x], k[largest > x], strict=True)
    total = sum(math.exp(minimize(cost, [0.5, 0.5], pair, **options).fun) for pair in pairs)
    found = netcalc.backlog_bound(rate, through, cross, x).probability
    assert found == pytest.approx(total, rel=1e-5)


def test_the_papers_bound_agrees_with_a_fine_grid():
    x, (j, k, _) = 230.3, reach(96, FLOWS, FLOWS)
    j, k, best = j[:70, :70], k[:70, :70], 0
    for theta in np.linspace(0.02, 0.12, 500):
        table = 40 * netcalc.log_mgf(FLOWS, np.arange(141), theta)
        limit = np.minimum(table[k], table[j + k] + table[j + 1] - 96 * theta * (j + k)).max()
        best = max(best, theta * x - max(limit, 0))
    found = netcalc.backlog_bound(96, FLOWS, FLOWS, x, method="takada")
    assert best <= found.exponent <= best + 0.02
    assert found.probability == pytest.approx(found.terms * math.exp(-found.exponent))


def test_with_one_class_the_total_bound_is_a_sum_of_binomial_tails():
    n = np.arange(1, 70)
    q, p = (150 + 48 * n) / (40 * FLOWS.curve(n)), n / FLOWS.curve(n)
    exact = np.exp(-40 * (rel_entr(q, p) + rel_entr(1 - q, 1 - p))[q < 1]).sum()
    total = netcalc.backlog_bound(48, FLOWS, None, 150, method="total")
    assert total.probability == pytest.approx(exact, rel=1e-8)
    assert total.exponent == pytest.approx(netcalc.backlog_bound(48, FLOWS, None, 150).exponent)
    assert netcalc.delay_bound(50, FLOWS, None, 3) == netcalc.backlog_bound(
        50, FLOWS, None, 150, method="total"
    )


@pytest.mark.parametrize("method", ["takada", "classic", "joint", "total"])
@pytest.mark.parametrize("times", [100, 10**7])
def test_the_exponent_grows_in_proportion_to_the_system(method, times):
    many = replace(FLOWS, count=40 * times)
    small = netcalc.backlog_bound(96, FLOWS, FLOWS, 230.3, method=method)
    large = netcalc.backlog_bound(96 * times, many, many, 230.3 * times, method=method)
    assert large.exponent == pytest.approx(times * small.exponent, rel=1e-7)
    assert -large.exponent <= large.log_sum <= math.log(large.terms) - large.exponent


@pytest.mark.parametrize("method", ["takada", "takada-joint", "classic", "joint"])
def test_just_below_the_worst_case_every_flow_must_burst(method):
    flows = TokenBucket(5, 4, 1, 6)  # all at their peak for two slots leave 40 − 2 · 8 = 24
    bound = netcalc.backlog_bound(8, flows, None, math.nextafter(24, 0), method=method)
    assert bound.exponent == pytest.approx(5 * math.log(4), rel=1e-6)


def test_flows_that_cannot_burst_or_do_not_exist_have_no_backlog():
    for through in (TokenBucket(9, 1, 1, 5), TokenBucket(9, 4, 1, 0), TokenBucket(0, 4, 1, 9)):
        assert netcalc.backlog_bound(10, through, None, 0).probability == 0
    assert netcalc.backlog_bound(50, TokenBucket(0, 4, 1, 9), FLOWS, 0).probability == 0


def test_the_output_bound_covers_the_input_and_stops_at_the_link_rate():
    few = replace(FLOWS, count=10)
    alone = netcalc.output_bound(1000, few, None, 5, 120)  # nothing queues on so fast a link
    assert alone.exponent == pytest.approx(10 * (rel_entr(0.8, 1 / 3) + rel_entr(0.2, 2 / 3)))
    assert alone.terms == 1
    assert netcalc.output_bound(60, few, FLOWS, 5, 120).probability > alone.probability
    assert netcalc.output_bound(60, few, FLOWS, 2, 120).probability == 0
    steady = TokenBucket(5, 1, 1, 0)
    assert netcalc.output_bound(60, steady, None, 4, 19).probability == 1
