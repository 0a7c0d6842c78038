"""Algorithm 1 of Renner and Scheidegger (2022) as printed, for comparison. It has no bounds."""
