from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

from qlib import BatchStream, PhaseType, batch
from tests.batch.cases import from_reference, mixed, poisson, state_by_state
from tests.batch.strategies import systems
from tests.reference import load


def mmsk(erlangs, servers, capacity):
    """The distribution of M/M/S/K, in decimals that neither overflow nor underflow."""
    weights = [Decimal(1)]
    for n in range(1, capacity + 1):
        weights.append(weights[-1] * Decimal(erlangs) / min(n, servers))
    total = sum(weights)
    return np.array([float(weight / total) for weight in weights])


@pytest.mark.parametrize("case", load("batch"), ids=lambda case: case["name"])
def test_reference_values(case):
    found = batch.solve(**from_reference(case))
    for name in ("loss", "mean_wait", "mean_in_system"):
        assert_allclose(getattr(found, name), case[name], rtol=1e-11)
    assert_allclose(found.wait_tail(case["wait_tail"]["t"]), case["wait_tail"]["p"], rtol=1e-11)


@pytest.mark.parametrize(
    ("rate", "service_rate", "servers", "capacity", "loss", "within"),
    [
        (190, 1, 200, 200, 0.0279681645, 1e-10),
        (2, 1, 1, 1100, 0.5, 1e-14),
        (1, 1, 1, 10, 1 / 11, 1e-15),
        (50, 10, 4, 6, 0.293543, 1e-6),
        (3, 2, 2, 5, 0.085113, 1e-6),
        (8.108, 1, 15, 15, 0.01, 1e-5),
    ],
)
def test_inputs_that_trip_solvers(rate, service_rate, servers, capacity, loss, within):
    found = batch.solve(
        poisson(rate), servers=servers, capacity=capacity, service_rate=service_rate
    )
    assert found.loss[0] == pytest.approx(loss, abs=within)


@pytest.mark.parametrize(
    ("erlangs", "servers", "capacity"),
    [(4900, 5000, 5000), (4900, 5000, 9000), (0.1, 1, 280), (50, 10, 3000), (1, 1, 100_000)],
)
def test_poisson_streams_in_disguise_give_mmsk(erlangs, servers, capacity):
    # Whichever phase it is in, this law ends at the same rate.
    rate = 0.75 * erlangs
    disguised = BatchStream(PhaseType([0.3, 0.7], [[-rate - 2, 2], [0.5, -rate - 0.5]]), [1])
    streams = [disguised, poisson(erlangs / 4)]
    found = batch.solve(streams, servers=servers, capacity=capacity, service_rate=1)
    expected = mmsk(erlangs, servers, capacity)
    assert_allclose(found.distribution, expected, rtol=1e-10, atol=1e-300)
    assert_allclose(found.loss, expected[-1], rtol=1e-10)


@pytest.mark.parametrize(
    ("streams", "capacity", "loss"),
    [(mixed(1, 4, 0.5), 400, (0, 1e-100)), (mixed(25, 1e6, 0.5), 300, (0.6, 1))],
)
def test_agrees_with_the_recursion_in_high_precision(streams, capacity, loss):
    system = {"servers": 5, "capacity": capacity, "service_rate": 1}
    found = batch.solve(streams, **system)
    exact = batch.machihara.solve(streams, **system, digits=700, raw=True)
    assert_allclose(found.joint, exact.joint, rtol=1e-11)
    assert_allclose(found.loss, exact.loss, rtol=1e-11)
    assert loss[0] < found.loss.max() < loss[1]


@settings(max_examples=150)
@given(systems())
def test_agrees_with_a_state_by_state_solution(system):
    found = batch.solve(**system)
    measures = found.distribution, found.loss, found.blocking, found.mean_wait
    for ours, theirs in zip(measures, state_by_state(**system), strict=True):
        assert_allclose(ours, theirs, rtol=1e-11)


