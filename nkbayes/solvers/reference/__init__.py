"""Collocation on a whole box of states: slow, but it converges as it is refined."""
