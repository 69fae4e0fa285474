"""From compiled equations and parameters to polynomials for the policies and asset prices."""
