"""The exact solver on the reference case of eight phases, beside LINE and beside itself."""

import time
import tracemalloc
from functools import partial

import qlib
from tests.benchmarks.harness import Row, cpu_time
from tests.reference import load

CASE = next(case for case in load("finite") if len(case["C"]) == 8)
TRAFFIC = qlib.MAP(CASE["C"], CASE["D"])
ours = partial(qlib.finite.solve, TRAFFIC, qlib.Deterministic(1.0))


def beside_line(capacity, truth, target):
    seconds, queue = cpu_time(partial(ours, capacity))
    work, error = f"MAP/D/1/K, 8 phases, K = {capacity:,}", abs(queue.loss / truth - 1)
    goal = f"{target} times faster, right to 1e-9"
    try:
        from line_solver.api.qsys import qsys_mapg1k
    except ImportError:
        return Row(work, "LINE (not installed)", f"{seconds * 1e3:.2g} ms", goal, None)
    line = partial(qsys_mapg1k, TRAFFIC.C.copy(), TRAFFIC.D.copy(), {"type": "det", "d": 1.0})
    if capacity < 1000:
        theirs, answer = cpu_time(partial(line, capacity))
    else:  # too slow to repeat
        start, answer = time.process_time(), line(capacity)
        theirs = time.process_time() - start
    measured = (
        f"{theirs / seconds:,.0f} times faster ({seconds * 1e3:.2g} ms); relative error "
        f"{error:.0e}, against LINE's {abs(answer['lossProbability'] / truth - 1):.0e}"
    )
    return Row(
        work, "LINE `qsys_mapg1k`", measured, goal, theirs > target * seconds and error < 1e-9
    )


def cost(capacity):
    seconds, queue = cpu_time(partial(ours, capacity), at_least=3)
    tracemalloc.start()
    ours(capacity)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak, queue.mean_wait


def run():
    for capacity, truth, target in zip(CASE["capacity"], CASE["loss"], (10, 10, 500), strict=True):
        yield beside_line(capacity, truth, target)
    small, large = cost(10_000), cost(100_000)
    slower, larger, wait = (b / a for a, b in zip(small, large, strict=True))
    yield Row(
        "The same, K = 100,000",
        "K = 10,000",
        f"{slower:.1f} times the time ({large[0]:.2f} s), "
        f"{larger:.1f} times the memory ({large[1] / 1e6:.0f} MB)",
        "At most 12 times each",
        max(slower, larger) <= 12 and abs(wait - 1) < 1e-9,
    )
