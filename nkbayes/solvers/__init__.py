"""From a model's system and its parameters to polynomials for its policies and asset prices."""
