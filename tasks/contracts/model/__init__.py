"""A contract model as arrays, in the solver's units."""
