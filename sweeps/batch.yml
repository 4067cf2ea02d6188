# Who pays for broadcasts? The loss of each class against the buffer, when a batch that does not
# fit is refused whole and when it is cut to fit.
notebook: ../notebooks/batch/loss.ipynb
parameters:
  capacity: [30, 40, 60, 80]
  acceptance: [whole, partial]
plot: [batch_loss, single_loss]
