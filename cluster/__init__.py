"""Sweeps and backtests on Dask, and set-ups for Slurm and PBS."""
