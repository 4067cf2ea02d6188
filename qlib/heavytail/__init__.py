"""The tail of the M/G/1 queue when service times are heavy-tailed: exactly, and by simulation."""

from qlib.heavytail.estimators import METHODS, estimate_tail
from qlib.heavytail.exact import crude_variance, exact_tail
from qlib.heavytail.proposal import Proposal
from qlib.heavytail.runs import TailEstimate
from qlib.heavytail.study import Study, replicate

__all__ = [
    "METHODS",
    "Proposal",
    "Study",
    "TailEstimate",
    "crude_variance",
    "estimate_tail",
    "exact_tail",
    "replicate",
]
