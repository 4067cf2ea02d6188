"""Crude simulation beside a peer's and beside NumPy, and the gain of tilting over it."""

import math
import random
import time
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from unittest.mock import patch

import numba
import numpy as np
import psutil

import qlib
from qlib.finite import simulate, solve
from tests.benchmarks.harness import Row, cpu_time
from tests.reference import load

SERVICE = qlib.Deterministic(1.0)
LOAD, CAPACITY = 0.8, 26
POISSON = qlib.MAP.poisson(LOAD)


def paper_traffic(spacing):
    return qlib.BranchingPoisson(LOAD, spacing, qlib.DiscretePareto(1.4, 7))


def threads(count):
    return patch.object(numba.config, "NUMBA_NUM_THREADS", count)


def agrees(estimate, truth, error=0.0):
    return abs(estimate.value - truth) < 4 * math.hypot(estimate.standard_error, error)


def line_queue(customers):
    """The mean number in the system, by LINE's simulator."""
    import line_solver as line

    model = line.Network("M/D/1/K")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    queue = line.Queue(model, "queue", line.SchedStrategy.FCFS)
    packets = line.OpenClass(model, "packets")
    source.setArrival(packets, line.Exp(LOAD))
    queue.setService(packets, line.Det(1.0))
    queue.setCapacity(CAPACITY)
    model.link(line.Network.serialRouting(source, queue, sink))
    solver = line.SolverLDES(model, samples=customers, seed=1, verbose=False)
    with redirect_stdout(None):  # LINE prints its command
        return float(np.max(solver.getAvgQLen()))


def simpy_queue(customers):
    """The mean number that an arrival finds, by SimPy."""
    import simpy

    world, draw, found = simpy.Environment(), random.Random(1), []
    server = simpy.Resource(world)

    def customer():
        with server.request() as turn:
            yield turn
            yield world.timeout(1.0)

    def source():
        for _ in range(customers):
            yield world.timeout(draw.expovariate(LOAD))
            found.append(server.count + len(server.queue))
            if found[-1] < CAPACITY:
                world.process(customer())

    world.run(world.process(source()))
    return float(np.mean(found))


def fastest_peer():
    if find_spec("line_solver"):
        from line_solver import SolverLDES

        if SolverLDES._get_ldes_native_path():  # without it LINE would download a jar
            return "LINE `SolverLDES`", line_queue, 10_000_000
    return ("SimPy", simpy_queue, 300_000) if find_spec("simpy") else None


def beside_peer():
    exact, packets = solve(POISSON, SERVICE, CAPACITY), 100_000_000
    with threads(1):
        seconds, estimate = cpu_time(
            partial(simulate, POISSON, SERVICE, CAPACITY, packets=packets, rng=1), 3
        )
    work, ours = "Crude simulation of M/D/1/26", packets / seconds
    measured, target = f"{ours / 1e6:.0f} million customers a CPU second", "40 times as many"
    if not (peer := fastest_peer()):
        return Row(work, "LINE or SimPy (not installed)", measured, target, None)
    name, queue, customers = peer
    queue(1000)
    before = sum(psutil.Process().cpu_times()[:4])  # LINE works in a child process
    mean = queue(customers)
    theirs = customers / (sum(psutil.Process().cpu_times()[:4]) - before)
    right = agrees(estimate, exact.loss) and abs(mean / exact.mean_in_system - 1) < 0.05
    measured += f" against {theirs / 1e6:.2g} million: {ours / theirs:.0f} times as many"
    return Row(work, name, measured, target, right and ours >= 40 * theirs)


def on_two_threads():
    walls, results = {1: [], 2: []}, set()
    for count in (1, 2) * 3:
        with threads(count):
            start = time.perf_counter()
            results.add(simulate(POISSON, SERVICE, CAPACITY, packets=1e8, rng=1))
            walls[count].append(time.perf_counter() - start)
    gain, same = min(walls[1]) / min(walls[2]), len(results) == 1
    measured = f"{gain:.2f} times faster in wall time, {'same' if same else 'different'} result"
    target = "1.7 times faster, same result"
    return Row("The same on two threads", "One thread", measured, target, same and gain >= 1.7)


def beside_numpy():
    row, packets = load("bpp")[0], 30_000_000
    traffic, rng, space = paper_traffic(row["spacing"]), np.random.default_rng(1), np.empty(10**5)
    draws, _ = cpu_time(lambda: [rng.standard_exponential(out=space) for _ in range(300)])
    with threads(1):
        one, _ = cpu_time(partial(simulate, traffic, SERVICE, CAPACITY, packets=packets, rng=1))
        eight, estimates = cpu_time(
            partial(simulate, traffic, SERVICE, row["capacity"], packets=packets, rng=1)
        )
    right = all(map(agrees, estimates, row["loss"], row["standard_error"]))
    return Row(
        "Crude simulation of branching Poisson traffic",
        "Drawing as many exponentials with NumPy",
        f"{one / draws:.1f} times as long ({packets / one / 1e6:.0f} million packets a CPU "
        f"second); {eight / draws:.1f} times for eight capacities at once",
        "Within 4 times",
        right and one <= 4 * draws,
    )


def tilted_gain():
    """Crude simulation is measured at K = 101, and its cost scaled by the ratio of the losses.

    That favours it, since losses come in larger clumps at the larger capacity.
    """
    traffic = paper_traffic(100)
    with threads(1):
        crude_time, crude = cpu_time(partial(simulate, traffic, SERVICE, 101, packets=3e8, rng=1))
        tilted_time, tilted = cpu_time(
            partial(simulate, traffic, SERVICE, 337, method="tilted", packets=5e7, rng=1)
        )
    ours = tilted_time * (tilted.relative_error / 0.05) ** 2
    theirs = crude_time * (crude.relative_error / 0.05) ** 2 * crude.value / tilted.value
    return Row(
        f"Tilted simulation at a loss of {tilted.value:.1e}",
        "Crude, extrapolated from its variance at a loss of 1.4e-05",
        f"{ours:.1f} CPU seconds for a 5% error, against {theirs / 3600:.0f} hours: "
        f"a gain of {float(f'{theirs / ours:.1g}'):,.0f}",
        "Report the gain",
        None,
    )


def run():
    for row in (beside_peer, on_two_threads, beside_numpy, tilted_gain):
        yield row()
