"""The graph of an iteration, the loop, and what the loop asks of a family of models."""
