"""The labelled layer: xarray datasets and Dask graphs around the kernels."""
