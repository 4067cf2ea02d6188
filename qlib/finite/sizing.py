"""The least capacity that meets a loss target."""

from bisect import bisect_left
from typing import Any

from qlib.finite.exact import largest_capacity, solve
from qlib.models.counts import mean_of
from qlib.models.markov import MAP
from qlib.numerics import checks


def min_capacity(traffic: MAP, service: Any, loss: float) -> int:
    """The least capacity at which `solve` gives no more than ``loss``.

    Loss falls as capacity grows, so the search doubles the capacity and then bisects. It raises
    ``ValueError`` if no capacity meets the target, or none within the limits of `solve`.

    Example:
        >>> import qlib
        >>> min_capacity(qlib.MAP.poisson(0.8), qlib.Deterministic(1.0), loss=1e-9)
        46
    """
    largest = largest_capacity(traffic, service)
    target = checks.real("loss", loss, at_least=1e-250, below=1)
    load = traffic.rate * mean_of(service)
    if load > 1 and target <= (load - 1) / load:
        raise ValueError(
            f"no capacity can meet a loss of {target:g}: at a load of {load:.6g}, "
            f"more than {(load - 1) / load:.6g} is lost however large the buffer is"
        )

    def meets(capacity: int) -> bool:
        # Rounding must not decide a tie, such as a target of 1/11 for M/M/1/10 at load 1.
        return solve(traffic, service, capacity).loss <= target * (1 + 1e-13)

    low, high = 1, 1
    while not meets(high):
        if high == largest:
            raise ValueError(
                f"no capacity up to the limit of {largest:,} meets a loss of {target:g}"
            )
        low, high = high + 1, min(2 * high, largest)
    return bisect_left(range(high), True, lo=low, key=meets)
