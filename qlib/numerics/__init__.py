"""Numerical building blocks, free of queueing vocabulary."""
