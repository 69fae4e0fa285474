"""From a state space and data to each period's log-likelihood."""
