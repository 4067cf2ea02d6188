"""Okazaki's fit: three two-state sources whose variance matches the traffic's near t*."""

import math

import numpy as np

from qlib.fit.scale import Traffic, headroom, longest_window, time_scale
from qlib.models.markov import MAP
from qlib.numerics import checks
from qlib.numerics.checks import Array, Seed
from qlib.numerics.compiled import kernel

_MAX_EVALUATIONS, _TOLERANCE = 5000, 1e-10  # of one run of the simplex method
_MAX_DRAWS = 100  # of starting points, for one fit that ends with positive rates


def okazaki(
    traffic: Traffic,
    service_time: float,
    capacity: int,
    *,
    starts: int = 25,
    width: float = 1.1,
    points: int = 20,
    switching: float = 1.0,
    rng: Seed = None,
) -> list[MAP]:
    """Okazaki's fits: an MMPP of eight phases from each random start. Prefer `mmpp`.

    Nelder and Mead's method minimises the squared relative error of `headroom`, plus the paper's
    three penalties: for a negative rate, for more headroom than the traffic has, and for another
    load. The paper's estimate is the mean loss of the fits. Their rates differ from the
    traffic's, since the last penalty is weak.

    The paper leaves the next three choices open.

    Args:
        traffic: A `BranchingPoisson`, a `MAP` or a `Trace`.
        service_time: The constant time to send a packet.
        capacity: The most packets in the system, at least 2.
        starts: The number of fits, at most 10,000.
        width: The fit uses windows whose headroom is below ``width`` times the least.
        points: The number of such windows.
        switching: A start draws its switching rates log-uniformly, within a factor of 10 of
            ``switching`` / t*. Its arrival rates are uniform, with the right mean.
        rng: A seed or a generator.

    Example:
        >>> import qlib
        >>> traffic = qlib.BranchingPoisson(0.8, 3.0, qlib.DiscretePareto(1.4, 7))
        >>> [fit.phases for fit in okazaki(traffic, 1.0, 26, starts=2, rng=1)]
        [8, 8]
    """
    capacity = checks.whole("capacity", capacity, at_least=2)
    starts = checks.whole("starts", starts, at_least=1, at_most=10_000)
    switching = checks.real("switching", switching, at_least=1e-6, at_most=1e6)
    generator = checks.generator(rng)
    t = sample_windows(traffic, service_time, capacity, width, points)
    h = float(service_time)  # the penalties have no unit only if time counts services
    load, target = traffic.rate * h, headroom(traffic, h, capacity, t)
    pace = switching * h / time_scale(traffic, h, capacity)

    def fit() -> MAP:
        for _ in range(_MAX_DRAWS):
            a = pace * 10 ** generator.uniform(-1, 1, 6)
            b = generator.uniform(0, 2 * load / 3, 6)
            x = _nelder_mead(np.append(a, b), t / h, target, load, capacity - 1.0) / h
            if (x > 0).all():
                one, two, three = (MAP.mmpp2(*x[[k, k + 1, k + 6, k + 7]]) for k in (0, 2, 4))
                return one + two + three
        raise ValueError("Okazaki's method found no MMPP with positive rates for this traffic")

    return [fit() for _ in range(starts)]


def sample_windows(
    traffic: Traffic, service_time: float, capacity: int, width: float = 1.1, points: int = 20
) -> Array:
    """The windows that the fit uses: evenly spread in log t, within a factor of 100 of t*."""
    width = checks.real("width", width, above=1)
    points = checks.whole("points", points, at_least=1, at_most=200)
    best = time_scale(traffic, service_time, capacity)
    t = best * 10.0 ** (np.arange(-200, 201) / 100)
    t = t[t <= longest_window(traffic, best)]
    f = headroom(traffic, service_time, capacity, t)
    near = t[f < width * f.min()]
    return near[((np.arange(points) + 0.5) * len(near) / points).astype(int)]


@kernel
def _objective(x: Array, t: Array, target: Array, load: float, room: float) -> float:
    """The paper's g + h + q + r. ``x`` holds three pairs (α, β), then three pairs (λ₁, λ₂)."""
    total = rate = 0.0
    for j in range(12):
        if x[j] < 0 or (x[j] == 0 and j < 6):
            total += math.exp(-x[j])
    for k in range(0, 6, 2):
        rate += (x[k + 1] * x[k + 6] + x[k] * x[k + 7]) / (x[k] + x[k + 1])
    for i in range(len(t)):
        variance = rate * t[i]
        for k in range(0, 6, 2):
            s = x[k] + x[k + 1]
            burst = 2 * x[k] * x[k + 1] * (x[k + 7] - x[k + 6]) ** 2 / s**4
            variance += burst * (s * t[i] + math.expm1(-s * t[i]))
        error = (room + (1 - rate) * t[i]) / math.sqrt(variance) - target[i]
        total += (error / target[i]) ** 2 + max(error, 0.0)
    total += math.exp((rate - load) ** 2)
    return math.inf if math.isnan(total) else total


@kernel
def _nelder_mead(start: Array, t: Array, target: Array, load: float, room: float) -> Array:
    """The simplex method, compiled together with its objective: the book needs 1,000 runs."""
    n = len(start)
    simplex, values = np.empty((n + 1, n)), np.empty(n + 1)
    for i in range(n + 1):
        for j in range(n):
            simplex[i, j] = start[j] * (1.5 if i == j else 1.0)
        values[i] = _objective(simplex[i], t, target, load, room)
    trial = np.empty(n)

    def attempt(worst: int, step: float) -> float:
        """Try the worst vertex at ``step`` times its offset from the centre of the others."""
        for j in range(n):
            centre = (simplex[:, j].sum() - simplex[worst, j]) / n
            trial[j] = centre + step * (simplex[worst, j] - centre)
        value = _objective(trial, t, target, load, room)
        if value < values[worst]:
            values[worst] = value
            for j in range(n):
                simplex[worst, j] = trial[j]
        return value

    for _ in range(_MAX_EVALUATIONS // 2):
        best, worst = int(values.argmin()), int(values.argmax())
        lowest, second = values[best], values[best]
        if values[worst] - lowest <= _TOLERANCE * lowest:
            break
        for i in range(n + 1):
            second = second if i == worst else max(second, values[i])
        reflected = attempt(worst, -1.0)
        before = values[worst]
        if reflected <= lowest:
            attempt(worst, 2.0)
        elif reflected >= second and attempt(worst, 0.5) >= before:
            for i in range(n + 1):
                for j in range(n):
                    simplex[i, j] = (simplex[i, j] + simplex[best, j]) / 2
                values[i] = _objective(simplex[i], t, target, load, room)
    return simplex[values.argmin()]
