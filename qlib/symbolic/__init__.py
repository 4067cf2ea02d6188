"""The closed forms of the book, derived and checked with sympy."""
