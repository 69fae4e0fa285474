"""The moment prior, the objective and its gradient, and the point estimator."""
