"""Drawing the past of one packet under a tilt, and deciding whether the packet is lost.

Read backwards, branching Poisson traffic is again branching Poisson traffic. So time runs into
the past here, from the tagged packet at 0, and only as far as that packet's fate needs.
"""

import math

import numpy as np
from numpy.random import Generator

from qlib.finite.simulation.queues import TIE
from qlib.finite.simulation.sizes import draw_beyond
from qlib.finite.simulation.streams import Integers
from qlib.finite.simulation.windows import Families, Windows
from qlib.numerics.checks import Array
from qlib.numerics.compiled import kernel

#: Windows up to this many times the time that the buffer took to fill share in a weight.
REACH = 1.5


@kernel
def look_back(
    families: Families,
    windows: Windows,
    j: int,
    capacity: int,
    margin: float,
    at_least: float,
    times: Array,
    ring: Integers,
    counts: Array,
    rng: Generator,
) -> tuple[int, int, int]:
    """Draw a past under window j's tilt, at least as far back as ``at_least``.

    Let the surplus at a packet be the work that came from it to time 0, less the time. If it
    falls to 0 before it passes K - 1, the tagged packet is admitted whatever went before.
    Otherwise all that is open is the phase of the server, set where the busy period began.
    The past then goes on until the surplus is ``margin`` (or K + 1, which is certain) below
    its peak, or has passed K by a random multiple of ``margin``.

    Returns:
        The packets drawn, whose times fill ``times``; the place of the earliest that the fate
        needs (0 if admitted, -1 if ``times`` was too short); and the number of windows passed,
        whose A(t) fill ``counts``.
    """
    load, spacing, tail, excess, counted = families
    length, upto, boost, column = windows.length, windows.upto, windows.boost, windows.start[j]
    room = windows.start[j + 1] - column - 1  # packets that a new family can put in the window
    whole = first = last = passed = count = 0
    newcomer = peak = filled = 0.0
    ceiling, reach, earliest = math.inf, math.inf, -1
    for i in range(len(times)):
        if first < last and times[ring[first, 0]] + spacing <= newcomer:
            now, place, size = times[ring[first, 0]] + spacing, ring[first, 1] + 1, ring[first, 2]
            first += 1
        else:
            now, place = newcomer, 1
            level = rng.random() * boost[whole, column + room]
            if level < upto[whole, column + room]:
                size, high = 1, room
                while size < high:
                    middle = (size + high) // 2
                    if upto[whole, column + middle] > level:
                        high = middle
                    else:
                        size = middle + 1
            elif whole:
                size = draw_beyond(tail, room, rng.random())
            else:
                size = draw_beyond(excess, room, rng.random())
            wait = rng.standard_exponential()
            while True:  # the rate of new families is constant between edges
                rate = boost[whole, column + room] * (load / excess.table[0] if whole else load)
                shrinks = length[j] - (room - 1) * spacing if room else math.inf
                edge = shrinks if whole else min(shrinks, spacing)
                if wait < rate * (edge - newcomer):
                    break
                wait, newcomer = wait - rate * (edge - newcomer), edge
                if edge == shrinks:
                    room -= 1
                else:
                    whole = 1
            newcomer += wait / rate
        times[i] = now
        while passed < len(length) and length[passed] <= min(now, reach):
            counts[passed] = count
            passed += 1
        count += place <= counted
        if earliest < 0 and i > 0:
            surplus = i - now
            peak = max(peak, surplus)
            if peak <= capacity - 1 + TIE:
                if surplus <= TIE:
                    earliest, reach = 0, at_least
            elif ceiling == math.inf:
                filled, ceiling = now, capacity + margin * (1 + rng.random())
            elif surplus > ceiling or surplus < peak - min(margin, capacity + 1):
                earliest, reach = i, max(now, REACH * filled, length[1], at_least)
        if earliest >= 0 and (now > reach or passed == len(length)) and now >= at_least:
            return i + 1, earliest, passed
        ring[last, 0], ring[last, 1], ring[last, 2] = i, place, size
        last += place < size and (earliest < 0 or place < counted)
    return len(times), -1, passed


@kernel
def is_lost(times: Array, earliest: int, capacity: int) -> bool:
    """Whether the tagged packet is lost by a queue that the earliest packet found empty."""
    work, room = 0.0, capacity - 1 + TIE
    for i in range(earliest, 0, -1):
        work = max(work + (work <= room) - (times[i] - times[i - 1]), 0.0)
    return work > room


@kernel
def score_pasts(
    families: Families,
    windows: Windows,
    chances: Array,
    capacity: int,
    margin: float,
    packets: int,
    unit: float,
    times: Array,
    ring: Integers,
    rng: Generator,
) -> Array:
    """Draw pasts from the mixture until so many packets are spent.

    A lost packet scores 1 / Σ p_k exp(θ_k A(t_k) - Λ_k), in units of exp(-``unit``). The sum is
    over the windows that its past has passed, so a past drawn for a longer window scores 0.

    Returns:
        The packets, the pasts, those left unfinished and the sum of the scores; then the sum
        of their squares, shared out among the windows as the terms of the weight are.
    """
    totals, terms = np.zeros(4 + len(chances)), np.empty(len(chances))
    ladder, offset = np.cumsum(chances), np.log(chances) - windows.cumulant - unit
    while totals[0] < packets:
        j = min(np.searchsorted(ladder, rng.random()), len(ladder) - 1)
        drawn, earliest, passed = look_back(
            families, windows, j, capacity, margin, 0.0, times, ring, terms, rng
        )
        totals[0] += drawn
        totals[1] += 1
        totals[2] += earliest < 0
        if j < passed and is_lost(times, earliest, capacity):
            density = 0.0
            for k in range(passed):
                terms[k] = math.exp(min(offset[k] + windows.theta[k] * terms[k], 700.0))
                density += terms[k]
            totals[3] += 1 / density
            for k in range(passed):
                totals[4 + k] += terms[k] / density / density**2
    return totals
