"""Squared error times CPU time, of the default estimator and of the paper's."""

import qlib
from qlib.heavytail import estimate_tail, replicate
from tests.benchmarks.harness import Row

TARGET = 10_000


def measure(load, service, q, **options):
    """The squared relative error times the CPU seconds of a run, and the mean relative error."""
    estimate_tail(load, service, q, **options, rng=0)  # compiles
    study = replicate(load, service, q, runs=40, rng=1, **options)
    return study.relative_error**2 * study.seconds, study.values.mean() / study.exact - 1


def run():
    for number, (load, shape, q) in enumerate([(0.1, 2.5, 20), (0.5, 3.5, 25)], start=1):
        service = qlib.Pareto(shape, 1.0)
        ours, bias = measure(load, service, q, samples=200_000)
        paper, _ = measure(load, service, q, method="shimazaki", samples=2_000_000)
        yield Row(
            f"Heavy tail, error² × time, condition {number}",
            "The paper's estimator",
            f"{float(f'{paper / ours:.2g}'):,.0f} times smaller",
            f"{TARGET:,} times smaller",
            bool(paper / ours >= TARGET and abs(bias) < 1e-3),
        )
