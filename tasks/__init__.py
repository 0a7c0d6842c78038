"""The numerics: pure functions from arrays to arrays. Only `tasks.estimators` is public."""
