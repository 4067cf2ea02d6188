"""Bounds on the tails of the backlog, the delay and the output of the through flows."""

import math
from dataclasses import dataclass

import numpy as np

from qlib.models.token_bucket import MAX_AMOUNT, TokenBucket
from qlib.netcalc import chernoff
from qlib.netcalc.link import MAX_HORIZON, Link
from qlib.netcalc.mgf import MAX_WINDOW
from qlib.netcalc.takada import single_theta
from qlib.numerics import checks
from qlib.numerics.checks import Array
from qlib.numerics.compiled import thread_map

#: The longest horizon for the methods that visit every pair of instants within it.
MAX_PAIR_HORIZON = 5_000

MODES = {"joint": chernoff.JOINT, "classic": chernoff.CLASSIC, "total": chernoff.TOTAL}
METHODS = (*MODES, "takada", "takada-joint")


@dataclass(frozen=True)
class Bound:
    """An upper bound on a probability, which holds in every slot for any conforming flows.

    Attributes:
        exponent: The least Chernoff exponent of a term; infinite if the event is impossible.
            With many flows, exp(−exponent) is the bound's leading factor.
        log_sum: The logarithm of the sum of the terms' bounds. It never underflows.
        terms: The number of terms that the worst case does not rule out.
    """

    exponent: float
    log_sum: float
    terms: int

    @property
    def probability(self) -> float:
        """The bound itself, which is the sum over the terms or 1, whichever is less."""
        return math.exp(min(self.log_sum, 0.0))


IMPOSSIBLE = Bound(math.inf, -math.inf, 0)


def backlog_bound(
    rate: float,
    through: TokenBucket,
    cross: TokenBucket | None,
    backlog: float,
    *,
    method: str = "joint",
) -> Bound:
    """A bound on the probability that the through flows' backlog exceeds ``backlog``.

    By Takada's Lemma 1 the backlog is the largest of many terms, one for each pair of past
    instants, and each term is the lesser of two sums. Chernoff's inequality bounds each term, and
    the bounds are added in logarithms, so that any number of flows will do.

    Args:
        rate: What the link serves in a slot.
        through: The flows whose backlog is wanted. They go last within a slot.
        cross: The other flows, or ``None``.
        backlog: The level, at the end of a slot.
        method: ``"joint"`` tilts both sums of a term together, as in Takada's Theorem 1.
            ``"classic"`` takes the better of the two alone, and is never tighter.
            ``"total"`` bounds the backlog of all the flows, which has far fewer terms: it is the
            quickest, and the one to use with no cross traffic. ``"takada"`` is the paper's
            section 2.3, corrected, with one θ for all terms and its (9) for their sum.
            ``"takada-joint"`` is that with Theorem 1.

    Example:
        >>> flows = TokenBucket(count=40, peak=3, rate=1, burst=14)
        >>> bound = backlog_bound(96, flows, flows, 230.3)
        >>> f"{bound.probability:.4e}", round(bound.exponent, 4)
        ('1.6366e-04', 11.8376)
    """
    link = Link.checked(rate, through, cross)
    x = checks.real("backlog", backlog, at_least=0)
    horizon = link.horizon_within(horizon_limit(method))
    if x >= link.worst(horizon, total=method == "total"):
        return IMPOSSIBLE
    return tail(link, x, method, horizon)


def delay_bound(rate: float, through: TokenBucket, cross: TokenBucket | None, delay: int) -> Bound:
    """A bound on the probability that a slot's last through bit waits over ``delay`` more slots.

    That bit is behind the whole backlog Q, so it waits ⌈Q / rate⌉ slots. No minimum is involved.
    """
    slots = checks.whole("delay", delay, at_least=0, at_most=MAX_AMOUNT)
    level = Link.checked(rate, through, cross).rate * slots
    return backlog_bound(rate, through, cross, level, method="total")


def output_bound(
    rate: float,
    through: TokenBucket,
    cross: TokenBucket | None,
    window: int,
    amount: float,
    *,
    method: str = "joint",
) -> Bound:
    """A bound on the probability that over ``amount`` of through data leaves in ``window`` slots.

    What leaves is at most the backlog at the start plus what then arrives, so the terms are those
    of `backlog_bound` with longer windows. ``method`` is "joint", "classic" or "total". The
    flows that leave are no longer independent, so they cannot be fed to a second link's bound.
    """
    link = Link.checked(rate, through, cross)
    window = checks.whole("window", window, at_least=1, at_most=MAX_WINDOW)
    x = checks.real("amount", amount, at_least=0)
    horizon = link.horizon_within(horizon_limit(checks.choice("method", method, MODES)))
    return IMPOSSIBLE if x >= link.rate * window else tail(link, x, method, horizon, window)


def horizon_limit(method: str) -> int:
    """The longest horizon that a method takes."""
    return MAX_HORIZON if checks.choice("method", method, METHODS) == "total" else MAX_PAIR_HORIZON


def sample(link: Link, x: float, method: str, horizon: int, window: int = 0) -> Bound:
    """The sum over a thin sample of the terms: quick, and never more than the whole sum."""
    mode = MODES.get(method, chernoff.JOINT)
    lengths = np.unique(np.geomspace(1, horizon, 40).astype(np.int64))
    most = 1 if method == "total" else 12
    return _add(chernoff.exponents(link.numbers, x, window, mode, lengths, most, math.inf))


def tail(link: Link, x: float, method: str, horizon: int, window: int = 0) -> Bound:
    """The bound for arguments that are already checked."""
    # Terms this far below the largest are rounded up. Together they add under 1e-9 of the sum.
    enough = sample(link, x, method, horizon, window).exponent + 21 + 2 * math.log(horizon)
    if method not in MODES:
        enough = -1.0  # the terms are only counted
    mode, most = MODES.get(method, chernoff.CLASSIC), 1 if method == "total" else horizon
    lengths = np.arange(0 if window else 1, horizon + 1, dtype=np.int64)
    parts = thread_map(
        lambda part: _add(chernoff.exponents(link.numbers, x, window, mode, part, most, enough)),
        np.array_split(lengths, 1 + horizon * most // 50_000),
    )
    terms = sum(part.terms for part in parts)
    if terms and method not in MODES:
        exponent = single_theta(link, x, horizon, joint=method == "takada-joint")
        return Bound(exponent, math.log(terms) - exponent, terms)
    log_sum = float(np.logaddexp.reduce([part.log_sum for part in parts]))
    return Bound(min(part.exponent for part in parts), log_sum, terms)


def _add(exponents: Array) -> Bound:
    if exponents.size == 0:
        return IMPOSSIBLE
    least = float(exponents.min())
    return Bound(least, math.log(np.exp(least - exponents).sum()) - least, exponents.size)
