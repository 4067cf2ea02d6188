"""The 40 points of Okazaki's experiments, for the pages that share them.

All the paper's fits take a few seconds, so each page computes its own and nothing is cached.
"""

from typing import Any

import numpy as np

import qlib
from qlib.numerics.checks import Array

#: The load and the spacing of each of the paper's figures of loss. A service takes 1.
FIGURES = {6: (0.8, 3.0), 7: (0.8, 10.0), 8: (0.8, 50.0), 9: (0.8, 100.0), 10: (0.95, 100.0)}

#: The paper's buffer sizes N, plus one for the packet in service.
CAPACITIES = (3, 6, 8, 11, 26, 51, 76, 101)


def traffic(load: float, spacing: float, cap: int | None = None) -> qlib.BranchingPoisson:
    """The paper's traffic."""
    return qlib.BranchingPoisson(load, spacing, qlib.DiscretePareto(shape=1.4, shift=7, cap=cap))


def fitted_losses(
    load: float, spacing: float, capacity: int, seed: int, **options: Any
) -> tuple[Array, Array]:
    """The loss and the load of each of `qlib.fit.okazaki`'s fits. Its estimate is the mean loss.

    A point has the same random starts on every page, and other starts than its neighbours.
    """
    rng = np.random.default_rng([seed, capacity, round(1000 * load), round(1000 * spacing)])
    fits = qlib.fit.okazaki(traffic(load, spacing), 1.0, capacity, rng=rng, **options)
    losses = [qlib.finite.solve(fit, qlib.Deterministic(1.0), capacity).loss for fit in fits]
    return np.array(losses), np.array([fit.rate for fit in fits])
