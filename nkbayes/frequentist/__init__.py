"""The point estimator, GMM, their standard errors, and Monte Carlo studies of them."""
