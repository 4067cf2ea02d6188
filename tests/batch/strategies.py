"""Random systems for the property-based tests."""

import numpy as np
from hypothesis import strategies as st

from qlib import BatchStream, PhaseType


@st.composite
def systems(draw):
    """Small systems with gaps in their laws, unreachable phases, and batches that never fit."""
    servers = draw(st.integers(1, 4))
    capacity = servers + draw(st.integers(0, 8))
    rate = st.floats(-2, 2).map(lambda x: 10**x)
    rate_or_zero = st.just(0.0) | rate

    def weights(size):
        x = np.array(draw(st.lists(rate_or_zero, min_size=size, max_size=size).filter(any)))
        return x / x.sum()

    streams = []
    for _ in range(count := draw(st.integers(1, 3))):
        m = draw(st.integers(1, 2 if count == 3 else 3))
        moves = np.array([[draw(rate_or_zero) * (i != j) for j in range(m)] for i in range(m)])
        T = moves - np.diag(moves.sum(axis=1) + [draw(rate) for _ in range(m)])
        limit = draw(st.none() | st.integers(1, capacity))
        acceptance = draw(st.sampled_from(["partial", "whole"]))
        pmf = weights(draw(st.integers(1, 7)))
        streams.append(BatchStream(PhaseType(weights(m), T), pmf, limit, acceptance))
    return {
        "streams": streams,
        "servers": servers,
        "capacity": capacity,
        "service_rate": draw(rate),
    }
