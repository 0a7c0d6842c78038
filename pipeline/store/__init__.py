"""A run's Zarr store. docs/store.md describes the format."""
