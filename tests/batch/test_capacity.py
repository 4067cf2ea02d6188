import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qlib import batch
from tests.batch.cases import poisson
from tests.batch.strategies import systems


def fax(limit=None):
    return [poisson(0.7, 10, acceptance="whole"), poisson(7, limit=limit)]


@given(systems(), st.integers(0, 25))
def test_finds_the_first_capacity_that_a_plain_scan_finds(system, waiting):
    del system["capacity"]
    first = max(system["servers"], *(stream.limit or 0 for stream in system["streams"]))
    losses = [batch.solve(**system, capacity=first + k).loss for k in range(waiting + 1)]
    target = (losses[-1] * 1.001).clip(1e-300, 1)
    with warnings.catch_warnings(action="ignore", category=batch.CapacityWarning):
        found = batch.min_capacity(**system, loss=target)
    assert found == first + [(loss <= target).all() for loss in losses].index(True)


def test_one_target_serves_all_classes():
    least = batch.min_capacity(fax(), servers=20, service_rate=1, loss=1e-3)
    below, at = (
        batch.solve(fax(), servers=20, capacity=K, service_rate=1).loss for K in (least - 1, least)
    )
    assert at.max() <= 1e-3 < below.max()


def test_warns_when_room_for_a_batch_hurts_single_calls():
    streams = [poisson(0.2, 10, acceptance="whole"), poisson(1)]
    with pytest.warns(batch.CapacityWarning, match="capacity 6 meets the target, but 10 does not"):
        assert batch.min_capacity(streams, servers=4, service_rate=1, loss=[1, 1e-3]) == 6


def test_finds_a_window_that_doubling_steps_over():
    with pytest.warns(batch.CapacityWarning, match="but 85 does not"):
        assert batch.min_capacity(fax(70), servers=20, service_rate=1, loss=1e-3) == 78


@pytest.mark.parametrize(("limit", "servers"), [(None, 10), (None, 14), (40, 20)])
def test_overload_and_a_low_limit_are_refused(limit, servers):
    with pytest.raises(ValueError, match="loss=1e-06 is met by no capacity"):
        batch.min_capacity(fax(limit), servers=servers, service_rate=1, loss=1e-6)


def test_max_waiting_bounds_the_search():
    arguments = {"servers": 20, "service_rate": 1, "loss": 1e-3}
    waiting = batch.min_capacity(fax(), **arguments) - 20
    assert batch.min_capacity(fax(), **arguments, max_waiting=waiting) == 20 + waiting
    with pytest.raises(ValueError, match="raise max_waiting"):
        batch.min_capacity(fax(), **arguments, max_waiting=waiting - 1)
