"""Horizontal velocities in the solar atmosphere from the continuity equation."""
