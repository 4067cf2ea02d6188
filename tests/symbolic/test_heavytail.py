import pytest
import sympy as sp

from qlib.heavytail import Proposal
from qlib.symbolic import heavytail as paper


@pytest.mark.parametrize(
    "derive",
    [
        paper.pareto_mass,
        paper.pareto_mean,
        paper.gamma,
        paper.proposal_mean,
        paper.gamma_3,
        paper.raised_load_moment,
    ],
)
def test_a_formula_holds_and_a_perturbed_one_does_not(derive):
    formula = derive()
    assert formula.holds
    assert not formula._replace(stated=formula.stated * sp.Rational(1001, 1000)).holds


def test_density_3_has_no_finite_mean():
    assert paper.mean_3().holds
    assert not paper.mean_3()._replace(stated=paper.a).holds


@pytest.mark.parametrize(("load", "shape", "a"), [(0.1, 2.5, 250), (0.5, 3.5, 42), (0.8, 1.2, 3)])
def test_the_library_computes_the_symbolic_forms(load, shape, a):
    at = {paper.rho: load, paper.A: shape, paper.a: a, paper.minimum: (shape - 1) / shape}
    proposal = Proposal(load, shape, a)
    assert 1 - proposal.long == pytest.approx(float(paper.gamma().derived.subs(at)), rel=1e-13)
    assert proposal.mean == pytest.approx(float(paper.proposal_mean().derived.subs(at)), rel=1e-13)
    gamma_3 = float(paper.gamma_3().derived.subs(at))
    assert 1 - Proposal(load, shape, a, 3).long == pytest.approx(gamma_3, rel=1e-13)
    short = (paper.gamma().derived / paper.F.subs(paper.x, a) * paper.f).subs(at)
    assert proposal.density(2.0) == pytest.approx(float(short.subs(paper.x, 2)), rel=1e-13)
