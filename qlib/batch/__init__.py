"""Loss and wait by class when batches share exponential servers and a finite queue."""

from qlib.batch import machihara
from qlib.batch.capacity import CapacityWarning, min_capacity
from qlib.batch.simulation import Simulation, simulate
from qlib.batch.solution import Solution, solve

__all__ = [
    "CapacityWarning",
    "Simulation",
    "Solution",
    "machihara",
    "min_capacity",
    "simulate",
    "solve",
]
