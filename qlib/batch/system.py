"""A batch queue whose description has been checked, as all the solvers take it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qlib.models.batch_stream import BatchStream
from qlib.numerics import checks

MAX_CAPACITY = 1_000_000
MAX_STREAMS = 1_000
#: How many times faster or slower than a service a phase may be.
MAX_SPEED = 1e100

Streams = BatchStream | Sequence[BatchStream]


@dataclass(frozen=True)
class System:
    """Streams of batches offered to ``servers`` exponential servers and one FIFO queue."""

    streams: tuple[BatchStream, ...]
    servers: int
    capacity: int
    service_rate: float

    @classmethod
    def checked(cls, streams: Streams, servers: int, capacity: int, service_rate: float) -> Self:
        """The system that a user described, or a ``ValueError`` that says what is wrong."""
        streams = [streams] if isinstance(streams, BatchStream) else streams
        checks.instance("streams", streams, list, tuple)
        checks.whole("the number of streams", len(streams), at_least=1, at_most=MAX_STREAMS)
        servers = checks.whole("servers", servers, at_least=1, at_most=MAX_CAPACITY)
        capacity = checks.whole("capacity", capacity, at_least=1, at_most=MAX_CAPACITY)
        if capacity < servers:
            allowed = f"at least the {servers:,} servers, since it counts the calls in service"
            raise checks.refuse("capacity", capacity, allowed)
        service_rate = checks.real("service_rate", service_rate, at_least=1e-300, at_most=1e300)
        for i, stream in enumerate(streams):
            checks.instance(f"streams[{i}]", stream, BatchStream)
            if (stream.limit or 0) > capacity:
                allowed = f"at most the capacity, {capacity:,}"
                raise checks.refuse(f"streams[{i}].limit", stream.limit, allowed)
            rates = -stream.interarrival.T.diagonal()
            for rate in (float(rates.min()), float(rates.max())):
                name = f"the rate of a phase of streams[{i}] over service_rate"
                checks.real(name, rate / service_rate, at_least=1 / MAX_SPEED, at_most=MAX_SPEED)
        return cls(tuple(streams), servers, capacity, service_rate)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of phases of each stream."""
        return tuple(stream.interarrival.phases for stream in self.streams)

    @property
    def phases(self) -> int:
        """The number of joint phases."""
        return math.prod(self.shape)

    @property
    def busy(self) -> np.ndarray:
        """The number of busy servers at each level."""
        return np.minimum(np.arange(self.capacity + 1), self.servers)

    def limit(self, i: int) -> int:
        """The level up to which stream i may fill the system."""
        return self.streams[i].limit or self.capacity

    def room(self, i: int) -> np.ndarray:
        """The places open to stream i at each level."""
        return np.maximum(self.limit(i) - np.arange(self.capacity + 1), 0)

    def lift(self, i: int, matrix: Any) -> np.ndarray:
        """A matrix on stream i's phases as one on the joint phases: I ⊗ matrix ⊗ I."""
        before, after = math.prod(self.shape[:i]), math.prod(self.shape[i + 1 :])
        eye = np.eye(before, dtype=matrix.dtype), np.eye(after, dtype=matrix.dtype)
        return np.kron(np.kron(eye[0], matrix), eye[1])
