import dataclasses
import math

import numpy as np
import pytest
from scipy.linalg import expm

import qlib
from qlib import MAP, BranchingPoisson, DiscretePareto, PhaseType
from tests.reference import load

SIZE = DiscretePareto(1.4, 7)
FAMILIES = BranchingPoisson(0.8, 3.0, SIZE)
SOURCE = MAP.mmpp2(0.1, 0.3, 0.2, 1.5)


@pytest.mark.parametrize(
    "case", [case for case in load("bpp") if "t" in case], ids=lambda case: case["name"]
)
def test_reference_variances(case):
    traffic = BranchingPoisson(case["rate"], case["spacing"], DiscretePareto(**case["size"]))
    np.testing.assert_allclose(traffic.count_variance(case["t"]), case["variance"], rtol=1e-9)
    for t, variance in zip(case["t"], case["variance"], strict=True):
        families = traffic.families_in_window(t)
        n = np.arange(1, len(families) + 1)
        assert (families @ n, families @ n**2) == pytest.approx((case["rate"] * t, variance))


@pytest.mark.parametrize(
    "traffic", [FAMILIES, BranchingPoisson(2, 40, [0.5, 0, 0.5]), BranchingPoisson(1, 2, [1])]
)
def test_sample_paths_start_in_steady_state(traffic):
    rng = np.random.default_rng(0)
    counts = np.array([len(traffic.sample(10.5, rng)[0]) for _ in range(3000)])
    for values, expected in (
        (counts, traffic.count_mean(10.5)),
        ((counts - traffic.count_mean(10.5)) ** 2, traffic.count_variance(10.5)),
        (0.9**counts, traffic.generating_function(0.9, 10.5)),
    ):
        estimate = qlib.Estimate.from_samples(values)
        assert abs(estimate.value - expected) < 4 * estimate.standard_error


def test_a_family_keeps_its_spacing():
    times, family = FAMILIES.sample(500, rng=1)
    gaps = np.concatenate([np.diff(times[family == i]) for i in set(family)])
    assert len(gaps) > 100
    np.testing.assert_allclose(gaps, 3.0)


def test_a_cap_moves_the_tail_onto_itself():
    capped = DiscretePareto(0.5, 2, cap=5)
    assert capped.mean == pytest.approx(4 + 2**-0.5)
    assert (capped.tail(5), capped.excess(4)) == (0, pytest.approx(2**-0.5))


def test_map_variance_against_the_generating_function():
    traffic = MAP([[-3, 1], [0.5, -1]], [[0.5, 1.5], [0.4, 0.1]])
    points = np.exp(2j * np.pi * np.arange(64) / 64)
    pgf = [(traffic.stationary @ expm(4 * (traffic.C + z * traffic.D))).sum() for z in points]
    pmf, n = np.fft.fft(pgf).real / 64, np.arange(64)
    assert traffic.count_mean(4) == pytest.approx(pmf @ n, rel=1e-10)
    assert traffic.count_variance(4) == pytest.approx(pmf @ n**2 - (pmf @ n) ** 2, rel=1e-10)


def test_variances_add_at_every_time_scale():
    other, t = MAP.mmpp2(1e-5, 2e-5, 0, 1), np.geomspace(1e-9, 1e9, 10)
    expected = SOURCE.count_variance(t) + other.count_variance(t)
    np.testing.assert_allclose((SOURCE + other).count_variance(t), expected, rtol=1e-9)


@pytest.mark.parametrize("scv", [0.01, 0.3, 0.5, 1, 1.5, 1e6])
def test_phase_type_fit(scv):
    law = PhaseType.fit(2.5, scv)
    assert (law.mean, law.scv) == pytest.approx((2.5, scv), rel=1e-9)


CALLS = [
    (qlib.Deterministic, {"value": 2}),
    (qlib.Exponential, {"mean": 2}),
    (qlib.Gamma, {"shape": 2, "mean": 2}),
    (qlib.Pareto, {"shape": 2, "mean": 2}),
    (DiscretePareto, {"shape": 2, "shift": 2, "cap": 9}),
    (PhaseType.erlang, {"phases": 2, "mean": 2}),
    (PhaseType.fit, {"mean": 2, "scv": 2}),
    (PhaseType.hyperexponential, {"probabilities": [1], "rates": [2]}),
    (PhaseType, {"alpha": [1], "T": [[-2]]}),
    (MAP, {"C": [[-2]], "D": [[2]]}),
    (MAP.poisson, {"rate": 2}),
    (MAP.mmpp2, {"alpha": 2, "beta": 2, "rate1": 2, "rate2": 2}),
    (BranchingPoisson, {"rate": 2, "spacing": 2, "size": [1]}),
    (SOURCE.count_variance, {"t": 2}),
    (FAMILIES.count_variance, {"t": 2}),
    (FAMILIES.families_in_window, {"t": 2}),
    (FAMILIES.sample, {"duration": 2, "rng": 2}),
    (qlib.Estimate, {"value": 2, "standard_error": 2, "samples": 2}),
]


@pytest.mark.parametrize(("function", "good"), CALLS, ids=[f.__qualname__ for f, _ in CALLS])
def test_bad_values_are_named_and_numpy_values_pass(function, good):
    for name, value in good.items():
        function(**good | {name: np.float32(value)})
        for bad in (math.nan, math.inf, -1, "2", [[2], [2, 2]]):
            with pytest.raises(ValueError, match=name):
                function(**good | {name: bad})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MAP([[-1, 0.5], [1, -2]], np.eye(2)), "row 0 of C . D"),
        (lambda: MAP([[-1, -1], [1, -2]], np.eye(2)), r"C\[0, 1\]"),
        (lambda: MAP(-np.eye(2), np.eye(2)), "separate groups"),
        (lambda: MAP.mmpp2(1, 1, 0, 0), "rate1 . rate2"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "every phase end"),
        (lambda: BranchingPoisson(1, 1, [0.5, 0.6]), "size must sum to 1"),
        (lambda: DiscretePareto(1.0), "mean finite"),
        (lambda: qlib.Pareto(1.0, 1.0), "mean is infinite"),
        (lambda: FAMILIES.count_variance(1e12), "at most 10,000,000 spacings"),
    ],
)
def test_impossible_models_say_why(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_models_are_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        FAMILIES.rate = 1
    with pytest.raises(ValueError, match="read-only"):
        SOURCE.C[0, 0] = 1
