"""Markov chains, Tauchen's method and mixtures."""
