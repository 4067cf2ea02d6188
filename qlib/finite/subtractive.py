"""Okazaki's route to the loss of MMPP/D/1/K, with its misprints mended and nothing else changed."""

import warnings

import numpy as np

from qlib.finite.blocks import require_feasible, service_blocks
from qlib.models.laws import Deterministic
from qlib.models.markov import MAP
from qlib.numerics import checks, gth
from qlib.numerics.checks import Array


def okazaki(traffic: MAP, service_time: float, capacity: int) -> float:
    """The loss by Okazaki's Lemma 1, Theorem 3 and equations 1 to 3. Prefer `solve`.

    Equation 2 subtracts the carried share from 1, so a loss below about 1e-15 is rounding
    noise. Below 1e-12 a ``RuntimeWarning`` says so, and a negative result is returned as 0.
    The capacity runs from 2 to 500, and the load up to 10.
    """
    checks.instance("traffic", traffic, MAP)
    h = checks.real("service_time", service_time, above=0, at_most=10 / traffic.rate)
    capacity = checks.whole("capacity", capacity, at_least=2, at_most=500)
    require_feasible(capacity**2, traffic.phases, f"a capacity of {capacity}")
    A = service_blocks(traffic, Deterministic(h), capacity).arrivals  # Lemma 1
    x = after_departures(A, np.linalg.solve(-traffic.C, traffic.D))  # Theorem 3
    idle = x[0] @ np.linalg.solve(-traffic.C, np.ones(traffic.phases))
    empty = idle / (h + idle)  # equation 3
    loss = float(1 - (1 - empty) / (traffic.rate * h))  # equations 1 and 2
    if loss < 1e-12:
        message = f"Okazaki's equation 2 gave {loss:.1e}, which has few or no correct digits"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return max(loss, 0.0)


def after_departures(A: Array, first_arrival: Array) -> Array:
    """Theorem 3: the vectors x_0, ..., x_N from the blocks A_0, ..., A_N and the rest of A."""
    N, m = len(A) - 2, len(A[0])
    at_least = A.sum(axis=0) - (np.cumsum(A, axis=0) - A)
    # Row i of `T` holds the moves out of level i, in the columns of the levels that they reach.
    T = np.zeros((N + 1, N + 1, m, m))
    T[0] = first_arrival @ np.concatenate([A[:N], at_least[N : N + 1]])
    for i in range(1, N + 1):
        T[i, i - 1 :] = np.concatenate([A[: N - i + 1], at_least[N - i + 1 : N - i + 2]])
    # Folding column k into column k - 1 by G_k turns the entries into B'_k and A'_{m,k}.
    for k in range(N, 0, -1):
        T[:k, k - 1] += T[:k, k] @ np.linalg.solve(np.eye(m) - T[k, k], A[0])
    x = np.zeros((N + 1, m))
    x[0] = gth.stationary(T[0, 0].clip(0))
    for k in range(1, N + 1):
        x[k] = np.linalg.solve((np.eye(m) - T[k, k]).T, np.einsum("ni,nij->j", x[:k], T[:k, k]))
        x[: k + 1] /= x[: k + 1].sum()
    return x
