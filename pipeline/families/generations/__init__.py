"""The family of self-justified equilibria among overlapping generations."""
