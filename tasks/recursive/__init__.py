"""The numerics of dynamic programs and of equilibrium conditions."""
