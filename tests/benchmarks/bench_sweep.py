"""A sweep's cost a point beside plain papermill's, on a notebook that does next to nothing."""

import csv
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat

from tests.benchmarks.harness import Row
from tests.report.sweep_support import QLIB, SHOW, notebook

POINTS = range(1, 11)
LOOP = f"""
import papermill
for x in {POINTS}:
    papermill.execute_notebook("n.ipynb", f"{{x}}.ipynb", {{"x": x}}, kernel_name="python3")
"""


def _cost(folder, commands):
    """CPU and elapsed seconds a point, kernels included."""
    # Plain papermill looks for its kernel's Python on the path.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    for command in commands:
        environment = os.environ | {"PATH": path}
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after, elapsed = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - start
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return cpu / len(POINTS), elapsed / len(POINTS)


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = nbformat.read(
            notebook(folder / "n.ipynb", "x = 0", SHOW.format("{'y': 1 / x}")), 4
        )
        source.metadata.kernelspec = {"name": "python3", "display_name": "", "language": "python"}
        nbformat.write(source, folder / "n.ipynb")
        grid = f"x={','.join(map(str, POINTS))}"
        ours = _cost(folder, [[*QLIB, "sweep", "n.ipynb", "-p", grid, "--out", ".", "--jobs", "1"]])
        with (folder / "results.csv").open(newline="") as file:
            assert [float(row["y"]) for row in csv.DictReader(file)] == [1 / x for x in POINTS]
        papermill = [sys.executable, "-m", "papermill", "n.ipynb"]
        peers = {
            "papermill, one command a point": [
                [*papermill, f"{x}.ipynb", "-p", "x", str(x)] for x in POINTS
            ],
            "papermill, in one Python loop": [[sys.executable, "-c", LOOP]],
        }
        for beside, commands in peers.items():
            cpu, elapsed = _cost(folder, commands)
            yield Row(
                f"Sweep of {len(POINTS)} trivial points, table and plot included",
                beside,
                f"{ours[0]:.2f} against {cpu:.2f} CPU s a point: {ours[0] / cpu:.2f} times "
                f"({ours[1] / elapsed:.2f} in elapsed time)",
                "At most 1.2 times",
                ours[0] <= 1.2 * cpu,
            )
