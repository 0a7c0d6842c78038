"""The GP value function of a contract: its policy, its labels and its simulation."""
