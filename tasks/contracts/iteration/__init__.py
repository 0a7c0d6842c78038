"""The tasks of one iteration, which `pipeline` wires into a graph."""
