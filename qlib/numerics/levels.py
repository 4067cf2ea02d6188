r"""The stationary distribution of a chain on levels that falls one level at a time.

States are pairs (level, phase). With :math:`A_{n,k}` the block of rates from level n to level k,

1. downwards, :math:`U_n = \sum_{k \ge n} A_{n,k} G_k \cdots G_{n+1}` holds the returns to level n
   from above, :math:`N_n = (-U_n)^{-1}` the time spent there before the chain first falls below
   it, and :math:`G_n = N_n A_{n,n-1}` the phase in which it does;
2. level 0 is stationary for :math:`U_0`;
3. upwards, :math:`p_n = \sum_{k \ge n} (\text{flow into } k \text{ from below } n)\,
   G_k \cdots G_{n+1} N_n`.

Inverses are taken by GTH, so nothing is ever subtracted. Diagonals are never read, and the blocks
may equally hold the transition probabilities of a chain in discrete time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qlib.numerics.checks import Array
from qlib.numerics.compiled import kernel
from qlib.numerics.gth import sojourn, stationary

Table: TypeAlias = NDArray[np.int32]

#: The most levels times phases squared. Two arrays of that many floats take 640 MB.
MAX_ENTRIES = 40_000_000

_STAY, _FIRST, _REACH, _LAST = range(4)
_SETTLED = 2.0**-50  # four units in the last place: no more than one more step's rounding


class Jumps(NamedTuple):
    """One family of moves that do not fall, as positions in a stack of blocks.

    Each field holds an integer for each level, or one for all. From a level, the family moves
    within the level by block ``stay``, up ``k < reach`` levels by block ``first + k - 1``, and up
    ``reach`` levels by block ``last``. With ``reach`` 0 it only stays, and with a
    negative ``stay`` it never does.
    """

    stay: ArrayLike
    first: ArrayLike
    reach: ArrayLike
    last: ArrayLike


def solve_levels(blocks: Array, jumps: Sequence[Jumps], down: Array, down_rates: Array) -> Array:
    """Stationary probabilities, by level and phase.

    Args:
        blocks: A stack of non-negative square matrices.
        jumps: The families of moves, whose rates add. None may pass the top level.
        down: The chain falls from level n by the block ``down_rates[n] * down``.
        down_rates: One factor for each level; that of level 0 is not used.
    """
    return normalise(*solve_scaled(blocks, jumps, down, down_rates))


def solve_scaled(
    blocks: Array, jumps: Sequence[Jumps], down: Array, down_rates: Array
) -> tuple[Array, NDArray[np.int64]]:
    """As `solve_levels`, but level n is ``p[n] * 2**exponent[n]`` times a common factor.

    No level underflows in this form, so one can still condition on the rarest of them.
    """
    levels = len(down_rates)
    table = np.empty((levels, len(jumps), 4), dtype=np.int32)
    for family, fields in enumerate(jumps):
        for column, field in enumerate(fields):
            table[:, family, column] = field
    blocks, down, down_rates = (
        np.require(x, np.float64, ["C", "W"]) for x in (blocks, down, down_rates)
    )
    G, N, slot, bottom = _descend(blocks, table, down, down_rates)
    return _ascend(blocks, table, G, N, slot, stationary(bottom))


def normalise(weights: Array, exponent: NDArray[np.int64]) -> Array:
    """Probabilities proportional to ``weights[n] * 2**exponent[n]``."""
    with np.errstate(under="ignore"):
        p = np.ldexp(weights.T, exponent - exponent.max()).T
        return p / p.sum()


@kernel
def multiply(a: Array, b: Array, out: Array) -> None:
    """``out = a @ b``, in plain loops where the call to BLAS would cost more than the work."""
    m = len(b)
    if m > 4:
        np.dot(a, b, out)
        return
    for i in range(len(a)):
        for j in range(m):
            total = 0.0
            for k in range(m):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@kernel
def _block(table: Table, n: int, family: int, k: int) -> int:
    """The block by which a family moves up k levels from level n, or -1."""
    reach = table[n, family, _REACH]
    if k == 0:
        return table[n, family, _STAY]
    if k < reach:
        return table[n, family, _FIRST] + k - 1
    return table[n, family, _LAST] if k == reach else -1


@kernel
def _reach(table: Table, n: int) -> int:
    longest = 0
    for family in range(table.shape[1]):
        longest = max(longest, table[n, family, _REACH])
    return longest


@kernel
def _same_moves(table: Table, down_rates: Array, n: int) -> bool:
    """Whether level n moves as the level above it does."""
    for family in range(table.shape[1]):
        for column in range(4):
            if table[n, family, column] != table[n + 1, family, column]:
                return False
    return down_rates[n] == down_rates[n + 1]


@kernel
def _close(a: Array, b: Array) -> bool:
    for i in range(len(a)):
        for j in range(len(a)):
            if abs(a[i, j] - b[i, j]) > _SETTLED * b[i, j]:
                return False
    return True


@kernel
def _descend(
    blocks: Array, table: Table, down: Array, down_rates: Array
) -> tuple[Array, Array, Table, Array]:
    """Step 1. Level n's matrices are ``G[slot[n]]`` and ``N[slot[n]]``; also returns U_0."""
    levels, m = len(table), len(down)
    G, N = np.empty((levels, m, m)), np.empty((levels, m, m))
    slot = np.zeros(levels, dtype=np.int32)
    U, spare, exits = np.empty((m, m)), np.empty((m, m)), np.empty(m)
    used = steady = 0  # `steady` counts the levels just above whose G has stopped changing
    for n in range(levels - 1, -1, -1):
        reach = _reach(table, n)
        if n > 0 and steady > reach and _same_moves(table, down_rates, n):
            slot[n] = slot[n + 1]  # the same blocks and the same G above give the same G again
            continue
        U.fill(0.0)
        for k in range(reach if m > 1 else -1, -1, -1):  # Horner; one phase has no off-diagonal
            for family in range(table.shape[1]):
                b = _block(table, n, family, k)
                if b >= 0:
                    for i in range(m):
                        for j in range(m):
                            U[i, j] += blocks[b, i, j]
            if k > 0:
                multiply(U, G[slot[n + k]], spare)
                U, spare = spare, U
        if n == 0:
            break
        for i in range(m):
            exits[i] = 0.0
            for j in range(m):
                spare[i, j] = down_rates[n] * down[i, j]
                exits[i] += spare[i, j]
        times = sojourn(U, exits)
        multiply(times, spare, G[used])
        for i in range(m):
            for j in range(m):
                N[used, i, j] = times[i, j]
        steady = steady + 1 if used > 0 and _close(G[used], G[used - 1]) else 0
        slot[n] = used
        used += 1
    return G, N, slot, U


