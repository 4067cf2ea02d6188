"""A recorded sequence of packets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qlib.numerics import checks
from qlib.numerics.checks import Array
from qlib.numerics.compiled import kernel

#: The most packets in a trace. Reading this many stays under 2 GB of memory.
MAX_PACKETS = 25_000_000


@kernel
def _time_at_each_count(times: Array, t: float) -> Array:
    """For how long the window (s, s + t] holds 0, 1, 2, ... packets, as s slides along."""
    spent = np.zeros(len(times) + 1)
    end = times[-1] - t
    gone, come, most, s = 0, 0, 0, 0.0
    # The last packet enters at s = end, which stops the loop before either index overruns.
    while s < end:
        leaves, enters = times[gone], times[come] - t
        then = max(min(leaves, enters), s)
        spent[come - gone] += then - s
        most = max(most, (come - gone) * (then > s))
        s = then
        entering = enters <= leaves
        come += entering
        gone += 1 - entering
    return spent[: most + 1]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trace:
    """The arrival times of packets and, if known, their sizes.

    Args:
        times: Time stamps in seconds, in any order. They are sorted, ties keeping their order,
            and shifted so that the first is 0.
        sizes: The length of each packet in bytes.
        reading: How a file was read, in words. `read_trace` fills it in.

    Example:
        >>> trace = Trace([12.0, 10.0, 10.5, 14.0], sizes=[60, 1500, 576, 60])
        >>> trace.times.tolist(), trace.sizes.tolist()
        ([0.0, 0.5, 2.0, 4.0], [1500.0, 576.0, 60.0, 60.0])
        >>> len(trace), trace.span, trace.rate
        (4, 4.0, 1.0)
    """

    times: Array
    sizes: Array | None
    reading: str

    def __init__(
        self, times: ArrayLike, sizes: ArrayLike | None = None, *, reading: str = ""
    ) -> None:
        stamps = checks.reals("times", times, ndim=1)
        checks.whole("the number of times", len(stamps), at_least=1, at_most=MAX_PACKETS)
        lengths = None if sizes is None else checks.reals("sizes", sizes, ndim=1, at_least=0)
        if lengths is not None and len(lengths) != len(stamps):
            raise checks.refuse("the number of sizes", len(lengths), f"{len(stamps)}, one a time")
        checks.real("the span of times", float(stamps.max()) - float(stamps.min()))
        if (stamps[1:] < stamps[:-1]).any():
            order = np.argsort(stamps, kind="stable")
            stamps = stamps[order]
            lengths = None if lengths is None else lengths[order]
        stamps = stamps - stamps[0]
        for name, array in (("times", stamps), ("sizes", lengths)):
            if array is not None:
                array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "reading", checks.instance("reading", reading, str))

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        sizes = "without" if self.sizes is None else "with"
        return f"<Trace of {len(self):,} packets over {self.span:g} s, {sizes} sizes>"

    @property
    def span(self) -> float:
        """The time from the first packet to the last."""
        return float(self.times[-1])

    @property
    def rate(self) -> float:
        """The number of packets divided by the span."""
        if self.span == 0:
            raise ValueError("a trace has a rate only if its times are not all the same")
        return checks.real("the rate of the trace", len(self) / self.span)

    def count_distribution(self, t: float) -> Array:
        """The probabilities of 0, 1, 2, ... packets in a window of length ``t``.

        The window starts anywhere from 0 to ``span - t``, with equal chance. The count changes
        only when a packet enters or leaves, so one pass gives the exact answer with no bins.

        Example:
            >>> Trace([0, 1, 2, 3, 4]).count_distribution(1.5).tolist()
            [0.0, 0.6, 0.4]
        """
        t = checks.real("t", t, at_least=0, below=self.span)
        spent = _time_at_each_count(self.times, t)
        return spent / spent.sum()

    def count_variance(self, t: ArrayLike) -> Any:
        """The variance of `count_distribution`, for a number or an array ``t``.

        It is about the trace's own mean, so it runs low once ``t`` is not small beside the span.
        """
        t = checks.reals("t", t, at_least=0, below=self.span)
        variance = np.empty(t.shape)
        for where, length in np.ndenumerate(t):
            pmf = self.count_distribution(length)
            counts = np.arange(len(pmf))
            variance[where] = pmf @ (counts - pmf @ counts) ** 2
        return checks.like_input(variance)
