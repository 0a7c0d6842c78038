"""Value iteration on a spline, for up to three states."""
