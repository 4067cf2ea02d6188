# How much buffer does a trace need at each load? Add `-p trace=FILE` to ask it of your own capture.
notebook: ../notebooks/practice/trace.ipynb
parameters:
  load: [0.5, 0.6, 0.7, 0.8]
  target: [1e-2, 1e-3]
plot: [capacity, max_wait]
