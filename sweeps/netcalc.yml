# What does more cross traffic cost? The bounds on the through flows' backlog and delay against the
# number of cross flows, at two probabilities.
notebook: ../notebooks/netcalc/bound.ipynb
parameters:
  cross_count: [40, 60, 80, 100]
  probability: [1e-3, 1e-9]
plot: [backlog, delay_slots]
