# How slowly does the queue's tail fall? The exact tail and its estimate against the threshold,
# for a heavier and a lighter Pareto service time.
notebook: ../notebooks/heavytail/tail.ipynb
parameters:
  threshold: [10, 30, 100, 300]
  shape: [2.5, 3.5]
plot: [exact, estimate]
