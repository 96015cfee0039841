"""Numerics on bare (y, x) arrays in SI units. Only numpy and scipy: never xarray, never dask."""
