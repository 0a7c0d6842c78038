"""The family of dynamic incentive problems."""
