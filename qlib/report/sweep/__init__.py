"""Run a notebook over a grid of parameters, on this machine's cores or on a Dask cluster."""

from qlib.report.sweep.folder import load
from qlib.report.sweep.notebooks import catalogue, copy_notebooks
from qlib.report.sweep.runner import run

__all__ = ["catalogue", "copy_notebooks", "load", "run"]
