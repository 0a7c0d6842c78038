"""One Bellman solve of a dynamic program: compiled against a spline, or in batches against a GP."""
