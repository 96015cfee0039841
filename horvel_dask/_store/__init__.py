"""The Zarr store of a result, and the journal, lock and log that keep it whole."""
