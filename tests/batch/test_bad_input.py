import math
import tracemalloc

import numpy as np
import pytest

from qlib import BatchStream, PhaseType, batch
from tests.batch.cases import poisson

SYSTEM = {"streams": [poisson(1, 2), poisson(1)], "servers": 4, "service_rate": 1}
CALLS = {
    "solve": (batch.solve, {"capacity": 6}),
    "machihara": (batch.machihara.solve, {"capacity": 6, "digits": 30}),
    "simulate": (batch.simulate, {"capacity": 6, "calls": 2000, "rng": 1}),
    "min_capacity": (batch.min_capacity, {"loss": 1, "max_waiting": 9}),
}
NUMBERS = [
    (call, name) for call, (_, own) in CALLS.items() for name in ("servers", "service_rate", *own)
]
BAD = [math.nan, math.inf, -1, "3", [[1, 2]], 1j]


def call_with(call, **changes):
    function, own = CALLS[call]
    return function(**SYSTEM | own | changes)


@pytest.mark.parametrize(("call", "name"), NUMBERS)
def test_a_bad_number_is_named(call, name):
    for value in BAD if name in ("rng", "max_waiting") else [*BAD, 0]:
        with pytest.raises(ValueError, match=name):
            call_with(call, **{name: value})


@pytest.mark.parametrize(("call", "name"), NUMBERS)
def test_numpy_scalars_and_whole_floats_will_do(call, name):
    value = (SYSTEM | CALLS[call][1])[name]
    kinds = (int, float, np.int16, np.float32)
    results = [call_with(call, **{name: kind(value)}) for kind in kinds]
    assert len({str(getattr(result, "loss", result)) for result in results}) == 1


@pytest.mark.parametrize("call", CALLS)
def test_bad_streams_are_named(call):
    for streams in ([], None, "ab", 3, [poisson(1), 2.0], [poisson(1e200)], [poisson(1)] * 1001):
        with pytest.raises(ValueError, match="streams"):
            call_with(call, streams=streams)


@pytest.mark.parametrize("call", ["solve", "machihara", "simulate"])
def test_limits_and_servers_must_fit_the_capacity(call):
    with pytest.raises(ValueError, match=r"streams\[1\].limit must be at most the capacity, 6"):
        call_with(call, streams=[poisson(1), poisson(1, limit=7)])
    with pytest.raises(ValueError, match="capacity must be at least the 4 servers"):
        call_with(call, capacity=3)


def test_bad_times_levels_and_targets_are_named():
    solution = call_with("solve")
    for value in (math.nan, math.inf, -1, "3", [0.5, -1]):
        with pytest.raises(ValueError, match=r"^t\b"):
            solution.wait_tail(value)
        with pytest.raises(ValueError, match=r"^p\b"):
            solution.wait_quantile(value)
        with pytest.raises(ValueError, match="times"):
            call_with("simulate", times=value)
    with pytest.raises(ValueError, match="one for each stream"):
        call_with("min_capacity", loss=[0.1] * 3)


def erlang(phases, largest=1):
    return BatchStream(PhaseType.erlang(phases, 1.0), np.full(largest, 1 / largest))


@pytest.mark.parametrize(
    ("call", "changes", "message"),
    [
        ("solve", {"streams": [erlang(50)] * 40}, "product of the phases"),
        ("min_capacity", {"streams": [erlang(50)] * 2}, "product of the phases"),
        ("machihara", {"streams": [erlang(50)] * 40}, "capacity and streams"),
        ("solve", {"streams": [erlang(10)] * 2, "capacity": 10**5}, "phases²"),
        ("solve", {"streams": [erlang(1)] * 100, "capacity": 10**6}, "× streams"),
        ("solve", {"streams": [erlang(1, 10**5)], "capacity": 10**6}, "largest batches"),
        ("solve", {"capacity": 10**9}, "capacity"),
        ("simulate", {"calls": 10**15}, "calls"),
        (
            "simulate",
            {"streams": BatchStream(PhaseType([1, 0], [[-1, 1], [1, -1 - 1e-9]]), [1])},
            "changes of phase",
        ),
    ],
)
def test_too_large_a_system_is_refused_before_memory_is_taken(call, changes, message):
    call_with("simulate")  # loading the kernels is not what is measured
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call_with(call, **changes)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
