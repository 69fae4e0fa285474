"""Compiled building blocks that know no economics."""
