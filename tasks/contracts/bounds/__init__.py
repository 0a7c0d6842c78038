"""Bounds on the value function: planes from above, real contracts from below."""
