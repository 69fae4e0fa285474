"""From an objective and priors to draws: the emulator, its PyMC kernel, NUTS, and the verdict."""
