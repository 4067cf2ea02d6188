import math

import numpy as np
import pytest
from scipy.integrate import quad

import qlib
from qlib.heavytail import Proposal, exact_tail


@pytest.mark.parametrize("load", [0.01, 0.1, 0.5, 0.9])
def test_the_default_cut_meets_the_papers_rule_exactly(load):
    long = Proposal(load, 2.5).long
    assert long / (1 - long) == pytest.approx((2 + load) / 1000, rel=1e-12)


@pytest.mark.parametrize("equation", [3, 4])
def test_the_density_has_the_stated_mass_on_each_side_of_the_cut(equation):
    proposal = Proposal(0.5, 3.5, 42, equation)
    assert proposal.density([0, 0.7]).tolist() == [0, 0]
    assert quad(proposal.density, proposal.minimum, 42)[0] == pytest.approx(1 - proposal.long)
    further = Proposal(0.5, 3.5, 420, equation)
    assert quad(proposal.density, 42, 420)[0] == pytest.approx(proposal.long - further.long)


def test_the_unaided_tail_grows_to_the_whole_tail_with_the_cut():
    tails = [Proposal(0.5, 3.5, a).unaided_tail(25) for a in (18, 42, 1e6)]
    assert tails == sorted(tails)
    assert tails[-1] == pytest.approx(exact_tail(0.5, qlib.Pareto(3.5, 1.0), 25), rel=1e-8)


@pytest.mark.parametrize("arguments", [(0.5, 3.5, 42, 3), (0.1, 2.5, 250, 3), (0.9, 2.5, 2, 4)])
def test_the_share_of_endless_cycles_is_that_of_simulated_family_trees(arguments):
    p, rng, trees = Proposal(*arguments), np.random.default_rng(1), 4000
    queue = np.ones(trees)
    while (going := np.flatnonzero((queue > 0) & (queue < 200))).size:  # none comes back from 200
        u, v = 1 - rng.random((2, len(going)))
        short = p.minimum * (1 - v * (1 - (p.minimum / p.a) ** p.shape)) ** (-1 / p.shape)
        power = 1 / v if p.equation == 3 else 1 - np.log(v) / (1 + p.load) / np.log(p.a)
        service = np.where(u < p.long, p.a ** np.minimum(power, 7), short)
        queue[going] += rng.poisson(p.load * service) - 1
    error = math.sqrt(p.endless * (1 - p.endless) / trees)
    assert abs(np.mean(queue > 0) - p.endless) < 4 * error


def test_every_cycle_ends_below_a_simulated_load_of_one():
    assert Proposal(0.5, 3.5).endless == 0


@pytest.mark.parametrize("load", [0.1, 0.5, 0.9])
def test_persistence_tends_to_that_of_constant_service(load):
    constant = load * math.exp(1 - load)  # the least of exp(load (s - 1)) / s
    assert Proposal(load, shape=200, a=1.1).persistence == pytest.approx(constant, rel=1e-3)


@pytest.mark.parametrize("name", ["load", "shape", "a", "equation"])
@pytest.mark.parametrize("bad", [math.nan, math.inf, -1, 0, 1, "3", [3]])
def test_bad_input_is_refused_by_name(name, bad):
    with pytest.raises(ValueError, match=f"^{name} "):
        Proposal(**{"load": 0.5, "shape": 3.5, name: bad})
