"""`fit.mmpp` on two long real traces, beside replay and beside the peers' fits.

The traces are not part of the project. ``QLIB_TRACES`` names their folder.
"""

import contextlib
import io
import itertools
import os
import time
import warnings
from operator import attrgetter
from pathlib import Path

import numpy as np

import qlib
from tests.benchmarks.bench_fit import fitted
from tests.benchmarks.harness import Row

FOLDER = Path(os.environ.get("QLIB_TRACES", Path(__file__).parents[3] / "shared" / "traces"))
FILES = {
    "Bellcore": "bellcore-pAug89-interarrivals.txt.gz",
    "DEC": "dec-pkt-1-udp-interarrivals.txt.gz",
}
WHOLE = list(itertools.product([0.5, 0.6, 0.7, 0.8, 0.9], [11, 26, 101, 401]))
PARTS = list(itertools.product([0.55, 0.7, 0.85], [16, 61, 251]))
SHOWN = [(0.5, 26), (0.8, 26), (0.8, 101)]


def replayed(trace, load, capacity):
    return qlib.finite.replay(trace, qlib.Deterministic(load / trace.rate), capacity).loss


def against_replay(work, traces, points):
    results = [
        (truth, *fitted(trace, load / trace.rate, capacity))
        for trace, (load, capacity) in itertools.product(traces, points)
        if (truth := replayed(trace, load, capacity)) >= 1e-4
    ]
    truth, losses, seconds = np.transpose(results)
    factors = np.maximum(losses / truth, truth / losses)
    median, worst = np.median(factors), factors[truth >= 1e-3].max()
    (low, least), (high, most) = points[0], points[-1]
    return Row(
        f"{work}, loads {low} to {high}, K = {least} to {most}: the {len(truth)} points that "
        "lose at least 1e-4",
        "Replay",
        f"Off by a factor of {median:.2f} at the median; at worst {worst:.2f} where replay loses "
        f"at least 1e-3, and {factors.max():.2f} overall; {np.median(seconds):.2f} s a fit",
        "1.15 at the median; 2 at worst from 1e-3",
        median <= 1.15 and worst <= 2,
    )


def kpc():
    from line_solver.lib.kpctoolbox.kpcfit import kpcfit_auto, kpcfit_init

    np.random.seed(0)  # noqa: NPY002 (the only way to seed it)
    return lambda gaps: kpcfit_auto(kpcfit_init(gaps), NumStates=8, MaxRunsAC=3, MaxRunsBC=2)[0]


def most_queue():
    from most_queue.random.map_fit import fit_map_from_trace

    return lambda gaps: attrgetter("D0", "D1")(fit_map_from_trace(gaps))


def over_replay(trace, losses):
    return ", ".join(
        f"{loss / replayed(trace, *point):.3f}" for loss, point in zip(losses, SHOWN, strict=True)
    )


def beside_peers(trace):
    losses, seconds = np.transpose([fitted(trace, load / trace.rate, k) for load, k in SHOWN])
    work = f"Fit to the Bellcore trace; loss over replay at (load, K) = {str(SHOWN)[1:-1]}"
    ours = f"qlib, a model for each point: {over_replay(trace, losses)} in {seconds.sum():.2f} s"
    peers = [("LINE `kpcfit_auto`, 8 states, 3 + 2 restarts", kpc), ("most-queue", most_queue)]
    for name, peer in peers:
        target = "Faster than KPC" if peer is kpc else "Report the errors"
        try:
            with (
                contextlib.redirect_stdout(io.StringIO()),
                warnings.catch_warnings(action="ignore"),
            ):
                fit = peer()
                start = time.process_time()
                C, D = fit(np.diff(trace.times))
                theirs = time.process_time() - start
        except ImportError:
            yield Row(work, f"{name} (not installed)", ours, target, None)
            continue
        model = qlib.MAP(C, D)
        losses = [
            qlib.finite.solve(model, qlib.Deterministic(load / model.rate), k).loss
            for load, k in SHOWN
        ]
        measured = (
            f"{ours}. Peer, one model for all: {over_replay(trace, losses)} in {theirs:.2f} s"
        )
        yield Row(work, name, measured, target, seconds.sum() < theirs if peer is kpc else None)


def run():
    if not all((FOLDER / file).is_file() for file in FILES.values()):
        wanted = " and ".join(FILES.values())
        yield Row(
            "Fits to real traces",
            "",
            f"Not run: set QLIB_TRACES to a folder with {wanted}",
            "",
            None,
        )
        return
    traces = {name: qlib.read_trace(FOLDER / file) for name, file in FILES.items()}
    for name, trace in traces.items():
        yield against_replay(f"Fit to the {name} trace", [trace], WHOLE)
    thirds = [qlib.Trace(part) for t in traces.values() for part in np.array_split(t.times, 3)]
    yield against_replay("Fit to each third of both traces", thirds, PARTS)
    yield from beside_peers(traces["Bellcore"])