@kernel
def _ascend(
    blocks: Array, table: Table, G: Array, N: Array, slot: Table, bottom: Array
) -> tuple[Array, NDArray[np.int64]]:
    """Step 3. Level n's probabilities are ``p[n] * 2**exponent[n]``, up to a common factor."""
    levels, m = len(table), len(bottom)
    p, inflow = np.zeros((levels, m)), np.zeros((levels, m))
    exponent = np.zeros(levels, dtype=np.int64)
    returning = np.empty(m)
    for j in range(m):
        p[0, j] = bottom[j]
    highest = 0
    for n in range(1, levels):
        for family in range(table.shape[1]):
            for k in range(1, table[n - 1, family, _REACH] + 1):
                b = _block(table, n - 1, family, k)
                for i in range(m):
                    weight = p[n - 1, i]
                    for j in range(m):
                        inflow[n - 1 + k, j] += weight * blocks[b, i, j]
        highest = max(highest, n - 1 + _reach(table, n - 1))
        returning.fill(0.0)
        for k in range(highest, n - 1, -1):
            for j in range(m):
                p[n, j] = returning[j] + inflow[k, j]
                returning[j] = 0.0
            step, s = (G if k > n else N), slot[k]
            for i in range(m):
                weight = p[n, i]
                for j in range(m):
                    returning[j] += weight * step[s, i, j]
        total = 0.0
        for j in range(m):
            total += returning[j]
        # Powers of two rescale exactly, and keep 1e5 levels of growth or decay in range.
        shift = max(math.frexp(total)[1], -1000)
        scale = math.ldexp(1.0, -shift)
        exponent[n] = exponent[n - 1] + shift
        for j in range(m):
            p[n, j] = returning[j] * scale
        for k in range(n + 1, highest + 1):
            for j in range(m):
                inflow[k, j] *= scale
    return p, exponent
