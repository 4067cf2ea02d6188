"""The batch queue beside a general sparse solver, which is handed its matrix ready made."""

from functools import partial

import numpy as np
from scipy.sparse.linalg import spsolve

from qlib import BatchStream, PhaseType, batch
from tests.batch.cases import generator, per_class
from tests.benchmarks.harness import Row, cpu_time


def system(capacity):
    """Two bursty streams of four phases with batches of 1 to 20, at load 0.9."""
    shares = np.array([0.4, 0.3, 0.2, 0.1])
    gaps = PhaseType.hyperexponential(shares, 4 * shares * 9 / 10.5)
    streams = [BatchStream(gaps, [0.05] * 20, acceptance=a) for a in ("whole", "partial")]
    return {"streams": streams, "servers": 20, "capacity": capacity, "service_rate": 1.0}


def run():
    case = system(1000)
    ours, solution = cpu_time(lambda: batch.solve(**case))
    Q, states = generator(**case)
    # State 0 is pinned to 1, and its balance equation dropped.
    matrix, first = Q[1:, 1:].T.tocsc(), -Q[[0], 1:].toarray().ravel()
    for beside, ordering in (("", "COLAMD"), (", told to keep the states in order", "NATURAL")):
        theirs, rest = cpu_time(partial(spsolve, matrix, first, permc_spec=ordering))
        error = abs(per_class(np.append(1, rest), states, **case)[0] / solution.loss - 1).max()
        yield Row(
            "Batch queue, 16 phases, batches to 20, K = 1000",
            f"`spsolve` with one state pinned{beside}",
            f"{theirs / ours:.0f} times faster ({1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms);"
            f" losses agree to {error:.0e}",
            "" if beside else "15 times faster",
            None if beside else bool(theirs >= 15 * ours and error < 1e-9),
        )
    large, _ = cpu_time(lambda: batch.solve(**system(10_000)))
    yield Row("The same, K = 10,000", "", f"{large:.3f} s", "About a second", large < 1)
