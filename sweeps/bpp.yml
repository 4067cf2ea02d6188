# How fast does loss fall with the buffer when packets come in families? The simulated loss and the
# fitted model's against the capacity, for fast and for slow senders.
notebook: ../notebooks/bpp/loss.ipynb
parameters:
  capacity: [11, 26, 51, 101]
  spacing: [10, 100]
plot: [loss, fitted_loss]
