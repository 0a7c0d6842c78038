"""The contract model, and its built-in kinds."""
