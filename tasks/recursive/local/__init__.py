"""Perturbation: a Taylor series of the policy around the steady state."""
