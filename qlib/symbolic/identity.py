"""The one test by which two symbolic results are compared."""

from typing import Any

import sympy as sp


def same(a: Any, b: Any) -> bool:
    """Whether two rational expressions, or two matrices or lists of them, are identical."""
    difference = sp.Matrix(a) - sp.Matrix(b) if isinstance(a, list) else a - b
    entries = difference if isinstance(difference, sp.MatrixBase) else [difference]
    # The numerator is multiplied out as a polynomial, which is far quicker than cancelling.
    numerators = (sp.numer(sp.together(entry)) for entry in entries)
    return all(n == 0 or (not n.is_number and _polynomial(n) == 0) for n in numerators)


def _polynomial(expression: sp.Expr) -> Any:
    exponentials = {
        atom: sp.Dummy() for atom in expression.atoms(sp.exp, sp.core.function.AppliedUndef)
    }
    expression = expression.xreplace(exponentials)
    return sp.ring(list(expression.free_symbols), sp.QQ)[0](expression)
