"""A run's Zarr store. docs/reference/store.md describes the format."""
