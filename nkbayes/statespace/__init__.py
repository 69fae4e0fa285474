"""The pruned state space: its moments, simulation and filter. It sees only arrays."""
