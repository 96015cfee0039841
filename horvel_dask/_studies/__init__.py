"""Studies of the method against an atmosphere's true flow. Each computes on the current Dask scheduler."""
