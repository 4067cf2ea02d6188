"""Laws of a positive duration, such as a service time."""

from dataclasses import dataclass

from qlib.numerics import checks


def _positive(law: object, *names: str) -> None:
    for name in names:
        object.__setattr__(law, name, checks.real(name, getattr(law, name), above=0))


@dataclass(frozen=True)
class Deterministic:
    """A duration that is always ``value``."""

    value: float

    def __post_init__(self) -> None:
        _positive(self, "value")

    @property
    def mean(self) -> float:
        """The duration itself."""
        return self.value


@dataclass(frozen=True)
class Exponential:
    """The memoryless law with the given ``mean``."""

    mean: float

    def __post_init__(self) -> None:
        _positive(self, "mean")


@dataclass(frozen=True)
class Gamma:
    """The gamma law. Its squared coefficient of variation is ``1 / shape``."""

    shape: float
    mean: float

    def __post_init__(self) -> None:
        _positive(self, "shape", "mean")


@dataclass(frozen=True)
class Pareto:
    """The heavy-tailed law with P(S > x) = (minimum / x) ** shape, given by its mean.

    The mean is finite only for a ``shape`` above 1, and the variance only above 2.
    """

    shape: float
    mean: float

    def __post_init__(self) -> None:
        _positive(self, "shape", "mean")
        if self.shape <= 1:
            raise checks.refuse("shape", self.shape, "above 1, or the mean is infinite")

    @property
    def minimum(self) -> float:
        """The shortest possible duration."""
        return self.mean * (self.shape - 1) / self.shape
