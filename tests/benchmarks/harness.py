"""What the benchmarks share. Each is a module ``bench_*.py`` whose ``run()`` yields rows."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    """One line of the table. ``met`` is None where there is no target or the peer is absent."""

    work: str
    beside: str
    measured: str
    target: str
    met: bool | None


def cpu_time(function, at_least=1.0):
    """The least CPU seconds of a call, and its result. The first call, which compiles, is free."""
    result, times = function(), []
    while not times or sum(times) < at_least:
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times), result
