"""Priors, the PyTensor Op, the PyMC model, sampling and comparison."""
