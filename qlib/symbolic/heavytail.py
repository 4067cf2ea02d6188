"""The integrals behind Shimazaki's densities: each closed form beside its definition."""

from typing import NamedTuple

import sympy as sp

A, a, rho, x = sp.symbols("A a rho x", positive=True)
minimum, rate, raised = sp.symbols("x_m lambda lambda_prime", positive=True)

#: The paper's equation (2), in terms of its shortest service, which is (A - 1) / (A μ).
mu = (A - 1) / (A * minimum)
f = A * minimum**A * x ** -(A + 1)
F = 1 - (minimum / x) ** A


class Formula(NamedTuple):
    """A closed form, and what sympy makes of the definition that it should equal."""

    stated: sp.Expr
    derived: sp.Expr

    @property
    def holds(self) -> bool:
        """Whether the two are the same for every shape A above 1."""
        if sp.oo in self:
            return bool(self.stated == self.derived)
        difference = (self.stated - self.derived).subs(A, 1 + sp.Dummy(positive=True))
        return bool(sp.cancel(sp.expand(difference)) == 0)


def _beyond(low: sp.Expr, integrand: sp.Expr) -> sp.Expr:
    """The integral of a power of x up to infinity. sympy needs to know that A is above 1."""
    excess = sp.Dummy(positive=True)
    factor, power = sp.powsimp(integrand.subs(A, 1 + excess)).as_independent(x)
    area = sp.integrate(power, (x, low, sp.oo))
    return (factor * area).subs(excess, A - 1)


def pareto_mass() -> Formula:
    """Equation (2) is a density."""
    return Formula(sp.S.One, _beyond(minimum, f))


def pareto_mean() -> Formula:
    """Its mean is 1 / μ."""
    return Formula(1 / mu, _beyond(minimum, x * f))


def gamma() -> Formula:
    """The γ(a) that makes equation (4) a density."""
    return Formula(1 - a ** -(1 + rho) / (1 + rho), 1 - _beyond(a, x ** -(2 + rho)))


def proposal_mean() -> Formula:
    """The mean of density 4."""
    share = gamma().stated / F.subs(x, a)
    stated = share * (1 - (minimum / a) ** (A - 1)) / mu + a**-rho / rho
    short = _beyond(minimum, x * f) - _beyond(a, x * f)
    derived = share * short + _beyond(a, x * x ** -(2 + rho))
    return Formula(stated, derived)


def _density_3_moment(order: int) -> sp.Expr:
    """The integral of x ** order times 1 / (x log² x) from a > 1 upwards, in y = log x."""
    y, log_a = sp.symbols("y log_a", positive=True)
    integrand = (x**order / (x * sp.log(x) ** 2)).subs(x, sp.exp(y)) * sp.exp(y)
    if sp.limit(integrand, y, sp.oo) == sp.oo:  # then so is its integral
        return sp.oo
    return sp.integrate(integrand, (y, log_a, sp.oo)).subs(log_a, sp.log(a))


def gamma_3() -> Formula:
    """The γ(a) that makes equation (3) a density."""
    return Formula(1 - 1 / sp.log(a), 1 - _density_3_moment(0))


def mean_3() -> Formula:
    """The mean of density 3 is infinite."""
    return Formula(sp.oo, _density_3_moment(1))


def raised_load_moment() -> Formula:
    """The mean squared weight of a service of length x, if arrivals are drawn at rate λ′."""
    n = sp.Symbol("n", integer=True, nonnegative=True)
    weight = (rate / raised) ** n * sp.exp((raised - rate) * x)
    poisson = (raised * x) ** n * sp.exp(-raised * x) / sp.factorial(n)
    derived = sp.summation(sp.powsimp(sp.expand(weight**2 * poisson)), (n, 0, sp.oo))
    return Formula(sp.exp(x * (raised - rate) ** 2 / raised), derived)
