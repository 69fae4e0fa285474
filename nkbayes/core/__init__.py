"""`Model` and `Solution`, as users hold them, and the `Economy` of arrays behind a solution."""
