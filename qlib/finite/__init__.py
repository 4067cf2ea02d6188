"""One server and a finite buffer: its loss by exact solution, by simulation and by replay."""

from qlib.finite.exact import Solution, solve
from qlib.finite.playback import Replay, replay, replay_capacity
from qlib.finite.simulation import simulate
from qlib.finite.sizing import min_capacity
from qlib.finite.subtractive import okazaki

__all__ = [
    "Replay",
    "Solution",
    "min_capacity",
    "okazaki",
    "replay",
    "replay_capacity",
    "simulate",
    "solve",
]
