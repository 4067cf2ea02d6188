"""Gaussian elimination without subtraction, after Grassmann, Taksar and Heyman (GTH).

The diagonal of a generator is minus the sum of the rest of its row. Rebuilding each pivot from
that sum, instead of updating it, leaves only additions, products and quotients of non-negative
numbers. Every entry of the result is then accurate relative to its own size.
"""

import numpy as np

from qlib.numerics.checks import Array
from qlib.numerics.compiled import kernel


@kernel
def stationary(rates: Array) -> Array:
    """The stationary vector of a chain with one closed class. The diagonal is ignored."""
    a = rates.copy()
    m = len(a)
    root = m - 1
    for k in range(m - 1):
        leaving = 0.0
        for j in range(k + 1, m):
            leaving += a[k, j]
        if leaving == 0:  # state k closes the recurrent class: the states after it are transient
            root = k
            break
        for i in range(k + 1, m):
            a[i, k] /= leaving
            for j in range(k + 1, m):
                a[i, j] += a[i, k] * a[k, j]
    x = np.zeros(m)
    x[root] = total = 1.0
    for k in range(root - 1, -1, -1):
        for i in range(k + 1, root + 1):
            x[k] += x[i] * a[i, k]
        total += x[k]
    for k in range(m):
        x[k] /= total
    return x


@kernel
def sojourn(rates: Array, exits: Array) -> Array:
    """The mean time in each state before leaving, by starting state: the inverse of ``-T``.

    ``T`` has the off-diagonal entries of ``rates`` and row sums ``-exits``.
    """
    a = rates.copy()
    slack = exits.copy()
    m = len(a)
    x = np.zeros((m, m))
    for k in range(m):
        x[k, k] = 1.0
    for k in range(m):
        pivot = slack[k]
        for j in range(k + 1, m):
            pivot += a[k, j]
        slack[k] /= pivot
        for j in range(k + 1, m):
            a[k, j] /= pivot
        for j in range(k + 1):
            x[k, j] /= pivot
        for i in range(k + 1, m):
            weight = a[i, k]
            slack[i] += weight * slack[k]
            for j in range(k + 1, m):
                a[i, j] += weight * a[k, j]
            for j in range(k + 1):
                x[i, j] += weight * x[k, j]
    for k in range(m - 2, -1, -1):
        for i in range(k + 1, m):
            weight = a[k, i]
            for j in range(m):
                x[k, j] += weight * x[i, j]
    return x


def reaches(rates: Array) -> np.ndarray:
    """Entry (i, j) says whether state j can be reached from state i."""
    closure = (rates > 0) | np.eye(len(rates), dtype=bool)
    for _ in range(len(rates).bit_length()):
        closure = closure.astype(float) @ closure > 0
    return closure
