import pytest
import sympy as sp

import qlib
from qlib.symbolic import bpp
from qlib.symbolic.bpp import t, z
from qlib.symbolic.identity import same

PMF = [sp.Rational(n, 28) for n in (3, 0, 5, 1, 7, 2, 10)]


@pytest.mark.parametrize("long", [False, True])
def test_branching_moments_for_every_size(long):
    mean, variance = bpp.cumulants(bpp.log_generating_function(long))
    assert same(mean, bpp.family_rate * bpp.G * t)
    for closed in (bpp.variance_printed(long), bpp.variance_by_pairs(long)):
        assert same(variance, closed)
        assert not same(variance, closed.subs(bpp.G, bpp.G + 1))
    assert not same(variance, bpp.variance_printed(not long))


@pytest.mark.parametrize("window", [0.7, 2.0, 4.5, 7.9, 30.0])
def test_numeric_branching_code_equals_the_mended_product(window):
    traffic = qlib.BranchingPoisson(0.8, 2.0, [float(p) for p in PMF])
    tau = int(sp.ceiling(window / 2)) - 1
    values = {t: window, bpp.delta: 2, bpp.family_rate: traffic.family_rate}
    log_pgf = bpp.log_generating_function_printed(PMF, tau, mend_limits=True, mend_power=True)
    by_size = (
        bpp.log_generating_function(n > tau).subs({bpp.G: n, bpp.tau: tau}) for n in range(1, 8)
    )
    assert same(log_pgf, sum(p * part.doit() for p, part in zip(PMF, by_size, strict=True)))
    expected = complex(sp.exp(log_pgf.subs(values | {z: 0.6 + 0.3j})))
    assert traffic.generating_function(0.6 + 0.3j, window) == pytest.approx(expected, rel=1e-12)
    variance = float(bpp.cumulants(log_pgf)[1].subs(values))
    assert traffic.count_variance(window) == pytest.approx(variance, rel=1e-12)


@pytest.mark.parametrize("mended", [{}, {"mend_limits": True}, {"mend_power": True}])
def test_either_misprint_spoils_the_mean(mended):
    mean, _ = bpp.cumulants(bpp.log_generating_function_printed(PMF, 2, **mended))
    assert not same(mean, bpp.family_rate * t * sum(n * p for n, p in enumerate(PMF, 1)))


def test_two_state_moments():
    values = {bpp.alpha: 0.1, bpp.beta: 0.3, bpp.rate1: 0.2, bpp.rate2: 1.5, t: 7}
    source = qlib.MAP.mmpp2(0.1, 0.3, 0.2, 1.5)
    numeric = source.count_mean(7), source.count_variance(7)
    for derived, closed, number in zip(
        bpp.mmpp_moments(), bpp.mmpp_moments_printed(), numeric, strict=True
    ):
        assert same(derived, closed)
        assert not same(derived, closed.subs(bpp.beta, 2 * bpp.beta))
        assert number == pytest.approx(float(derived.subs(values)), rel=1e-12)


def test_kronecker_exponential():
    a, b = sp.Matrix(2, 2, sp.symbols("a:4")), sp.Matrix(3, 3, sp.symbols("b:9"))
    derivative, product = bpp.product_derivative(a, b)
    assert same(derivative, bpp.kronecker_sum(a, b) * product)
    assert not same(derivative, bpp.kronecker_sum(b, a) * product)


def test_superposition():
    (C1, D1), (C2, D2) = bpp.two_state(), bpp.two_state("'")
    C, D = bpp.kronecker_sum(C1, C2), bpp.kronecker_sum(D1, D2)
    first, second = bpp.stationary(C1 + D1), bpp.stationary(C2 + D2)
    assert same(bpp.stationary(C + D), sp.kronecker_product(first, second))
    assert not same(bpp.stationary(C + D), sp.kronecker_product(second, first))
    both, one, two = (bpp.variance_transform(*pair) for pair in ((C, D), (C1, D1), (C2, D2)))
    assert same(both, one + two)
    assert not same(both, one + one)
    closed = sp.laplace_transform(bpp.mmpp_moments_printed()[1], t, bpp.s, noconds=True)
    assert same(one, closed)
    numeric = qlib.MAP.mmpp2(1, 2, 3, 4) + qlib.MAP.mmpp2(5, 6, 7, 8)
    names = [
        x.name + suffix for suffix in ("", "'") for x in (bpp.alpha, bpp.beta, bpp.rate1, bpp.rate2)
    ]
    values = {sp.Symbol(name, positive=True): n for n, name in enumerate(names, 1)}
    assert (C.subs(values).tolist(), D.subs(values).tolist()) == (
        numeric.C.astype(int).tolist(),
        numeric.D.astype(int).tolist(),
    )


def test_the_recursion_of_lemma_1():
    P, Q = sp.Matrix(2, 2, sp.symbols("p:4")), sp.Matrix(2, 2, sp.symbols("q:4"))
    assert same(bpp.ticks_by_recursion(P, Q, 3), (P + z * Q) ** 3)
    assert not same(bpp.ticks_by_recursion(P, Q, 3, lag=0), (P + z * Q) ** 3)
