"""Penalized Bellman solves: the leaves of an iteration."""
