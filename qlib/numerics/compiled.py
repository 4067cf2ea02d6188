"""Compiled kernels, cached on disk, and the threads that run them."""

import hashlib
import inspect
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")


@cache
def _cache_folder(package: Path) -> str:
    # numba notices an edit to a kernel's own file but not to a kernel that it calls, so the
    # folder is named after every file that can hold one. It lies outside site-packages.
    digest = hashlib.sha256()
    for folder in (package, Path(__file__).parent):
        for path in sorted(folder.glob("*.py")):
            source = path.read_bytes()
            if b"@kernel" in source:
                digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("qlib") / "kernels"
    return str(Path(root) / digest.hexdigest()[:16])


def kernel(function: F) -> F:
    """Compile with numba, without the GIL, and keep the machine code between runs.

    A kernel may call kernels from its own folder and from ``qlib.numerics``.
    """
    config: Any = numba.config
    before = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder(Path(inspect.getfile(function)).parent)
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    finally:
        config.CACHE_DIR = before


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply a function to each item, in order, on ``NUMBA_NUM_THREADS`` threads (default: all).

    Ctrl-C waits only for the items in progress, so keep each to a fraction of a second.
    """
    pool = ThreadPoolExecutor(cast(Any, numba.config).NUMBA_NUM_THREADS)
    try:
        results: list[R] = []
        items = iter(items)
        while batch := list(islice(items, 1024)):  # a long queue is slow to fill and to cancel
            results += pool.map(function, batch)
        return results
    finally:
        pool.shutdown(cancel_futures=True)
