"""The objective in PyMC: priors, the Op and the model."""
