"""Every kind of model by name, the built-in files, and loading."""
