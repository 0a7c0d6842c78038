"""The families of dynamic programs and of equilibrium conditions."""
