from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import qlib
from qlib.symbolic import batch as sym
from qlib.symbolic.identity import same

a, b, g, mu = sp.symbols("a b g mu", positive=True)
ACCEPTANCES = ["whole", "partial"]


def rational(acceptance, limit=4):
    """Two streams of two phases, in numbers that floats hold exactly."""
    half, quarter = sp.Rational(1, 2), sp.Rational(1, 4)
    erlang = sp.Matrix([[1, 0]]), sp.Matrix([[-3, 3], [0, -3]])
    dense = sp.Matrix([[quarter, 3 * quarter]]), sp.Matrix([[-2, 1], [half, -4]])
    one = sym.Stream(*erlang, [quarter, half, quarter], 4, acceptance)
    return sym.Queue((one, sym.Stream(*dense, [half, half], limit, acceptance)), 2, 4, 3 * half)


def floats(matrix):
    return np.array(matrix, dtype=float)


def test_same_tells_identities_from_near_misses():
    assert same((a**2 - b**2) / (a - b), a + b)
    assert not same([a, b], [a, b + sp.Rational(1, 10**30)])


@pytest.mark.parametrize("acceptance", ACCEPTANCES)
def test_the_kronecker_form_is_the_generator(acceptance):
    streams = (
        sym.general_stream("1", 2, 3, 2, acceptance),
        sym.general_stream("2", 3, 2, 1, acceptance),
    )
    queue = sym.Queue(streams, 1, 2, mu)
    Q = sym.enumerated_generator(queue)
    assert same(sym.kronecker_generator(queue), Q)
    assert not same(sym.kronecker_generator(queue, as_printed=True), Q)
    assert not same(sym.kronecker_generator(replace(queue, streams=streams[::-1])), Q)


def test_theorem_3_1_holds_in_symbols_once_its_index_is_mended():
    queue = sym.Queue((sym.erlang_stream(a, [1 - g, g], 2), sym.poisson_stream(b, 2)), 1, 2, mu)
    p = sym.stationary(queue)
    assert same(sym.theorem_3_1(queue), p)
    assert not same(sym.theorem_3_1(queue, as_printed=True), p)


@pytest.mark.parametrize("acceptance", ACCEPTANCES)
@pytest.mark.parametrize("i", [0, 1])
def test_theorem_4_1_holds_once_its_superscript_is_mended(acceptance, i):
    queue = rational(acceptance)
    p = sym.stationary(queue)
    q = sym.seen_directly(queue, p, i)
    assert sym.theorem_4_1(queue, p, i) == q[:4, :]
    assert sym.theorem_4_1(queue, p, i, as_printed=True) != q[:4, :]
    assert sym.rate_balance(queue, p, q, i).is_zero_matrix
    assert not sym.rate_balance(queue, p, q, i, as_printed=True).is_zero_matrix
    assert not sym.rate_balance(queue, p, q[::-1, :], i).is_zero_matrix


@pytest.mark.parametrize("acceptance", ACCEPTANCES)
def test_the_loss_formulas_equal_the_definition(acceptance):
    stream = sym.general_stream("1", 1, 4, 5, acceptance)
    definition = [sym.share_lost(stream, n) for n in range(7)]
    assert same([sym.formula_4_8(stream, n) for n in range(7)], definition)
    assert not same([sym.formula_4_8(stream, n + 1) for n in range(7)], definition)
    printed = [sym.formula_4_8(stream, n, as_printed=True) for n in range(7)]
    assert same(printed, definition) == (acceptance == "whole")


@pytest.mark.parametrize("capacity", [2, 4])
def test_poisson_streams_give_erlang_b_and_mmsk(capacity):
    streams = sym.poisson_stream(a, capacity), sym.poisson_stream(b, capacity)
    loss = sym.loss(sym.Queue(streams, 2, capacity, mu), 0)
    assert same(loss, sym.mmsk_loss((a + b) / mu, 2, capacity))
    assert not same(loss, sym.mmsk_loss((a + b) / mu, 1, capacity))
    assert sym.mmsk_loss(sp.S.One, 2, 2) == sp.Rational(1, 5)


@pytest.mark.parametrize("acceptance", ACCEPTANCES)
@pytest.mark.parametrize("limit", [2, 3, 4])
@pytest.mark.parametrize("solve", [qlib.batch.solve, qlib.batch.machihara.solve])
def test_the_numeric_solvers_equal_the_symbolic_form(acceptance, limit, solve):
    queue = rational(acceptance, limit)
    streams = [
        qlib.BatchStream(
            qlib.PhaseType(floats(s.alpha)[0], floats(s.T)), floats(s.pmf), s.limit, s.acceptance
        )
        for s in queue.streams
    ]
    found = solve(streams, servers=2, capacity=4, service_rate=1.5)
    assert_allclose(found.joint, floats(sym.theorem_3_1(queue)), rtol=1e-10)
    assert_allclose(found.loss, floats([sym.loss(queue, i) for i in (0, 1)]), rtol=1e-10)
