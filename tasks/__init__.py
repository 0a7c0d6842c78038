"""The numerics: pure functions from arrays to arrays. Nothing here is public."""
