import dataclasses
import math

import numpy as np
import pytest

from qlib import BatchStream, Deterministic, Exponential, Gamma, PhaseType

GAPS = Exponential(2.0)


def test_rate_counts_calls_and_trailing_zeros_do_not_count():
    stream = BatchStream(GAPS, [0.25, 0, 0.75, 0, 0])
    assert (stream.largest_batch, stream.mean_batch, stream.rate) == (3, 2.5, 1.25)
    assert (stream.limit, stream.acceptance) == (None, "partial")


def test_a_gamma_of_whole_shape_becomes_erlang():
    gaps = BatchStream(Gamma(3, 6.0), [1]).interarrival
    np.testing.assert_array_equal(gaps.T, PhaseType.erlang(3, 6.0).T)


def test_is_immutable_and_keeps_its_own_copy():
    pmf = np.array([0.5, 0.5])
    stream = BatchStream(GAPS, pmf)
    pmf[0] = 9
    assert stream.mean_batch == 1.5
    with pytest.raises(dataclasses.FrozenInstanceError):
        stream.limit = 3
    with pytest.raises(ValueError, match="read-only"):
        stream.batch_pmf[0] = 1
    assert dataclasses.replace(stream, limit=3).limit == 3


@pytest.mark.parametrize("limit", [7.0, np.int16(7), np.float32(7)])
def test_a_whole_valued_limit_becomes_an_int(limit):
    kept = BatchStream(GAPS, [1], limit).limit
    assert (kept, type(kept)) == (7, int)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        *(("limit", x, "limit") for x in (math.nan, math.inf, -1, 0, 2.5, "3", [3], True)),
        *(("batch_pmf", x, "batch_pmf") for x in ([], [0], [0.5, 0.4], [[1]], 1, "1", None)),
        ("batch_pmf", [0.6, -0.1, 0.5], r"batch_pmf\[1\]"),
        ("batch_pmf", [0.5, 0.5, math.nan], r"batch_pmf\[2\]"),
        *(("acceptance", x, "acceptance") for x in ("all", None, 0)),
        *(("interarrival", x, "interarrival") for x in (1.0, Deterministic(1), Gamma(0.5, 1))),
    ],
)
def test_a_bad_value_is_named(name, value, message):
    with pytest.raises(ValueError, match=message):
        BatchStream(**{"interarrival": GAPS, "batch_pmf": [1], name: value})
