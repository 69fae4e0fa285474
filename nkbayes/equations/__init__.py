"""The language that models are written in, and its compiler to the one form that solvers take."""
