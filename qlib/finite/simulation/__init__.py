"""The loss of one server with a finite buffer, by simulation."""

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from qlib.finite.simulation.crude import crude
from qlib.finite.simulation.streams import Service, Traffic
from qlib.finite.simulation.tilted import tilted
from qlib.models.branching import BranchingPoisson
from qlib.models.laws import Deterministic, Exponential, Gamma, Pareto
from qlib.models.markov import MAP
from qlib.models.phase_type import PhaseType
from qlib.numerics import checks
from qlib.numerics.checks import Seed
from qlib.numerics.estimate import Estimate

MAX_CAPACITY = 1_000_000
MAX_CAPACITIES = 1000
MIN_PACKETS, MAX_PACKETS = 100, 10**12

_METHODS = {"crude": crude, "tilted": tilted}


@overload
def simulate(
    traffic: Traffic,
    service: Service,
    capacity: int,
    *,
    method: str = ...,
    packets: float = ...,
    rng: Seed = ...,
) -> Estimate: ...
@overload
def simulate(
    traffic: Traffic,
    service: Service,
    capacity: Sequence[int] | NDArray[Any],
    *,
    method: str = ...,
    packets: float = ...,
    rng: Seed = ...,
) -> list[Estimate]: ...
def simulate(
    traffic: Traffic,
    service: Service,
    capacity: Any,
    *,
    method: str = "crude",
    packets: float = 10_000_000,
    rng: Seed = None,
) -> Estimate | list[Estimate]:
    """Estimate the long-run share of packets that find the buffer full."""
    checks.instance("traffic", traffic, MAP, BranchingPoisson)
    checks.instance("service", service, Deterministic, Exponential, Gamma, Pareto, PhaseType)
    checks.real("the load, traffic.rate * service.mean,", traffic.rate * service.mean,
                at_least=1e-12, at_most=1e12)  # fmt: skip
    several = isinstance(capacity, list | tuple | range) or np.ndim(capacity) > 0
    if several:
        checks.whole("the length of capacity", len(capacity), at_least=1, at_most=MAX_CAPACITIES)
    capacities = [
        checks.whole("capacity", each, at_least=1, at_most=MAX_CAPACITY)
        for each in (capacity if several else [capacity])
    ]
    run = _METHODS[checks.choice("method", method, _METHODS)]
    budget = checks.whole("packets", packets, at_least=MIN_PACKETS, at_most=MAX_PACKETS)
    estimates = run(traffic, service, capacities, budget, checks.generator(rng))
    return estimates if several else estimates[0]
