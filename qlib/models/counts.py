"""The number N of Poisson arrivals during one service.

Given a service of length x, N is Poisson with mean ``rate * x``. A law with a density is
replaced by a fine quadrature rule, which makes N a finite mixture of Poisson laws. Only
non-negative terms are added, so the smallest probability is as accurate as the largest.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.special import roots_jacobi

from qlib.models.laws import Deterministic, Exponential, Gamma, Pareto
from qlib.models.phase_type import PhaseType
from qlib.numerics import checks, gth
from qlib.numerics.checks import Array
from qlib.numerics.compiled import kernel
from qlib.numerics.sums import sums_from

#: The largest count, and the range of loads, for which the law of N is computed.
MAX_COUNT = 200_000
MIN_LOAD, MAX_LOAD = 1e-100, 1e100

_POINTS = 20  # of the rule on one panel
_MAX_ROUGH = 4000  # more rough panels than this are noise in the density, not detail
_TINY = 1e-305


class Counts(NamedTuple):
    """P(N = k), P(N > k) and E(N - k)⁺, for k = 0, ..., n."""

    pmf: Array
    tail: Array
    excess: Array


def mean_of(service: Any) -> float:
    """The mean of one of qlib's laws, or of a frozen continuous ``scipy.stats`` law on [0, ∞)."""
    if isinstance(service, Deterministic | Exponential | Gamma | Pareto | PhaseType):
        return service.mean
    from scipy import stats  # slow to import, and often not needed

    if not isinstance(getattr(service, "dist", None), stats.rv_continuous):
        allowed = "one of qlib's laws or a frozen continuous scipy.stats law"
        raise checks.refuse("service", service, allowed)
    with warnings.catch_warnings(action="ignore"):
        checks.real("the least value of service", service.support()[0], at_least=0)
        return checks.real("the mean of service", service.mean(), above=0)


def frozen(service: Any) -> Any:
    """A `Gamma` or `Pareto` law in its ``scipy.stats`` form. Any other comes back as it is."""
    from scipy import stats

    if isinstance(service, Gamma):
        return stats.gamma(service.shape, scale=service.mean / service.shape)
    if isinstance(service, Pareto):
        return stats.pareto(service.shape, scale=service.minimum)
    return service


def arrival_counts(service: Any, rate: float, n: int) -> Counts:
    """The law of the number of Poisson arrivals in one service, up to ``n``, at any load.

    Example:
        >>> arrival_counts(Exponential(mean=1.0), rate=1.0, n=2).tail
        array([0.5  , 0.25 , 0.125])
    """
    mean = mean_of(service)
    rate = checks.real("rate", rate, above=0)
    n = checks.whole("n", n, at_least=0, at_most=MAX_COUNT)
    checks.real("rate times the mean of service", rate * mean, above=MIN_LOAD, below=MAX_LOAD)
    if isinstance(service, Exponential):
        service = PhaseType.erlang(1, mean)
    if isinstance(service, PhaseType):
        return _matrix_geometric(service, rate, n)
    if isinstance(service, Deterministic):
        x, weights, far_mean = np.array([mean]), np.ones(1), 0.0
    else:
        with warnings.catch_warnings(action="ignore"):  # densities overflow on their way to 0
            x, weights, far_mean = _quadrature(frozen(service), mean, rate, n)
    pmf, last_tail, last_excess = _poisson_mixture(rate * x, weights, n)
    tail = sums_from(np.append(pmf[1:], last_tail))
    return Counts(pmf, tail, sums_from(np.append(tail[:-1], last_excess + rate * far_mean)))


def _matrix_geometric(service: PhaseType, rate: float, n: int) -> Counts:
    """``rate * between`` takes the phase from one arrival to the next within a service."""
    between = gth.sojourn(service.T.copy(), service.exits + rate)
    remaining = gth.sojourn(service.T.copy(), service.exits.copy()).sum(axis=1)
    table = np.zeros((3, n + 1))
    phase = service.alpha
    for k in range(n + 1):
        time = phase @ between
        table[:, k] = time @ service.exits, rate * time.sum(), rate * (phase @ remaining)
        phase = rate * time
        if phase.sum() < _TINY:
            break
    return Counts(*table)