@given(systems())
def test_distributions_sum_to_one_and_littles_law_holds(system):
    found = batch.solve(**system)
    assert_allclose([found.distribution.sum(), *found.seen_on_arrival.sum(axis=1)], 1, rtol=1e-13)
    carried = [stream.rate for stream in system["streams"]] * (1 - found.loss)
    stay = found.mean_wait + 1 / system["service_rate"]
    assert carried @ stay == pytest.approx(found.mean_in_system, rel=1e-8, abs=1e-9)


@given(systems(), st.sampled_from([1e-200, 1e-9, 3.0, 1e200]))
def test_the_time_unit_changes_nothing(system, speed):
    streams = [
        replace(s, interarrival=PhaseType(s.interarrival.alpha, s.interarrival.T * speed))
        for s in system["streams"]
    ]
    faster = system | {"streams": streams, "service_rate": system["service_rate"] * speed}
    before, after = batch.solve(**system), batch.solve(**faster)
    assert_allclose(after.loss, before.loss, rtol=1e-9)
    assert_allclose(after.mean_wait * speed, before.mean_wait, rtol=1e-9)
    assert_allclose(after.wait_tail(0.3 / speed), before.wait_tail(0.3), rtol=1e-9)


@given(systems(), st.sampled_from([0.0, 0.5, 0.99, 1 - 1e-12]))
def test_quantiles_invert_the_tail(system, p):
    found = batch.solve(**system)
    for i, t in enumerate(found.wait_quantile(p)):
        expected = min(1 - p, found.wait_tail(0)[i])
        assert found.wait_tail(t)[i] == pytest.approx(expected, rel=1e-10, abs=0)


def test_the_tail_integrates_to_the_mean_and_takes_arrays():
    found = batch.solve(mixed(4.5, 4, 0.5), servers=5, capacity=30, service_rate=1)
    assert quad(lambda t: found.wait_tail(t)[1], 0, 40)[0] == pytest.approx(found.mean_wait[1])
    assert found.wait_tail(np.ones((3, 4))).shape == (2, 3, 4)
    assert_allclose(found.wait_quantile([0.5, 0.9])[:, 1], found.wait_quantile(0.9))
    assert not found.wait_tail(1e308).any()


def test_the_far_tail_of_the_wait_keeps_its_digits():
    found = batch.solve(poisson(0.5), servers=1, capacity=2000, service_rate=1)
    assert_allclose(found.wait_tail(500), 0.5 * np.exp(-250), rtol=1e-10)  # as in M/M/1


def test_batches_that_never_fit_are_all_lost_and_leave_levels_unreachable():
    streams = [poisson(1, 50, acceptance="whole"), poisson(1, limit=3)]
    found = batch.solve(streams, servers=2, capacity=9, service_rate=1)
    assert (found.loss[0], found.blocking[0], found.mean_wait[0]) == (1, 1, 0)
    assert_allclose(found.distribution, [*mmsk(1, 2, 3), *[0] * 6], rtol=1e-14)


def test_the_wait_of_a_class_admitted_less_often_than_the_smallest_float():
    streams = [poisson(5), poisson(1, limit=4)]
    small, large = (batch.solve(streams, servers=1, capacity=K, service_rate=1) for K in (9, 5000))
    assert large.distribution[:4].sum() == 0
    assert large.mean_wait[1] == pytest.approx(small.mean_wait[1], rel=1e-13)


@pytest.mark.parametrize("speed", [1e-90, 1e-30, 1e30, 1e90])
@pytest.mark.parametrize("acceptance", ["whole", "partial"])
def test_extreme_loads_give_probabilities(speed, acceptance):
    gaps = PhaseType.erlang(6, 1 / speed)
    streams = [BatchStream(gaps, [0, 0.5, 0.5], limit, acceptance) for limit in (None, 9)]
    found = batch.solve(streams, servers=2, capacity=40, service_rate=1)
    assert_allclose(found.loss, float(speed > 1), atol=1e-20)
    assert np.isfinite([found.mean_wait, found.wait_quantile(0.9)]).all()
