"""Finite programs: their graph, solution and figures."""
