"""Numerical tools that know no economics: differentiation of array code, matrix equations, compiled tapes."""
