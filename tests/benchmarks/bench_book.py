"""Two cold builds of the whole book, with nothing compiled, and one with nothing changed."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.benchmarks.harness import Row


def build(folder):
    """The wall seconds of a build, and the most memory that any of its processes held."""
    command = [sys.executable, "-m", "qlib", "book", folder / "html", "--cache", folder / "cache"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, *(p.memory_info().rss for p in [process, *process.children(True)]))
        time.sleep(0.1)
    assert process.returncode == 0
    return time.perf_counter() - start, peak


def outputs(folder):
    """Every figure, table and number, but for the lines that give a CPU time."""
    found = {}
    for path in (folder / "cache" / "outputs").glob("*.json"):
        every = [output for cell in json.loads(path.read_bytes()) for output in cell]
        shown = "".join(output.get("text") or json.dumps(output["data"]) for output in every)
        found[path.name] = [row for row in re.split(r"\\n|\n", shown) if "CPU " not in row]
    return found


def run():
    with tempfile.TemporaryDirectory() as name:
        first, second = Path(name, "first"), Path(name, "second")
        (cold, peak), (unchanged, _), (again, _) = build(first), build(first), build(second)
        one, two = outputs(first), outputs(second)
    yield Row(
        f"The whole book, {len(one)} notebooks",
        "",
        f"Cold in {cold / 60:.1f} and {again / 60:.1f} minutes, unchanged in {unchanged:.0f} s, "
        f"at most {peak / 1e9:.2f} GB a process",
        "15 minutes, 1 minute and 2 GB",
        max(cold, again) <= 900 and unchanged < 60 and peak < 2e9,
    )
    differ = [name.partition(".")[0] for name in one if one[name] != two[name]]
    measured = f"They differ in {', '.join(differ)}" if differ else "The same numbers and figures"
    yield Row("Two cold builds", "Each other", measured, "The same, timings aside", not differ)
