"""For each family of models: its graph, its checkpoint, its solution and its figures."""
