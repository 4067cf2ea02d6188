"""A sweep's cost a point beside plain papermill's, on a notebook that does next to nothing."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat

from tests.benchmarks.harness import Row
from tests.report.sweep_support import QLIB, SHOW, notebook

FEW, MANY = 2, 12
LOOP = """
import papermill
for x in range(1, {} + 1):
    papermill.execute_notebook("n.ipynb", "out.ipynb", dict(x=x), kernel_name="python3")
"""


def _cpu(folder, *commands):
    """The CPU seconds of some commands, their kernels included."""
    # Plain papermill looks for its kernel's Python on the path.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    before = os.times()
    for command in commands:
        environment = os.environ | {"PATH": path}
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def _sweep(folder, count):
    values, out = range(1, count + 1), folder / str(count)
    flags = ["-p", f"x={','.join(map(str, values))}", "--out", out, "--jobs", "1"]
    seconds = _cpu(folder, [*QLIB, "sweep", "n.ipynb", *flags])
    with (out / "results.csv").open(newline="") as file:
        assert [float(row["y"]) for row in csv.DictReader(file)] == [1 / x for x in values]
    return seconds


def _row(work, beside, ours, theirs, note=""):
    measured = f"{ours:.2f} s against {theirs:.2f} s: {ours / theirs:.2f} times{note}"
    return Row(work, beside, measured, "At most 1.2 times", ours <= 1.2 * theirs)


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = notebook(folder / "n.ipynb", "x = 0", SHOW.format("{'y': 1 / x}"))
        source = nbformat.read(path, as_version=4)
        source.metadata.kernelspec = {"name": "python3", "display_name": "", "language": "python"}
        nbformat.write(source, path)

        few, many = (_sweep(folder, count) for count in (FEW, MANY))
        command = [sys.executable, "-m", "papermill", "n.ipynb", "out.ipynb", "-p", "x"]
        plain = _cpu(folder, *([*command, str(x + 1)] for x in range(MANY)))
        work = f"A sweep of {MANY} trivial points, with its table and plot"
        yield _row(work, "papermill, a command a point", many, plain)

        loop = [_cpu(folder, [sys.executable, "-c", LOOP.format(n)]) for n in (FEW, MANY)]
        ours, theirs = (many - few) / (MANY - FEW), (loop[1] - loop[0]) / (MANY - FEW)
        note = f", after {few - FEW * ours:.1f} s a sweep against {loop[0] - FEW * theirs:.1f} s"
        yield _row("Each further point", "papermill, in one Python loop", ours, theirs, note)
