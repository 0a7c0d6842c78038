"""The numerics of a contract: its leaves, bounds, GP, policy and simulation."""
