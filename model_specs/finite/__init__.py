"""Programs with finitely many states and actions, given as arrays."""
