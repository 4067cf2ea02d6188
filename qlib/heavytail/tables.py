"""A service law as the kernels see it, with its mean as the unit of time.

The kernels need the tail of the service time X, and of the part of a service that an arrival
finds still to do, whose density is P(X > x). Pareto's law has both in closed form. Any other
is tabulated by its cumulative hazard, minus the logarithm of the tail, to about five digits.
"""

import math
import warnings
from typing import Any

import numpy as np
from scipy.linalg import expm
from scipy.special import exprel

from qlib.models.counts import frozen, mean_of
from qlib.models.laws import Deterministic, Exponential, Pareto
from qlib.models.phase_type import PhaseType
from qlib.numerics.checks import Array
from qlib.numerics.compiled import kernel
from qlib.numerics.sums import sums_from

#: The rows of a table: times, and the cumulative hazards of a whole and of a remaining service.
TIME, WHOLE, REMAINING = range(3)

_STEPS = 128  # equal steps from one power of two to the next
_OCTAVES = 2.0 ** np.arange(-40, 100)
_GRID = np.outer(_OCTAVES, 1 + np.arange(_STEPS) / _STEPS).ravel()
_TINY = 1e-300


def tabulate(service: Any) -> tuple[float, Array]:
    """The shape of a Pareto law and no table, or a shape of 0 and the table of another law."""
    if isinstance(service, Pareto):
        return service.shape, np.empty((3, 0))
    with warnings.catch_warnings(action="ignore"):  # tails overflow on their way to 0
        x, tail = _tail_on_grid(service)
    x, tail = np.append(0.0, x), np.append(1.0, np.nan_to_num(tail))
    tail = np.minimum.accumulate(np.maximum(tail, _TINY))
    end = np.count_nonzero(tail > _TINY) + 1
    x, tail = x[:end], tail[:end]
    hazard = -np.log(tail)
    areas = np.diff(x) * tail[:-1] * exprel(-np.diff(hazard))
    # A tail that outlasts the grid goes on as the power law that it ends with.
    power = (hazard[-1] - np.interp(x[-1] / 2, x, hazard)) / math.log(2)
    beyond = sums_from(np.append(areas, x[-1] * tail[-1] / max(power - 1, 1e-9)))
    return 0.0, np.array([x, hazard, -np.log(beyond / beyond[0])])


def _tail_on_grid(service: Any) -> tuple[Array, Array]:
    mean = mean_of(service)
    if isinstance(service, Deterministic):
        x = np.append(np.linspace(0, 1, 4097)[1:], 1 + 1e-15)
        return x, (x <= 1).astype(float)
    if isinstance(service, Exponential):
        return _GRID, np.exp(-_GRID)
    if isinstance(service, PhaseType):
        tail, phase = np.zeros((len(_OCTAVES), _STEPS)), service.alpha
        for row, octave in zip(tail, _OCTAVES, strict=True):
            if phase.sum() > _TINY:
                step = expm(service.T * (mean * octave / _STEPS))
                for j in range(_STEPS):
                    row[j], phase = phase.sum(), phase @ step
        return _GRID, tail.ravel()
    law = frozen(service)
    levels = np.append(np.linspace(0, 1, 1025), 1 - 2.0 ** -np.arange(11, 40))
    x = np.union1d(_GRID, law.ppf(levels) / mean)  # quantiles resolve a narrow law
    x = x[(x > 0) & (x <= _GRID[-1])]
    return x, law.sf(x * mean)


@kernel
def _look_up(table: Array, given: int, wanted: int, value: float) -> float:
    low, high = 0, table.shape[1] - 1
    if value >= table[given, high]:
        return math.inf if wanted != TIME else table[TIME, high]
    while high - low > 1:
        middle = (low + high) // 2
        if table[given, middle] <= value:
            low = middle
        else:
            high = middle
    share = (value - table[given, low]) / (table[given, high] - table[given, low])
    return table[wanted, low] + share * (table[wanted, high] - table[wanted, low])


@kernel
def survival(shape: float, table: Array, row: int, x: float) -> float:
    """The probability that a whole or a remaining service exceeds x."""
    if shape == 0:
        return math.exp(-_look_up(table, TIME, row, x))
    minimum = (shape - 1) / shape
    if row == WHOLE:
        return (minimum / x) ** shape if x > minimum else 1.0
    return (minimum / x) ** (shape - 1) / shape if x > minimum else 1 - x


@kernel
def duration(shape: float, table: Array, row: int, hazard: float) -> float:
    """The time with the tail ``exp(-hazard)``. An exponential ``hazard`` makes it a sample."""
    if shape == 0:
        return _look_up(table, row, TIME, hazard)
    minimum = (shape - 1) / shape
    if row == WHOLE:
        return minimum * math.exp(hazard / shape)
    past = hazard - math.log(shape)
    return minimum * math.exp(past / (shape - 1)) if past > 0 else 1 - math.exp(-hazard)
