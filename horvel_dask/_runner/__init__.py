"""The Zarr store, and runs that fill it on a cluster."""
