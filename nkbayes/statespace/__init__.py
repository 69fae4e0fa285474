"""The pruned state space: its moments, simulation, filters and smoothers. It sees only arrays."""
