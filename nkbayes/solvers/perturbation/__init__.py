"""Taylor series at the steady state, up to the third order."""
