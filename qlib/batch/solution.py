"""Loss and wait of each class, from the stationary distribution."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import gammaincc, gammainccinv

from qlib.batch.chain import Chain
from qlib.batch.system import Streams, System
from qlib.numerics import checks
from qlib.numerics.checks import Array
from qlib.numerics.levels import normalise
from qlib.numerics.sums import tail_sums


@dataclass(frozen=True, eq=False)
class Solution:
    """The long-run behaviour of a batch queue. Index i is the position in ``streams``.

    Waits are those of accepted calls, first come first served, and exclude the service. A class
    that can never be admitted has loss 1, and its waits are reported as 0.
    """

    #: ``loss[i]`` is the fraction of the class's calls that are refused.
    loss: Array
    #: ``blocking[i]`` is the fraction of its batches that lose at least one call.
    blocking: Array
    #: ``seen_on_arrival[i, n]`` is the probability that one of its batches finds n calls in the
    #: system.
    seen_on_arrival: Array = field(repr=False)
    #: ``joint[n, j]`` is the share of time with n calls in joint phase j. The last stream's phase
    #: changes fastest with j.
    joint: Array = field(repr=False)
    _system: System = field(repr=False)
    _arrivals: Array = field(repr=False)  # class by level, each level times 2**-_exponent
    _exponent: np.ndarray = field(repr=False)

    @property
    def distribution(self) -> Array:
        """The share of time with 0, 1, ..., ``capacity`` calls in the system."""
        return np.minimum(self.joint.sum(axis=1), 1.0)

    @property
    def mean_in_system(self) -> float:
        """The mean number of calls, waiting or in service."""
        return float(self.distribution @ np.arange(len(self.joint)))

    @property
    def mean_wait(self) -> Array:
        """The mean wait of each class."""
        places = self._places
        return places @ np.arange(1, places.shape[1] + 1) / self._drain_rate

    def wait_tail(self, t: ArrayLike) -> Array:
        r"""``wait_tail(t)[i]`` is P(W > t) for class i. ``t`` is a number or an array.

        A call that takes the r-th waiting place waits for r departures at rate :math:`S\mu`, so
        the tail is a mixture of Erlang tails.
        """
        times = checks.reals("t", t, at_least=0)
        tail = np.empty((len(self.loss), *times.shape))
        for where, time in np.ndenumerate(times):
            tail[:, *where] = _erlang_mixture(float(time) * self._drain_rate, self._places)
        return tail

    def wait_quantile(self, p: ArrayLike) -> Array:
        """``wait_quantile(p)[i]`` is the least t with P(W ≤ t) ≥ p for class i."""
        tails = 1 - checks.reals("p", p, at_least=0, below=1)
        quantile = np.zeros((len(self.loss), *tails.shape))
        for i, places in enumerate(self._places):
            for where, tail in np.ndenumerate(tails):
                if _erlang_mixture(0.0, places) > tail:
                    beyond = 1 + 2 * gammainccinv(len(places), tail)  # even for the last place
                    quantile[i, *where] = brentq(
                        _erlang_mixture, 0, beyond, (places, tail), xtol=1e-300, maxiter=2000
                    )
        return quantile / self._drain_rate

    @property
    def _drain_rate(self) -> float:
        return self._system.servers * self._system.service_rate

    @cached_property
    def _places(self) -> Array:
        """Entry (i, r - 1) is the share of class i's accepted calls that take waiting place r."""
        system = self._system
        places = np.zeros((len(self.loss), system.capacity + 1))
        for i, stream in enumerate(system.streams):
            pmf, limit, whole = stream.batch_pmf, system.limit(i), stream.acceptance == "whole"
            open_levels = limit - (int(np.flatnonzero(pmf)[0]) if whole else 0)
            if open_levels <= 0:
                continue
            # Scaled on their own: in overload these levels can be rarer than the smallest float.
            seen = np.zeros(limit)
            seen[:open_levels] = normalise(
                self._arrivals[i, :open_levels], self._exponent[:open_levels]
            )
            # admitted[n] is the probability that a batch which finds n gets its j-th call in.
            admitted = np.zeros(limit) if whole else _at(tail_sums(pmf), system.room(i)[:limit])
            for j in range(min(stream.largest_batch, limit), 0, -1):
                fits = slice(limit - j + 1)
                admitted[fits] += pmf[j - 1]
                places[i, j : limit + 1] += seen[fits] * admitted[fits]
            places[i] /= places[i].sum()
        last = np.flatnonzero(places.any(axis=0)).max(initial=0)
        return places[:, system.servers + 1 : last + 1]


def solve(streams: Streams, *, servers: int, capacity: int, service_rate: float) -> Solution:
    r"""Loss and wait of each class in a queue with batch arrivals and exponential servers.

    The chain on (calls in the system, phases of the streams) is solved by level reduction. A
    batch of class i finds n calls with a probability proportional to :math:`p_n D_i \mathbf 1`,
    and its loss is the sum over n of what it then leaves outside. No step subtracts, so a loss
    of 1e-100 keeps its relative accuracy. With m joint phases and batches of up
    to b calls, the time grows as :math:`K b m^3` at most.

    Args:
        streams: One `BatchStream` for each class. Their limits make the policy: none for
            delay-delay, ``servers`` for a class that may not wait, and anything between
            to reserve the rest of the room for the others.
        servers: The number of servers.
        capacity: The most calls in the system, those in service included.
        service_rate: One over the mean service time of a call.

    Example:
        >>> from qlib import BatchStream, Exponential
        >>> broadcasts = BatchStream(Exponential(10 / 7), [0] * 9 + [1], acceptance="whole")
        >>> singles = BatchStream(Exponential(1 / 7), [1])
        >>> solve([broadcasts, singles], servers=20, capacity=40, service_rate=1).loss.round(4)
        array([0.0506, 0.001 ])
    """
    system = System.checked(streams, servers, capacity, service_rate)
    return measure(system, Chain.of(system))


def measure(system: System, chain: Chain) -> Solution:
    """Solve a system whose blocks are at hand."""
    p, exponent = chain.solve(system)
    arrivals = np.array([p @ exits for exits in chain.exits])
    seen = np.array([normalise(rates, exponent) for rates in arrivals])
    loss, blocking = np.empty((2, len(seen)))
    for i, stream in enumerate(system.streams):
        pmf, room = stream.batch_pmf, system.room(i)
        larger = tail_sums(pmf)  # P(G > r)
        if stream.acceptance == "whole":
            lost = tail_sums(pmf * np.arange(1, len(pmf) + 1))  # E[G; G > r]
        else:
            lost = tail_sums(larger)  # E[max(G - r, 0)]
        loss[i] = min(seen[i] @ _at(lost / lost[0], room), 1.0)
        blocking[i] = min(seen[i] @ _at(larger, room), 1.0)
    return Solution(loss, blocking, seen, normalise(p, exponent), system, arrivals, exponent)


def _at(tails: Array, room: np.ndarray) -> Array:
    """Tail sums for each room. Their last entry, 0, serves for all larger rooms."""
    return tails.take(room, mode="clip")


def _erlang_mixture(departures: float, places: Array, less: float = 0.0) -> Any:
    """P(W > t) - ``less``, where so many departures are expected by time t."""
    erlang = gammaincc(np.arange(1, places.shape[-1] + 1), departures)
    return np.minimum(places @ erlang, 1.0) - less
