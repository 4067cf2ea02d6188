"""A class of calls that arrive in batches, and the rule by which a full system admits them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qlib.models.laws import Exponential, Gamma
from qlib.models.phase_type import MAX_PHASES, PhaseType
from qlib.numerics import checks
from qlib.numerics.checks import Array

ACCEPTANCES = ("partial", "whole")


@dataclass(frozen=True, eq=False, init=False)
class BatchStream:
    """Batches of independent sizes, with independent phase-type gaps between them.

    Args:
        interarrival: The law of the time between batches. An `Exponential`, or a `Gamma` of
            whole shape, is turned into the `PhaseType` that it equals.
        batch_pmf: The probabilities of batches of 1, 2, ... calls.
        limit: The stream may fill the system up to this many calls, those of other streams and
            those in service included. ``None`` lets it use the whole capacity.
        acceptance: What becomes of a batch that does not fit. With ``"partial"`` the calls that
            fit are admitted. With ``"whole"`` all of them are lost.

    Example:
        >>> stream = BatchStream(Exponential(mean=2.0), [0.5, 0.0, 0.5], acceptance="whole")
        >>> stream.mean_batch, stream.rate
        (2.0, 1.0)
    """

    interarrival: PhaseType
    batch_pmf: Array
    limit: int | None
    acceptance: str

    def __init__(
        self,
        interarrival: PhaseType | Exponential | Gamma,
        batch_pmf: ArrayLike,
        limit: int | None = None,
        acceptance: str = "partial",
    ) -> None:
        checks.instance("interarrival", interarrival, PhaseType, Exponential, Gamma)
        if not isinstance(interarrival, PhaseType):
            shape = interarrival.shape if isinstance(interarrival, Gamma) else 1
            stages = checks.whole("the shape of interarrival", shape, at_most=MAX_PHASES)
            interarrival = PhaseType.erlang(stages, interarrival.mean)
        if limit is not None:
            limit = checks.whole("limit", limit, at_least=1)
        object.__setattr__(self, "interarrival", interarrival)
        object.__setattr__(self, "batch_pmf", checks.probabilities("batch_pmf", batch_pmf))
        object.__setattr__(self, "limit", limit)
        object.__setattr__(self, "acceptance", checks.choice("acceptance", acceptance, ACCEPTANCES))

    @property
    def largest_batch(self) -> int:
        """The largest size that has a positive probability."""
        return int(np.flatnonzero(self.batch_pmf)[-1]) + 1

    @property
    def mean_batch(self) -> float:
        """The mean number of calls in a batch."""
        return float(self.batch_pmf @ np.arange(1.0, len(self.batch_pmf) + 1))

    @property
    def rate(self) -> float:
        """Calls, not batches, offered per unit of time."""
        return self.mean_batch / self.interarrival.mean
