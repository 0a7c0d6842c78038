"""The numerics of a self-justified equilibrium (Kubler and Scheidegger 2019)."""
