"""Dask workers: starting them here or on a batch system, and sending them tasks."""
