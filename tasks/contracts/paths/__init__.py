"""One walker of histories, for simulations, panels and audits."""
