"""Value iteration on a Gaussian process, for any number of states."""
