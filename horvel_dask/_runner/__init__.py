"""Runs that fill a store on a cluster."""
