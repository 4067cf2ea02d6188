"""Markov-modulated Poisson processes fitted to traffic, so that `qlib.finite.solve` applies."""
