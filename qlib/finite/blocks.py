r"""What a Markovian arrival process does during one service, by uniformisation.

Let the phase move only at the ticks of a Poisson clock of rate θ, by :math:`I + C/\theta`
without an arrival and by :math:`D/\theta` with one. If :math:`F_n(j)` holds the probabilities
of j arrivals in n ticks, and a service lasts for n ticks with probability :math:`\gamma_n`, then
:math:`A_j = \sum_n \gamma_n F_n(j)`. Every term is non-negative.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from qlib.models.counts import MAX_COUNT, arrival_counts
from qlib.models.laws import Deterministic, Exponential, Gamma
from qlib.models.markov import MAP
from qlib.models.phase_type import PhaseType
from qlib.numerics import checks
from qlib.numerics.checks import Array
from qlib.numerics.compiled import kernel
from qlib.numerics.levels import multiply
from qlib.numerics.sums import sums_from, tail_sums

#: The laws that `service_blocks` takes with any number of phases.
LIGHT = (Deterministic, Exponential, Gamma, PhaseType)

#: The most ticks in a mean service; for a gamma law of shape below 100, that times shape / 100.
MAX_STIFFNESS = 1e6

#: The most products of two blocks, each counted as phases² × (phases + 8): about a minute.
MAX_WORK = 3e11


class Blocks(NamedTuple):
    """Matrices by phase at the start and at the end. The last of each stack means "or more"."""

    arrivals: Array  #: A_j, the probability of j arrivals in a service
    time: Array  #: W_j, the mean time within a service for which j have arrived so far


def require_feasible(products: float, phases: int, cause: str) -> None:
    """Refuse a computation that would run for much more than a minute."""
    if (work := products * phases**2 * (phases + 8)) > MAX_WORK:
        raise ValueError(
            f"{cause} would take {work:.1e} operations with {phases} phases of traffic, "
            f"and the limit is {MAX_WORK:.0e}"
        )


def service_blocks(traffic: MAP, service: Any, most: int) -> Blocks:
    """The blocks for 0, 1, ... arrivals, with ``most`` and more taken together."""
    if not isinstance(service, LIGHT):  # then the traffic is Poisson
        pmf, tail, excess = arrival_counts(service, traffic.rate, most)
        arrivals, time = np.append(pmf[:-1], tail[-2]), np.append(tail[:-1], excess[-1])
        return Blocks(arrivals.reshape(-1, 1, 1), time.reshape(-1, 1, 1) / traffic.rate)
    leaving = traffic.D.sum(axis=1) + (traffic.C - np.diag(np.diag(traffic.C))).sum(axis=1)
    theta = float(leaving.max())
    silent = traffic.C / theta
    np.fill_diagonal(silent, (theta - leaving) / theta)
    ticks = _ticks(service, theta)
    longer = tail_sums(ticks[1:])
    steps = np.count_nonzero(longer > 1e-30) + most
    require_feasible(2.0 * steps * most, traffic.phases, "traffic this stiff beside service")
    A, W = _uniformise(silent, traffic.D / theta, ticks, longer, sums_from(longer), most)
    return Blocks(A, W / theta)


def _ticks(service: Deterministic | Exponential | Gamma | PhaseType, theta: float) -> Array:
    """γ_n, for as long as it does not underflow."""
    mean = theta * service.mean
    stiffness = "the fastest rate of traffic times the mean of service"
    if isinstance(service, PhaseType):
        checks.real(stiffness, mean, at_most=MAX_COUNT / 100)
        counts = arrival_counts(service, theta, MAX_COUNT)
        if counts.excess[-1] > 1e-280:
            raise ValueError("service has a phase too slow beside the fastest rate of traffic")
        return np.trim_zeros(counts.pmf, "b")
    shape = math.inf if isinstance(service, Deterministic) else getattr(service, "shape", 1.0)
    checks.real(stiffness, mean, above=0, at_most=MAX_STIFFNESS * min(shape / 100, 1))
    # The law is Poisson or negative binomial. Built outwards from its mode, it cannot overflow.
    spread = mean / shape
    n = np.arange(int(mean + 40 * math.sqrt(mean * (1 + spread)) + 700 * (1 + spread)))
    ratios = (mean + spread * n) / ((1 + spread) * (n + 1))
    mode = np.count_nonzero(ratios > 1)
    below = np.cumprod(1 / ratios[:mode][::-1])[::-1]
    weights = np.concatenate([below, [1.0], np.cumprod(ratios[mode:])])
    return weights / weights.sum()


@kernel
def _uniformise(
    silent: Array, arriving: Array, ticks: Array, longer: Array, remaining: Array, most: int
) -> tuple[Array, Array]:
    """The sums of F_n(j) weighted by ``ticks[n]`` and by ``longer[n]``."""
    m = len(silent)
    rows = (most + 1) * m  # F_n(0), F_n(1), ... stand one below the other
    F, A, W = np.zeros((rows, m)), np.zeros((rows, m)), np.zeros((rows, m))
    stays, moves = np.zeros((rows, m)), np.zeros((rows, m))
    for i in range(m):
        F[i, i] = 1.0
    for n in range(len(ticks)):
        smallest = math.inf
        for i in range(rows - m, rows):
            smallest = min(smallest, min(A[i].sum(), W[i].sum()))
        if remaining[n] + ticks[n] < 1e-17 * smallest + 1e-300:
            break  # all that is left could not change even the smallest sum
        used = min((n + 1) * m, rows)
        multiply(F[:used], silent, stays[:used])
        multiply(F[:used], arriving, moves[:used])
        for i in range(min(used + m, rows)):
            for j in range(m):
                A[i, j] += ticks[n] * F[i, j]
                W[i, j] += longer[n] * F[i, j]
                F[i, j] = stays[i, j] + (moves[i - m, j] if i >= m else 0.0)
        for i in range(rows - m, rows):
            for j in range(m):
                F[i, j] += moves[i, j]
    return A.reshape(most + 1, m, m), W.reshape(most + 1, m, m)
