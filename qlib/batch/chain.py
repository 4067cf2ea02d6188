"""The batch queue as a chain on (calls in the system, joint phase), for level reduction."""

from dataclasses import dataclass

import numpy as np

from qlib.batch.system import System
from qlib.models.phase_type import MAX_PHASES
from qlib.numerics import checks
from qlib.numerics.checks import Array
from qlib.numerics.levels import MAX_ENTRIES, Jumps, solve_scaled
from qlib.numerics.sums import tail_sums

#: The most levels times streams.
MAX_CLASS_LEVELS = 10_000_000
#: The most levels times summed largest batches times (phases + 4) cubed: minutes at worst.
MAX_WORK = 2 * 10**12

_NONE = -1  # the position of a block of zeros


def _reaches(system: System) -> list[int]:
    """The most levels that a batch of each stream can climb."""
    return [min(s.largest_batch, system.limit(i)) for i, s in enumerate(system.streams)]


def check_size(system: System) -> None:
    """Refuse a chain that would take too much memory or time, before taking either."""
    m, levels, reach = system.phases, system.capacity + 1, sum(_reaches(system))
    work = levels * reach * (m + 4) ** 3
    for name, size, most in (
        ("the product of the phases of the streams", m, MAX_PHASES),
        ("(capacity + 1) × phases²", levels * m**2, MAX_ENTRIES),
        ("(capacity + 1) × streams", levels * len(system.streams), MAX_CLASS_LEVELS),
        ("summed largest batches × phases²", reach * m**2, MAX_ENTRIES // 4),
        ("(capacity + 1) × summed largest batches × (phases + 4)³", work, MAX_WORK),
    ):
        if size > most:
            raise checks.refuse(name, size, f"at most {most:,}")


@dataclass(frozen=True)
class Chain:
    """The blocks of the generator, in units of the service rate.

    With D the rates at which a stream's batches arrive, its share of ``blocks`` is P(G > r) D
    for r = 0, ..., reach and then P(G = k) D for k = 1, ..., reach. Block 0 holds the changes
    of phase that bring no batch. Smaller systems with the same streams use the same blocks.
    """

    blocks: Array
    reaches: list[int]
    exits: list[Array]

    @classmethod
    def of(cls, system: System) -> "Chain":
        """Build the blocks, if the system is small enough."""
        check_size(system)
        m, reaches = system.phases, _reaches(system)
        blocks = np.zeros((1 + sum(2 * reach + 1 for reach in reaches), m, m))
        exits, start = [], 1
        for i, (stream, reach) in enumerate(zip(system.streams, reaches, strict=True)):
            law, pmf = stream.interarrival, stream.batch_pmf
            moves = law.T - np.diag(law.T.diagonal())
            blocks[0] += system.lift(i, moves / system.service_rate)
            D = system.lift(i, np.outer(law.exits / system.service_rate, law.alpha))
            weights = np.concatenate([tail_sums(pmf)[: reach + 1], pmf[:reach]])
            np.multiply.outer(weights, D, out=blocks[start : start + len(weights)])
            exits.append(D.sum(axis=1))
            start += len(weights)
        return cls(blocks, reaches, exits)

    def solve(self, system: System) -> tuple[Array, np.ndarray]:
        """Level n's probabilities are ``p[n] * 2**exponent[n]``, up to a common factor."""
        jumps, tails = [Jumps(0, 0, 0, 0)], 1
        for i, (stream, longest) in enumerate(zip(system.streams, self.reaches, strict=True)):
            reach, sizes = np.minimum(system.room(i), longest), tails + longest + 1
            if stream.acceptance == "whole":  # a batch that overshoots leaves the level as it is
                jumps.append(Jumps(tails + reach, sizes, reach, sizes + reach - 1))
            else:  # it fills the room
                jumps.append(Jumps(np.where(reach, _NONE, tails), sizes, reach, tails + reach - 1))
            tails = sizes + longest
        return solve_scaled(self.blocks, jumps, np.eye(system.phases), system.busy)
