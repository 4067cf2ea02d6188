"""``qlib book``."""

import argparse
from pathlib import Path
from typing import Any


def register(commands: Any) -> None:
    """Add the subcommand."""
    parser = commands.add_parser("book", help="execute the notebooks and build the book")
    add = parser.add_argument
    add("out", metavar="OUT", nargs="?", type=Path, default="_build/html", help="for the HTML")
    add("--jobs", metavar="N", type=int, help="notebooks to run at once (default: one a core)")
    add("--cache", metavar="DIR", type=Path, help="for executed outputs (default: your cache)")
    add("--only", metavar="PATTERN", nargs="+", default=(), help="preview just these pages")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    from qlib.report.book import build

    index = build(options.out, cache=options.cache, jobs=options.jobs, only=options.only)
    print(f"Open {index}")
    return 0
