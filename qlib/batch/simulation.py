"""An event simulation of the batch queue. It shares no formula with the solvers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qlib.batch.system import Streams, System
from qlib.numerics import checks, gth
from qlib.numerics.checks import Array, Seed
from qlib.numerics.compiled import kernel
from qlib.numerics.estimate import Estimate

#: The most calls and changes of phase in a run: some hours.
MAX_EVENTS = 10**11
#: The most phases, and the most batch sizes, of all the streams' padded tables.
MAX_TABLE = 20_000_000

_SECTIONS, _WARM_UP = 32, 4
_STEPS = 2_000_000  # a kernel call's work, so that Ctrl-C gets its turn
_BATCHES, _BLOCKED, _OFFERED, _LOST, _STARTED, _WAITED, _LATE = range(7)


@dataclass(frozen=True)
class Simulation:
    """Estimates for each class of what a `Solution` holds under the same names."""

    #: The fraction of calls refused.
    loss: tuple[Estimate, ...]
    #: The fraction of batches that lose a call.
    blocking: tuple[Estimate, ...]
    #: The mean wait of an accepted call.
    mean_wait: tuple[Estimate, ...]
    #: ``wait_tail[i][k]`` is the fraction that waited longer than ``times[k]``.
    wait_tail: tuple[tuple[Estimate, ...], ...]


def simulate(
    streams: Streams,
    *,
    servers: int,
    capacity: int,
    service_rate: float,
    calls: int = 1_000_000,
    times: ArrayLike = (),
    rng: Seed = None,
) -> Simulation:
    """Follow calls through the queue, and time each one's wait.

    The run starts empty. Its first ninth is discarded, and the rest is cut into 32 sections
    whose scatter gives the standard errors. An estimate carries a ``caution`` if few sections
    saw its event, or if neighbouring sections resemble each other.

    Args:
        streams: As for `solve`, like ``servers``, ``capacity`` and ``service_rate``.
        calls: The number of calls offered, of all classes, warm-up included.
        times: Up to 100 times at which to estimate the tail of the wait.
        rng: A seed or a generator.

    Example:
        >>> from qlib import BatchStream, Exponential
        >>> stream = BatchStream(Exponential(1.0), [1])
        >>> run = simulate([stream], servers=2, capacity=2, service_rate=1, rng=1)
        >>> round(run.loss[0].value, 2)  # Erlang B gives 1/5
        0.2
    """
    system = System.checked(streams, servers, capacity, service_rate)
    calls = checks.whole("calls", calls, at_least=1000, at_most=MAX_EVENTS)
    times = checks.reals("times", times, at_least=0).ravel()
    checks.whole("the number of times", len(times), at_most=100)
    generator = checks.generator(rng)
    speeds, moves, sizes = _tables(system, calls)
    classes = range(len(system.streams))
    limits = np.array([system.limit(i) for i in classes])
    whole = np.array([stream.acceptance == "whole" for stream in system.streams])
    deadlines = np.array([time * system.service_rate for time in times.tolist()])

    # Each stream starts in the extra last phase, which it leaves at once without a batch.
    phase, due = np.full(len(classes), speeds.shape[1]), np.zeros(len(classes))
    state, line = np.zeros(3), np.empty((system.capacity, 2))
    tallies = np.zeros((_WARM_UP + _SECTIONS, len(classes), _LATE + len(times)))
    offered = 0
    for section, tally in enumerate(tallies, 1):
        while (left := section * calls // len(tallies) - offered) > 0:
            offered += _run(
                generator, speeds, moves, sizes, limits, whole, system.servers, deadlines,
                phase, due, state, line, tally, left,
            )  # fmt: skip

    def ratios(top: int, bottom: int, unit: float = 1.0) -> tuple[Estimate, ...]:
        kept = tallies[_WARM_UP:]
        events = kept[:, :, _BATCHES].sum(axis=0)
        return tuple(_ratio(kept[:, i, top], kept[:, i, bottom], events[i], unit) for i in classes)

    tails = [ratios(_LATE + k, _STARTED) for k in range(len(times))]
    return Simulation(
        ratios(_LOST, _OFFERED),
        ratios(_BLOCKED, _BATCHES),
        ratios(_WAITED, _STARTED, 1 / system.service_rate),
        tuple(tuple(tail[i] for tail in tails) for i in classes),
    )


def _tables(system: System, calls: int) -> tuple[Array, Array, Array]:
    """Each phase's rate, and cumulative probabilities of the next phase and of the batch size.

    With m the most phases of a stream, column m of ``moves`` is the arrival of a batch, and row
    m the start of the next gap.
    """
    count, m = len(system.streams), max(system.shape)
    largest = max(stream.largest_batch for stream in system.streams)
    size = count * max(m**2, largest)
    checks.whole("streams × the larger of phases² and batch size", size, at_most=MAX_TABLE)
    speeds, moves = np.ones((count, m)), np.zeros((count, m + 1, m + 1))
    sizes, changes = np.zeros((count, largest)), 0.0
    for i, stream in enumerate(system.streams):
        law, k = stream.interarrival, system.shape[i]
        rates = -law.T.diagonal()
        speeds[i, :k] = rates / system.service_rate
        moves[i, :k, :k] = law.T / rates[:, None] + np.eye(k)
        moves[i, :k, m], moves[i, m, :k] = law.exits / rates, law.alpha
        sizes[i, : stream.largest_batch] = stream.batch_pmf[: stream.largest_batch]
        visits = law.alpha @ gth.sojourn(moves[i, :k, :k].copy(), moves[i, :k, m].copy())
        changes += float(visits.sum()) / law.mean
    events = calls * changes / sum(stream.rate for stream in system.streams)
    checks.real("the changes of phase that calls and streams need", events, at_most=MAX_EVENTS)
    return speeds, moves.cumsum(axis=2), sizes.cumsum(axis=1)


def _ratio(top: Array, bottom: Array, batches: float, unit: float) -> Estimate:
    """The ratio of two totals, with the error that their sections' scatter implies."""
    if not top.any():
        caution = None if bottom.any() else "no call of this class was counted"
        return Estimate(0.0, unit / max(min(batches, bottom.sum()), 1), _SECTIONS, caution)
    value = top.sum() / bottom.sum()
    residuals = (top - value * bottom) / bottom.mean()
    spread = residuals @ residuals
    caution = None
    if np.count_nonzero(top) < _SECTIONS // 2:
        caution = "most sections of the run never saw the event: simulate more calls"
    elif residuals[1:] @ residuals[:-1] > 0.55 * spread:  # three standard deviations
        caution = "the run is short beside the queue's memory: simulate more calls"
    error = np.sqrt(spread / (_SECTIONS * (_SECTIONS - 1)))
    return Estimate(unit * value, unit * error, _SECTIONS, caution)


