"""Dynamic programs, equilibrium conditions and overlapping generations, with built-in kinds."""
