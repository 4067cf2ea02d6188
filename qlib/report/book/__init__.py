"""The book build: execute the notebooks, lay out their outputs, and run Jupyter Book."""

from qlib.report.book.build import build

__all__ = ["build"]
