"""A user's functions as formulas, the utility functions, and proofs of convexity."""
