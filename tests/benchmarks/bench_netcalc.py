"""The joint backlog bound over some 30,000 pairs of instants."""

from qlib import TokenBucket, netcalc
from tests.benchmarks.harness import Row, cpu_time
from tests.reference import load


def run():
    error = 0.0
    for case in load("netcalc"):
        flows = TokenBucket(**case["through"]), TokenBucket(**case["cross"])
        found = netcalc.backlog_bound(case["rate"], *flows, case["backlog"]).probability
        error = max(error, abs(found / case["bound_joint"] - 1))

    link = 90, TokenBucket(100, 3, 0.3, 97.2), TokenBucket(100, 12, 0.3, 11.7)
    joint_time, joint = cpu_time(lambda: netcalc.backlog_bound(*link, 400))
    classic_time, classic = cpu_time(lambda: netcalc.backlog_bound(*link, 400, method="classic"))
    right = error < 1e-5 and joint.terms >= 30_000 and 0 < joint.probability <= classic.probability
    yield Row(
        f"Joint backlog bound, {joint.terms:,} pairs",
        "The classic bound",
        f"{joint_time:.2g} s against {classic_time:.2g} s; reference values to {error:.0e}",
        "Well under a second (taken as 0.5 s), and right to 1e-5",
        right and joint_time < 0.5,
    )
