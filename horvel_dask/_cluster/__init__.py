"""Dask clusters: local, joined, or through a batch queue."""