@kernel
def _draw(rng: np.random.Generator, cumulative: Array) -> int:
    u, k = rng.random() * cumulative[-1], 0
    while cumulative[k] <= u:
        k += 1
    return k


@kernel
def _run(
    rng: np.random.Generator, speeds: Array, moves: Array, sizes: Array, limits: np.ndarray,
    whole: np.ndarray, servers: int, deadlines: Array, phase: np.ndarray, due: Array,
    state: Array, line: Array, tally: Array, calls: int,
) -> int:  # fmt: skip
    """Offer about so many calls, or fewer if that takes long, and return how many.

    Time is in mean services. ``line`` is a ring of the waiting calls' arrival times and classes.
    """
    now, present, head = state[0], int(state[1]), int(state[2])
    m, offered, steps = speeds.shape[1], 0, 0
    while offered < calls and steps < _STEPS:
        i = 0
        for other in range(len(due)):
            if due[other] < due[i]:
                i = other
        steps += len(due) + len(deadlines) + m
        # Services are memoryless, so the next departure may be drawn afresh after every event.
        leaves = now + rng.standard_exponential() / min(present, servers) if present else np.inf
        if leaves < due[i]:
            now, present = leaves, present - 1
            if present >= servers:
                wait, owner = now - line[head, 0], int(line[head, 1])
                head = (head + 1) % len(line)
                tally[owner, _STARTED] += 1
                tally[owner, _WAITED] += wait
                for k in range(len(deadlines)):
                    tally[owner, _LATE + k] += wait > deadlines[k]
            continue
        now = due[i]
        if present <= servers:  # nobody waits: restart the clock, so that it keeps its digits
            for other in range(len(due)):
                due[other] -= now
            now = 0.0
        phase[i] = _draw(rng, moves[i, phase[i]])
        if phase[i] == m:
            size, room = _draw(rng, sizes[i]) + 1, max(limits[i] - present, 0)
            taken = size if size <= room else 0 if whole[i] else room
            for _ in range(taken):
                if present < servers:
                    tally[i, _STARTED] += 1
                else:
                    place = (head + present - servers) % len(line)
                    line[place, 0], line[place, 1] = now, i
                present += 1
            tally[i, _BATCHES] += 1
            tally[i, _BLOCKED] += taken < size
            tally[i, _OFFERED] += size
            tally[i, _LOST] += size - taken
            offered, steps = offered + size, steps + size
            phase[i] = _draw(rng, moves[i, m])
        due[i] = now + rng.standard_exponential() / speeds[i, phase[i]]
    state[0], state[1], state[2] = now, present, head
    return offered
