"""The `horvel` command. Modules import dask and xarray only inside the function that needs them."""
