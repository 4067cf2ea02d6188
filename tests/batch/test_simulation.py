import numpy as np
import pytest

from qlib import batch
from qlib.batch import simulation
from tests.batch.cases import from_reference, mixed, poisson
from tests.reference import load

SYSTEM = {"streams": mixed(4.5, 4, 0.5), "servers": 5, "capacity": 12, "service_rate": 1}


@pytest.mark.parametrize("case", load("batch"), ids=lambda case: case["name"])
def test_confirms_loss_and_waits(case):
    system, tail = from_reference(case), case["wait_tail"]
    run = batch.simulate(**system, calls=2_000_000, times=[tail["t"]], rng=1)
    found = [*run.loss, *run.mean_wait, *(row[0] for row in run.wait_tail), *run.blocking]
    expected = [*case["loss"], *case["mean_wait"], *tail["p"], *batch.solve(**system).blocking]
    for estimate, value in zip(found, expected, strict=True):
        assert abs(estimate.value - value) <= 4.5 * estimate.standard_error
        assert estimate.standard_error < 0.1 * value or value == 0


def test_intervals_cover_the_truth_as_often_as_they_say():
    exact = batch.solve(**SYSTEM).loss[0]
    runs = [batch.simulate(**SYSTEM, calls=30_000, rng=seed).loss[0] for seed in range(200)]
    covered = np.mean(
        [low <= exact <= high for low, high in (r.confidence_interval() for r in runs)]
    )
    assert abs(covered - 0.95) < 3 * np.sqrt(0.95 * 0.05 / len(runs))


def test_the_seed_alone_decides_the_result():
    first = batch.simulate(**SYSTEM, calls=5000, rng=3)
    assert first == batch.simulate(**SYSTEM, calls=5e3, rng=np.random.default_rng(3))
    assert first != batch.simulate(**SYSTEM, calls=5000, rng=4)


def test_a_long_run_returns_to_python_often(monkeypatch):
    offered, run = [], simulation._run
    monkeypatch.setattr(simulation, "_run", lambda *a: offered.append(run(*a)) or offered[-1])
    batch.simulate(**SYSTEM, calls=10**7, rng=0)
    assert len(offered) > 36
    assert sum(offered) == pytest.approx(10**7, abs=4)


def test_an_unseen_loss_gives_a_bound_and_a_short_run_a_caution():
    unseen = batch.simulate(poisson(0.1), servers=9, capacity=50, service_rate=1, calls=9000, rng=0)
    assert unseen.loss[0].value == 0 < unseen.loss[0].confidence_interval().high < 1e-3
    filling = batch.simulate(
        poisson(2), servers=1, capacity=10**5, service_rate=1, calls=9000, rng=0
    )
    assert "simulate more calls" in filling.mean_wait[0].caution


def test_a_class_that_never_comes_is_flagged():
    run = batch.simulate([poisson(1), poisson(1e-30)], servers=1, capacity=2, service_rate=1, rng=0)
    assert "no call" in run.loss[1].caution
