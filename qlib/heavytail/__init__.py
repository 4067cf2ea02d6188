"""The tail of the M/G/1 queue when service times are heavy-tailed: exactly, and by simulation."""

from qlib.heavytail.estimators import METHODS, estimate_tail
from qlib.heavytail.exact import crude_variance, exact_tail
from qlib.heavytail.proposal import Proposal
from qlib.heavytail.runs import TailEstimate

__all__ = ["METHODS", "Proposal", "TailEstimate", "crude_variance", "estimate_tail", "exact_tail"]