def _quadrature(law: Any, mean: float, rate: float, n: int) -> tuple[Array, Array, float]:
    """Points and weights that stand for a law, and the part of its mean beyond the last point."""
    low, high = map(float, law.support())
    # A Poisson term of mean t is about sqrt(t) wide. Past `reach`, none falls on 0, ..., n.
    reach = n + 40 * math.sqrt(n) + 1600
    # The density may be infinite at an end, so a sliver there is taken as a single point.
    first = max(low * (1 + 2.0**-33), 1e-18 * min(mean, 1 / rate))
    last = min(high * (1 - 2.0**-33), 1e80 * max(mean, reach / rate), 1e300 / max(rate, 1))
    steps = np.ldexp(mean, np.arange(-400, 620))
    levels = np.array([1e-12, 1e-6, 1e-3, 0.1, 0.5])  # so that no narrow peak is missed
    marks = [low + steps, high - steps, np.arange(reach**0.5 + 1) ** 2 / rate, [first, last]]
    edges = np.unique(np.concatenate([*marks, law.ppf(levels), law.isf(levels)]))
    x, weights = _panels(law, edges[(edges >= first) & (edges <= last)])
    x = np.append(x, [(low + first) / 2, last])
    weights = np.append(weights, [law.cdf(first), law.sf(last) if high < 2 * last else 0.0])
    # A tail barely lighter than 1/x keeps some of its mean beyond any float.
    unfinished = high > 2 * last and law.pdf(last) * last * last > 1e-17 * mean
    far_mean = mean - x @ weights if unfinished else 0.0
    if not (abs(weights.sum() - 1) < 1e-6 and abs((x @ weights + far_mean) / mean - 1) < 1e-6):
        raise ValueError("service must have a density that integrates to 1 and to its stated mean")
    return x, weights / weights.sum(), max(float(far_mean), 0.0)


def _panels(law: Any, edges: Array) -> tuple[Array, Array]:
    """Lobatto's rule on each panel, halved until the panel's own mass has settled.

    The rule includes the ends of a panel, so a jump in the density cannot hide there.
    """
    inner, inner_weights = roots_jacobi(_POINTS - 2, 1, 1)
    end = 2 / (_POINTS * (_POINTS - 1))
    nodes = np.r_[0, (inner + 1) / 2, 1]
    shares = np.r_[end, inner_weights / (1 - inner**2), end] / 2
    # The first _POINTS nodes cover the whole panel, and the others its two halves.
    nodes, shares = np.r_[nodes, nodes / 2, (nodes + 1) / 2], np.r_[shares, shares / 2, shares / 2]
    left, right = edges[:-1], edges[1:]
    points, weights = [np.empty(0)], [np.empty(0)]
    while len(left):
        width = right - left
        x = left[:, None] + width[:, None] * nodes
        mass = np.nan_to_num(law.pdf(x), posinf=0.0) * width[:, None] * shares
        coarse, fine = mass[:, :_POINTS].sum(axis=1), mass[:, _POINTS:].sum(axis=1)
        tolerance = 1e-12 + 4e-15 * right / width  # the nodes themselves are rounded
        rough = abs(coarse - fine) > tolerance * np.maximum(fine, coarse) + _TINY * (1 + width)
        rough &= rough.sum() <= _MAX_ROUGH
        keep = ~rough & (fine > 0)
        points.append(x[keep, _POINTS:].ravel())
        weights.append(mass[keep, _POINTS:].ravel())
        middle = (left + width / 2)[rough]
        left, right = np.append(left[rough], middle), np.append(middle, right[rough])
    return np.concatenate(points), np.concatenate(weights)


@kernel
def _poisson_mixture(means: Array, weights: Array, n: int) -> tuple[Array, float, float]:
    """P(N = k) up to n, P(N > n) and E(N - n)⁺. Each law is built outwards from its mode."""
    pmf, terms = np.zeros(n + 1), np.empty(2 * n + 10_000)
    tail = excess = 0.0
    for i in range(len(means)):
        t = means[i]
        if t - n > math.sqrt(1500 * t):  # P(N <= n) underflows
            tail += weights[i]
            excess += weights[i] * (t - n)
            continue
        low = high = int(t)
        terms[low] = total = 1.0
        while low > 0 and terms[low] > _TINY:
            terms[low - 1] = terms[low] * (low / t)
            low -= 1
            total += terms[low]
        while terms[high] > _TINY:
            high += 1
            terms[high] = terms[high - 1] * (t / high)
            total += terms[high]
        weight = weights[i] / total
        for k in range(low, min(high, n) + 1):
            pmf[k] += weight * terms[k]
        above = beyond = 0.0
        for k in range(high, max(low - 1, n), -1):
            above += terms[k]
            beyond += terms[k] * (k - n)
        tail += weight * above
        excess += weight * beyond
    return pmf, tail, excess
