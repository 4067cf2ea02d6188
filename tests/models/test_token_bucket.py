import dataclasses
import math

import numpy as np
import pytest

from qlib import TokenBucket

GOOD = {"count": 4, "peak": 3, "rate": 1, "burst": 14}


def test_the_curve_follows_the_peak_up_to_the_knee_and_the_rate_after():
    flows = TokenBucket(**GOOD)
    assert flows.knee == 7
    assert flows.curve([0, 2, 7, 8]).tolist() == [0, 6, 21, 22]
    assert flows.curve(0.5) == 1.5
    assert TokenBucket(1, 2, 2, 5).knee == 0


def test_numpy_scalars_and_whole_floats_become_plain_numbers():
    flows = TokenBucket(count=4.0, peak=np.float32(3), rate=np.int64(1), burst=np.array(14))
    assert flows == TokenBucket(**GOOD)
    assert (type(flows.count), type(flows.peak)) == (int, float)
    with pytest.raises(dataclasses.FrozenInstanceError):
        flows.count = 5


@pytest.mark.parametrize("name", GOOD)
@pytest.mark.parametrize("bad", [math.nan, math.inf, -1, "3", [1, 2], None, True, 1e200])
def test_a_bad_value_is_named(name, bad):
    with pytest.raises(ValueError, match=f"^{name} must"):
        TokenBucket(**GOOD | {name: bad})


@pytest.mark.parametrize(("name", "bad"), [("count", 1.5), ("rate", 0), ("peak", 0.5)])
def test_an_impossible_contract_is_refused(name, bad):
    with pytest.raises(ValueError, match=f"^{name} must"):
        TokenBucket(**GOOD | {name: bad})


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1, "3", [[1], [1, 2]]])
def test_a_bad_window_is_named(bad):
    with pytest.raises(ValueError, match="slots"):
        TokenBucket(**GOOD).curve(bad)
