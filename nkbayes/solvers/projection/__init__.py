"""Polynomials that minimise the equations' squared residuals on a grid."""
